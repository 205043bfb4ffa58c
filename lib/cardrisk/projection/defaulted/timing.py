"""When the dollars that default within a period are charged off, by how late the account was at its start."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.bands import BUCKET_DAYS, DAYS_LATE, JUST_DEFAULTED
from cardrisk.projection.defaulted.curves import Curves, spread
from cardrisk.projection.factors import distinct
from cardrisk.tidy import segment_keys


@dataclass(frozen=True)
class Timing:
    """Defaults are of two kinds, which start each array: those charged off at once, and those that roll on."""

    #: By the buckets of `DAYS_LATE`, and by month of the period: the share of a bucket's defaulted dollars.
    shares: np.ndarray
    #: By the month of default, and by the months 1, 2, ... from the period's start: what a dollar then loses.
    lost: np.ndarray
    #: Likewise: what is left of it on the book at the month's end, in default or cured.
    left: np.ndarray

    @classmethod
    def estimate(
        cls, sums: pd.DataFrame, curves: Curves, period_months: int, follow_up: int, length: int
    ) -> "Timing":
        """`sums` is from `timing_sums`. A default that rolls on follows the curve of a new one."""
        length = max(length, period_months + follow_up)
        after = curves.curve(JUST_DEFAULTED, length)
        curve, on_book = np.r_[0, after.charge_offs[:follow_up]], np.r_[1, after.on_book]
        if not curve.any():
            curve[min(curves.months_to_charge_off(curves.default_days), follow_up)] = 1
        lost, left = np.zeros((2, 2, period_months, length))
        for month, unit in enumerate(np.eye(period_months)):
            lost[0, month, :period_months] = spread(unit, curves.gap)
            lost[1, month, month : month + len(curve)] = curve
            left[1, month, month:] = on_book[: length - month]
        shares = [
            _months_of_default(sums[sums["days_past_due"] == days], days, curves, period_months)
            for days in DAYS_LATE
        ]
        return cls(np.stack(shares, axis=1), lost, left)

    @property
    def defaulted(self) -> np.ndarray:
        """Buckets by months of the period."""
        return self.shares.sum(axis=0)

    @property
    def booked(self) -> np.ndarray:
        """Buckets by months: the share of the period's charge-offs. The LGD model says how much, and this when."""
        return np.einsum("kbj,kjm->bm", self.shares, self.lost) / self._ever_lost[:, None]

    @property
    def on_book(self) -> np.ndarray:
        """Buckets by months: the share of the defaulted dollars that is on the book at the month's end."""
        return np.einsum("kbj,kjm->bm", self.shares, self.left)

    def charge_offs(self, charged: np.ndarray, pace: np.ndarray | None) -> np.ndarray:
        """Kinds by segments by months by paths, from what each period's defaults ever lose. See `_by_month`."""
        return _through(self._by_month(charged / self._ever_lost[: charged.shape[2], None], pace), self.lost)

    def still_on_book(self, defaulted: np.ndarray, pace: np.ndarray | None) -> np.ndarray:
        """What is left of the defaults at each month's start, as segments by months by paths."""
        left = _through(self._by_month(defaulted, pace)[1:], self.left[1:])[0]
        return np.pad(left[:, :-1], [(0, 0), (1, 0), (0, 0)])

    @cached_property
    def _ever_lost(self) -> np.ndarray:
        return np.einsum("kbj,kjm->b", self.shares, self.lost)

    def _by_month(self, defaults: np.ndarray, pace: np.ndarray | None) -> np.ndarray:
        """From segments by periods by buckets by paths, to kinds by segments by periods by their months by paths.

        With no `pace`, each bucket's defaults come as its `shares` say. With one, which is segments by periods by their
        months by paths, only those of the accounts that are late today do. The others keep in step with it.
        """
        shares = self.shares[:, : defaults.shape[2]]
        found = np.einsum("stbp,kbj->kstjp", defaults, shares)
        if pace is None:
            return found
        is_current = np.array(DAYS_LATE[: defaults.shape[2]]) < BUCKET_DAYS
        rolling = np.einsum("sbp,kbj->ksjp", defaults[:, 0], shares * ~is_current[:, None])
        found[:, :, 0] -= rolling
        weight = np.repeat(pace[None], 2, axis=0)
        # An account that is current today needs some months to roll into default, and none to be lost at once.
        weight[0, :, 0] = 1.0
        weight[:, :, 0] *= shares[:, 0, None, :, None] + 1e-12
        found = found.sum(axis=3, keepdims=True) * weight / weight.sum(axis=3, keepdims=True)
        found[:, :, 0] += rolling
        return np.maximum(found, 0)


def _through(by_month: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Follow each month's defaults along their curve, which gives kinds by segments by months by paths."""
    kinds, segments, periods, period_months, paths = by_month.shape
    length = periods * period_months
    moved = np.zeros((kinds, periods, period_months, length))
    for t in range(periods):
        moved[:, t, :, t * period_months :] = curves[..., : length - t * period_months]
    moved = moved.reshape(kinds, 1, length, length).swapaxes(2, 3)
    return moved @ by_month.reshape(kinds, segments, length, paths)


def recent_charge_offs(booked: pd.DataFrame, today: int, count: int, gap: int) -> tuple[float, ...]:
    """What `booked_charge_offs` shows for each of the last `count` months."""
    by_month = booked["charge_offs"].groupby(booked["as_of"].map(months.index)).sum()
    amounts = by_month.reindex(range(today - count - gap + 1, today + 1), fill_value=0.0)
    return tuple(spread(amounts.to_numpy(float), gap)[gap:])


def recent_by_segment(
    charge_offs: pd.DataFrame, today: int, count: int, gap: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """The finest cross of the segments, and its `recent_charge_offs` as segments by months."""
    if not (keys := segment_keys(charge_offs)):
        return pd.DataFrame(index=[0]), np.array([recent_charge_offs(charge_offs, today, count, gap)])
    recent = charge_offs[charge_offs["as_of"].map(months.index) > today - count - gap]
    cells, cell = distinct(recent, keys)
    amounts = [recent_charge_offs(recent[cell == place], today, count, gap) for place in cells.index]
    return cells, np.reshape(amounts, (len(cells), count))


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
