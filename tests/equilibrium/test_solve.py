import csv
import dataclasses
import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc

from cardrisk.equilibrium import cases, deviations, search
from cardrisk.equilibrium.economy import economy_at
from cardrisk.equilibrium.solve import NoEquilibriumError, Parameters, solve, welfare_change
from cardrisk.errors import ConfigError, FitError
from cardrisk.settings_file import load_settings

ABSOLUTE = {"credit_limit": 0.005, "deposit_rate": 3e-4, "spread": 3e-4, "default_rate": 3e-4}
ECONOMIES = [
    {},
    {"means_test": 0.02, "exemption": 0.1},
    {"credit_limit": 0.48},
    {"expense_size": 0.05},
    {"expense_size": 3},
    {"risk_aversion": 1},
]


@cache
def solved(**changes):
    return solve(Parameters(**changes))


def test_matches_every_reference_solution(reference):
    rows = list(csv.DictReader((reference / "equilibrium.csv").read_text().splitlines()))
    assert len(rows) == 12
    for row in rows:
        case = row.pop("case")
        result = solved(**dict(pair.split("=") for pair in case.split() if "=" in pair))
        for name, value in row.items():
            within = {"abs": ABSOLUTE[name]} if name in ABSOLUTE else {"rel": 0.015}
            assert result.summary()[name] == pytest.approx(float(value), **within), (case, name)
        change = 100 * ((float(row["welfare"]) / float(rows[0]["welfare"])) ** -5 - 1)
        assert welfare_change(result, solved()) == pytest.approx(change, abs=0.05), case


def test_benchmark_is_near_the_papers_tables():
    summary = solved().summary()
    printed = {
        "credit_limit": 0.60,
        "spread": 0.105,
        "deposit_rate": 0.025,
        "capital": 1.4275,
        "hours": 0.2999,
    }
    printed |= {"debt_to_output": 0.1046, "default_rate": 0.03467, "clean_share_high": 0.47177 + 0.01966}
    assert {name: summary[name] for name in printed} == pytest.approx(printed, rel=0.015)
    table_4 = solved().price_deviations([0.09, 0.06])
    np.testing.assert_allclose(table_4["profit"], [-0.0134, -0.0413], atol=1e-3)
    assert summary["survives_price_competition"] is True
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


@pytest.mark.parametrize("changes", [{}, {"expense_size": 0.18}, {"flag_exit_prob": "1/12"}], ids=str)
def test_threshold_identity(changes):
    result = solved(**changes)
    summary, rows = result.summary(), result.households().query("productivity == 'low' and expense")
    identity = summary["credit_limit"] - result.parameters.expense_size / (1 + summary["lending_rate"])
    assert summary["default_debt"] == pytest.approx(identity, abs=1e-5)
    # Those who file all have the same value, so the value function shows where they stop.
    files = rows["value"] == rows["value"].iloc[0]
    assert rows["assets"][files].max() <= -identity <= rows["assets"][~files].min()


