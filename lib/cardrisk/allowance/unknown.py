"""How the pay-down is measured around payments that are unreported.

A short gap is bridged at the account's own rate of payment. Past that, an account is followed only until its payments
stop being known. Both go by the calendar alone, so good and bad payers are left out alike.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.calendar import across_months
from cardrisk.panels.histories import OPEN
from cardrisk.panels.states import UNREPORTED
from cardrisk.runtime.operations.picks import following, last, previous

#: The unreported months in a row that are bridged.
BRIDGED_MONTHS = 2
#: Whether a row's payment is still unknown, and the first later month in which the account's is.
IS_UNKNOWN, NEXT_UNKNOWN = "_is_unknown", "_next_unknown"


def bridged(rows: DataFrame) -> DataFrame:
    """Rows that have `owed_before`, with short gaps in `payment` filled, and the two columns above."""
    month, days, before, is_reported = (
        F.col("_month"),
        F.col("days_past_due"),
        F.col("owed_before"),
        ~F.col(UNREPORTED),
    )
    rows = across_months(
        rows,
        {"_reported": last("_month", is_reported), "_days_before": previous("days_past_due")},
        stay_sorted=True,
    )
    # An account that falls further behind has paid nothing, and says nothing of what it pays otherwise.
    slips = F.coalesce(days > F.col("_days_before"), F.lit(False))
    is_unknown = F.coalesce(month - F.col("_reported") > BRIDGED_MONTHS, F.lit(True))
    rate = F.least(F.coalesce("payment", F.lit(0.0)) / F.when(before > 0, before), F.lit(1.0))
    tells = F.coalesce(is_reported & ~slips & (before > 0), F.lit(False))
    picks = {
        "_rate": last(rate, tells),
        "_later_rate": following(rate, tells),
        NEXT_UNKNOWN: following("_month", is_unknown),
    }
    usual = F.when(slips, 0.0).otherwise(before * F.coalesce("_rate", "_later_rate"))
    payment = F.when(is_reported, F.col("payment")).when(~is_unknown, usual)
    rows = across_months(rows, picks).withColumns({"payment": payment, IS_UNKNOWN: is_unknown})
    return rows.drop("_reported", "_days_before", "_rate", "_later_rate")


def known_until(rows: DataFrame, end: Column) -> Column:
    """Whether each row's account has known payments in the months after it, up to `end`."""
    if NEXT_UNKNOWN not in rows.columns:
        return F.lit(True)
    return F.coalesce(F.col(NEXT_UNKNOWN) > end, F.lit(True))


def censored(rows: DataFrame) -> DataFrame:
    """The rows of `with_unpaid`, as if each account were last seen before its next unknown payment."""
    if NEXT_UNKNOWN not in rows.columns:
        return rows
    ending = {"exit": F.lit(OPEN), "exit_month": F.col(NEXT_UNKNOWN) - 1, "principal": F.lit(0.0)}
    is_known = known_until(rows, F.col("exit_month"))
    return rows.where(~F.col(IS_UNKNOWN) & known_until(rows, F.col("_month") + 1)).withColumns(
        {name: F.when(is_known, F.col(name)).otherwise(value) for name, value in ending.items()}
    )
