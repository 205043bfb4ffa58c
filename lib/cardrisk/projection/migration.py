"""How utilisation, lateness and score move, given an account's next state.

The shares are those observed: of accounts, and of their credit lines or balances. Young accounts have their own, since
they are still drawing their lines. So have downturns, since scores sink in them. Where lines are moved, older accounts
have their own in each limit band and calendar month.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.projection.cells import SEASONED
from cardrisk.projection.factors import distinct

#: NaN does not equal itself, so it cannot be part of a key.
UNKNOWN = -1e9
START = ["from_state", "utilization", "idle", "days_past_due", "score"]
#: A start that was never seen to make a transition borrows from these ever wider groups.
WIDENING: tuple[list[str], ...] = (START, ["days_past_due", "score"], ["score"], [])
END = ["end_utilization", "end_idle", "end_days_past_due", "end_score", "lapsed"]
#: Calm times and downturns are told apart once each has lasted this long.
FEWEST_MONTHS = 12
#: Calendar months are told apart once the data has this many years.
FEWEST_YEARS = 2
#: The weight, as a share of their own, with which a wider set of accounts stands in where a class has none.
TRACE = 1e-7
#: Where credit lines are moved, a period counts half as much as one this many months later.
HALF_LIFE_MONTHS = 36


def recency(dates: pd.Series) -> np.ndarray:
    """The weight of each row. The newest have 1."""
    month = dates.map({day: months.index(day) for day in dates.unique()}).to_numpy(float)
    return 0.5 ** ((month.max(initial=0) - month) / HALF_LIFE_MONTHS)


@dataclass(frozen=True)
class Shares:
    #: Classes of accounts, by moves, by calm times and downturns, by the shares of accounts and of the amount.
    table: np.ndarray
    #: The move of each edge of the graph.
    move: np.ndarray
    #: Classes, by junctions, by calm times and downturns: the balance at a period's end, per unit of the amount.
    closing: np.ndarray
    #: Where the measure of the economy stood, on average, in calm times and in downturns.
    calm: float = 1.0
    hard: float = 1.0

    def downturn_weight(self, measure: np.ndarray) -> np.ndarray:
        """The weight on the shares of downturns. It is bounded, so that no share is extrapolated."""
        return np.interp(measure, [self.calm, self.hard], [0.0, 1.0])


class Migration:
    """The moves that `migration_cells` holds, each with a number."""

    def __init__(self, cells: pd.DataFrame, period_months: int) -> None:
        self.period_months = period_months
        self.cells = cells.drop(columns="limit_band", errors="ignore").fillna(UNKNOWN)
        ages = np.broadcast_to(cells.get("age_class", cells.get("new", 0)), len(cells))
        bands = cells["limit_band"].fillna("") if "limit_band" in cells else [""] * len(cells)
        #: Each cell's kind of account, and the age class and limit band of each kind.
        self._kind, self._kinds = pd.MultiIndex.from_arrays([ages.astype(int), bands]).factorize(sort=True)
        starts = {day: months.index(day) % 12 for day in cells["as_of"].unique()}
        has_seasons = "line" in cells and len(starts) * period_months >= 12 * FEWEST_YEARS
        #: The calendar months, by their index's remainder, in which periods start that have shares of their own.
        self._months = sorted(set(starts.values())) if has_seasons else []
        self._month = np.searchsorted(self._months, cells["as_of"].map(starts).to_numpy(int))
        self._moves: dict[Hashable, list[tuple]] = {}
        numbers, firsts = [], list[int]()
        for keys in WIDENING:
            found, number = distinct(self.cells, ["to_state", *keys, *END])
            first = len(firsts)
            for at, row in enumerate(found.itertuples(index=False, name=None), first):
                own = self._moves.setdefault(row[: -len(END)], [])
                own.append((at, *row[-len(END) :]))
                firsts.append(own[0][0])
            numbers.append(first + number)
        #: Each cell's move at each widening, and for each move the first that has the same start.
        self._number, self._start = np.array(numbers), np.array(firsts, int)

    def moves(self, start: tuple, to_state: str) -> list[tuple]:
        """Each move's number and its `END` columns. Empty if no account ever reached `to_state`."""
        keys = [(to_state, *start), (to_state, *start[-2:]), (to_state, start[-1]), (to_state,)]
        return next((self._moves[key] for key in keys if key in self._moves), [])

    def classes(self, age_classes: np.ndarray, limit_bands: pd.Series, starts: np.ndarray) -> np.ndarray:
        """The class whose shares these accounts have, in periods that start in these months.

        A class is a kind of account and a month. The last kind is all accounts, and the last month is all months.
        """
        own, any_limit = (
            self._kinds.get_indexer(pd.MultiIndex.from_arrays([age_classes, bands]))
            for bands in (limit_bands.fillna(""), [""] * len(age_classes))
        )
        kind = np.where(own >= 0, own, any_limit) % (len(self._kinds) + 1)
        # A period that starts between snapshots takes the nearest one's month, and all months if none is nearest.
        apart = np.abs((starts[:, None] - np.array(self._months, int) + 6) % 12 - 6)
        near = (2 * apart < self.period_months) & (age_classes <= SEASONED)[:, None]
        return kind * (len(self._months) + 1) + np.c_[near, np.ones(len(kind), bool)].argmax(axis=1)

    def mean(self, measure: pd.Series) -> float:
        """The mean over all accounts of a measure by `as_of`."""
        felt = self.cells["as_of"].map(measure).to_numpy(float)
        return float(np.average(felt, weights=self.cells["accounts"])) if len(felt) else np.inf

    def levels(self, measure: pd.Series, downturns: pd.Series) -> list[float]:
        """The mean of a measure in calm times and in downturns, or nothing if either time was too short.

        Both series are by `as_of`. `downturns` is 0 in calm times, and else the weight of the period.
        """
        if min((downturns > 0).sum(), (downturns == 0).sum()) * self.period_months < FEWEST_MONTHS:
            return []
        felt, (hard, weight) = self.cells["as_of"].map(measure).to_numpy(float), self._times(downturns)
        weight = weight * self.cells["accounts"].to_numpy()
        return [np.average(felt[time], weights=weight[time]) for time in (~hard, hard)]

    def _times(self, downturns: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Whether each cell is of a downturn, and its weight among those of its time."""
        depth = self.cells["as_of"].map(downturns).to_numpy(float)
        calm = recency(self.cells["as_of"]) if "line" in self.cells else 1.0
        return depth > 0, np.where(depth > 0, depth, calm)

    def shares(
        self, graph_moves: np.ndarray, first_edge: np.ndarray, downturns: pd.Series, levels: list[float]
    ) -> Shares:
        """Those of a graph's edges. Downturns are told apart only if there are `levels`."""
        hard, weight = self._times(downturns * bool(levels))
        shape = len(self._kinds) + 1, len(self._months) + 1, 2
        sums = self._sums(
            np.ravel_multi_index((self._kind, self._month, hard * 1), shape), int(np.prod(shape)), weight
        )
        for name, flat in sums.items():
            own = flat.reshape(*shape, -1)
            own[:, -1] = own.sum(axis=1)
            any_time = own.sum(axis=2, keepdims=True)
            wider = TRACE**2 * any_time[:, -1].sum(axis=0)
            if self._months:
                wider = TRACE**2 * any_time[:, -1:] + TRACE * wider
            times = own + TRACE * any_time if levels else any_time
            sums[name] = (times + wider).reshape(shape[0] * shape[1], times.shape[2], -1)
        accounts = self._per_start(sums["accounts"], sums["accounts"], np.zeros(1))
        if "line" in sums:
            amount, owed = (
                self._per_start(sums[n], sums["line"], accounts) for n in ("end_line", "end_balance")
            )
        else:
            # Where no dollar ended, dollars go as accounts do.
            amount = owed = self._per_start(sums["end_balance"], sums["end_balance"], accounts)
        (moves, move), edges = np.unique(graph_moves, return_inverse=True), len(graph_moves)
        junctions = scipy.sparse.csr_array(
            (np.ones(edges), graph_moves, first_edge), (len(first_edge) - 1, len(self._start))
        )
        table = np.stack([accounts[..., moves], amount[..., moves]], axis=-1).swapaxes(1, 2)
        closing = np.array([junctions @ own.T for own in owed])
        return Shares(table.take([0, -1], axis=2), move, closing.take([0, -1], axis=2), *levels)

    def _sums(self, part: np.ndarray, parts: int, weight: np.ndarray) -> dict[str, np.ndarray]:
        """Each amount by part and move."""
        place, size = (part * len(self._start) + self._number).ravel(), parts * len(self._start)
        return {
            name: np.bincount(place, np.tile(self.cells[name].to_numpy(float) * weight, len(WIDENING)), size)
            for name in ("accounts", "end_balance", "line", "end_line")
            if name in self.cells
        }

    def _per_start(self, part: np.ndarray, base: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Each move's `part`, over the `base` of all the moves from its start."""
        whole = np.apply_along_axis(lambda own: np.bincount(self._start, own)[self._start], -1, base)
        return np.divide(part, whole, out=np.broadcast_to(otherwise, part.shape).copy(), where=whole > 0)
