"""The monthly forecast, on the toy book and on the demo."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.plan.forecast import FIGURES, forecast_cells, monthly_forecast
from cardrisk.projection.cells import SUMS
from cardrisk.projection.losses import quarterly_table
from cardrisk.projection.prepare import prepare_book
from cardrisk.projection.seasons import Seasons
from plan import toy_plan
from plan.toy_plan import CHANNEL, HORIZON
from projection import toy_book as toy
from projection.test_lines import past


def totals(plan, scenario="baseline"):
    return forecast_cells(plan).query("scenario == @scenario").groupby("ahead")[FIGURES].sum()


@pytest.fixture(scope="module")
def run_off():
    return totals(toy_plan.plan())


def test_with_no_new_accounts_the_months_add_up_to_the_quarterly_losses():
    waves = {
        (stock, "all"): 1 + 0.1 * np.cos(np.arange(12) + k) for k, stock in enumerate(["balance", "late_30"])
    }
    plan = toy_plan.plan(experience=replace(past(), seasons=Seasons(waves)))
    given = plan.cells, plan.experience, plan.models, plan.origin, plan.charge_offs
    book = prepare_book(*given, horizon_months=HORIZON, recovery_lag_months=6)
    paths = plan.scenarios["adverse"]
    quarters = quarterly_table(book, book.run(paths, [CHANNEL]), paths, HORIZON).query("level == 'web'")
    found = forecast_cells(plan).query(f"scenario == 'adverse' and {CHANNEL} == 'web'").set_index("ahead")
    for name in ("charge_offs", "recoveries", "net_charge_offs"):
        by_quarter = found.loc[1:HORIZON, name].to_numpy().reshape(9, 3).sum(axis=1)
        assert by_quarter == pytest.approx(quarters[name].to_numpy(), rel=1e-9)
    assert found.loc[0:24:3, "balance"].to_numpy() == pytest.approx(quarters["balance"].to_numpy(), rel=1e-9)


def test_it_starts_from_the_book_as_it_stands(run_off):
    cells = toy_plan.cells()
    late = [cells.loc[cells["days_past_due"] >= days, "balance"].sum() for days in (30, 60, 90)]
    expected = [cells["accounts"].sum(), cells["balance"].sum(), *late]
    assert run_off.loc[0, ["accounts", "balance", "late_30", "late_60", "late_90"]].tolist() == pytest.approx(
        expected
    )
    months = run_off.loc[:HORIZON]
    assert (months[["balance", "late_30", "late_60", "late_90"]].diff(axis=1).iloc[:, 1:] < 0).all(axis=None)


def test_new_accounts_count_from_the_month_of_their_opening(run_off):
    added = totals(toy_plan.plan([0, 100, 0, 0, 30] + [0] * 34, limit_multiple=1.5)) - run_off
    assert added.loc[1:6, "new_accounts"].tolist() == [0, 100, 0, 0, 30, 0]
    assert added.loc[1:6, "accounts"].tolist() == pytest.approx([0, 100, 100, 100, 130, 130])
    assert added.loc[1:6, "balance"].tolist() == pytest.approx(
        1.5 * 200 * np.array([0, 0, 100, 100, 100, 130]), abs=1e-4
    )


def test_new_accounts_go_on_as_the_same_accounts_would_from_a_later_book():
    plan, later = toy_plan.plan([0] * 8 + [500] + [0] * 30), toy_plan.opening()[3:4].reset_index(drop=True)
    later[SUMS] *= 500
    alone = plan.experience.projection(later[list(toy.cells())], plan.models, toy.ORIGIN + 12, 2)
    with_new, without = (
        forecast_cells(own).query("scenario == 'adverse'").groupby("ahead")["live"].sum()
        for own in (plan, toy_plan.plan())
    )
    expected = alone.run(plan.scenarios["adverse"]).balance.ravel()
    assert (with_new - without)[[12, 18, 24]].to_numpy() == pytest.approx(expected)


def test_defaults_before_new_accounts_join_are_charged_off_too():
    volumes, first_months = [100] + [0] * 38, toy_plan.opening()
    early = first_months.assign(early_defaults=0.01, early_exposure=7.0)
    more = totals(toy_plan.plan(volumes, first_months=early)) - totals(toy_plan.plan(volumes))
    assert more["charge_offs"].sum() == pytest.approx(100 * 7.0 * 0.8)


def test_levels_add_up_and_the_total_does_not_depend_on_the_segments():
    plan = toy_plan.plan(300)
    table = monthly_forecast(forecast_cells(plan), plan.origin, HORIZON)
    sums = table.groupby(["segment", "scenario", "as_of"])[FIGURES].sum()
    pd.testing.assert_frame_equal(sums.loc["channel"], sums.loc["all"], rtol=1e-12)
    new = replace(plan.new_accounts, opening=toy_plan.opening().drop(columns=CHANNEL))
    whole = forecast_cells(replace(plan, cells=plan.cells.drop(columns=CHANNEL), new_accounts=new))
    unsplit = monthly_forecast(whole, plan.origin, HORIZON).groupby(["scenario", "as_of"])[FIGURES].sum()
    pd.testing.assert_frame_equal(unsplit, sums.loc["all"], rtol=1e-9)


def test_the_demos_forecast_runs_on_from_its_last_month(present_demo):
    past = present_demo["monthly_actuals"].query("segment == 'all'").set_index("as_of")
    ahead = present_demo["monthly_forecast"].query("segment == 'all' and scenario == 'baseline'")
    ledger = present_demo["book_reconciliation"].query("on_book")
    assert past[["accounts", "balance"]].iloc[-1].tolist() == pytest.approx(
        ledger[["accounts", "owed"]].sum().tolist()
    )
    assert past["charge_offs"].sum() == pytest.approx(present_demo["charge_offs"]["charge_offs"].sum())
    assert ahead["new_accounts"].to_numpy() == pytest.approx(past["new_accounts"][-12:].mean())
    assert ahead["accounts"].iloc[0] == pytest.approx(past["accounts"].iloc[-1], rel=0.01)
    assert ahead["balance"].iloc[0] == pytest.approx(past["balance"].iloc[-1], rel=0.04)
    assert ahead["late_30"].iloc[0] == pytest.approx(past["late_30"].iloc[-1], rel=0.12)
