"""Test the recovery model out of time."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.lgd.recovery.fit import fit_specification
from cardrisk.lgd.recovery.model import SPECIFICATIONS
from cardrisk.lgd.recovery.pooling import pooled
from cardrisk.lgd.recovery.rates import in_window, quarterly_rates
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.modelling.backtest import Backtest
from cardrisk.modelling.holdout import hold_out

TEST_MONTHS = 12
COLUMNS = ["issuer", "quarter_end", "actual_rate", "expected_rate", "last_rate", "weight"]


def backtest_recovery(
    flows: pd.DataFrame, unemployment: pd.Series | None, number: int, settings: RecoveryModelSettings
) -> Backtest:
    """Refit without the window's last year, and forecast that year with unemployment as it turned out.

    The earlier quarters alone decide which issuers are pooled, and each one's `weight`.
    """
    known = _testable(quarterly_rates(flows, unemployment, settings), number)
    split = hold_out(known["month"].tolist(), TEST_MONTHS, "a quarter")
    origin, last = split.cut, split.held_out[-1]
    rates = quarterly_rates(pooled(flows, settings, origin), unemployment, settings)
    model = fit_specification(rates[rates["month"] <= origin], number, settings).model
    actual = _testable(rates, number).loc[lambda r: r["month"].between(origin + 1, last)]
    monthly, first = (
        (None, origin) if unemployment is None else (unemployment.to_numpy(), int(unemployment.index[0]))
    )
    lines = []
    for name, issuer in model.issuers.items():
        path = model.issuer_path(name, monthly, first, origin, (last - origin) // 3)
        latest = issuer.rates[max(issuer.rates)]
        weight = issuer.weight if settings.weights == "charge_offs" else 1 / len(model.issuers)
        for row in actual[actual["issuer"] == name].itertuples():
            expected = path[(row.month - origin) // 3 - 1]
            lines.append((name, months.end(row.month), row.rate, expected, latest, weight))
    if not lines:
        raise DataError("No issuer of the last year has earlier quarters to fit on.")
    table = pd.DataFrame(lines, columns=COLUMNS)
    return Backtest({"recovery_backtest": table}, metrics(table))


def _testable(rates: pd.DataFrame, number: int) -> pd.DataFrame:
    return in_window(rates.dropna(subset=SPECIFICATIONS[number][1:]))


def weighted_mean(test: pd.DataFrame, values: pd.Series) -> float:
    return float(np.average(values, weights=test.get("weight")))


def metrics(test: pd.DataFrame) -> dict[str, float]:
    """The weighted errors of the rates that `backtest_recovery` expected, and of holding the last rate."""
    miss, naive = (test[name] - test["actual_rate"] for name in ("expected_rate", "last_rate"))
    return {
        "rmse": weighted_mean(test, miss**2) ** 0.5,
        "bias": weighted_mean(test, miss),
        "last_rate_rmse": weighted_mean(test, naive**2) ** 0.5,
    }