@pytest.mark.parametrize("changes", ECONOMIES, ids=str)
def test_mass_and_budgets_balance(changes):
    result = solved(**changes)
    p, s, rows = result.parameters, result.summary(), result.households()
    mass, assets, files = rows["mass"], rows["assets"], rows["filing"]
    assert mass.min() >= 0 and mass.sum() == pytest.approx(1, abs=1e-12)
    assert mass[rows["productivity"] == "low"].sum() == pytest.approx(0.5)
    assert mass @ files == pytest.approx(p.flag_exit_prob * mass[rows["flagged"]].sum(), abs=1e-7)
    assert mass @ rows["next_assets"] == pytest.approx(mass @ assets, abs=1e-6)
    assert rows["next_assets"][rows["flagged"]].between(0, p.exemption + 1e-12).all()
    assert (rows["consumption"] > 0).all() and rows["hours"].between(0, 1).all()

    labour = mass @ (rows["hours"] * np.where(rows["productivity"] == "high", *p.productivity))
    output = (mass @ assets) ** p.capital_share * labour ** (1 - p.capital_share)
    assert p.capital_share * output / (mass @ assets) - p.depreciation == pytest.approx(
        s["deposit_rate"], abs=1e-6
    )
    debt = np.maximum(-assets, 0)
    promised = 1 + s["lending_rate"] - p.loan_cost
    repaid, fixed = mass @ (debt * (1 - files)), p.fixed_cost * promised * (mass @ debt)
    assert promised * repaid == pytest.approx((1 + s["deposit_rate"]) * (mass @ debt) + fixed, abs=1e-6)
    forfeited = (1 + s["deposit_rate"]) * (assets + debt) * files
    spent = rows["consumption"] + p.depreciation * assets + p.expense_size * rows["expense"] * (1 - files)
    assert mass @ (spent + forfeited) + p.loan_cost * repaid + fixed == pytest.approx(output, abs=1e-6)


def test_welfare_is_the_discounted_flow_of_utility():
    rows, p = solved().households(), Parameters()
    bundle = rows["consumption"] ** 0.4 * (1 - rows["hours"]) ** 0.6
    flow = -2 / np.sqrt(bundle) - p.stigma * (rows["filing"] + rows["flagged"])
    assert solved().summary()["welfare"] == pytest.approx(rows["mass"] @ flow / (1 - p.discount), rel=1e-5)


def test_refining_the_grid_changes_little():
    fine = solved(grid_size=8000).summary()
    names = [
        "credit_limit",
        "deposit_rate",
        "spread",
        "default_rate",
        "debt_to_output",
        "filing_share",
        "welfare",
    ]
    coarse, default = (
        max(abs(solved(**size).summary()[name] / fine[name] - 1) for name in names)
        for size in ({"grid_size": 100}, {})
    )
    assert default < 1e-3 and default < coarse / 4


@pytest.mark.parametrize(
    ("changes", "case", "proposition", "marginal"),
    [
        ({}, "b", 3, "low"),
        ({"expense_size": 0.05, "fixed_cost": 0.003}, "a", 3, "low_expense"),
        ({"expense_size": 0.05}, "a", 2, "low_expense"),
        ({"fixed_cost": 0.1}, "b", 2, "low"),
        ({"expense_size": 3}, "c", 2, "low"),
        ({"risk_aversion": 10}, "d", 3, "high"),
    ],
    ids=str,
)
def test_each_case_is_an_equilibrium_of_unforced_households_and_the_peak_of_cash_flow(
    changes, case, proposition, marginal
):
    result = solved(**changes)
    summary, limit = result.summary(), result.economy.prices.limit
    assert result.verdict.summary() == {
        "limit_case": case,
        "limit_proposition": proposition,
        "marginal_type": marginal,
    }
    free = economy_at(result.parameters, result.economy.prices)
    assert free.default_rate == pytest.approx(summary["default_rate"], abs=1e-5)
    assert free.excess_saving == pytest.approx(0, abs=1e-4)
    flow = result.cash_flow().set_index("credit_limit")["cash_flow"]
    assert flow.idxmax() == limit and flow[limit] == pytest.approx(0, abs=1e-6)
    assert flow[0] == pytest.approx(-result.economy.fixed_costs)


@pytest.mark.parametrize("changes", ECONOMIES, ids=str)
def test_offering_the_going_line_reproduces_the_going_loans(changes):
    economy = solved(**changes).economy
    assert solved(**changes).price_deviations()["profit"][0] == pytest.approx(0, abs=1e-5)
    looser = deviations.cash_flow(economy, np.array([economy.prices.limit + 1e-7]))
    assert looser["loans"][0] == pytest.approx(economy.loans, rel=1e-3)


def test_marginal_default_jumps_at_the_limit():
    assert cases.marginal_default(solved().economy) == pytest.approx((0.9 * 0.04, 0.9))


