import pandas as pd
import pytest

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.hazard import panel as survival
from cardrisk.panels.settings import PanelSettings
from hazard.plain_survival import FIRST, SCHEMA, in_order, plain_panel, tradelines

LAYOUT = survival.Layout(
    panel=PanelSettings(first_vintage=2005),
    lags=[6, 3],
    behavioural=["balance", "credit_limit", "days_past_due"],
    application=["score"],
    static=["income"],
)
ROWS = tradelines(400)


@pytest.fixture(scope="module")
def frame(spark):
    return spark.createDataFrame(ROWS, SCHEMA)


@pytest.fixture(scope="module")
def panel(frame):
    return in_order(survival.build_survival(frame, LAYOUT).toPandas())


def test_months_at_risk_equal_the_plain_version(panel):
    expected = in_order(plain_panel(ROWS, LAYOUT.lags))
    found = in_order(panel[panel["status"] == survival.AT_RISK])
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False)
    assert expected["defaulted"].sum() > 50


def test_every_row_has_a_status_and_some_defaults_are_no_events(panel):
    assert len(panel) == len(ROWS)
    assert panel["status"].nunique() == 7
    assert panel.groupby("account_id")["defaulted"].sum().max() == 1
    assert {survival.FIRST_ROW, survival.AFTER_GAP} <= set(panel.loc[panel["defaulted"] == 1, "status"])


@pytest.mark.jvm
def test_tradelines_are_shuffled_once(frame, capsys):
    survival.build_survival(frame, LAYOUT).explain()
    assert capsys.readouterr().out.count("Exchange") == 1


def test_forecast_rows_are_the_rows_that_the_future_brings(frame, panel):
    origin = FIRST + 20
    rows = in_order(survival.forecast_rows(frame, LAYOUT, origin, 3).toPandas())
    assert "defaulted" not in rows
    assert set(rows.groupby("account_id")["months_ahead"].agg(tuple)) == {(1, 2, 3)}

    later = panel[panel["status"] == survival.AT_RISK].drop(columns=["status", "defaulted"])
    next_month = later[later["as_of"] == months.end(origin + 1)]
    assert set(next_month["account_id"]) <= set(rows["account_id"])
    both = later.merge(rows[["account_id", "as_of"]])
    assert len(both) > 200
    predicted = rows.merge(both[["account_id", "as_of"]])[list(both)]
    pd.testing.assert_frame_equal(predicted, both, check_dtype=False)

    gone = panel[(panel["defaulted"] == 1) & (panel["as_of"] <= months.end(origin))]
    paid_off = [r[0] for r in ROWS if r[1] == months.end(origin) and r[-1] and r[4] <= 0]
    seen = {r[0] for r in ROWS if r[1] == months.end(origin) and r[-2] and r[-2] <= r[1]}
    assert set(rows["account_id"]) == seen - set(gone["account_id"]) - set(paid_off)


@pytest.mark.parametrize("more", [{}, {"static": ["region"]}, {"application": ["score", "region"]}])
def test_forecast_rows_are_those_of_a_book_that_stands_still(spark, frame, more):
    """With a stored panel or without, and wherever the region is read."""
    layout, origin = LAYOUT.model_copy(update=more), FIRST + 20
    past = [row for row in ROWS if row[1] <= months.end(origin)]
    copies = [
        (row[0], months.end(origin + k), *row[2:])
        for row in past
        if row[1] == months.end(origin)
        for k in (1, 2, 3)
    ]
    still = survival.at_risk(survival.build_survival(spark.createDataFrame(past + copies, SCHEMA), layout))
    still = still.where(survival.known_at(origin, layout) & (still["as_of"] > months.end(origin)))
    expected = in_order(still.drop("status", "defaulted").toPandas())
    for stored in (None, survival.build_survival(frame, layout)):
        found = in_order(survival.forecast_rows(frame, layout, origin, 3, stored).toPandas())
        pd.testing.assert_frame_equal(found.drop(columns="months_ahead"), expected, check_like=True)


def test_a_forecast_past_the_lag_is_refused(frame):
    with pytest.raises(ConfigError, match="lag 3 cannot forecast 4 months"):
        survival.forecast_rows(frame, LAYOUT, FIRST + 20, 4)


def test_the_split_is_two_to_one_and_seeded(spark):
    accounts = spark.range(30_000).selectExpr("cast(id as string) as account_id")
    sides = [survival.is_held_out(1 / 3, seed).alias(f"s{seed}") for seed in (0, 1)]
    held = accounts.select(*sides).toPandas()
    assert held.mean().tolist() == pytest.approx([1 / 3, 1 / 3], abs=0.01)
    assert (held["s0"] & held["s1"]).mean() == pytest.approx(1 / 9, abs=0.01)
