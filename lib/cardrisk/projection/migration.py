"""How utilisation, lateness and score move, given an account's next state.

The shares are those observed: of accounts, and of their dollars. New accounts have their own, since they are still
drawing their lines. So have calm and hard times, since scores sink in a recession.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.projection.factors import distinct

#: NaN does not equal itself, so it cannot be part of a key.
UNKNOWN = -1e9
START = ["from_state", "utilization", "idle", "days_past_due", "score"]
#: A start that was never seen to make a transition borrows from these ever wider groups.
WIDENING: tuple[list[str], ...] = (START, ["days_past_due", "score"], ["score"], [])
END = ["end_utilization", "end_idle", "end_days_past_due", "end_score", "lapsed"]
#: Calm and hard times are told apart once each has lasted this long, and their odds of default differ this much.
FEWEST_MONTHS, LEAST_GAP = 12, 1.1
#: The weight, as a share of their own, with which accounts of other times stand in for none, and then of other ages.
TRACE = 1e-7


@dataclass(frozen=True)
class Shares:
    #: Seasoned and new accounts, by moves, by calm and hard times, by the shares of accounts and of dollars.
    table: np.ndarray
    #: The mean strain of calm and of hard times.
    calm: float = 1.0
    hard: float = 1.0

    def hardness(self, strain: np.ndarray) -> np.ndarray:
        """The weight on the shares of hard times. It is bounded, so that no share is extrapolated."""
        return np.interp(strain, [self.calm, self.hard], [0.0, 1.0])


class Migration:
    """The moves that `migration_cells` holds, each with a number."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self.cells = cells.fillna(UNKNOWN).assign(new=cells.get("new", False))
        self._moves: dict[Hashable, list[tuple]] = {}
        numbers, starts = [], list[int]()
        for keys in WIDENING:
            found, number = distinct(self.cells, ["to_state", *keys, *END])
            first = len(starts)
            for at, row in enumerate(found.itertuples(index=False, name=None), first):
                own = self._moves.setdefault(row[: -len(END)], [])
                own.append((at, *row[-len(END) :]))
                starts.append(own[0][0])
            numbers.append(first + number)
        #: Each cell's move at each widening, and for each move the first that has the same start.
        self._number, self._start = np.concatenate(numbers), np.array(starts, int)

    def moves(self, start: tuple, to_state: str) -> list[tuple]:
        """Each move's number and its `END` columns. Empty if no account ever reached `to_state`."""
        keys = [(to_state, *start), (to_state, *start[-2:]), (to_state, start[-1]), (to_state,)]
        return next((self._moves[key] for key in keys if key in self._moves), [])

    def shares(self, moves: np.ndarray, strain: pd.Series, step_months: int) -> Shares:
        """Those of these moves. `strain` is by `as_of`, and times are hard where it is above its mean."""
        accounts, new = self.cells["accounts"].to_numpy(), self.cells["new"].to_numpy(bool)
        felt = self.cells["as_of"].map(strain).to_numpy(float)
        mean = np.average(felt, weights=accounts) if len(felt) else np.inf
        above = strain > mean
        hard, levels = self.cells["as_of"].map(above).to_numpy(bool), []
        if min(above.sum(), (~above).sum()) * step_months >= FEWEST_MONTHS:
            levels = [np.average(felt[time], weights=accounts[time]) for time in (~hard, hard)]
        if levels and levels[1] >= LEAST_GAP * levels[0]:
            times = [~hard + TRACE, hard + TRACE]
        else:
            times, levels = [np.ones(len(hard))] * 2, []
        table = [[self._among(age * time + TRACE**2)[moves] for time in times] for age in (~new, new)]
        return Shares(np.ascontiguousarray(np.swapaxes(table, 1, 2)), *levels)

    def _among(self, weights: np.ndarray) -> np.ndarray:
        """Moves by the shares of accounts and of dollars. Where no dollar ended, dollars go as accounts do."""
        shares: list[np.ndarray] = []
        for name in ("accounts", "end_balance"):
            amounts = np.tile(self.cells[name].to_numpy(float) * weights, len(WIDENING))
            own = np.bincount(self._number, amounts, len(self._start))
            whole = np.bincount(self._start, own)[self._start]
            otherwise = shares[0].copy() if shares else np.zeros(len(own))
            shares.append(np.divide(own, whole, out=otherwise, where=whole > 0))
        return np.column_stack(shares)
