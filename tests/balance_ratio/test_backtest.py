"""The balance ratios' back-test, against the same sums in plain pandas."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.balance_ratio.backtest import backtest_balance_ratios
from cardrisk.balance_ratio.fit import fit_balance_ratios
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import UnavailableError
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.settings import PanelSettings

PANEL, SETTINGS = PanelSettings(first_vintage=2005), BalanceRatioSettings(formula="kind")
MODEL = BalanceRatioModel(definition=DefaultDefinition.of(PANEL, 1), panel=PANEL, formula="kind", ratios=[])
STARTS = [months.index("2007-06") + 6 * step for step in range(3)]
KEYS, LAST = ["from_state", "to_state"], months.end(STARTS[-1])


def transitions(n=6000):
    """Zero, credit and unknown balances, and unknown limits. The last step has a new kind, and 50% more growth."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "as_of": rng.choice([months.end(start) for start in STARTS], n),
            "from_state": rng.choice(["current_low", "delinquent"], n, p=[0.95, 0.05]),
            "to_state": rng.choice(["current_low", "default"], n),
            "kind": rng.choice(["x", "y"], n),
            "weight": rng.uniform(1, 1.2, n),
            "balance": rng.lognormal(6, 0.5, n) * rng.choice([1, 0, -1], n, p=[0.9, 0.08, 0.02]),
            "credit_limit": rng.choice([0.0, 2000.0], n),
        }
    )
    late = rows["as_of"] == LAST
    growth = np.exp(0.2 * (rows["kind"] == "y") + rng.normal(0, 0.2, n)) * np.where(late, 1.5, 1)
    return rows.assign(
        end_balance=((rows["balance"].abs() + 50) * growth).where(rng.random(n) > 0.02),
        kind=rows["kind"].mask(late & (rng.random(n) < 0.05), "new"),
    )


def test_held_out_dollars_are_those_of_a_fit_on_the_earlier_steps(spark, caplog):
    caplog.set_level("INFO", "cardrisk")
    rows = transitions()
    test = backtest_balance_ratios(MODEL, spark.createDataFrame(rows), SETTINGS, 6, STARTS)
    found = test.tables["balance_ratio_backtest"].set_index(KEYS)

    earlier = spark.createDataFrame(rows[rows["as_of"] < LAST].assign(horizon_months=6))
    model = fit_balance_ratios(earlier, SETTINGS, PANEL)
    later = rows[rows["as_of"] == LAST].dropna()
    expected = pd.DataFrame(
        {
            (state, to): [
                len(part),
                model.end_balance(part, to) @ part["weight"],
                part["end_balance"] @ part["weight"],
            ]
            for (state, to), part in later[later["kind"] != "new"].groupby(KEYS)
        },
        ["accounts", "expected", "actual"],
    ).T
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, rtol=1e-6)
    np.testing.assert_allclose(found.loc[("all", "all"), expected.columns], expected.sum(), rtol=1e-6)
    assert len(found) == len(expected) + 1
    assert found.loc[("all", "all"), "actual_over_expected"] == pytest.approx(1.5, rel=0.03)
    assert (
        f"{(later['kind'] == 'new').sum()} held-out balance ratios are not tested, because a driver has a value"
        in caplog.text
    )


def test_one_step_is_too_few():
    with pytest.raises(UnavailableError, match="a period to fit on and a later one"):
        backtest_balance_ratios(MODEL, None, SETTINGS, 12, STARTS[:1])
