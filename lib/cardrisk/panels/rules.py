"""What a tradeline's columns say, in Spark: what it owes, whether it is in default, and its state."""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.bands import HAIR
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import (
    CLOSED,
    CURRENT_HIGH,
    CURRENT_LOW,
    DEFAULT_EVENT,
    DELINQUENT,
    EXIT_EVENT,
    IMMATERIAL,
    LATENESS_ONLY,
)


def optional(name: str, columns: Collection[str], kind: str = "double") -> Column:
    """A tradeline column, or nulls where the data does not have it."""
    return F.col(name) if name in columns else F.lit(None).cast(kind)


def is_marked(mark: str, columns: Collection[str]) -> Column:
    return F.col(mark) if mark in columns else F.lit(False)


def utilization(balance: Column, limit: Column) -> Column:
    """Null where the balance is unknown, or the limit is unknown or zero."""
    return F.when(limit > 0, F.when(balance < 0, 0.0).otherwise(balance) / limit)


def owed(columns: Collection[str]) -> Column:
    """The balance, for sums: a credit balance, or an unknown one, adds nothing."""
    return F.greatest(optional("balance", columns), F.lit(0.0))


def is_flagged(columns: Collection[str]) -> Column:
    """Marked as charged off: by the flag or, where the data has none, by an amount."""
    marked = F.col("charged_off") if "charged_off" in columns else optional("charge_off_amount", columns) > 0
    return F.coalesce(marked, F.lit(False))


def _is_overdue(columns: Collection[str], days: int) -> Column:
    return F.coalesce(F.col("days_past_due") >= days, F.lit(False)) & ~is_marked(IMMATERIAL, columns)


def in_default(columns: Collection[str], days: int) -> Column:
    return _is_overdue(columns, days) | is_flagged(columns) | is_marked(DEFAULT_EVENT, columns)


def can_default(columns: Collection[str], month: Column, every: int) -> Column:
    """Whether a default on this row counts: in the months whose index divides by `every`, and a flagged one in any."""
    return (month % every == 0) | is_marked(DEFAULT_EVENT, columns)


def is_charged_off(columns: Collection[str], days: int) -> Column:
    """Flagged, or with an amount charged off. Where the data has no flag, so many `days` past due count."""
    marked = F.col("charged_off") if "charged_off" in columns else _is_overdue(columns, days)
    return F.coalesce(marked | (optional("charge_off_amount", columns) > 0), F.lit(False))


def hides_charge_offs(tradelines: DataFrame, days: int) -> bool:
    """Whether defaults are flagged and no charge-off shows, so that what a default loses is unknown, not zero."""
    columns = tradelines.columns
    return DEFAULT_EVENT in columns and tradelines.where(is_charged_off(columns, days)).isEmpty()


def is_wiped(columns: Collection[str]) -> Column:
    """Charged off with no amount to show for it. What was lost is then the last balance before."""
    return is_flagged(columns) & (F.coalesce(exposure(columns), F.lit(0.0)) <= 0)


def is_closed(columns: Collection[str]) -> Column:
    dated = F.coalesce(optional("closed_on", columns, "date") <= F.col("as_of"), F.lit(False))
    return dated | is_marked(EXIT_EVENT, columns)


def is_paid_off_and_closed(columns: Collection[str]) -> Column:
    """Where the balance is not reported, a closed account with nothing past due counts as paid off.

    A row from a payment history says nothing of the balance, and `paid_off` holds whatever the balance.
    """
    paid_off = F.coalesce(optional("balance", columns) <= 0, F.col("days_past_due") == 0, F.lit(False))
    return is_closed(columns) & paid_off & ~is_marked(LATENESS_ONLY, columns) | is_marked(EXIT_EVENT, columns)


def exposure(columns: Collection[str]) -> Column:
    """What a defaulted account owes. Lenders often report a zero balance beside the amount charged off."""
    return F.greatest(optional("balance", columns), optional("charge_off_amount", columns))


def amount_at_default(owed: Column, wiped: Column, balance_before: Column) -> Column:
    """The default row's `exposure`, or if it `is_wiped`, the balance on the last earlier row that `is_priced`."""
    return F.when(wiped, balance_before).otherwise(owed)


def is_priced(columns: Collection[str]) -> Column:
    """False for a row that a payment history filled in, which says nothing of the balance."""
    return ~is_marked(LATENESS_ONLY, columns)


def valid_score(score: Column, settings: PanelSettings) -> Column:
    return F.when(score.between(*settings.valid_scores), score)


def state_short_of_default(columns: Collection[str], settings: PanelSettings) -> Column:
    used = utilization(optional("balance", columns), optional("credit_limit", columns))
    return (
        F.when(is_paid_off_and_closed(columns), CLOSED)
        .when(F.col("days_past_due") >= settings.delinquent_days, DELINQUENT)
        .when(used > settings.high_utilization + HAIR, CURRENT_HIGH)
        .otherwise(CURRENT_LOW)
    )
