"""The challengers in a whole run."""

import shutil
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import cardrisk
import small_bank
from cardrisk import months
from cardrisk.challengers.backtest import Defaulters
from cardrisk.config import Config
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.settings import LgdSettings
from cardrisk.panels import histories
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.report.validation.challengers import challengers
from cardrisk.results.products import Product
from cardrisk.stages.data.accounts import DefaultHistories, Standings
from cardrisk.stages.plan import DECLARED
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace
from cardrisk.words import CHALLENGERS
from steps import Rereading, rerun

NINE, ALLOWANCE, SIMPLE = "nine_quarter_loss_rate", "allowance_rate", ["roll_rate", "vintage", "warm"]


def figures(table):
    return table.pivot(index=["method", "scenario"], columns="measure", values="value")


def again(results, *overrides, **more):
    record, files = rerun("challengers", results.folder / "demo.yaml", *overrides, **more)
    return pd.read_csv(StringIO(files["results/challengers.csv"])), [text for _, text in record.notes]


def test_every_method_stands_beside_the_runs_own_figures(present_demo):
    table = present_demo["challengers"]
    assert list(table["method"].unique()) == list(CHALLENGERS)
    assert set(table.loc[table["method"].isin(SIMPLE), "scenario"]) == {"baseline"}
    found = figures(table)
    for measure, result in (NINE, "scenario_summary"), (ALLOWANCE, "allowance"):
        booked = present_demo[result].set_index("scenario")[measure]
        assert found.loc["cardrisk", measure].to_dict() == booked[["baseline", "adverse"]].to_dict()
    board = table[table["method"] == "federal_reserve"]
    np.testing.assert_allclose(
        board[["value", "low", "high"]], present_demo["federal_reserve_rates"][["value", "low", "high"]]
    )
    # The book is steady, so methods that share nothing but its history come out near each other.
    assert (found.loc[SIMPLE, NINE] / found[NINE]["cardrisk", "baseline"]).between(0.65, 1.35).all()


def test_warm_can_be_recomputed_from_the_other_results(present_demo):
    book = present_demo["monthly_actuals"].query("segment == 'all'").set_index("as_of")
    book["average"] = book["balance"].rolling(2).mean()
    usable = pd.concat([book[:"2020-02-29"], book["2023-01-01":]]).tail(60)
    flows = present_demo["recovery_rates"].query("quarter_end > '2025'")
    kept = 1 - flows["recoveries"].sum() / flows["charge_offs"].sum()
    expected = usable["charge_offs"].sum() / usable["average"].sum() * kept
    expected *= present_demo["allowance"]["average_life_months"].iloc[-1]
    assert figures(present_demo["challengers"]).loc[("warm", "baseline"), ALLOWANCE] == pytest.approx(
        expected
    )
    year_ago = present_demo["book_run_off"].query("as_of == '2024-12-31'")
    retention = min(year_ago["balance_today"].sum() / year_ago["balance"].sum(), 1)
    assert present_demo["challenger_inputs"]["retention"].item() == pytest.approx(retention)


def test_the_papers_row_is_what_a_run_by_the_papers_method_gives(present_demo, tmp_path):
    folder = shutil.copytree(present_demo.folder, tmp_path / "run", ignore=shutil.ignore_patterns("ml*"))
    work = Workspace(Config.load(folder / "demo.yaml", ["stress.method=paper"]))
    work.tracked = False
    steps = "transition balance_ratio book calibration scenarios losses allowance paper_models challengers"
    for name in steps.split():
        bring_up_to_date(DECLARED[name], work)
    theirs, ours = figures(work.results["challengers"]), figures(present_demo["challengers"])
    pd.testing.assert_frame_equal(theirs.loc["paper"], theirs.loc["cardrisk"])
    pd.testing.assert_frame_equal(ours.loc["paper"], theirs.loc["cardrisk"], rtol=1e-6)
    assert not np.allclose(ours.loc["paper"], ours.loc["cardrisk"], rtol=1e-3)


def test_what_lacks_its_inputs_is_left_out_and_the_rest_go_on(present_demo):
    def without(state):
        for name in ("vintage_sums", "allowance", "paper_models", "federal_reserve"):
            state.steps[name].skipped = f"No {name}."

    table, notes = again(present_demo, "challengers.enabled=true", change=without)
    assert list(table["method"].unique()) == ["cardrisk", "roll_rate", "warm"]
    assert set(table["measure"]) == {NINE}
    assert notes == [
        "Left out: every method's allowance. No allowance.",
        "Left out: the paper's projection. No paper_models.",
        "Left out: the vintage curve. No vintage_sums.",
    ]


def test_a_shorter_horizon_and_a_constant_balance_change_the_simple_methods_too(present_demo):
    def without(state):
        state.steps["paper_models"].skipped = "It is slow."

    table, _ = again(present_demo, "stress.horizon_months=12", "stress.book=constant_balance", change=without)
    row = table.query("method == 'warm' and measure == 'net_charge_off_rate'").iloc[0]
    inputs = present_demo["challenger_inputs"].iloc[0]
    assert row["months"] == 12
    assert row["value"] == pytest.approx(inputs["annual_charge_off_rate"] * (1 - inputs["recovery_rate"]))


