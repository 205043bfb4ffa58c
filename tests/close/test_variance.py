"""Each outturn here is the old plan's own forecast with one thing changed, so the cause of the miss is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.close.variance import FLOWS, Outturn, forecast_variance, provision_variance, variance_summary
from cardrisk.macro import Macro
from cardrisk.plan.forecast import FIGURES, forecast_cells, monthly_forecast
from cardrisk.plan.new_accounts import LEVEL, NewAccounts
from cardrisk.projection.cells import SUMS
from cardrisk.report.blocks import styled
from cardrisk.report.plan.variance import findings, variance_section
from cardrisk.scenarios.paths import Paths
from plan import toy_plan
from plan.toy_plan import CHANNEL
from projection import toy_book as toy

HORIZON, CAUSES = 15, ["volume", "economy", "model"]
AHEAD = np.arange(1, toy_plan.HORIZON + 13)


def by_channel(**volumes):
    """A plan with these volumes. A branch's new account has three times the limit and balance of one from the web."""
    web = toy_plan.opening().assign(**{LEVEL: "web"})
    branch = web.assign(**{LEVEL: "branch", CHANNEL: "branch"}, balance=3 * web["balance"], limits=3000.0)
    rows = [toy_plan.planned(own).assign(segment="channel", level=level) for level, own in volumes.items()]
    new = NewAccounts(pd.concat(rows), pd.concat([web, branch], ignore_index=True), toy.ORIGIN, 6)
    return replace(toy_plan.plan(), scenarios={"base": toy_plan.paths(0)}, horizon=HORIZON, new_accounts=new)


def for_the_whole_book(plan):
    """4,000 a month, of which last year's mix had a quarter from branches."""
    opening = plan.new_accounts.opening.assign(**{LEVEL: "all"})
    opening[SUMS] = opening[SUMS].mul(opening[CHANNEL].map({"web": 0.75, "branch": 0.25}), axis=0)
    return replace(plan, new_accounts=NewAccounts(toy_plan.planned(4000.0), opening, toy.ORIGIN, 6))


def played_out(plan, last=HORIZON):
    rows = forecast_cells(plan)
    return rows.loc[rows["ahead"] <= last, ["ahead", CHANNEL, *FIGURES]]


def outturn(rows, macro=None):
    rows = rows.assign(as_of=[str(months.end(toy.ORIGIN + n)) for n in rows["ahead"]]).drop(columns="ahead")
    stocks = rows.drop(columns=["charge_offs", "net_charge_offs"])
    return Outturn(stocks, rows, toy.macro(0) if macro is None else macro)


def forecast_of(plan):
    table = monthly_forecast(forecast_cells(plan), plan.origin, plan.horizon)
    return table.astype({"as_of": str})


@pytest.fixture(scope="module")
def budget():
    plan = by_channel(web=3000.0, branch=1000.0)
    return plan, forecast_of(plan)


@pytest.fixture(scope="module")
def as_planned(budget):
    return played_out(budget[0])


@pytest.fixture(scope="module")
def other_volumes():
    return played_out(by_channel(web=np.where(AHEAD <= HORIZON, 200.0 * AHEAD, 3000), branch=2500.0))


def check(table, *causes):
    """The causes add up, the levels add up, and all of the miss in dollars is put down to these causes."""
    np.testing.assert_array_equal(table["variance"], table["actual"] - table["forecast"])
    np.testing.assert_allclose(table[CAUSES].sum(axis=1), table["variance"], rtol=0, atol=1e-7)
    sums = table.groupby(["segment", "as_of", "measure"])[["forecast", "actual", *CAUSES]].sum()
    for segment in set(table["segment"]):
        np.testing.assert_allclose(sums.loc[segment], sums.loc["all"], rtol=0, atol=1e-5)
    largest = table.loc[table["measure"].isin(["balance", "charge_offs"]), CAUSES].abs().max()
    assert list(largest.index[largest > 1]) == list(causes)
    assert table[[name for name in CAUSES if name not in causes]].abs().to_numpy().max(initial=0) < 1e-4


