"""The part of the book that has defaulted before: accounts in default, and those that cured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.panels.states import CURED
from cardrisk.projection.defaulted.curves import Curve, Curves
from cardrisk.projection.factors import distinct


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
        self, by: Sequence[str], failure: np.ndarray, relapse: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Segments, their charge-offs by month and path, and their balances today and at each month's end.

        The curves are those of the average past economy. `failure` and `relapse`, months by paths, multiply the
        hazards of accounts in default and of cured ones.
        """
        segments, segment = distinct(self.cells, by)
        lost, held = (np.zeros((len(segments), len(failure) + extra, failure.shape[1])) for extra in (0, 1))
        for (name, state), rows in self.cells.groupby(["curve", "from_state"]).indices.items():
            balance = np.bincount(segment[rows], self.cells["balance"].to_numpy()[rows], len(segments))
            amounts, staying = _stressed(self.curves[name], relapse if state == CURED else failure)
            lost += np.multiply.outer(balance, amounts)
            held += np.multiply.outer(balance, staying)
        return segments, lost, held


def _stressed(curve: Curve, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Proportional hazards, so that no economy charges an account off twice."""
    failing, spared = curve.failing[:, None], np.maximum(1 - np.r_[0, curve.failing.cumsum()], 0)[:, None]
    kept = np.divide(spared[1:], spared[:-1], out=np.ones_like(failing), where=spared[:-1] > 0)
    stressed = np.vstack([np.ones(pressure.shape[1]), np.cumprod(kept**pressure, axis=0)])
    more = np.divide(-np.diff(stressed, axis=0), failing, out=pressure.copy(), where=failing > 1e-9)
    fewer = np.divide(stressed, spared, out=np.ones_like(stressed), where=spared > 0)
    return curve.lost[:, None] * more, np.r_[1, curve.staying][:, None] * fewer