def test_all_methods_are_tested_against_the_same_actual_losses(present_demo):
    test, lost = present_demo["challenger_backtest"], present_demo["vintage_charge_offs"]
    assert test["as_of"].iloc[0] == present_demo["projection_backtest"]["start"].iloc[0]
    assert (
        test["as_of"].nunique() == 2
        and (test["fitted_to"].dropna() <= test["as_of"][test["fitted_to"].notna()]).all()
    )
    for (day, count), rows in test.groupby(["as_of", "months"]):
        assert list(rows["method"].unique()) == list(CHALLENGERS)
        end = str(months.end(months.index(day) + count))
        own = lost[(lost["as_of"] > day) & (lost["as_of"] <= end) & ~(lost["opened"].fillna("") > day)]
        flows = present_demo["recovery_rates"].query("@day < quarter_end <= @end")
        kept = 1 - flows["recoveries"].sum() / flows["charge_offs"].sum()
        np.testing.assert_allclose(rows["actual"], kept * own["charge_offs"].sum())
        # Chance moves the year that a forecast starts from about as much as it moves the outcome.
        near = (rows["predicted"] - rows["actual"]).abs() < 3 * 2**0.5 * rows["actual_std_err"]
        assert near[rows["method"] != "federal_reserve"].all()


def test_the_curves_of_a_past_date_are_those_that_its_own_data_gives(present_demo):
    call, month = Call(Rereading(Config.load(present_demo.folder / "demo.yaml"))), months.index("2018-12")
    standings, settings, lgd = call.get(Standings), call.get(LgdSettings), call.get(LgdModel)
    cohorts = Product.of(present_demo, "lgd")["lgd_cohorts"]
    cohorts["default_month"] = cohorts["default_month"].map(months.index)
    reported, follow_up = standings.tradelines.reported, settings.follow_up_months
    whole = Defaulters(call.get(DefaultHistories).rows, cohorts, reported, standings.panel, settings)
    curves, timing = whole.curves_until(month, call.get(Curves), lgd)

    rows = standings.with_payments().where(F.col("as_of") <= months.end(month))
    cut = histories.histories(standings.of(rows), [each for each in reported if each <= month], follow_up)
    pd.testing.assert_frame_equal(curves.sums, histories.curve_sums(cut, F.lit(True)))
    pd.testing.assert_frame_equal(timing, histories.timing_sums(cut, F.lit(True), standings.panel, month))

    spoilt = cohorts.assign(at_end=cohorts["at_end"].mask(cohorts["default_month"] + follow_up > month, 1e9))
    shares = [
        Defaulters(cut, given, reported, standings.panel, settings)
        .lgd_until(month, lgd, None)
        .charge_off_share
        for given in (cohorts, spoilt)
    ]
    assert shares[0] == shares[1] != lgd.charge_off_share


def test_the_section_has_one_chart_and_says_where_ours_loses(present_demo):
    blocks = list(challengers(present_demo))
    assert [len(block.svgs) for block in blocks if block.kind == "chart"] == [2]
    _, lead, of_board = (block.text for block in blocks if block.kind == "lead")
    assert "proposal" in of_board
    closer = present_demo["challenger_backtest"].query("beats_cardrisk")
    assert lead.count("cardrisk missed") == 2
    assert {name for name in list(CHALLENGERS)[1:] if CHALLENGERS[name] in lead} == set(closer["method"])


def test_a_back_test_gives_what_a_notebook_would_have_on_that_day(spark):
    """The book is six-monthly, with no macro series, limit or score."""
    rows = small_bank.tradelines(2500, "2013-01", "2019-12").drop(columns=["credit_limit", "score"])
    day = pd.to_datetime(rows["as_of"])
    rows, day = rows[day.dt.month % 6 == 0], day[day.dt.month % 6 == 0]
    test = cardrisk.project(cardrisk.Panel(rows), challengers={})["challenger_backtest"]
    first = test[test["as_of"] == "2017-06-30"].set_index("method")
    then = cardrisk.project(cardrisk.Panel(rows[day <= "2017-06-30"]), challengers={}, horizon_months=24)
    rates = figures(then["challengers"])["net_charge_off_rate"].droplevel("scenario")
    np.testing.assert_allclose(first["predicted"][SIMPLE], (rates * first["balance"])[SIMPLE])
    gross = then["scenario_summary"]["charge_offs"].item()
    assert first["predicted"]["cardrisk"] == pytest.approx(0.9 * gross, rel=0.01)


def test_six_months_of_real_accounts_give_what_they_can(taiwan):
    assert {"cardrisk", "paper"} <= set(taiwan["challengers"]["method"])
    assert "vintage" not in set(taiwan["challengers"]["method"])
    assert taiwan["challengers"]["value"].between(0, 1).all()
