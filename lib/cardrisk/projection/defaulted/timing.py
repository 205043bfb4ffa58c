"""When the dollars that default within a period are charged off, by how late the account was at its start."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.bands import BUCKET_DAYS, DAYS_LATE, JUST_DEFAULTED
from cardrisk.projection.defaulted.curves import Curves, spread


@dataclass(frozen=True)
class Timing:
    """Each array is the buckets of `DAYS_LATE` by the months 1, 2, ... from the period's start."""

    #: The share of the period's charge-offs. Each row adds up to one: the LGD model says how much, and this when.
    booked: np.ndarray
    #: The share of the defaulted dollars that is on the book at the month's end, in default or cured.
    on_book: np.ndarray
    #: The share of those dollars that defaults in each month of the period.
    defaulted: np.ndarray

    @classmethod
    def estimate(
        cls, sums: pd.DataFrame, curves: Curves, period_months: int, follow_up: int, length: int
    ) -> "Timing":
        """`sums` is from `timing_sums`. Convolve the month of default with the curve of a new default."""
        length = max(length, period_months + follow_up)
        after = curves.curve(JUST_DEFAULTED, length)
        lost, on_book = np.r_[0, after.charge_offs[:follow_up]], np.r_[1, after.on_book]
        if not lost.any():
            lost[min(curves.months_to_charge_off(curves.default_days), follow_up)] = 1
        booked, remaining = np.zeros((2, len(DAYS_LATE), length))
        defaulted = np.zeros((len(DAYS_LATE), period_months))
        for row, days in enumerate(DAYS_LATE):
            at_once, rolled = _months_of_default(
                sums[sums["days_past_due"] == days], days, curves, period_months
            )
            booked[row, : period_months + follow_up] = np.convolve(rolled, lost)
            booked[row, :period_months] += spread(at_once, curves.gap)
            remaining[row] = np.convolve(rolled, on_book)[:length]
            defaulted[row] = at_once + rolled
        return cls(booked / booked.sum(axis=1, keepdims=True), remaining, defaulted)


def through_periods(shares: np.ndarray, period_months: int, periods: int) -> np.ndarray:
    """An array of `Timing` moved to the start of each period: periods by buckets by months from the book's date."""
    moved = np.zeros((periods, len(shares), periods * period_months))
    for t in range(periods):
        moved[t, :, t * period_months :] = shares[:, : (periods - t) * period_months]
    return moved


def recent_charge_offs(booked: pd.DataFrame, today: int, count: int, gap: int) -> tuple[float, ...]:
    """What `booked_charge_offs` shows for each of the last `count` months."""
    by_month = booked["charge_offs"].groupby(booked["as_of"].map(months.index)).sum()
    amounts = by_month.reindex(range(today - count - gap + 1, today + 1), fill_value=0.0)
    return tuple(spread(amounts.to_numpy(float), gap)[gap:])


def _months_of_default(rows: pd.DataFrame, days: int, curves: Curves, period_months: int) -> np.ndarray:
    """Shares of the defaulted dollars by month of the period: those charged off at once, and the rest."""
    shares = np.zeros((2, period_months))
    if rows["rows"].sum() >= curves.min_rows and rows["balance"].sum() > 0:
        np.add.at(shares, (1 - rows["at_once"].to_numpy(int), rows["months"] - 1), rows["balance"].fillna(0))
    else:
        # A late account rolls straight on. A current one can fall behind in any month.
        soonest = min(max(math.ceil((curves.default_days - days) / BUCKET_DAYS), 1), period_months)
        latest = soonest if days else period_months
        shares[int(curves.default_days < curves.charge_off_days), soonest - 1 : latest] = 1
    return shares / shares.sum()
