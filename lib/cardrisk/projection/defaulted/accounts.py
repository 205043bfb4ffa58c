"""The part of the book that has defaulted before: accounts in default, and those that cured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import CURED
from cardrisk.projection.defaulted.curves import Curve, Curves
from cardrisk.projection.factors import distinct

#: The columns that decide what a cell's dollar loses.
COURSE = ["from_state", "curve", "relative_hazard"]


def with_relative_hazards(cells: pd.DataFrame, hazards: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Add what each cell's product multiplies its curve's hazard by. `hazards` is by state and product."""
    pairs = zip(cells["from_state"], cells.get(PRODUCT, [""] * len(cells)), strict=True)
    found = [hazards.get(state, {}).get(product, 1.0) for state, product in pairs]
    return cells.assign(relative_hazard=np.array(found, float))


@dataclass(frozen=True)
class DefaultedAccounts:
    cells: pd.DataFrame
    curves: dict[str, Curve]
    #: The months from a default to its charge-off.
    lag: int

    @classmethod
    def prepare(cls, cells: pd.DataFrame, curves: Curves, months: int) -> "DefaultedAccounts":
        lag = curves.months_to_charge_off(curves.default_days)
        return cls(cells, {name: curves.curve(name, months + lag) for name in cells["curve"].unique()}, lag)

    def periods_of_default(self, period_months: int, periods: int) -> np.ndarray:
        """For each month's charge-offs, the period in which those accounts last defaulted, or else the first."""
        return np.maximum(np.arange(periods * period_months + self.lag) - self.lag, 0) // period_months

    def run(
        self, by: Sequence[str], non_cure: np.ndarray, redefault: np.ndarray, count: str = "balance"
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Segments, their charge-offs by month and path, and their balances today and at each month's end.

        The curves are those of the average past economy. `non_cure` and `redefault`, months by paths, multiply the
        hazards of accounts in default and of cured ones. With `count="accounts"`, those stand in for the dollars.
        """
        segments, segment = distinct(self.cells, by)
        lost, balances = (
            np.zeros((len(segments), len(non_cure) + extra, non_cure.shape[1])) for extra in (0, 1)
        )
        for (state, name, relative), rows in self.cells.groupby(COURSE).indices.items():
            balance = np.bincount(segment[rows], self.cells[count].to_numpy()[rows], len(segments))
            multiplier = relative * (redefault if state == CURED else non_cure)
            amounts, on_book = _stressed(self.curves[name], multiplier)
            lost += np.multiply.outer(balance, amounts)
            balances += np.multiply.outer(balance, on_book)
        return segments, lost, balances


def _stressed(curve: Curve, multiplier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve's charge-offs and balances with its hazard multiplied, so that no account is charged off twice."""
    density = curve.charged_off_balance[:, None]
    survival = np.maximum(1 - np.r_[0, curve.charged_off_balance.cumsum()], 0)[:, None]
    monthly = np.divide(survival[1:], survival[:-1], out=np.ones_like(density), where=survival[:-1] > 0)
    stressed = np.vstack([np.ones(multiplier.shape[1]), np.cumprod(monthly**multiplier, axis=0)])
    more = np.divide(-np.diff(stressed, axis=0), density, out=multiplier.copy(), where=density > 1e-9)
    fewer = np.divide(stressed, survival, out=np.ones_like(stressed), where=survival > 0)
    return curve.charge_offs[:, None] * more, np.r_[1, curve.on_book][:, None] * fewer
