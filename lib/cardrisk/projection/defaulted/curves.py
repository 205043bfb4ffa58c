"""Charge-off curves of accounts that have defaulted: what a dollar of today's balance loses in each month ahead.

Each is an Aalen-Johansen estimate in dollars. Paying off competes with the charge-off, and an account that is
still on the book when it is last seen counts for as long as it was followed.
"""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk.notes import SHORT_HISTORY
from cardrisk.panels.bands import (
    BUCKET_DAYS,
    CURE_CURVES,
    DAYS_LATE,
    DEFAULT_CURVES,
    JUST_DEFAULTED,
    RELAPSE_CURVES,
)
from cardrisk.panels.histories import OPEN
from cardrisk.panels.states import CHARGED_OFF

log = logging.getLogger(__name__)

OWN, POOLED, ASSUMED = "own history", "pooled with its neighbours", "assumed"
#: A thin curve borrows from its neighbours in these orders.
FAMILIES = (DEFAULT_CURVES.labels, (*RELAPSE_CURVES.labels[::-1], *CURE_CURVES.labels), (JUST_DEFAULTED,))
#: A curve must be seen for this long. Past its end, it goes on at the rates of this many last months.
YEAR = 12
#: The months over which an assumed loss of cured accounts is spread.
REDEFAULT_MONTHS = 36


@dataclass(frozen=True)
class Curve:
    """Each array is per dollar of today's balance, for the months 1, 2, ... ahead."""

    #: The amount charged off, with any interest and new spending in it.
    charge_offs: np.ndarray
    #: Today's balance of the accounts that are charged off, and of those still on the book at the month's end.
    charged_off_balance: np.ndarray
    on_book: np.ndarray
    basis: str
    months_seen: int = 0


