"""Each quarter's allowance and provision."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.panels.states import LIVE
from cardrisk.plan import capital
from cardrisk.plan.coverage import coverage
from cardrisk.plan.forecast import forecast_cells
from cardrisk.projection.cells import SUMS
from plan import toy_plan
from plan.toy_plan import CHANNEL, HORIZON, REPAID
from projection import toy_book as toy

BOOKED = pd.DataFrame({CHANNEL: ["web", "branch"], "adjusted_allowance": [9e6, 4e6]})


@pytest.fixture(scope="module")
def plan():
    return toy_plan.plan(2000)


@pytest.fixture(scope="module")
def cells(plan):
    return forecast_cells(plan)


@pytest.fixture(scope="module")
def rates(plan):
    return coverage(plan, toy_plan.basis(plan), REPAID, [0, 3, 6])


def test_todays_book_is_valued_as_the_allowance_values_it(plan, cells, rates):
    found = capital.cecl_allowance(cells, rates).query("ahead == 0").groupby("scenario")["allowance"].sum()
    today = estimate_allowance(toy_plan.basis(plan), REPAID).scenarios.set_index("scenario")["allowance"]
    assert found.to_dict() == pytest.approx(today[found.index].to_dict(), rel=1e-9)


def one_period_later(plan, paths):
    """The live cells in six months, account by account through the graph, with the new ones."""
    today = plan.cells[plan.cells["from_state"].isin(LIVE)].drop(columns="curve")
    live, rows = plan.experience.projection(today, plan.models, plan.origin, 1), []
    economy, graph = (
        live.economy(paths, live.period_ends)[:, 0, ..., 0] * live.period_multipliers[0],
        live.graph,
    )
    for cell, group, node in zip(today.to_dict("records"), live.group, live.node, strict=True):
        row = live.odds.group_offset[group, 0] + live.odds.node_offset[node]
        odds = (live.odds.cell * live.amounts.relative_odds)[row] * economy[
            live.group_region[group], live.odds.row_class[row]
        ]
        for outcome, junction in enumerate(graph.junction[node]):
            edges = slice(*graph.first_edge[junction : junction + 2])
            owed = live.shares.table[live.move_class[group, 0], live.shares.move[edges], 0, 2]
            lines = cell["limits"] * odds[outcome] / odds.sum()
            fixed = {"region": cell["region"], "age_months": cell["age_months"] + 6, CHANNEL: cell[CHANNEL]}
            rows.append(pd.DataFrame({"node": graph.target[edges], "balance": lines * owed, **fixed}))
    moved = pd.concat(rows).groupby(["node", *fixed], as_index=False).sum().join(graph.nodes, on="node")
    new = plan.new_cells(1).assign(age_months=lambda own: own["age_months"] + 6)
    return pd.concat([moved.assign(**dict.fromkeys(set(SUMS) - {"balance"}, 1.0)), new])[list(today)]


def test_a_later_book_is_valued_as_its_own_close_would_value_it(plan, rates):
    paths = plan.scenarios["adverse"]
    later = one_period_later(plan, paths).assign(curve=None).reset_index(drop=True)
    basis = replace(toy_plan.basis(plan), cells=later, origin=toy.ORIGIN + 6, scenarios={"adverse": paths})
    close = estimate_allowance(basis, REPAID).cells.query("scenario == 'adverse'").set_index(CHANNEL)
    found = rates.query("scenario == 'adverse' and ahead == 6").set_index(CHANNEL)["live_rate"]
    assert found.to_dict() == pytest.approx((close["allowance"] / close["balance"]).to_dict(), rel=1e-9)


def test_a_quarter_between_two_periods_lies_between_their_rates(rates):
    by_month = rates.pivot_table("live_rate", ["scenario", CHANNEL], "ahead")
    assert by_month[3].to_numpy() == pytest.approx((by_month[0] + by_month[6]).to_numpy() / 2)


def whole_book(plan, cells, parts):
    table = capital.capital_plan(plan, cells, BOOKED, parts)
    return table.query("scenario == 'adverse' and segment == 'all'").reset_index(drop=True)


def test_the_boards_rule_gives_the_boards_provision(plan, cells):
    table = whole_book(plan, cells, [capital.four_quarter_allowance(plan, cells, BOOKED)])
    months = cells.query("scenario == 'adverse' and ahead > 0").groupby("ahead")["net_charge_offs"].sum()
    loss = months.to_numpy().reshape(13, 3).sum(axis=1)
    rule = np.array([loss[t : t + 4].sum() for t in range(10)])
    assert table["provision"].to_numpy() == pytest.approx(loss[:9] + np.diff(rule) + (rule[0] - 13e6) / 9)
    assert table["allowance"].iloc[-1] == pytest.approx(rule[-1])


def test_an_overlay_stands_until_it_expires(plan, cells):
    overlays = pd.DataFrame({"expires": ["2008-06-30", "2008-11-30"], CHANNEL: "web", "amount": [50.0, 7.0]})
    table = whole_book(plan, cells, [capital.standing_overlays(plan, overlays)])
    assert table["allowance"].tolist() == [57, 57, 7, 0, 0, 0, 0, 0, 0]


def test_each_quarter_expects_the_recoveries_that_the_next_six_months_then_book(plan, cells):
    table = whole_book(plan, cells, [capital.awaited_recoveries(plan, cells)])
    booked = table["recoveries"].to_numpy()
    assert -table["allowance"][:7].to_numpy() == pytest.approx(booked[1:8] + booked[2:9])


def test_the_nine_quarter_rate_is_over_the_average_balance(plan, cells):
    table = capital.capital_plan(plan, cells, BOOKED, [])
    found = capital.capital_plan_summary(table, HORIZON).query("scenario == 'adverse' and segment == 'all'")
    months = cells.query("scenario == 'adverse'").groupby("ahead").sum(numeric_only=True)
    average = months.loc[0:27:3, "balance"].rolling(2).mean().mean()
    assert found["nine_quarter_loss_rate"].item() == pytest.approx(
        months.loc[1:27, "net_charge_offs"].sum() / average
    )


def test_the_demos_plan_rolls_forward_from_the_booked_allowance(present_demo):
    table, booked = (
        present_demo["capital_plan"],
        present_demo["segment_allowance"].query("scenario == 'weighted'"),
    )
    keys = ["scenario", "segment", "level"]
    months = present_demo["monthly_forecast"].groupby(keys)["net_charge_offs"].sum()
    for (scenario, segment, level), rows in table.groupby(keys):
        opening = booked.query("segment == @segment and level == @level")["adjusted_allowance"].item()
        change = np.diff([opening, *rows["allowance"]])
        assert (rows["provision"] - rows["net_charge_offs"]).to_numpy() == pytest.approx(change, abs=1e-4)
        assert rows["opening_balance"][1:].tolist() == rows["closing_balance"][:-1].tolist()
        assert rows["net_charge_offs"].sum() == pytest.approx(months[scenario, segment, level])
    sums = table.groupby(["segment", "scenario", "quarter_end"])[capital.FIGURES].sum()
    pd.testing.assert_frame_equal(sums.loc["product"], sums.loc["all"], rtol=1e-9)