def test_a_second_equilibrium_can_be_asked_for():
    usual, other = solved(expense_size=0.18).summary(), solved(expense_size=0.18, limit_case="a").summary()
    assert (usual["limit_case"], other["limit_case"]) == ("b", "a")
    assert other["default_rate"] == 0 and other["credit_limit"] < usual["credit_limit"]


def test_fixing_the_limit_at_its_own_level_changes_nothing():
    free = solved().summary()
    fixed = solved(credit_limit=free["credit_limit"]).summary()
    assert fixed["limit_case"] == "fixed" and fixed["spread"] == pytest.approx(free["spread"], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"credit_limit": 0.6055}, "no spread lets banks break even"),
        ({"credit_limit": 50}, "no spread lets banks break even"),
        ({"stigma": 5}, r"Case \(b\): banks would cut the limit"),
        ({"fixed_cost": 0}, "no single-contract equilibrium"),
        ({"fixed_cost": 0.995}, "nobody borrows"),
        ({"limit_case": "a"}, "banks lend nothing"),
    ],
    ids=str,
)
def test_no_equilibrium_comes_with_its_reason(changes, reason):
    with pytest.raises(NoEquilibriumError, match=reason):
        solve(Parameters(**changes))


def test_a_loose_solution_is_not_returned(monkeypatch):
    monkeypatch.setattr(search, "TOLERANCE", 1e-2)
    with pytest.raises(FitError, match="did not converge"):
        solve(Parameters(credit_limit=0.5))


def test_a_binding_bound_on_assets_is_pointed_out(caplog):
    solve(Parameters(max_assets=3))
    assert "save as much as max_assets allows" in caplog.text
    with pytest.raises(FitError, match="raise max_assets"):
        solve(Parameters(max_assets=0.5))


def test_the_neighbourhood_of_the_benchmark_solves():
    p = Parameters()
    names = ["stigma", "expense_size", "fixed_cost", "loan_cost", "flag_exit_prob"]
    for factors in 0.75 + 0.5 * qmc.Sobol(5, seed=1).random(32):
        result = solve(Parameters(**{n: getattr(p, n) * f for n, f in zip(names, factors, strict=True)}))
        assert max(map(abs, result.residuals.values())) < 2e-6


def test_welfare_change_with_log_utility_is_a_scaling_of_consumption():
    old = solved(risk_aversion=1)
    p, h = old.parameters, old.economy.households
    richer = dataclasses.replace(h, v=h.v + p.consumption_weight * np.log(1.02) / (1 - p.discount))
    new = dataclasses.replace(old, economy=dataclasses.replace(old.economy, households=richer))
    assert welfare_change(new, old) == pytest.approx(2)
    with pytest.raises(ConfigError, match="differ in risk_aversion"):
        welfare_change(old, solved())


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("discount=1", "discount: Input should be less than 1"),
        ("flag_exit_prob=1/0", "write it like 0.25 or 1/4"),
        ("flag_exit_prob=12/1", "flag_exit_prob: Input should be less than or equal to 1"),
        ("stigma=.nan", "stigma: Input should be a finite number"),
        ("stigma=true", "write a number"),
        ("means_test=0", "means_test: Input should be greater than 0"),
        ("credit_limit=-0.6", "credit_limit: Input should be greater than 0"),
        ("productivity_gap=2", "leaves low earners no productivity"),
        ("stigm=1", "Did you mean 'stigma'"),
    ],
)
def test_impossible_parameters(setting, message):
    with pytest.raises(ConfigError, match=message):
        load_settings(Parameters, {}, [setting])


def test_impossible_deviations():
    with pytest.raises(ConfigError, match="limits must be"):
        solved().cash_flow([-0.6])


def test_imports_nothing_heavy():
    code = "import sys, cardrisk.equilibrium.solve; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pyspark", "mlflow", "dask", "pandas"} & set(loaded.split())
