"""The states of an account, and the rule that puts a tradeline in one."""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from cardrisk.panels.bands import HAIR
from cardrisk.panels.settings import PanelSettings

CURRENT_LOW, CURRENT_HIGH, DELINQUENT = "current_low", "current_high", "delinquent"
DEFAULT, CLOSED = "default", "closed"
#: Both current states, where they are pooled.
CURRENT = "current"
LIVE = (CURRENT_LOW, CURRENT_HIGH, DELINQUENT)
STATES = (*LIVE, DEFAULT, CLOSED)


def optional(name: str, columns: Collection[str], kind: str = "double") -> Column:
    """A tradeline column, or nulls where the data does not have it."""
    return F.col(name) if name in columns else F.lit(None).cast(kind)


def utilization(balance: Column, limit: Column) -> Column:
    """Null where the balance is unknown, or the limit is unknown or zero."""
    return F.when(limit > 0, F.when(balance < 0, 0.0).otherwise(balance) / limit)


def owed(columns: Collection[str]) -> Column:
    """The balance, for sums: a credit balance, or an unknown one, adds nothing."""
    return F.greatest(optional("balance", columns), F.lit(0.0))


def in_default(columns: Collection[str], days: int) -> Column:
    charged_off = F.coalesce(optional("charged_off", columns, "boolean"), F.lit(False))
    return F.coalesce(F.col("days_past_due") >= days, F.lit(False)) | charged_off


def is_closed(columns: Collection[str]) -> Column:
    return F.coalesce(optional("closed_on", columns, "date") <= F.col("as_of"), F.lit(False))


def is_paid_off_and_closed(columns: Collection[str]) -> Column:
    """Where the balance is not reported, a closed account with nothing past due counts as paid off."""
    paid_off = F.coalesce(optional("balance", columns) <= 0, F.col("days_past_due") == 0, F.lit(False))
    return is_closed(columns) & paid_off


def exposure(columns: Collection[str]) -> Column:
    """What a defaulted account owes. Lenders often report a zero balance beside the amount charged off."""
    return F.greatest(optional("balance", columns), optional("charge_off_amount", columns))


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
