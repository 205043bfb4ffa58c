"""What the simple methods know of the book in a month: its totals up to then, and nothing later."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.lgd.recovery.rates import between, in_window, pooled_rate
from cardrisk.panels.bands import LATENESS
from cardrisk.panels.histories import collected
from cardrisk.panels.spark_rows import banded, owed
from cardrisk.settings import Period, touches

YEAR = 12
#: The fewest months of history that a rate is taken from.
LEAST_MONTHS = 3
#: The months of one report and of the next.
Span = tuple[int, int]


@dataclass(frozen=True)
class Life:
    """The months that the average dollar of today's balance stays on the book, and the most that are counted."""

    average: float
    longest: int

    def unpaid(self) -> np.ndarray:
        """The share of today's balance at each month's start, if it has this life and is repaid at a steady rate."""
        ahead, average = np.arange(self.longest), np.clip(self.average, 1, self.longest)
        return scipy.optimize.brentq(lambda kept: (kept**ahead).sum() - average, 0, 1, xtol=1e-14) ** ahead


@dataclass(frozen=True)
class Ledger:
    month: int
    #: The balance in each of the buckets of days past due.
    buckets: pd.Series
    #: What a book's accounts owe a year later, with their new spending, per dollar that they owe at first.
    retention: float
    #: From `usable_spans`.
    spans: Sequence[Span]
    #: The tables of `roll_rates` and `booked_charge_offs`. Only the months of the `spans` are read.
    roll_rates: pd.DataFrame
    booked: pd.DataFrame

    @property
    def balance(self) -> float:
        return float(self.buckets.sum())

    def retained(self, ahead: np.ndarray) -> np.ndarray:
        """The balance of the book's accounts so many months ahead, per dollar of today's."""
        return self.retention ** (ahead / YEAR)

    def latest(self, count: int) -> list[Span]:
        """The latest spans that make up so many months, or all that there are."""
        lengths = np.array([end - start for start, end in self.spans], int)
        after = lengths[::-1].cumsum()[::-1] - lengths
        return [span for span, later in zip(self.spans, after, strict=True) if later < count]

    def balances(self) -> pd.DataFrame:
        """The book at each report, as month indices by buckets."""
        earlier = self.roll_rates.pivot_table("balance", "as_of", "from_bucket", "sum")
        earlier = earlier.rename(index=months.index).loc[: self.month - 1]
        table = pd.concat([earlier, self.buckets.to_frame(self.month).T])
        return table.reindex(columns=LATENESS.labels).fillna(0.0)

    def charge_offs(self, spans: Sequence[Span]) -> float:
        """All that was charged off in these spans. No method can do without some."""
        shown = self.booked["as_of"].map(months.index).isin([end for _, end in spans])
        if not (total := float(self.booked.loc[shown, "charge_offs"].sum())) > 0:
            raise UnavailableError(
                f"The data shows no charge-off from {months.label(spans[0][0] + 1)} to {months.label(spans[-1][1])}."
            )
        return total


def usable_spans(
    reported: Sequence[int], with_balances: Sequence[int], month: int, excluded: Sequence[Period] = ()
) -> list[Span]:
    """From each report to the next, up to a month, where both have balances and no month between is `excluded`."""
    spans = [
        (start, end)
        for start, end in pairwise(reported)
        if end <= month and {start, end} <= set(with_balances) and not touches(excluded, end, end - start)
    ]
    if sum(end - start for start, end in spans) < LEAST_MONTHS:
        raise UnavailableError(
            f"It takes {LEAST_MONTHS} months of balances up to {months.label(month)}, outside any excluded months."
        )
    return spans


def retention_span(spans: Sequence[Span]) -> Span:
    """The latest unbroken year of the spans, or else their longest unbroken run."""
    runs: list[list[int]] = []
    for start, end in spans:
        if not runs or runs[-1][-1] != start:
            runs.append([start])
        runs[-1].append(end)
    run = max(reversed(runs), key=lambda run: min(run[-1] - run[0], YEAR))
    return max((month for month in run if month <= run[-1] - YEAR), default=run[0]), run[-1]


def retention(books: DataFrame, span: Span) -> float:
    """A yearly rate, of at most 1: growth that was seen once would compound. `books` holds both months' accounts."""
    owing = [F.sum(F.when(F.col("_month") == month, owed(books.columns))) for month in span]
    accounts = books.groupBy("account_id").agg(
        F.min(F.when(F.col("_month") == span[0], 1)).alias("held"),
        owing[0].alias("first"),
        owing[1].alias("last"),
    )
    first, last = accounts.where(F.col("held").isNotNull()).agg(F.sum("first"), F.sum("last")).collect()[0]
    if not first or not last:
        raise UnavailableError(
            f"No account with a balance can be followed from {months.label(span[0])} to {months.label(span[1])}."
        )
    return round(min(last / first, 1.0) ** (YEAR / (span[1] - span[0])), 10)


def buckets(books: DataFrame, month: int) -> pd.Series:
    bucket = banded(F.col("days_past_due"), LATENESS).alias("bucket")
    sums = books.where(F.col("_month") == month).groupBy(bucket).agg(F.sum(owed(books.columns)).alias("owed"))
    return collected(sums).set_index("bucket")["owed"].reindex(LATENESS.labels).fillna(0.0)


def recent_recovery_rate(rates: pd.DataFrame | None, month: int, otherwise: float) -> float:
    """Recoveries over charge-offs in the last four quarters, up to a month, of the recovery model's `rates`."""
    if rates is None or (known := in_window(rates).loc[lambda rows: rows["month"] <= month]).empty:
        return otherwise
    return min(pooled_rate(between(known, np.unique(known["month"])[-4:][0], month)), 1.0)


def later_recovery_rate(rates: pd.DataFrame | None, month: int, count: int, otherwise: float) -> float:
    """The same in the quarters that end within so many months after it."""
    if rates is None or (later := between(rates, month + 1, month + count)).empty:
        return otherwise
    return min(pooled_rate(later), 1.0)