@dataclass(frozen=True)
class Curves:
    """The sums of `curve_sums`, and what to assume where they are too thin."""

    sums: pd.DataFrame
    #: The months between reports.
    gap: int
    min_rows: int
    default_days: int
    charge_off_days: int
    #: The dollars charged off per dollar in default, and per cured dollar.
    default_share: float
    cured_share: float
    #: Whether the amounts are of today's balance alone, which goes on being paid down past the curve's end.
    principal: bool = False

    def curve(self, name: str, length: int) -> Curve:
        family = next(names for names in FAMILIES if name in names)
        place = family.index(name)
        for reach in range(len(family)):
            wanted = np.isin(self._columns["curve"], family[max(place - reach, 0) : place + reach + 1])
            rows = {column: values[wanted] for column, values in self._columns.items()}
            if found := self._estimated(rows, length, POOLED if reach else OWN):
                return found
        return self._assumed(name, length)

    def table(self, names: Iterable[str], length: int) -> pd.DataFrame:
        """A row per curve and month: the cumulative `charge_off_share`, the share `on_book`, and the `basis`."""
        ahead, tables = np.arange(1, length + 1), []
        for name in names:
            one = self.curve(name, length)
            basis = np.where((ahead > one.months_seen) & (one.basis != ASSUMED), "extrapolated", one.basis)
            columns = {"charge_off_share": one.charge_offs.cumsum(), "on_book": one.on_book, "basis": basis}
            tables.append(pd.DataFrame({"curve": name, "months": ahead, **columns}))
        return pd.concat(tables, ignore_index=True)

    def warn_of_assumptions(self, table: pd.DataFrame) -> None:
        """Name the settings that stand in for the assumed curves of a `table`."""
        assumed = table.loc[table["basis"] == ASSUMED, "curve"].unique()
        parts = {
            "in default": "accounts in default lose the charge-off share (models.lgd.charge_off_share)",
            "cured": f"cured accounts lose {self.cured_share:.0%} within {REDEFAULT_MONTHS} months "
            "(book.cured_charge_off_share)",
            JUST_DEFAULTED: f"a default is charged off at {self.charge_off_days} days past due "
            "(models.lgd.charge_off_days)",
        }
        if said := [text for start, text in parts.items() if any(name.startswith(start) for name in assumed)]:
            log.warning(
                "Too few defaults can be followed for a year, or to a charge-off, so it is assumed that %s. "
                "Give a longer history, or check those settings.",
                "; ".join(said),
                extra=SHORT_HISTORY.of("what accounts lose after they default"),
            )

    def months_to_charge_off(self, days_past_due: float) -> int:
        """For an account that never pays again."""
        return max(math.ceil((self.charge_off_days - days_past_due) / BUCKET_DAYS), 1)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """The sums as arrays, since a frame is slow to cut."""
        kinds = {"curve": str, "exit": str, "months": int, "rows": float, "balance": float, "lost": float}
        return {name: self.sums[name].to_numpy(kind) for name, kind in kinds.items()}

    def _estimated(self, rows: Mapping[str, np.ndarray], length: int, basis: str) -> Curve | None:
        size = rows["months"].max(initial=YEAR) + 1

        def by_month(values: np.ndarray) -> np.ndarray:
            return np.bincount(rows["months"], values, size)[1:]

        def at_risk(values: np.ndarray) -> np.ndarray:
            return by_month(values)[::-1].cumsum()[::-1]

        left, charged_off = rows["exit"] != OPEN, rows["exit"] == CHARGED_OFF
        accounts, dollars = at_risk(rows["rows"]), at_risk(rows["balance"])
        surviving = np.r_[1, np.cumprod(1 - _ratio(by_month(rows["rows"] * left), accounts))[:-1]]
        # Few rows are at risk either because few are left, which does no harm, or because few were followed.
        seen = int(np.cumprod(accounts >= self.min_rows * surviving - 1e-9).sum())
        if seen < YEAR or not dollars[0] > 0:
            return None
        amounts = np.array(
            [by_month(rows["lost"]), *(by_month(rows["balance"] * k) for k in (charged_off, left))]
        )
        rates = np.c_[_ratio(amounts, dollars)[:, :seen], self._extrapolated(amounts, dollars, seen, length)]
        flows = rates * np.r_[1, np.cumprod(1 - rates[2])[:-1]]
        lost, balance, leaving = (
            np.r_[spread(flow[:seen], self.gap), flow[seen:]][:length] for flow in flows
        )
        return Curve(lost, balance, np.maximum(1 - leaving.cumsum(), 0), basis, seen)

    def _extrapolated(self, amounts: np.ndarray, dollars: np.ndarray, seen: int, length: int) -> np.ndarray:
        """The rates past the curve's end. The first half year is no guide to them: it holds the late accounts."""
        last = slice(max(seen - YEAR, YEAR // 2), seen)
        rates = np.repeat(_ratio(amounts[:, last].sum(axis=1), dollars[last].sum())[:, None], length, 1)
        if self.principal and rates[1, 0] > 0:
            middle, unpaid = (last.start + 1 + seen) / 2, min(rates[0, 0] / rates[1, 0], 1)
            rates[0] = rates[1] * unpaid ** (np.arange(seen + 1, seen + length + 1) / middle)
        return rates

    def _assumed(self, name: str, length: int) -> Curve:
        ahead = np.arange(1, length + 1)
        if name in FAMILIES[1]:
            lost = self.cured_share / REDEFAULT_MONTHS * (ahead <= REDEFAULT_MONTHS)
        else:
            days = self.default_days if name == JUST_DEFAULTED else DAYS_LATE[FAMILIES[0].index(name)]
            # A default by flag need not be late, and is as far from its charge-off as any new one.
            lost = self.default_share * (ahead == self.months_to_charge_off(max(days, self.default_days)))
        balance = np.minimum(lost, 1)
        return Curve(balance if self.principal else lost, balance, 1 - balance.cumsum(), ASSUMED)


def spread(amounts: np.ndarray, gap: int) -> np.ndarray:
    """What a report shows came about at any time since the last one, `gap` months earlier."""
    months = np.arange(len(amounts))
    within = (months[:, None] <= months) & (months[:, None] > months - gap)
    return (within / within.sum(axis=0)) @ amounts


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)