@pytest.mark.parametrize("restated", [lambda plan: plan, for_the_whole_book], ids=["by level", "as a whole"])
def test_other_volumes_and_another_mix_of_levels_are_all_volume(budget, other_volumes, restated):
    plan, forecast = budget
    table = forecast_variance(restated(plan), forecast, outturn(other_volumes))
    check(table, "volume")
    stored = forecast.melt(["as_of", "segment", "level"], FIGURES, "measure").merge(table)
    assert len(stored) == len(table) == HORIZON * 3 * len(FIGURES)
    assert stored["value"].equals(stored["forecast"])


def test_a_level_that_the_plan_left_out_is_modelled_on_its_own_accounts(as_planned):
    plan = by_channel(web=3000.0)
    check(forecast_variance(plan, forecast_of(plan), outturn(as_planned)), "volume")


def test_another_economy_is_all_economy_and_is_read_only_up_to_the_new_close(budget):
    plan, forecast = budget
    history = toy.macro(0.2)
    then = (
        history.series["unemployment"]
        .loc[: toy.ORIGIN + 8]
        .combine_first(toy.macro(0).series["unemployment"])
    )
    paths = Paths.of(Macro({"unemployment": then}).held(40), toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 70)
    rows = played_out(replace(plan, scenarios={"base": paths}), 8)
    check(forecast_variance(plan, forecast, outturn(rows, history)), "economy")


def test_scaled_actuals_are_all_model(budget, as_planned, caplog):
    rows = as_planned.assign(charge_offs=1.2 * as_planned["charge_offs"], recoveries=np.nan)
    table = forecast_variance(*budget, outturn(rows))
    check(table, "model")
    lost = table[table["measure"] == "charge_offs"]
    np.testing.assert_allclose(lost["model"], 0.2 * lost["forecast"], atol=1e-5)
    assert set(FIGURES) - set(table["measure"]) == {"recoveries", "net_charge_offs"}
    assert "WARNING" not in caplog.text


def test_volume_is_taken_before_the_economy(budget, as_planned):
    plan = by_channel(web=9000.0, branch=0.0)
    before, after = (played_out(replace(plan, scenarios={"base": toy_plan.paths(rise)})) for rise in (0, 0.1))
    paths = toy.macro(0.1).series["unemployment"]
    table = forecast_variance(*budget, outturn(after, Macro({"unemployment": paths})))
    row = variance_summary(table).set_index(["level", "measure"]).loc["all", "charge_offs"]
    planned, reopened, stressed = (own["charge_offs"].sum() for own in (as_planned, before, after))
    assert row["months"] == HORIZON
    assert row[CAUSES].tolist() == pytest.approx([reopened - planned, stressed - reopened, 0], abs=1e-4)


def test_a_new_level_is_all_volume(budget, as_planned):
    launched = as_planned[(as_planned[CHANNEL] == "web") & (as_planned["ahead"] > 2)].assign(
        **{CHANNEL: "app"}
    )
    table = forecast_variance(*budget, outturn(pd.concat([as_planned, launched])))
    check(table, "volume")
    own = table[table["level"] == "app"]
    assert not own["forecast"].any()
    np.testing.assert_allclose(own["volume"], own["actual"])


def test_accounts_with_no_mix_are_named_and_counted_with_the_model(budget, as_planned, caplog):
    plan = replace(budget[0], new_accounts=None)
    table = forecast_variance(plan, forecast_of(plan), outturn(as_planned)).set_index("measure")
    assert "no mix for 60,000 of the accounts" in caplog.text
    assert table.loc["new_accounts", "volume"].equals(table.loc["new_accounts", "actual"])
    # The plan is run again to another horizon, which adds up the same terms in another order.
    others = table.drop("new_accounts")
    assert (others["volume"].abs() <= 1e-13 * others["forecast"].abs()).all()


