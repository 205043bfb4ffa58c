from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

from cardrisk import months
from cardrisk.balance_ratio import dollars
from cardrisk.balance_ratio import fit as balance_ratio_fit
from cardrisk.balance_ratio import panel as ratio_panel
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.panel import ratio_statistics, with_horizons
from cardrisk.balance_ratio.scale import rescaled
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.panels.settings import PanelSettings
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.settings import TransitionSettings

PANEL = PanelSettings(first_vintage=2005)
DATES = [date(2007, 6, 30), date(2007, 12, 31), date(2008, 6, 30)]


@pytest.fixture(scope="module")
def rows():
    """Zero and credit balances at both ends, unknown limits, and hardly any delinquent accounts."""
    rng, n = np.random.default_rng(0), 6000
    frame = pd.DataFrame(
        {"account_id": np.arange(n).astype(str), "as_of": DATES[0], "kind": rng.choice(["x", "y"], n)}
    )
    frame["from_state"] = rng.choice(["current_low", "current_high", "delinquent"], n, p=[0.6, 0.39, 0.01])
    frame["to_state"] = rng.choice(["current_low", "default", "closed"], n, p=[0.6, 0.3, 0.1])
    frame["rate"], frame["weight"] = rng.integers(4, 10, n) * 1.0, rng.uniform(1, 1.2, n)
    frame["balance"] = rng.lognormal(6, 1.5, n) * rng.choice([1, 0, -1], n, p=[0.9, 0.08, 0.02])
    frame["credit_limit"] = rng.choice([0.0, 2000.0, 9000.0], n)
    growth = np.exp(0.2 * (frame["kind"] == "y") + rng.normal(0, 0.5, n)) * (rng.random(n) > 0.05)
    return frame.assign(end_balance=(frame["balance"].abs() + 50) * growth * (frame["to_state"] != "closed"))


@pytest.mark.parametrize("most_cells", [500_000, 3])
def test_fits_equal_statsmodels_and_give_back_the_dollars(spark, rows, monkeypatch, most_cells):
    monkeypatch.setattr(ratio_panel, "MOST_CELLS", most_cells)
    frame = spark.createDataFrame(rows.assign(horizon_months=6))
    model = balance_ratio_fit.fit_balance_ratios(frame, BalanceRatioSettings(formula="kind + rate"), PANEL)
    model = BalanceRatioModel.from_json(model.to_json())

    used = rows.query(
        "from_state == 'current_high' and to_state == 'default' and balance > 0 and end_balance > 0"
    )
    expected = smf.ols("np.log(end_balance / balance) ~ kind + rate", used).fit()
    found = model.find("current_high", "default").fit.tidy()[["coef", "std_err", "robust_std_err"]]
    np.testing.assert_allclose(found.T, [expected.params, expected.bse, expected.HC1_se], rtol=1e-8)
    assert model.find("delinquent", "default").slopes == "pooled"
    assert model.find("delinquent", "delinquent").scale == 1

    for (_, outcome), part in rows.query("balance > 0 or credit_limit > 0").groupby(
        ["from_state", "to_state"]
    ):
        assert model.end_balance(part, outcome) @ part["weight"] == pytest.approx(
            part["end_balance"] @ part["weight"]
        )


def test_a_year_pairs_the_start_with_a_default_in_either_step(spark):
    steps = [
        ("early", 0, "default", 5.0), ("late", 0, "delinquent", 2.0), ("late", 1, "default", 7.0),
        ("slow", 0, "current_low", 1.0), ("slow", 1, "delinquent", 3.0), ("slow", 2, "default", 9.0),
    ]  # fmt: skip
    frame = spark.createDataFrame(
        [(name, DATES[t], to, end, "current_low", 2.0) for name, t, to, end in steps],
        "account_id string, as_of date, to_state string, end_balance double, from_state string, balance double",
    )
    years = with_horizons(frame, 6, months.index("2008-12")).where("horizon_months = 12").collect()
    assert sorted((r.account_id, DATES.index(r.as_of), r.end_balance) for r in years) == [
        ("early", 0, 5.0), ("late", 0, 7.0), ("late", 1, 7.0), ("slow", 0, 3.0), ("slow", 1, 9.0),
    ]  # fmt: skip
    table = ratio_statistics(frame).set_index(["from_state", "to_state"])
    assert table.loc[("current", "default"), ["rows", "mean", "std", "p50"]].tolist() == [3, 3.5, 1.0, 3.5]


