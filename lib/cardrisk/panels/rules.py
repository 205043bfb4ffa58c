"""What a tradeline's columns say: whether it is in default, what it owes then, and its state.

Each rule is written in the words of `dialect`, so the panels in Spark and the scoring of pandas rows share it.
"""

from cardrisk.panels import states
from cardrisk.panels.bands import HAIR
from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.drivers import utilization
from cardrisk.panels.settings import Materiality
from cardrisk.panels.states import DEFAULT_EVENT, EXIT_EVENT, IMMATERIAL, LATENESS_ONLY


def is_flagged(x: Rows) -> Value:
    """Marked as charged off: by the flag or, where the data has none, by an amount."""
    return x.flag("charged_off") if "charged_off" in x else x.holds(x["charge_off_amount"] > 0)


def is_immaterial(x: Rows, materiality: Materiality) -> Value:
    """A threshold that an unknown amount cannot be held against counts as passed."""
    overdue = x.where(x.is_known(x["past_due_amount"]), x["past_due_amount"], x["balance"])
    threshold = x.greatest(materiality.absolute, materiality.relative * x["balance"])
    return x.holds(overdue <= threshold + states.TRIFLE)


def _is_overdue(x: Rows, days: int) -> Value:
    return x.holds(x["days_past_due"] >= days) & ~x.flag(IMMATERIAL)


def in_default(x: Rows, days: int) -> Value:
    return _is_overdue(x, days) | is_flagged(x) | x.flag(DEFAULT_EVENT)


def can_default(x: Rows, every: int) -> Value:
    """Whether a default on this row counts: in the months whose index divides by `every`, and a flagged one in any."""
    return (x.month("as_of") % every == 0) | x.flag(DEFAULT_EVENT)


def is_charged_off(x: Rows, days: int) -> Value:
    """Flagged, or with an amount charged off. Where the data has no flag, so many `days` past due count."""
    marked = x.flag("charged_off") if "charged_off" in x else _is_overdue(x, days)
    return marked | x.holds(x["charge_off_amount"] > 0)


def is_wiped(x: Rows) -> Value:
    """Charged off with no amount to show for it. What was lost is then the last balance before."""
    return is_flagged(x) & ~x.holds(exposure(x) > 0)


def is_closed(x: Rows) -> Value:
    return x.holds(x.month("closed_on") <= x.month("as_of")) | x.flag(EXIT_EVENT)


def is_paid_off_and_closed(x: Rows) -> Value:
    """Where the balance is not reported, a closed account with nothing past due counts as paid off.

    A row from a payment history says nothing of the balance, and `paid_off` holds whatever the balance.
    """
    paid_off = x.holds(x.where(x.is_known(x["balance"]), x["balance"] <= 0, x["days_past_due"] == 0))
    return is_closed(x) & paid_off & is_priced(x) | x.flag(EXIT_EVENT)


def exposure(x: Rows) -> Value:
    """What a defaulted account owes. Lenders often report a zero balance beside the amount charged off."""
    return x.greatest(x["balance"], x["charge_off_amount"])


def amount_at_default(x: Rows, owed: str, wiped: str, balance_before: str) -> Value:
    """The default row's `exposure`, or if it `is_wiped`, the balance on the last earlier row that `is_priced`.

    The arguments name the columns that hold those three.
    """
    return x.where(x.flag(wiped), x[balance_before], x[owed])


def is_priced(x: Rows) -> Value:
    """False for a row that a payment history filled in, which says nothing of the balance."""
    return ~x.flag(LATENESS_ONLY)


def state_short_of_default(x: Rows) -> Value:
    tests = {
        states.CLOSED: is_paid_off_and_closed(x),
        states.DELINQUENT: x["days_past_due"] >= x.panel.delinquent_days,
        states.CURRENT_HIGH: utilization(x) > x.panel.high_utilization + HAIR,
    }
    return x.first_of(tests, states.CURRENT_LOW)
