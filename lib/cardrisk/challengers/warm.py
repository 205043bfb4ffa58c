"""The weighted-average remaining maturity (WARM) method: an average charge-off rate, times the balance's life."""

from dataclasses import dataclass

import numpy as np

from cardrisk.challengers.ledger import YEAR, Ledger, Life

LOOK_BACK_MONTHS = 60


@dataclass(frozen=True)
class Warm:
    ledger: Ledger
    #: A year's charge-offs over the average balance.
    annual_rate: float

    @classmethod
    def estimate(cls, ledger: Ledger) -> "Warm":
        spans, balance = ledger.latest(LOOK_BACK_MONTHS), ledger.balances().sum(axis=1)
        dollar_months = sum(
            (end - start) * balance.reindex([start, end], fill_value=0).mean() for start, end in spans
        )
        return cls(ledger, YEAR * ledger.charge_offs(spans) / dollar_months)

    def charge_offs(self, count: int) -> np.ndarray:
        """Those of the book's accounts in each month ahead, with their new spending."""
        return self.annual_rate / YEAR * self.ledger.balance * self.ledger.retained(np.arange(count))

    def lifetime_charge_offs(self, life: Life) -> float:
        """Those of today's balance alone."""
        return self.annual_rate * life.average / YEAR * self.ledger.balance
