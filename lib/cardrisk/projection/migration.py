"""The migration of utilisation, delinquency and score, given an account's next state.

The transition probabilities are the observed shares: of accounts, and of their credit lines or balances. Young
accounts have their own, since they are still drawing their lines. So have downturns, since scores sink in them. Where
lines are moved, each product and calendar month has its own, and older accounts have theirs by limit band.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.standings import LATE
from cardrisk.projection.cells import main_products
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
#: Wider sets of accounts are added to each class with this tiny weight, so they count only where the class is empty.
FALLBACK_WEIGHT = 1e-7
#: Where credit lines are moved, a period counts half as much as one this many months later.
HALF_LIFE_MONTHS = 36


def recency(dates: pd.Series) -> np.ndarray:
    """A weight for each date, which is 1 for the newest and halves every `HALF_LIFE_MONTHS`."""
    month = dates.map({day: months.index(day) for day in dates.unique()}).to_numpy(float)
    return 0.5 ** ((month.max(initial=0) - month) / HALF_LIFE_MONTHS)


@dataclass(frozen=True)
class Shares:
    """The probabilities of migration along the edges of a graph."""

    #: Classes of accounts, by moves, by calm times and downturns, by the shares of accounts and of the amount, and the
    #: balance that a unit of the amount ends with.
    table: np.ndarray
    #: The move of each edge of the graph.
    move: np.ndarray
    #: Classes, by junctions, by the whole balance and its `LATE` parts, by calm times and downturns: what is owed at a
    #: period's end, per unit of the amount.
    closing: np.ndarray
    #: Where the measure of the economy stood, on average, in calm times and in downturns.
    calm_level: float = 1.0
    downturn_level: float = 1.0

    def downturn_weight(self, measure: np.ndarray) -> np.ndarray:
        """The weight on the shares of downturns. It is bounded, so that no share is extrapolated."""
        return np.interp(measure, [self.calm_level, self.downturn_level], [0.0, 1.0])


class Migration:
    """The moves seen in `migration_cells`, each with a number. A move leads from a `START` and a state to an `END`."""

    def __init__(self, cells: pd.DataFrame, period_months: int) -> None:
        self.period_months = period_months
        self.cells = cells.drop(columns=["limit_band", PRODUCT], errors="ignore").fillna(UNKNOWN)
        ages = np.broadcast_to(cells.get("age_class", cells.get("new", 0)), len(cells))
        bands = cells["limit_band"].fillna("") if "limit_band" in cells else [""] * len(cells)
        self._products = main_products(cells, cells["accounts"])
        #: Each cell's kind of account, and the age class, limit band and product of each kind.
        columns = {"age": ages.astype(int), "band": bands, PRODUCT: self._product(cells)}
        kinds, kind = distinct(pd.DataFrame(columns), list(columns))
        place, self._kinds = pd.MultiIndex.from_frame(kinds).factorize(sort=True)
        self._kind = place[kind]
        starts = {day: months.index(day) % 12 for day in cells["as_of"].unique()}
        has_seasons = "line" in cells and len(starts) * period_months >= 12 * FEWEST_YEARS
        #: The calendar months, by their index's remainder, in which periods start that have shares of their own.
        self._months = sorted(set(starts.values())) if has_seasons else []
        self._month = np.searchsorted(self._months, cells["as_of"].map(starts).to_numpy(int))
        self._moves: dict[Hashable, list[tuple]] = {}
        numbers, firsts, days = [], list[int](), []
        finest, move = distinct(self.cells, ["to_state", *START, *END])
        for keys in WIDENING:
            found, number = distinct(finest, ["to_state", *keys, *END])
            first = len(firsts)
            for at, row in enumerate(found.itertuples(index=False, name=None), first):
                own = self._moves.setdefault(row[: -len(END)], [])
                own.append((at, *row[-len(END) :]))
                firsts.append(own[0][0])
            numbers.append(first + number[move])
            days.append(found["end_days_past_due"])
        #: Each cell's move at each widening, and for each move the first that has the same start.
        self._number, self._start = np.array(numbers), np.array(firsts, int)
        self._end_days = np.concatenate(days)

    def _product(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's place among the main products. The others move as the largest does."""
        if PRODUCT not in rows:
            return np.zeros(len(rows), int)
        return pd.Index(self._products, dtype=object).get_indexer(rows[PRODUCT]).clip(0)

    def moves(self, start: tuple, to_state: str) -> list[tuple]:
        """The moves from a start into a state, each as its number and `END`. Empty if no account reached that state."""
        keys = [(to_state, *start), (to_state, *start[-2:]), (to_state, start[-1]), (to_state,)]
        return next((self._moves[key] for key in keys if key in self._moves), [])

    def classes(self, age_classes: np.ndarray, accounts: pd.DataFrame, starts: np.ndarray) -> np.ndarray:
        """The class whose shares these accounts have, in periods that start in these months.

        A class is a kind of account and a month. The last kind is all accounts, and the last month is all months.
        """
        products, none = self._product(accounts), pd.Series("", accounts.index)
        own, any_limit = (
            self._kinds.get_indexer(pd.MultiIndex.from_arrays([age_classes, bands, products]))
            for bands in (accounts.get("limit_band", none).fillna(""), none)
        )
        kind = np.where(own >= 0, own, any_limit) % (len(self._kinds) + 1)
        # A period that starts between snapshots takes the nearest one's month, and all months if none is nearest.
        apart = np.abs((starts[:, None] - np.array(self._months, int) + 6) % 12 - 6)
        near = 2 * apart < self.period_months
        return kind * (len(self._months) + 1) + np.c_[near, np.ones(len(kind), bool)].argmax(axis=1)

    def mean(self, measure: pd.Series) -> float:
        """The mean of a measure of the economy, given by `as_of`, over all accounts and periods."""
        return float(np.average(self.cells["as_of"].map(measure), weights=self.cells["accounts"]))

    def levels(self, measure: pd.Series, depth: pd.Series) -> list[float]:
        """The mean of a measure in calm times and in downturns, or nothing if either was too short.

        Both series are by `as_of`. `depth` is 0 in calm times, and else the weight of the period.
        """
        if min((depth > 0).sum(), (depth == 0).sum()) * self.period_months < FEWEST_MONTHS:
            return []
        values = self.cells["as_of"].map(measure).to_numpy(float)
        in_downturn, weight = self._regimes(depth)
        weight = weight * self.cells["accounts"].to_numpy()
        return [np.average(values[rows], weights=weight[rows]) for rows in (~in_downturn, in_downturn)]

    def _regimes(self, depth: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Whether each cell is of a downturn, and its weight among the cells of downturns or of calm times."""
        own = self.cells["as_of"].map(depth).to_numpy(float)
        calm = recency(self.cells["as_of"]) if "line" in self.cells else 1.0
        return own > 0, np.where(own > 0, own, calm)

    def shares(
        self, graph_moves: np.ndarray, first_edge: np.ndarray, depth: pd.Series, levels: list[float]
    ) -> Shares:
        """Estimate the shares of a graph's edges. Downturns have their own only if there are `levels`."""
        in_downturn, weight = self._regimes(depth * bool(levels))
        if self._months:
            # Shares of all months together must not lean to the season of which the data has one more.
            by_month = np.bincount(self._month, weight * self.cells["accounts"] * ~in_downturn)
            weight = np.where(
                in_downturn, weight, weight * by_month.mean() / by_month.clip(1e-300)[self._month]
            )
        shape = len(self._kinds) + 1, len(self._months) + 1, 2
        part = np.ravel_multi_index((self._kind, self._month, in_downturn * 1), shape)
        sums = self._sums(part, int(np.prod(shape)), weight)
        for name, flat in sums.items():
            own = flat.reshape(*shape, -1)
            own[:, -1] = own.sum(axis=1)
            pooled = own.sum(axis=2, keepdims=True)
            wider = FALLBACK_WEIGHT**2 * pooled[:, -1].sum(axis=0)
            if self._months:
                wider = FALLBACK_WEIGHT**2 * pooled[:, -1:] + FALLBACK_WEIGHT * wider
            by_regime = own + FALLBACK_WEIGHT * pooled if levels else pooled
            sums[name] = (by_regime + wider).reshape(shape[0] * shape[1], by_regime.shape[2], -1)
        accounts = self._per_start(sums["accounts"], sums["accounts"], np.zeros(1))
        if "line" in sums:
            amount, owed = (
                self._per_start(sums[n], sums["line"], accounts) for n in ("end_line", "end_balance")
            )
        else:
            # Where no dollar ended, dollars go as accounts do.
            amount = owed = self._per_start(sums["end_balance"], sums["end_balance"], accounts)
        (moves, move), edges = np.unique(graph_moves, return_inverse=True), len(graph_moves)
        table = np.empty((len(accounts), len(moves), 2, 3))
        for place, own in enumerate((accounts, amount, owed)):
            table[..., place] = own.take(moves, axis=2).swapaxes(1, 2)
        closing = []
        for counted in (np.ones(edges), *(self._end_days[graph_moves] >= days for days in LATE.values())):
            junctions = scipy.sparse.csr_array(
                (counted * 1.0, graph_moves, first_edge), (len(first_edge) - 1, len(self._start)), copy=True
            )
            junctions.eliminate_zeros()
            closing.append([junctions @ own.T for own in owed])
        return Shares(table, move, np.stack(closing, 2).take([0, -1], axis=3), *levels)

    def _sums(self, part: np.ndarray, parts: int, weight: np.ndarray) -> dict[str, np.ndarray]:
        """Sum each amount of the cells by `part` and move, at every widening."""
        place, size = (part * len(self._start) + self._number).ravel(), parts * len(self._start)
        return {
            name: np.bincount(place, np.tile(self.cells[name].to_numpy(float) * weight, len(WIDENING)), size)
            for name in ("accounts", "end_balance", "line", "end_line")
            if name in self.cells
        }

    def _per_start(self, part: np.ndarray, base: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Divide each move's `part` by the `base` of all moves from the same start. Use `otherwise` if that is 0."""
        whole = np.apply_along_axis(lambda own: np.bincount(self._start, own)[self._start], -1, base)
        return np.divide(part, whole, out=np.broadcast_to(otherwise, part.shape).copy(), where=whole > 0)
