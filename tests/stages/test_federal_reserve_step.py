"""The Federal Reserve's model as a challenger in a whole run."""

import io

import numpy as np
import pandas as pd
import pytest

from cardrisk import federal_reserve_losses
from cardrisk.report.validation.federal_reserve import federal_reserve
from steps import rerun

COLUMNS = ["account_id", "as_of", "balance", "credit_limit", "score", "days_past_due", "payment"]
COLUMNS += ["opened_on", "closed_on", "charged_off", "region"]


@pytest.fixture(scope="module")
def rows(present_demo):
    return present_demo.table("tradelines")[COLUMNS]


def rates(table):
    own = table[table["series"] == "unemployment"].fillna({"region": "US"})
    return own[["as_of", "region", "value"]].replace({"region": {"": "US"}}).rename(columns={"as_of": "date"})


def test_the_step_covers_the_ledger_and_equals_the_function_on_the_raw_rows(present_demo, rows):
    ledger = present_demo["book_reconciliation"].query("on_book")
    whole = present_demo["federal_reserve_assumptions"].set_index("input").loc["units"]
    assert (whole["accounts"], whole["balance"]) == (ledger["accounts"].sum(), ledger["owed"].sum())
    for scenario, paths in present_demo["plan_paths"].groupby("scenario"):
        expected = federal_reserve_losses(rows, rates(paths))
        found = present_demo["federal_reserve_rates"].set_index(["scenario", "measure"]).loc[scenario]
        pd.testing.assert_frame_equal(found, expected.rates)
        quarters = present_demo["federal_reserve_quarters"].set_index("scenario").loc[scenario]
        np.testing.assert_allclose(quarters["loss"], expected.quarters["loss"])


def test_a_past_book_is_run_under_what_followed(present_demo, rows):
    last = present_demo["federal_reserve_backtest"].iloc[-1]
    history = rates(present_demo["macro"]).pivot(index="date", columns="region", values="value")
    longer = (
        history.set_axis(pd.to_datetime(history.index))
        .reindex(pd.date_range("2020", "2030", freq="ME"))
        .ffill()
    )
    expected = federal_reserve_losses(rows, longer, as_of=last["as_of"]).quarters["loss"]
    assert last["predicted"] == pytest.approx(expected.loc[: last["months"] // 3].sum())


def test_a_scenario_that_ends_early_is_held(present_demo, tmp_path):
    path = pd.Series(
        [6.0, 7, 8, 9, 9, 9, 9, 9, 9], pd.period_range("2026Q1", periods=9, freq="Q").astype(str)
    )
    path.rename_axis("date").rename("unemployment").to_csv(file := tmp_path / "short.csv")
    scenario = f"stress.scenarios.short={{path: {file}}}"
    _, files = rerun("federal_reserve", present_demo.folder / "demo.yaml", scenario)
    found = pd.read_csv(io.StringIO(files["results/federal_reserve_quarters.csv"])).set_index(
        ["scenario", "quarter"]
    )
    assert found["loss"]["short", 13] > found["loss"]["baseline", 13] > 0


def test_scores_on_another_scale_skip_it_even_if_challengers_were_asked_for(present_demo):
    changes = "panel.valid_scores=[100, 500]", "challengers.enabled=true"
    record, files = rerun("federal_reserve", present_demo.folder / "demo.yaml", *changes)
    assert "FICO scale" in record.skipped
    assert not files


def test_the_report_says_what_it_is_and_what_was_assumed(present_demo):
    text, figures, assumed = federal_reserve(present_demo)
    assert "no replica of the Board's results" in text.text
    assert figures.rows[0][2] == f"{present_demo['federal_reserve_rates']['value'][0]:.2%}"
    assert "Not securitized." in [row[0] for row in assumed.rows]


def test_data_without_scores_gets_the_reason(taiwan):
    (block,) = federal_reserve(taiwan)
    assert "needs score" in block.text
