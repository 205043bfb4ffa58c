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
    """Each array starts with the buckets of `DAYS_LATE`, by the months of the period in which a default can fall."""

    #: The share of the period's defaulted dollars that defaults in that month.
    defaulted: np.ndarray
    #: By the months 1, 2, ... from the period's start: the share of the period's charge-offs that those defaults give.
    #: A bucket's add up to one: the LGD model says how much, and this when.
    lost: np.ndarray
    #: By the same months: the share of the defaulted dollars that is theirs and on the book, in default or cured.
    left: np.ndarray

    @classmethod
    def estimate(
        cls, sums: pd.DataFrame, curves: Curves, period_months: int, follow_up: int, length: int
    ) -> "Timing":
        """`sums` is from `timing_sums`. From its month on, a default follows the curve of a new one."""
        length = max(length, period_months + follow_up)
        after = curves.curve(JUST_DEFAULTED, length)
        curve, on_book = np.r_[0, after.charge_offs[:follow_up]], np.r_[1, after.on_book]
        if not curve.any():
            curve[min(curves.months_to_charge_off(curves.default_days), follow_up)] = 1
        at_once, rolled = np.stack(
            [
                _months_of_default(sums[sums["days_past_due"] == days], days, curves, period_months)
                for days in DAYS_LATE
            ],
            axis=1,
        )
        lost, left = np.zeros((2, len(DAYS_LATE), period_months, length))
        for month, unit in enumerate(np.eye(period_months)):
            lost[:, month, month : month + len(curve)] = np.outer(rolled[:, month], curve)
            lost[:, month, :period_months] += np.outer(at_once[:, month], spread(unit, curves.gap))
            left[:, month, month:] = np.outer(rolled[:, month], on_book[: length - month])
        return cls(at_once + rolled, lost / lost.sum(axis=(1, 2), keepdims=True), left)

    @property
    def booked(self) -> np.ndarray:
        """Buckets by months: the share of the period's charge-offs."""
        return self.lost.sum(axis=1)

    @property
    def on_book(self) -> np.ndarray:
        """Buckets by months: the share of the defaulted dollars that is on the book at the month's end."""
        return self.left.sum(axis=1)

    def through_periods(self, seasons: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
        """`booked` and `on_book`, as periods by buckets by months from the book's date.

        `seasons`, periods by their months, weighs the month of default. An account that is late already rolls on in
        its own time.
        """
        periods, period_months = seasons.shape
        booked, on_book = np.zeros((2, periods, buckets, periods * period_months))
        for t, season in enumerate(seasons):
            weight = np.where(np.array(DAYS_LATE)[:, None] < BUCKET_DAYS, season, 1.0)[..., None]
            lost, months_left = weight * self.lost, (periods - t) * period_months
            left = weight * self.left / (weight * self.defaulted[..., None]).sum(axis=1, keepdims=True)
            for whole, own in ((booked, lost / lost.sum(axis=(1, 2), keepdims=True)), (on_book, left)):
                whole[t, :, t * period_months :] = own[:buckets, :, :months_left].sum(axis=1)
        return booked, on_book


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
