"""A few accounts whose every month is written out."""

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from cardrisk import months, synthetic
from cardrisk.panels import histories, standings
from cardrisk.panels.roll_rates import roll_rates
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import build_snapshots
from cardrisk.transition.panel import vanishing_shares

PANEL, REPORTED = PanelSettings(step_months=1), range(months.index("2020-01"), months.index("2020-06"))
#: Days past due and balance by month. X is a charge-off, C a closure, and None no row.
ACCOUNTS = {
    "steady": [(0, 0.1)] * 5,
    "in credit": [(0, 5), (0, 5), None, (0, 5), (0, -20.2)],
    "cured": [(60, 100), (90, 110), (0, 90), (0, 80), (30, 85)],
    "rolling": [(0, 200), (30, 210), (60, 220), (90, 230), (120, 240)],
    "bankrupt": [(0, 300), (0, 310), ("X", 0), None, None],
    "written off": [(120, 400), (150, 410), ("X", 420), (0, 400), (0, 390)],
    "sold in default": [(60, 500), (90, 510), None, None, None],
    "closed": [(0, 600), ("C", 0), ("C", 0), None, None],
}


@pytest.fixture(scope="module")
def tradelines(spark):
    rows = [
        (
            name,
            day,
            row[0] if isinstance(row[0], int) else 0,
            float(row[1]),
            row[0] == "X",
            day if row[0] == "C" else None,
        )
        for name, life in ACCOUNTS.items()
        for day, row in zip(map(months.end, REPORTED), life, strict=True)
        if row
    ]
    return spark.createDataFrame(
        rows,
        "account_id string, as_of date, days_past_due int, balance double, charged_off boolean, closed_on date",
    )


@pytest.fixture(scope="module")
def standing(tradelines):
    return standings.with_standing(tradelines, PANEL, 180)


def test_each_account_is_in_one_group_and_the_balances_are_the_files(standing):
    found = standings.reconciliation(standings.moves(standing), REPORTED[-1])
    assert found[["group", "accounts", "balance", "owed", "last_balance", "on_book"]].to_numpy().tolist() == [
        ["never defaulted", 2, -20.1, 0.1, 0, True],
        ["cured after a default", 1, 85, 85, 0, True],
        ["in default, not charged off", 1, 240, 240, 0, True],
        ["charged off", 2, 390, 390, 0, False],
        ["closed and paid", 1, 0, 0, 0, False],
        ["not reported", 1, 0, 0, 510, False],
    ]
    book = standings.books(standing, PANEL, [REPORTED[-2], REPORTED[-1]]).where(F.col("curve").isNotNull())
    assert sorted(row.curve for row in book.collect()) == [
        "cured, days late: 30 to 59",
        "cured, months since: 1 to 3",
        "in default, days late: 120 to 149",
        "in default, days late: 90 to 119",
    ]


def test_roll_rates_pair_by_calendar(standing):
    found = roll_rates(standings.moves(standing), REPORTED)
    february = found[found["as_of"] == months.end(REPORTED[1])]
    assert february[["from_bucket", "to_bucket", "accounts", "balance"]].to_numpy().tolist() == [
        ["current", "current", 1, 0.1],
        ["current", "charged off", 1, 310],
        ["current", "not reported", 1, 5],
        ["30 to 59", "60 to 89", 1, 210],
        ["90 to 119", "current", 1, 110],
        ["90 to 119", "not reported", 1, 510],
        ["150 to 179", "charged off", 1, 410],
    ]
    assert found["as_of"].max() == months.end(REPORTED[-2])