def test_rescaled_ratios_give_back_the_dollars_over_all_starting_accounts(spark, rows):
    # Large balances default more often than the transition model knows.
    large = rows["balance"] > 3000
    rows = rows.assign(
        to_state=rows["to_state"].mask(large & (rows["rate"] > 5), "default"), horizon_months=6
    )
    frame, settings = (
        spark.createDataFrame(rows.assign(closed_on=DATES[2])),
        BalanceRatioSettings(formula="rate"),
    )
    transition = fit_transitions(frame, TransitionSettings(formula="kind"), PANEL)
    on_movers = balance_ratio_fit.fit_balance_ratios(frame, settings, PANEL)
    probabilities = transition.probabilities(rows).mul(rows["weight"], axis=0)
    for outcome in ("current_low", "default"):
        actual = (rows["end_balance"] * rows["weight"])[rows["to_state"] == outcome].sum()
        assert probabilities[outcome] @ on_movers.end_balance(rows, outcome) != pytest.approx(
            actual, rel=0.05
        )
        model = rescaled(on_movers, transition, frame, settings)
        assert probabilities[outcome] @ model.end_balance(rows, outcome) == pytest.approx(actual, rel=1e-9)


@pytest.mark.parametrize("most_cells", [10**6, 10])
def test_rescaled_slopes_equal_a_poisson_fit_over_all_starting_accounts(spark, rows, monkeypatch, most_cells):
    monkeypatch.setattr(dollars, "PRIOR_ROWS", 1e-9)
    monkeypatch.setattr(ratio_panel, "MOST_CELLS", most_cells)
    frame = spark.createDataFrame(rows.assign(closed_on=DATES[2], horizon_months=6))
    settings = BalanceRatioSettings(formula="kind + rate")
    transition = fit_transitions(frame, TransitionSettings(formula="kind"), PANEL)
    model = rescaled(
        balance_ratio_fit.fit_balance_ratios(frame, settings, PANEL), transition, frame, settings
    )
    used = rows.query("from_state == 'current_low' and balance > 0")
    probability, kept = (
        transition.probabilities(used)["current_low"],
        used["end_balance"] * (used["to_state"] == "current_low"),
    )
    weights = {"exposure": probability * used["balance"], "var_weights": used["weight"]}
    expected = smf.glm("kept ~ kind + rate", used.assign(kept=kept), family=Poisson(), **weights).fit()
    flows = probability * model.as_projected.end_balance(used, "current_low")
    np.testing.assert_allclose(flows, expected.fittedvalues, rtol=1e-6)


def test_an_exposure_does_not_take_up_what_the_transition_model_lacks(spark, rows):
    risky = rows["rate"] > rows["rate"].median()
    rows = rows.assign(
        to_state=rows["to_state"].mask(risky & (np.arange(len(rows)) % 2 == 0), "default"),
        end_balance=1.1 * rows["balance"],
        risky=risky.astype(str),
    )
    frame, settings = (
        spark.createDataFrame(rows.assign(closed_on=DATES[2], horizon_months=6)),
        BalanceRatioSettings(formula="risky"),
    )
    transition = fit_transitions(frame, TransitionSettings(formula="kind"), PANEL)
    model = rescaled(
        balance_ratio_fit.fit_balance_ratios(frame, settings, PANEL), transition, frame, settings
    )
    used = rows.query("from_state == 'current_low' and balance > 0")
    ratios, flows = (
        own.end_balance(used, "default") / used["balance"] for own in (model, model.as_projected)
    )
    assert ratios.max() == pytest.approx(ratios.min())
    np.testing.assert_array_equal(flows, ratios)


def test_corrected_slopes_equal_a_poisson_fit_in_dollars(spark, rows, monkeypatch):
    monkeypatch.setattr(dollars, "PRIOR_ROWS", 1e-9)
    frame = spark.createDataFrame(rows.assign(horizon_months=6))
    model = balance_ratio_fit.fit_balance_ratios(frame, BalanceRatioSettings(formula="kind + rate"), PANEL)
    used = rows.query("from_state == 'current_low' and to_state == 'default' and balance > 0")
    weights = {"exposure": used["balance"], "var_weights": used["weight"]}
    expected = smf.glm("end_balance ~ kind + rate", used, family=Poisson(), **weights).fit()
    np.testing.assert_allclose(model.end_balance(used, "default"), expected.fittedvalues, rtol=1e-6)
