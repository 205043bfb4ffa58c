"""How much of a past balance was still unpaid later on, account by account, summed in Spark.

Under FIFO every payment retires the oldest debt. Under LIFO payments cover new spending and interest first,
so the old debt falls only when the balance reaches a new low. Neither can exceed that low.
"""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from cardrisk.panels import states
from cardrisk.panels.calendar import month_index
from cardrisk.panels.exposure import first_defaults
from cardrisk.panels.settings import PanelSettings


def histories(
    tradelines: DataFrame, panel: PanelSettings, fifo: bool, finance_charge_rate: float
) -> DataFrame:
    """Each account's rows up to its first default, with what it `owed` and the principal that it `paid`."""
    columns, month = tradelines.columns, F.col("month")
    every = panel.default_every
    owed = states.exposure(columns)
    rows = tradelines.select(
        "account_id",
        month_index("as_of").alias("month"),
        states.state_short_of_default(columns, panel).alias("from_state"),
        F.when(owed < 0, 0.0).otherwise(owed).alias("owed"),
        (F.col("payment") if fifo else F.lit(0.0)).alias("payment"),
    ).join(first_defaults(tradelines, panel.default_days, every), "account_id", "left")
    charges = F.coalesce(F.lag("owed").over(_in_order()), F.lit(0.0)) * finance_charge_rate / 12
    paid = F.greatest(F.col("payment") - charges if finance_charge_rate else "payment", F.lit(0.0))
    return rows.where(month <= F.coalesce("_default_month", month)).withColumn("paid", paid)


def _in_order() -> WindowSpec:
    return Window.partitionBy("account_id").orderBy("month")


def _unpaid(balance: Column, paid: Column, lowest: Column) -> Column:
    return F.greatest(F.least(balance - paid, lowest), F.lit(0.0))


def _collected(sums: DataFrame) -> pd.DataFrame:
    # Sums of doubles vary in their last digits with the order of the rows.
    return sums.toArrow().to_pandas().sort_values(sums.columns[:2], ignore_index=True).round(4)


def unpaid_at_default(rows: DataFrame, step: int) -> pd.DataFrame:
    """Snapshot balances of accounts that defaulted `steps` later, and the part of them that was never repaid."""
    month, owed = F.col("month"), F.col("owed")
    backward = Window.partitionBy("account_id").orderBy(month.desc())
    later = backward.rowsBetween(Window.unboundedPreceding, -1)
    unpaid = _unpaid(owed, F.sum("paid").over(later), F.min("owed").over(later))
    starts = (
        rows.where(F.col("_default_month").isNotNull())
        .withColumns({"unpaid": unpaid, "steps": F.ceil((F.col("_default_month") - month) / step)})
        .where((month % step == 0) & (F.col("steps") > 0) & (owed > 0))
    )
    sums = [F.count("*").alias("defaults"), F.sum(owed).alias("balance"), F.sum("unpaid").alias("unpaid")]
    return _collected(starts.groupBy("from_state", "steps").agg(*sums))


def unpaid_since(rows: DataFrame, start: int) -> pd.DataFrame:
    """What was left of the balances of a month index at each later report, and `before` it, on the same accounts."""
    month, so_far = F.col("month"), _in_order().rowsBetween(Window.unboundedPreceding, Window.currentRow)
    first = F.first(F.when(month == start, F.struct("from_state", "owed"))).over(so_far)
    left = _unpaid(
        first["owed"], F.sum(F.when(month > start, F.col("paid"))).over(so_far), F.min("owed").over(so_far)
    )
    unpaid = F.when(month == F.col("_default_month"), 0.0).otherwise(left)
    followed = (
        rows.where(month >= start)
        .withColumns({"first": first, "unpaid": unpaid})
        .withColumn("before", F.lag("unpaid").over(_in_order()))
        .where((F.col("first.owed") > 0) & (month > start))
    )
    keys = F.col("first.from_state").alias("from_state"), (month - start).alias("months")
    return _collected(followed.groupBy(*keys).agg(*(F.sum(n).alias(n) for n in ("before", "unpaid"))))


def share_with_payment(tradelines: DataFrame) -> float:
    """The share of rows that report a payment, among those that owe something and are not late."""
    owing = tradelines.where((F.col("balance") > 0) & (F.col("days_past_due") == 0))
    return owing.agg(F.avg(F.col("payment").isNotNull().cast("double"))).collect()[0][0] or 0.0