def test_each_charge_off_is_counted_once_at_what_was_owed(tradelines, standing):
    rows = histories.histories(standing, REPORTED, 24)
    assert histories.booked_charge_offs(rows).to_numpy().tolist() == [
        [months.end(REPORTED[2]), 3, 310 + 420 + 510]
    ]
    sums = histories.curve_sums(rows, F.lit(True)).set_index(["curve", "months", "exit"])
    assert sums.loc["new default"].to_dict("index") == {
        (1, "charged_off"): {"rows": 1, "balance": 510, "lost": 510, "lost_uncured": 510},
        (1, "open"): {"rows": 1, "balance": 230, "lost": 0, "lost_uncured": 0},
        (3, "open"): {"rows": 1, "balance": 110, "lost": 0, "lost_uncured": 0},
    }
    step = build_snapshots(tradelines, PANEL, REPORTED).where(
        "account_id = 'bankrupt' and to_state = 'default'"
    )
    pd.testing.assert_series_equal(step.toPandas()["end_balance"], pd.Series([310.0], name="end_balance"))


def test_a_charge_off_counts_by_its_amount_alone(tradelines):
    amount = F.when(F.col("charged_off"), 77.0)
    rows = (
        tradelines.where("account_id = 'bankrupt'")
        .withColumn("charge_off_amount", amount)
        .drop("charged_off")
    )
    panel = PanelSettings(step_months=2)
    step = build_snapshots(rows, panel, REPORTED).head()
    assert (step.to_state, step.end_balance) == ("default", 77)
    assert [row.state for row in standings.with_standing(rows, panel, 180).collect()][-1] == "charged_off"


def test_late_accounts_that_vanish_are_told_from_current_ones():
    rows = [("delinquent", "censored", 30), ("delinquent", "observed", 70), ("current_low", "observed", 500)]
    assert vanishing_shares(pd.DataFrame(rows, columns=["from_state", "follow_up", "accounts"])) == (0.3, 0)


def test_a_book_needs_only_the_rows_that_bear_on_it(spark):
    rows, panel = synthetic.tradelines(spark, 300, 1), PanelSettings(first_vintage=2005)
    wanted = [months.index("2008-06"), months.index("2010-03")]
    few = standings.bearing_on(rows, panel, wanted)
    whole, found = (
        standings.books(standings.with_standing(own, panel, 180), panel, wanted)
        .orderBy("account_id", "as_of")
        .toPandas()
        for own in (rows, few)
    )
    assert few.count() < rows.count() / 4 and whole["curve"].notna().any()
    pd.testing.assert_frame_equal(found, whole)


@pytest.fixture(scope="module")
def varied(spark):
    """Rows in no pattern, with gaps, so that accounts close, reopen, default and come back in every order."""
    rng = np.random.default_rng(0)
    rows = [
        (
            f"a{account}",
            months.end(month),
            int(rng.choice([0, 30, 90, 180], p=[0.7, 0.1, 0.17, 0.03])) * (account % 3 > 0),
            [None, -5.0, 0.0, 40.0, 70.0, 90.0][rng.integers(6)],
            bool(rng.random() < 0.02),
            months.end(month) if rng.random() < 0.1 else None,
        )
        for account in range(300)
        for month in range(REPORTED[0], REPORTED[0] + 12)
        if rng.random() < 0.9
    ]
    return spark.createDataFrame(
        rows,
        "account_id string, as_of date, days_past_due int, balance double, charged_off boolean, closed_on date",
    )


def in_order(rows, *columns):
    return rows.select("account_id", "_month", *columns).orderBy("account_id", "_month").collect()


@pytest.mark.parametrize("without", [(), ("charged_off",)])
def test_states_need_no_sort(varied, without):
    rows, panel = varied.drop(*without), PanelSettings(step_months=3)
    walked, joined = (
        in_order(how(rows, panel, 180), "state", "_defaulted")
        for how in (standings.with_standing, standings.with_state)
    )
    assert joined == walked and {"cured", "closed", "default", "charged_off"} < {row.state for row in walked}


def test_a_span_of_balances_is_that_of_the_whole_histories(varied):
    start, end, month = REPORTED[0] + 4, REPORTED[0] + 9, F.col("_month")
    whole = histories.histories(standings.with_standing(varied, PANEL, 180), range(start - 4, start + 8), 1)
    found = histories.balances_between(standings.with_state(varied, PANEL, 180), start, end, 1)
    expected = in_order(whole.where(month.between(start, end)), "state", "owed")
    assert in_order(found, "state", "owed") == expected and len(expected) > 500
