"""A verified equilibrium, and the tables that can be read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import expm1
from typing import TYPE_CHECKING, Any

import numpy as np

from cardrisk.equilibrium import deviations, moments
from cardrisk.equilibrium.cases import Verdict
from cardrisk.equilibrium.economy import Economy
from cardrisk.equilibrium.household import TIE
from cardrisk.equilibrium.settings import Parameters
from cardrisk.errors import ConfigError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """`parameters` and the methods are public. The fields are the solver's, and `summary` has their figures."""

    economy: Economy
    verdict: Verdict
    residuals: Mapping[str, float]
    #: Proposition 4: no bank gains by offering the same limit at a lower spread.
    survives_price_competition: bool

    @property
    def parameters(self) -> Parameters:
        return self.economy.parameters

    def summary(self) -> dict[str, Any]:
        """The economy's results by name, as [the columns](equilibrium-columns.md) describe them.

        Rates are yearly fractions. Amounts are in model units, in which average yearly earnings are `wage` times
        `labour`. Limits and debts are positive.
        """
        verdicts = {**self.verdict.summary(), "survives_price_competition": self.survives_price_competition}
        return {**moments.moments(self.economy), **verdicts, **self.residuals}

    def households(self) -> "pd.DataFrame":
        """One row per type and asset level.

        The type is `productivity` (high or low), `expense` and `flagged` (booleans; the flagged pay no
        expense). Then `assets`, `value`, `next_assets`, `consumption`, `hours`, `filing` (the share
        that files) and `mass` (which sums to one).
        """
        return _frame(moments.households(self.economy))

    def cash_flow(self, limits: Sequence[float] | None = None) -> "pd.DataFrame":
        """Figure 2: a lone bank's result if it offered another limit at the going spread.

        Columns: `credit_limit`, `loans`, `defaulted`, `cash_flow`. By default the limits run from zero to
        twice the equilibrium's, which is among them with a point close on each side.
        """
        limit = self.economy.prices.limit
        if limits is None:
            limits = sorted([*(limit * (np.arange(81) / 40)), max(limit - 3 * TIE, 0), limit + 3 * TIE])
        return _frame(deviations.cash_flow(self.economy, _amounts(limits, "limits")))

    def price_deviations(self, spreads: Sequence[float] | None = None) -> "pd.DataFrame":
        """Table 4: a lone bank's result if it offered the going limit at another spread.

        Columns: `spread`, and `profit` = `margin` - `default_rate` - `fixed_cost`, per unit promised.
        By default the spreads run from the equilibrium's down to `loan_cost`.
        """
        if spreads is None:
            spreads = list(np.linspace(self.economy.prices.spread, self.parameters.loan_cost, 12))
        return _frame(deviations.price_cuts(self.economy, _amounts(spreads, "spreads")))

    def __repr__(self) -> str:
        prices = self.economy.prices
        return (
            f"Equilibrium(credit_limit={prices.limit:.4f}, deposit_rate={prices.r:.5f}, "
            f"spread={prices.spread:.5f}, limit_case='{self.verdict.case}')"
        )


def welfare_change(other: Equilibrium, benchmark: Equilibrium) -> float:
    """Welfare in `other` against `benchmark`, in percent of consumption, by the paper's formula.

    It compares two steady states and ignores the transition. Raises ConfigError where the two have
    different `discount`, `risk_aversion` or `consumption_weight`, since utility is then on two scales.
    """
    new, old = ((dict(each.parameters), each.economy.welfare) for each in (other, benchmark))
    return consumption_equivalent(*new, *old)


def consumption_equivalent(
    other: Mapping[str, Any], new: float, base: Mapping[str, Any], old: float
) -> float:
    """`welfare_change`, from each economy's parameters and welfare."""
    tastes = ("discount", "risk_aversion", "consumption_weight")
    if unlike := [name for name in tastes if other[name] != base[name]]:
        raise ConfigError(f"Welfare cannot be compared between economies that differ in {unlike[0]}.")
    discount, risk_aversion, weight = (base[name] for name in tastes)
    if risk_aversion == 1:
        return 100 * expm1((new - old) * (1 - discount) / weight)
    if risk_aversion < 1 and min(new, old) <= 0:
        raise ConfigError("Welfare has no consumption equivalent here: stigma outweighs all other utility.")
    return 100 * ((new / old) ** (1 / (weight * (1 - risk_aversion))) - 1)


def _amounts(values: Sequence[float], name: str) -> np.ndarray:
    amounts = np.asarray(values, dtype=float)
    if amounts.ndim != 1 or not amounts.size or not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise ConfigError(f"{name} must be a list of numbers that are zero or more.")
    return amounts


def _frame(columns: Mapping[str, np.ndarray]) -> "pd.DataFrame":
    # Imported here, so that a summary does not wait for pandas.
    import pandas as pd

    return pd.DataFrame(columns)