def test_quarterly_reports_are_set_against_three_months_of_forecast(budget):
    rows = played_out(by_channel(web=6000.0, branch=500.0))
    quarter = [-(-rows["ahead"] // 3), CHANNEL]
    rows[FLOWS] = rows.groupby(quarter)[FLOWS].transform("sum")
    table = forecast_variance(*budget, outturn(rows[rows["ahead"] % 3 == 0]))
    check(table, "volume")
    opened = table.query("level == 'web' and measure == 'new_accounts'")
    assert opened[["forecast", "actual", "months"]].round(6).to_numpy().tolist() == [[9000, 18000, 3]] * 5


def test_only_what_both_closes_cover_is_compared(budget, as_planned, caplog):
    """The new close lacks the old one's month, its segment and its series, and lies past its horizon."""
    caplog.set_level("INFO", "cardrisk")
    rows = as_planned[as_planned["ahead"] > 1].rename(columns={CHANNEL: "segment__brand"})
    table = forecast_variance(replace(budget[0], horizon=4), budget[1], outturn(rows, Macro({})))
    check(table)
    assert set(table["segment"]) == {"all"}
    spans = table.groupby("measure")["as_of"].agg(["min", "max"])
    assert spans.loc[["balance", "charge_offs"]].to_numpy().tolist() == [
        ["2008-02-29", "2008-04-30"],
        ["2008-03-31", "2008-04-30"],
    ]
    for note in (
        "ends in 2008-04",
        "no report for 2007-12",
        "split by brand, channel",
        "no macro.unemployment",
    ):
        assert note in caplog.text
    assert forecast_variance(replace(budget[0], horizon=1), budget[1], outturn(rows)) is None


def test_a_plan_by_a_segment_that_the_new_close_lacks_is_scaled_as_a_whole(budget):
    rows = played_out(by_channel(web=6000.0, branch=2000.0), 6).drop(columns=CHANNEL)
    check(forecast_variance(*budget, outturn(rows)), "volume")


def test_the_provision_is_that_of_all_quarters_since_the_old_close():
    ends = ["2008-03-31", "2008-06-30", "2008-09-30"]
    quarters = {"quarter_end": ends, "allowance": [110.0, 120.0, 130.0], "provision": [30.0, 40.0, 50.0]}
    plan = pd.DataFrame(quarters).assign(segment="all", level="all")
    plan = pd.concat([plan.assign(scenario="usual"), plan.assign(scenario="adverse", provision=99.0)])
    items = {
        "opening": 100.0,
        "charge_offs": -55.0,
        "expected_recoveries": -2.0,
        "provision": 82.0,
        "closing": 125.0,
    }
    rolled = pd.DataFrame(
        {"item": list(items), "amount": list(items.values()), "segment": "all", "level": "all"}
    )
    table = provision_variance(plan, rolled, toy.ORIGIN + 6).set_index("measure")
    assert table[["forecast", "actual", "variance"]].T.to_dict("list") == {
        "allowance": [120, 125, 5],
        "provision": [70, 80, 10],
    }
    assert provision_variance(plan, rolled, toy.ORIGIN + 7) is None


def test_the_page_leads_with_the_miss_in_charge_offs():
    figures = {
        "forecast": 1000.0,
        "actual": 1100.0,
        "variance": 100.0,
        "volume": 40.0,
        "economy": 0.0,
        "model": 60.0,
    }
    rows = pd.DataFrame({"as_of": ["2008-01-31", "2008-02-29"]}).merge(
        pd.DataFrame({"measure": ["balance", "charge_offs"], "months": [0, 1]}), "cross"
    )
    rows = rows.assign(segment="all", level="all", **figures)
    tables = {"forecast_variance": rows, "forecast_variance_summary": variance_summary(rows)}
    with styled():
        blocks = list(variance_section(tables))
    assert [block.text for block in blocks[:2]] == list(findings(variance_summary(rows)))
    assert blocks[0].text == (
        "In the 2 months to 2008-02, charge-offs were 2,200 against a forecast of 2,000. Of the variance of +200 "
        "(+10.0%), volume explains +80, the economy 0 and the model +120."
    )
    assert blocks[1].text.startswith(
        "At the end of 2008-02, the balance was 1,100 against a forecast of 1,000."
    )
    assert [len(block.svgs) for block in blocks if block.kind == "chart"] == [1, 1]
