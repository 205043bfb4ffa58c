"""What a charge-off costs today: the carrying amount, less the present value of what is collected.

An account that pays its interest keeps its value, so its loss is discounted for as long as it goes on paying. After
that, the charge-off can be discounted only as far as unpaid interest has added to it. Otherwise a balance that is
sure to be lost would be worth more, the later it is written off.
"""

from dataclasses import dataclass, replace

import numpy as np

from cardrisk.panels.bands import BUCKET_DAYS, DEFAULT_CURVES, JUST_DEFAULTED
from cardrisk.projection.book import Book, Experience, Losses
from cardrisk.projection.defaulted.curves import Curve
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.projection.flows import Flows


def discount(rate: float, months: np.ndarray | int) -> np.ndarray:
    """At a yearly rate that compounds monthly. A month that has passed counts as today."""
    return (1 + rate / 12) ** -np.maximum(months, 0.0)


@dataclass(frozen=True)
class SinceLastPayment:
    """A book whose `ever_charged_off` is discounted from each account's last payment, and not from its charge-off."""

    #: Its accounts that have defaulted before lose no more than they owe today.
    book: Book
    #: The discount on new defaults, as periods by buckets.
    of_defaults: np.ndarray

    @classmethod
    def of(cls, book: Book, experience: Experience, rate: float) -> "SinceLastPayment":
        live, curves = book.live, experience.curves
        own = {
            name: replace(curve, charge_offs=_owed(curve) * _paying(name, curve, experience, rate))
            for name, curve in book.defaulted.curves.items()
        }
        default_months = np.arange(1, live.periods * live.period_months + 1).reshape(live.periods, -1)
        before = discount(rate, default_months - curves.default_days / BUCKET_DAYS) @ book.timing.defaulted.T
        new = curves.curve(JUST_DEFAULTED, experience.follow_up_months)
        paying = _paying(JUST_DEFAULTED, new, experience, rate)
        after = np.average(paying, weights=_owed(new)) if _owed(new).any() else 1.0
        return cls(replace(book, defaulted=replace(book.defaulted, curves=own)), before * after)

    def losses(self, flows: Flows, severity: Severity) -> Losses:
        ead = flows.ead_by_bucket
        discounted = ead * self.of_defaults[:, : ead.shape[2], None]
        return self.book.losses(replace(flows, ead_by_bucket=discounted), severity)


def without_later_interest(severity: Severity, experience: Experience) -> Severity:
    """With a charge-off share of the balance at default alone, and not of what is billed after it."""
    curve = experience.curves.curve(JUST_DEFAULTED, experience.follow_up_months)
    owed = curve.charged_off_balance.sum()
    growth = max(curve.charge_offs.sum() / owed, 1) if owed > 0 else 1
    return replace(severity, share=np.minimum(severity.share / growth, 1))


def _owed(curve: Curve) -> np.ndarray:
    return np.minimum(curve.charge_offs, curve.charged_off_balance)


def _paying(name: str, curve: Curve, experience: Experience, rate: float) -> np.ndarray:
    """The discount on each month of a curve.

    An account that stays in default has none. Any other pays until it starts to roll to its charge-off.
    """
    curves, lost = experience.curves, curve.charge_offs
    paying = discount(rate, np.arange(1, len(lost) + 1) - curves.months_to_charge_off(0))
    if name not in (*DEFAULT_CURVES.labels, JUST_DEFAULTED):
        return paying
    # An earlier release did not tell them apart.
    sums = curves.sums.assign(lost=curves.sums.get("lost_uncured", curves.sums["lost"]))
    uncured = replace(curves, sums=sums).curve(name, len(lost)).charge_offs
    return paying + (1 - paying) * np.divide(uncured, lost, out=np.ones(len(lost)), where=lost > 0)
