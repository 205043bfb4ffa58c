"""The roll-rate projection: dollars move through the buckets of days past due as they did in the last year."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.challengers.ledger import YEAR, Ledger, Life
from cardrisk.errors import UnavailableError
from cardrisk.panels.bands import DAYS_LATE, LATENESS
from cardrisk.panels.roll_rates import EXITS, NOT_REPORTED
from cardrisk.panels.states import CHARGED_OFF

BUCKETS = list(LATENESS.labels)
#: A late bucket has no rates of its own if all that it held in the year is under this share of what it holds today.
THIN = 0.1


@dataclass(frozen=True)
class RollRates:
    """Arrays go by the buckets, of which the first is the current one."""

    ledger: Ledger
    #: The months between reports.
    gap: int
    #: The share of a bucket's opening dollars that is in each bucket at the next report, and that is charged off.
    rolls: np.ndarray
    lost: np.ndarray
    #: What a dollar has become, with interest and less payments, when it reaches each bucket or is charged off.
    growth: np.ndarray
    growth_to_charge_off: float

    @classmethod
    def estimate(cls, ledger: Ledger, default_days: int) -> "RollRates":
        year = ledger.latest(YEAR)
        gap = min(end - start for start, end in year)
        spans = [(start, end) for start, end in year if end - start == gap]
        starts, ends = map(list, zip(*spans, strict=True))
        charged_off, rows = ledger.charge_offs(spans), ledger.roll_rates
        flows = (
            rows[rows["as_of"].map(months.index).isin(starts)]
            .pivot_table("balance", "from_bucket", "to_bucket", "sum")
            .reindex(index=BUCKETS, columns=[*BUCKETS, *EXITS.values(), NOT_REPORTED])
            .fillna(0.0)
        )
        # An account that vanishes in default is among the booked charge-offs.
        flows["lost"] = flows[EXITS[CHARGED_OFF]] + flows[NOT_REPORTED] * (
            np.array(DAYS_LATE) >= default_days
        )
        if not flows["lost"].sum() > 0:
            raise UnavailableError("No balance rolled from a bucket to charge-off in the last year.")
        opening = flows.drop(columns="lost").sum(axis=1)
        is_known = opening > THIN * ledger.buckets * (np.array(DAYS_LATE) > 0)
        shares = flows.div(opening.where(is_known), axis=0).bfill().ffill().fillna(0.0)
        arrived: pd.Series = flows[BUCKETS].sum()
        growth = (ledger.balances().reindex(ends).sum() / arrived.where(arrived > 0)).fillna(1.0)
        return cls(
            ledger,
            gap,
            shares[BUCKETS].to_numpy(),
            shares["lost"].to_numpy(),
            growth.to_numpy(),
            charged_off / flows["lost"].sum(),
        )

    def charge_offs(self, count: int) -> np.ndarray:
        """Those of the book's accounts in each month ahead. What they owe and is not late is current."""
        owed, lost = self.ledger.buckets.to_numpy(), []
        for total in self.ledger.balance * self.ledger.retained(
            self.gap * np.arange(1, self._reports(count) + 1)
        ):
            lost.append(owed @ self.lost * self.growth_to_charge_off)
            late = (owed @ self.rolls * self.growth)[1:]
            late *= total / max(late.sum(), total)
            owed = np.r_[total - late.sum(), late]
        return np.repeat(np.array(lost) / self.gap, self.gap)[:count]

    def lifetime_charge_offs(self, life: Life) -> float:
        """Those of today's balance alone."""
        return self._run_off(self.payment_rate(life), life.longest)[0]

    def payment_rate(self, life: Life) -> float:
        """The share that dollars which end a span current have repaid in it, if the balance is to have this life."""

        def excess(rate: float) -> float:
            return self._run_off(rate, life.longest)[1] - life.average

        if excess(0) <= 0 or excess(1) >= 0:
            return float(excess(0) > 0)
        return scipy.optimize.brentq(excess, 0, 1, xtol=1e-12)

    def _run_off(self, payment_rate: float, count: int) -> tuple[float, float]:
        """With no spending and no interest: what is charged off within so many months, and the average life."""
        rolls = self.rolls * np.r_[1 - payment_rate, np.ones(len(BUCKETS) - 1)]
        owed = [self.ledger.buckets.to_numpy()]
        for _ in range(self._reports(count)):
            owed.append(owed[-1] @ rolls)
        lost = np.repeat(np.array(owed) @ self.lost / self.gap, self.gap)[:count]
        unpaid = np.interp(np.arange(count), self.gap * np.arange(len(owed)), np.sum(owed, axis=1))
        return float(lost.sum()), float(unpaid.sum() / self.ledger.balance)

    def _reports(self, count: int) -> int:
        return math.ceil(count / self.gap)
