"""The months between the ends of a projection's periods, with the seasons that the book has had."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.standings import LATE
from cardrisk.panels.states import DEFAULT, LIVE, STATES
from cardrisk.projection.cells import SEASONED
from cardrisk.projection.migration import FEWEST_YEARS
from cardrisk.settings import Period, touches
from cardrisk.tidy import ALL, MISSING

FLAT = np.ones(12)
#: Live states by outcomes.
OF_DEFAULT = np.outer(np.ones(len(LIVE)), np.array(STATES) == DEFAULT)


@dataclass(frozen=True)
class Seasons:
    """A factor for each calendar month, by the remainder of its index. With none, all months are alike."""

    #: By a stock of `book_months` and a product, which is `ALL` for the whole book.
    factors: Mapping[tuple[str, str], np.ndarray] = field(default_factory=dict)
    #: The share of a rise in utilisation that the projection still has a period later.
    persistence: float = 0.0

    @classmethod
    def estimate(
        cls, book_months: pd.DataFrame, excluded: Sequence[Period], migration: pd.DataFrame
    ) -> "Seasons":
        """Those of the accounts that have never defaulted. `migration` is from `migration_cells`."""
        rows = book_months[book_months["state"].isin(LIVE)]
        rows = rows.assign(month=rows["as_of"].map(months.index))
        rows = rows[[not touches(excluded, month) for month in rows["month"]]]
        parts = {ALL: rows} | (
            dict(iter(rows.groupby(rows[PRODUCT].fillna(MISSING)))) if PRODUCT in rows else {}
        )
        found = {
            (stock, product): seasonal_factors(own.groupby("month")[stock].sum())
            for product, own in parts.items()
            for stock in ("balance", *LATE)
        }
        return cls(
            {key: factors for key, factors in found.items() if factors is not None}, _persistence(migration)
        )

    def off_snapshots(self, period_months: int) -> np.ndarray:
        """What to add to `Calibration.seasons`, which lie on a straight line between the snapshot months.

        A period's defaults go with the balances that were late one and two months before each of its months.
        """
        late, ends = self.factors.get(("late_30", ALL), FLAT), np.arange(1, 13)
        logs = np.log(
            np.mean(
                [late[(ends - back - lag) % 12] for back in range(period_months) for lag in (1, 2)], axis=0
            )
        )
        fitted = ends % period_months == 0
        return np.multiply.outer(logs - np.interp(ends, ends[fitted], logs[fitted], period=12), OF_DEFAULT)

    def between(
        self,
        stock: str,
        segments: pd.DataFrame,
        opening: np.ndarray,
        closing: np.ndarray,
        origin: int,
        period_months: int,
    ) -> np.ndarray:
        """A stock at each month's start, from that at each period's. Arrays are segments by time by paths.

        The season is taken out of both ends, a straight line is drawn between them, and each month's is put back.
        """
        whole = self.factors.get((stock, ALL), FLAT)
        products = segments[PRODUCT].fillna(MISSING) if PRODUCT in segments else [ALL] * len(segments)
        factors = np.array([self.factors.get((stock, product), whole) for product in products])[..., None]
        # A projected period moves accounts as those from the nearest snapshot month did, so it ends in their season.
        ends = (origin + period_months * np.arange(opening.shape[1] + 1)) / period_months
        nearest = np.array([np.ceil(ends - 0.5), np.floor(ends + 0.5)]).astype(int) * period_months
        carried = factors[:, nearest % 12].mean(axis=1)
        # It starts in the book's own season, though, and balances forget that only slowly.
        memory = (self.persistence if stock == "balance" else 0.0) ** np.arange(len(ends))
        carried = carried * (factors[:, [origin % 12]] / carried[:, :1]) ** memory[:, None]
        ahead = np.arange(opening.shape[1] * period_months)
        period, into = np.divmod(ahead, period_months)
        share = (into / period_months)[:, None]
        line = (1 - share) * (opening / carried[:, :-1])[:, period] + share * (closing / carried[:, 1:])[
            :, period
        ]
        return line * factors[:, (origin + ahead) % 12]


def _persistence(migration: pd.DataFrame) -> float:
    """The slope of utilisation at a period's end on that at its start, for accounts past their first year."""
    rows = migration[migration["age_class"] <= SEASONED].dropna(subset=["utilization", "end_utilization"])
    if rows["utilization"].nunique() < 2:
        return 1.0
    slope, _ = np.polyfit(rows["utilization"], rows["end_utilization"], 1, w=np.sqrt(rows["line"]))
    return float(np.clip(slope, 0, 1))


def seasonal_factors(stock: pd.Series) -> np.ndarray | None:
    """Regress the log of a stock, given by month, on the calendar month and on a trend that can bend once a year.

    The months' effects are shrunk by the share of their variance that noise explains. None if the history is short.
    """
    stock = stock[stock > 0]
    month, logs = stock.index.to_numpy(int), np.log(stock.to_numpy(float))
    seen, position = np.unique(month % 12, return_inverse=True)
    if len(seen) < 2 or len(month) < FEWEST_YEARS * len(seen):
        return None
    knots = np.linspace(month[0], month[-1], max(round((month[-1] - month[0]) / 12), 1) + 1)
    trend = np.array([np.interp(month, knots, unit) for unit in np.eye(len(knots))]).T
    design = np.c_[trend, np.eye(len(seen))[position]]
    coef, _, rank, _ = np.linalg.lstsq(design, logs, rcond=None)
    unexplained = np.sum((logs - design @ coef) ** 2)
    explained = np.sum((logs - trend @ np.linalg.lstsq(trend, logs, rcond=None)[0]) ** 2) - unexplained
    if rank >= len(month):
        return None
    noise = unexplained / (len(month) - rank) * (len(seen) - 1)
    effects = np.interp(range(12), seen, coef[len(knots) :], period=12)
    return np.exp(max(1 - noise / max(explained, 1e-18), 0) * (effects - effects.mean()))
