"""Card accounts: opening, spending, paying, arrears, limit reviews, closure and charge-off."""

import numpy as np

from cardrisk.synthetic.eras import SCORE_TIERS, relief
from cardrisk.synthetic.households import Households
from cardrisk.synthetic.issuers import APR, GENEROSITY, ISSUERS, PRIME_SHARE, SUBPRIME_SHARE

NEVER = 10**6
_REPORTED_AFTER_END = 6
_CHARGE_OFF_MONTHS = 6
_LATE_FEE = 29.0
_PENALTY_APR = 0.10
# The share of their usual debt that holders do without, at the height of the pandemic's relief.
_PAID_DOWN = 0.2
# The share of late accounts that forbearance then brings up to date each month.
_FORBORNE = 0.08


class Cards:
    """One array element per place in a wallet. A place holds one account at a time, or none.

    Dates are month indices, and `NEVER` until the event happens.
    """

    def __init__(self, households: Households, owner: np.ndarray) -> None:
        self.households, self.owner, self.era = households, owner, households.era
        self.rng, self.size = households.rng, len(owner)
        self.serial, self.issuer, self.product, self.months_late = np.zeros((4, self.size), np.int32)
        self.opened, self.closed, self.ended = np.full((3, self.size), NEVER, np.int32)
        self.balance, self.payment, self.past_due, self.high_balance, self.charges = np.zeros((5, self.size))
        self.limit, self.income, self.habit, self.whim = np.ones((4, self.size))
        self.reported, self.charged_off, self.limit_hidden = np.zeros((3, self.size), bool)
        self.issued = 0
        month, first = self.era.start, np.flatnonzero(self._occurs(0.8))
        self._open(first, month - self.rng.exponential(65, len(first)).clip(max=360).astype(int))
        self.balance[first] = (self.limit * self._wanted_utilization(month))[first].round()

    @property
    def secured(self) -> np.ndarray:
        return self.product == 0

    def live(self, month: int, rise: np.ndarray) -> None:
        """One month, given each region's rise in unemployment over the past year."""
        caution = rise.clip(min=0)[self.households.region[self.owner]] * (1 - 0.8 * relief(month))
        score = self.households.score[self.owner]
        self._turn_over(month, score, caution)
        active = self.reported & (self.ended == NEVER)
        self._bill(month, active)
        self._review_limits(active & (self.closed == NEVER), score, caution)
        self._close(month, active, caution)
        self._rescore(active)

    def _turn_over(self, month: int, score: np.ndarray, caution: np.ndarray) -> None:
        """Old and sold accounts leave the bureau's file, and empty places get new ones."""
        approved = np.where(score > 480, 0.075, 0.045) / (1 + 0.3 * caution)
        new = ~self.reported & self._occurs(approved) & ~self.households.hardship[self.owner]
        self.reported &= (month - self.ended <= _REPORTED_AFTER_END) & ~self._occurs(0.0008)
        self._open(np.flatnonzero(new), month)

    def _open(self, at: np.ndarray, month: np.ndarray | int) -> None:
        rng, count, owner = self.rng, len(at), self.owner[at]
        score, income = self.households.score[owner], self.households.income[owner]
        shares = np.cumsum(np.where(score[:, None] > 640, PRIME_SHARE, SUBPRIME_SHARE), axis=1)
        self.issuer[at] = (rng.random((count, 1)) > shares[:, : len(ISSUERS) - 1]).sum(axis=1)
        mix = np.cumsum([product.shares for product in self.era.products.values()], axis=0)[:-1]
        self.product[at] = (rng.random(count) >= mix[:, np.digitize(score, SCORE_TIERS)]).sum(axis=0)
        offer = income * np.interp(score, (500, 600, 700, 780), (0.016, 0.026, 0.042, 0.06))
        offer *= (
            GENEROSITY[self.issuer[at]]
            * rng.lognormal(0, self.era.limit_spread, count)
            * self._terms("line")[at]
        )
        self.limit[at] = _round_limit(np.where(self.secured[at], offer.clip(max=500), offer))
        self.income[at] = (income * rng.lognormal(0, 0.1, count)).round(-2)
        self.habit[at] = (
            self.households.appetite[owner] + rng.normal(0, 0.3, count) + self._terms("revolving")[at]
        )
        self.limit_hidden[at] = rng.random(count) < 0.01
        self.serial[at] = self.issued + np.arange(count)
        self.issued += count
        self.opened[at], self.closed[at], self.ended[at] = month, NEVER, NEVER
        self.reported[at], self.charged_off[at] = True, False
        for amount in (self.balance, self.past_due, self.high_balance, self.months_late, self.whim):
            amount[at] = 0

    def _terms(self, name: str) -> np.ndarray:
        """One field of each account's product."""
        return np.array([getattr(product, name) for product in self.era.products.values()])[self.product]

    def _wanted_utilization(self, month: int) -> np.ndarray:
        """The debt that the holder would like to carry; below zero, the card is paid in full."""
        need = 1.07 - 0.47 * self.households.cushion + 0.3 * self.households.hardship
        wanted = (need[self.owner] + self.habit + self.whim).clip(0, 1.02) * (1 - _PAID_DOWN * relief(month))
        if self.era.ramp_up_months:
            wanted *= 1 - np.exp(-(1 + (month - self.opened).clip(min=0)) / self.era.ramp_up_months)
        return wanted

    def _bill(self, month: int, active: np.ndarray) -> None:
        """The month's statement: interest and fees, a payment or a miss, and new purchases."""
        self.whim = 0.93 * self.whim + self.rng.uniform(-0.17, 0.17, self.size)
        wanted = self._wanted_utilization(month) * self.limit * (self.closed == NEVER)
        minimum = np.minimum(self.balance, np.maximum(15, 0.025 * self.balance)).round()
        missed = self._misses(month) & (self.balance > self.past_due)
        missed |= (self.months_late > 0) & (self.balance <= self.past_due) & self._occurs(0.8)
        spare = np.where(self.closed == NEVER, np.where(wanted > 0, 0.3, 1.0), 0.12)
        offered = np.maximum(minimum + self.past_due, spare * (self.balance - wanted))
        paid_in_full = self.balance - offered < 50
        self.payment = np.where(paid_in_full, self.balance, offered).round() * (active & ~missed)
        late = (self.months_late + 1) * missed
        carried = self.balance - self.payment
        apr = APR[self.issuer] + self._terms("margin") + _PENALTY_APR * missed
        owed = carried * (1 + apr / 12) + _LATE_FEE * missed
        self.charges = (owed - carried).round(2) * active
        owed += self._purchases(month, owed, wanted) * (late < 2) * (self.closed == NEVER)
        self.balance = np.where(active, owed.round(), self.balance)
        self.past_due = np.where(active, np.minimum(self.past_due + minimum, carried) * missed, self.past_due)
        self.months_late = np.where(active, late, self.months_late)
        self.high_balance = np.maximum(self.high_balance, self.balance)

    def _misses(self, month: int) -> np.ndarray:
        """Who skips this month's payment: those in hardship mostly, and now and then the forgetful."""
        home, late = self.households, self.months_late
        hardship = home.hardship[self.owner]
        forgets = np.interp(home.cushion, (-0.5, 0.5, 2.0), (0.028, 0.006, 0.0008))[self.owner]
        falls_behind = np.where(hardship, 0.45, forgets)
        stays_behind = np.where(hardship, 0.96, np.where(late == 1, 0.2, np.where(late == 2, 0.55, 0.8)))
        stays_behind *= 1 - _FORBORNE * relief(month)
        return self._occurs(np.where(late > 0, stays_behind, falls_behind))

    def _purchases(self, month: int, owed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Everyday spending, unless the card is in a drawer, and borrowing towards the wanted debt."""
        in_use = self.habit + self.whim > -0.4
        everyday = np.minimum(0.008 * self.income, 0.1 * self.limit) * in_use * (wanted == 0)
        everyday *= self._terms("spending") * (self._terms("holiday") if month % 12 == 0 else 1.0)
        spent = (everyday + 0.5 * (wanted - owed).clip(min=0)) * self.rng.uniform(0.3, 1.7, self.size)
        return np.minimum(spent, (1.04 * self.limit - owed).clip(min=0))

    def _review_limits(self, is_open: np.ndarray, score: np.ndarray, caution: np.ndarray) -> None:
        """Issuers reward busy accounts that pay, and cut lines on poor scores and in a downturn."""
        busy = self.balance > 0.7 * self.limit
        rise = (
            (0.008 + busy * np.where(self.limit < 2_500, 0.07, 0.025))
            * GENEROSITY[self.issuer]
            / (1 + 0.5 * caution)
        )
        cut = 0.002 + 0.02 * (score < 560) + 0.004 * caution
        draw = self.rng.random(self.size)
        up = np.flatnonzero(is_open & (draw < rise) & (self.months_late == 0) & ~self.secured)
        self.limit[up] = _round_limit(self.limit[up] * self.rng.uniform(1.1, 1.4, len(up)))
        down = np.flatnonzero(is_open & (draw > 1 - cut))
        lower = _round_limit(np.maximum(0.6 * self.limit[down], 0.97 * self.balance[down]))
        self.limit[down] = np.minimum(self.limit[down], lower)

    def _close(self, month: int, active: np.ndarray, caution: np.ndarray) -> None:
        """Accounts close by choice or by force, and end once paid off or charged off."""
        bankrupt = active & self.households.bankrupt[self.owner]
        lost = active & (self.balance > 0) & (bankrupt | (self.months_late >= _CHARGE_OFF_MONTHS))
        leaves = self._occurs(0.005 + (0.008 + 0.002 * caution) * (self.balance == 0))
        self.closed[active & (self.closed == NEVER) & (lost | bankrupt | leaves)] = month
        self.ended[lost | (active & (self.closed != NEVER) & (self.balance == 0))] = month
        self.charged_off |= lost

    def _rescore(self, active: np.ndarray) -> None:
        size = self.households.size
        debt = np.bincount(self.owner, self.balance * active, size)
        lines = np.bincount(self.owner, self.limit * active, size)
        worst = np.zeros(size, np.int32)
        np.maximum.at(worst, self.owner, self.months_late * active)
        self.households.rescore((debt / lines.clip(min=1)).clip(max=1.2), worst)

    def _occurs(self, probability: np.ndarray | float) -> np.ndarray:
        return self.rng.random(self.size) < probability


def _round_limit(limit: np.ndarray) -> np.ndarray:
    return limit.round(-2).clip(300, 50_000)
