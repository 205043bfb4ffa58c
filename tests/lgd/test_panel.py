"""The charge-off share on histories that are small enough to work out on paper."""

import pytest

from cardrisk import months
from cardrisk.lgd.panel import default_cohorts
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import classified, followed, share
from cardrisk.panels.settings import PanelSettings

START = months.index("2008-01")
SETTINGS = LgdSettings(follow_up_months=4, min_defaults=1)
OK, LATE = (0, 100, False, None), (90, 100, False, None)
#: Days past due, balance, flag and amount charged off, for each month from January.
HISTORIES = {
    "grows": [OK, LATE, (120, 110, False, None), (180, 0, True, 120), (180, 0, True, 120)],
    "zeroed": [OK, LATE, (120, 105, False, None), (None, 0, True, None)],
    "bankrupt": [OK, (0, 0, True, 100)],
    "cures": [OK, LATE, OK, OK, OK, OK, (180, 100, True, 100)],
    "relapses": [OK, LATE, OK, LATE, None, (180, 150, True, 150)],
    "pays": [OK, LATE, OK, (0, 0, False, None)],
    "vanishes cured": [OK, LATE, OK],
    "vanishes late": [OK, LATE, (180, 110, False, None)],
    "lingers": [OK, LATE, LATE, LATE, LATE, (90, 80, False, None)],
    "old": [LATE, (180, 900, True, 900)],
    "credit": [OK, (90, -5, False, None)],
    "recent": [OK, OK, OK, OK, LATE, (180, 900, True, 900)],
    "never": [OK] * 7,
}


@pytest.fixture(scope="module")
def tradelines(spark):
    closed = {"pays": months.end(START + 3)}
    rows = [
        (name, months.end(START + i), *row, closed.get(name))
        for name, history in HISTORIES.items()
        for i, row in enumerate(history)
        if row
    ]
    schema = "account_id string, as_of date, days_past_due int, balance int, charged_off boolean, "
    frame = spark.createDataFrame(rows, schema + "charge_off_amount int, closed_on date")
    return frame.withColumns({name: frame[name].cast("double") for name in ("balance", "charge_off_amount")})


def cohorts(tradelines, last=START + 6, **panel):
    sums = default_cohorts(tradelines, PanelSettings(**panel), 4, 180).toArrow().to_pandas()
    return classified(sums, SETTINGS, range(START, last + 1))


def test_each_default_has_its_outcome_and_its_dollars(tradelines):
    found = cohorts(tradelines)
    assert found.groupby("outcome")["accounts"].sum().to_dict() == {
        "charged off": 4,
        "cured": 1,
        "paid off and closed": 1,
        "vanished after curing": 1,
        "vanished in default": 1,
        "still in default": 1,
        "in default when first seen": 1,
        "nothing known to be owed at default": 1,
        "too recent to follow": 1,
    }
    # The vanished cure fares as the mean of "cures", "relapses" and "pays".
    assert share(followed(found), SETTINGS) == pytest.approx(
        (120 + 105 + 100 + 150 + 150 / 3 + 110 + 80) / 900
    )
    assert share(followed(found), LgdSettings(min_defaults=10)) is None
    earlier = cohorts(tradelines.where(tradelines["as_of"] <= months.end(START + 5)), START + 5)
    assert share(followed(earlier), SETTINGS) == pytest.approx(share(followed(found), SETTINGS))


def test_without_a_flag_days_past_due_stand_in(tradelines):
    unflagged = tradelines.where(tradelines["account_id"].isin("grows", "vanishes late", "cures"))
    rows = followed(cohorts(unflagged.drop("charged_off", "charge_off_amount")))
    assert rows.groupby("outcome")["lost"].sum().to_dict() == {"charged off": 220, "cured": 0}


def test_under_the_step_end_rule_a_default_between_snapshots_is_none(tradelines):
    some = tradelines.where(tradelines["account_id"].isin("cures", "relapses"))
    found = cohorts(
        some.where(some["as_of"] < months.end(START + 6)), START + 12, default_rule="step_end", step_months=3
    )
    assert found[["default_month", "outcome", "at_default"]].to_numpy().tolist() == [
        [START + 5, "charged off", 150]
    ]
