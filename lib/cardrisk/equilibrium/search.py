"""Prices that clear the capital market and leave banks no profit, when some types are made to repay.

The search runs on a coarse grid first, and hands its solution and its Jacobian to the full one.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cardrisk.equilibrium.economy import Economy, economy_at, prices_at
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.household import Type, coarse
from cardrisk.equilibrium.roots import broyden
from cardrisk.equilibrium.settings import Parameters
from cardrisk.errors import FitError

COARSE_TOLERANCE, TOLERANCE = 1e-4, 1e-6
#: Beyond this share of promised repayments lost to defaults and costs, lending is taken to be impossible.
MAX_MARGIN = 0.99
#: Below this share of a year's average full-time pay, a limit is taken to be no credit at all.
MIN_LIMIT = 1e-3
#: Below this share of all the credit on offer, nobody is taken to borrow.
MIN_BORROWERS = 1e-6
MAX_ROUNDS = 60


def clear(
    p: Parameters, repaying: Collection[Type], marginal: Type | None, default_rate: float = 0.0
) -> Economy:
    """The limit is the threshold of the `marginal` type or, if there is none, `credit_limit`.

    The search starts at the spread that would cover `default_rate`.
    """
    search = _Search(coarse(p), repaying, marginal, default_rate)
    x, jacobian = search.root(search.start(), None)
    search.parameters, search.tolerance = p, TOLERANCE
    search.root(x, jacobian)
    return search.with_borrowers()


@dataclass
class _Search:
    """The unknowns are logs: of r + delta, of 1 / (1 - margin), and of what is owed at the limit."""

    parameters: Parameters
    repaying: Collection[Type]
    marginal: Type | None
    first_default_rate: float
    economy: Economy | None = None
    tolerance: float = COARSE_TOLERANCE

    def root(self, x: np.ndarray, jacobian: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        with suppress(FitError):
            return broyden(self.residuals, x, self.confine, self.tolerance, jacobian)
        self.economy = None
        return broyden(self.residuals, _alternate(self), self.confine, self.tolerance)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        p = self.parameters
        prices = prices_at(p, np.exp(x[0]) - p.depreciation, -np.expm1(-x[1]))
        gross = 1 + prices.r + prices.spread
        prices = prices._replace(limit=p.credit_limit or float(np.exp(x[2]) / gross))
        self.economy = e = economy_at(p, prices, self.repaying, self.economy, self.tolerance / 100)
        gaps = [np.arcsinh(e.excess_saving), e.default_rate + p.fixed_cost - e.margin]
        if self.marginal:
            gaps.append(gross * (e.households.thresholds[self.marginal] - prices.limit))
        if not np.isfinite(gaps).all():
            raise FitError("The search reached prices at which the economy is not defined.")
        return np.array(gaps)

    def with_borrowers(self) -> Economy:
        """The economy last tried, unless its credit market has dried up."""
        assert self.economy is not None
        if self.economy.loans < MIN_BORROWERS * self.economy.prices.limit:
            raise NoEquilibriumError("nobody borrows at a spread that would cover defaults and costs.")
        return self.economy

    def bounds(self) -> np.ndarray:
        p = self.parameters
        # At r = 1/beta - 1 saving has no bound but max_assets.
        top = np.log(1 / p.discount - 1 + p.depreciation)
        margins = -np.log1p(-np.array([p.fixed_cost, max(MAX_MARGIN, p.fixed_cost)]))
        rows = [(top - 6, top), margins, (np.log(MIN_LIMIT * _wage(p) * p.mean_productivity), np.inf)]
        return np.array(rows[: 3 if self.marginal else 2]).T

    def confine(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        reach = np.abs(step / np.array([0.3, 0.5, 0.7])[: len(x)]).max()
        low, high = self.bounds()
        return (x + step / max(reach, 1)).clip(low, high) - x

    def start(self) -> np.ndarray:
        """One rule for every economy: some precautionary saving, and a limit of a low earner's pay."""
        p, (low, high) = self.parameters, self.bounds()
        x = [high[0] - 0.3, low[1] + self.first_default_rate, np.log(_wage(p) * p.productivity[1])]
        return np.clip(x[: len(low)], low, high)


def _alternate(search: _Search) -> np.ndarray:
    """Slow and sure, as in Appendix B.3: move each unknown toward what its own condition asks for.

    The margin climbs from below, so it stops at the lowest spread that breaks even, or shows that there is
    none.
    """
    x, (low, high) = search.start(), search.bounds()
    for _ in range(MAX_ROUNDS):
        x[0] = _clearing_rate(search, x)
        gaps = search.residuals(x)
        if np.abs(gaps[1:]).max() < search.tolerance:
            break
        excess = gaps[2] / np.exp(x[2]) if search.marginal else 0.0
        if search.marginal and x[2] == low[2] and excess < 0:
            raise NoEquilibriumError(
                "the households that set the limit would file even with no debt, so banks lend nothing."
            )
        x[2:] = np.maximum(x[2:] + np.log(np.clip(1 + excess, 0.25, 4)), low[2:])
        if abs(excess) < 0.05:
            search.with_borrowers()
            if x[1] == high[1] and gaps[1] > 0:
                raise NoEquilibriumError(
                    "defaults rise with the spread, and no spread lets banks break even."
                )
            x[1] = min(-np.log(max(np.exp(-x[1]) - gaps[1], 1e-9)), high[1])
    if x[0] == high[0]:
        raise FitError("Households cannot supply the capital that firms want: raise max_assets.")
    return x


def _clearing_rate(search: _Search, x: np.ndarray) -> float:
    """The first unknown at which saving equals capital, or the bound that comes nearest."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def excess(rate: float) -> float:
        return search.residuals(np.r_[rate, x[1:]])[0]

    here, sign = x[0], np.sign(excess(x[0]))
    while (there := np.clip(here - 0.1 * sign, *search.bounds()[:, 0])) != here:
        if np.sign(excess(there)) != sign:
            # The sign at an end can change with the warm start, when that end is a root to within rounding.
            with suppress(ValueError):
                return brentq(excess, here, there, xtol=search.tolerance / 10)
            return min(here, there, key=lambda rate: abs(excess(rate)))
        here = there
    return here


def _wage(p: Parameters) -> float:
    """The wage if there were no risk."""
    return prices_at(p, 1 / p.discount - 1, 0).w
