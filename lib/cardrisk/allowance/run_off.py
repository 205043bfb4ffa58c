"""What has become of earlier books' balances by today. A walk reads it, since cells do not follow accounts."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.payments import CHARGES, Rule, left_unpaid, with_paid
from cardrisk.allowance.unknown import known_until
from cardrisk.panels import spark_rows
from cardrisk.panels.calendar import across_months
from cardrisk.panels.histories import collected
from cardrisk.panels.states import ON_BOOK, UNREPORTED
from cardrisk.runtime.operations.picks import Pick, Running, last, previous
from cardrisk.tidy import over, segment_keys, summed

#: How far back the `recent` books lie.
MONTHS = 12
SUMS = ["accounts", "balance", "unpaid", "accounts_today", "balance_today"]


def recent(table: pd.DataFrame) -> pd.DataFrame:
    """The last `MONTHS` of `run_off`, for the book as one."""
    month = table["as_of"].map(months.index)
    rows = summed(table[month >= month.max() - MONTHS], ["as_of", "state"], SUMS)
    return rows.sort_values(["as_of", "state"], ignore_index=True).round(4)


def run_off(standing: DataFrame, rule: Rule, reported: Sequence[int]) -> pd.DataFrame:
    """Each month's book by `state` and segments: its accounts and balance, the part still `unpaid`, and both today.

    `standing` is from `with_state`. Accounts that have left the book count for nothing today.
    """
    month, owed, on_book = F.col("_month"), F.col("owed"), F.col("state").isin(*ON_BOOK)
    keys = segment_keys(standing.columns)
    paying = ("payment", *CHARGES, *((UNREPORTED, "days_past_due") if UNREPORTED in standing.columns else ()))
    read = [name for name in paying if name in standing.columns and rule.name == "fifo"]
    rows = standing.where(month.isin(list(reported))).select(
        "account_id", "_month", "state", spark_rows.owed(standing.columns).alias("owed"), *keys, *read
    )
    if rule.name == "fifo":
        # A month's interest accrues on its opening balance, so a row's payment waits for the row before it.
        rows = across_months(rows, {"owed_before": previous("owed")}, stay_sorted=True)
    rows = with_paid(rows, rule)
    later: dict[str, Pick | Running] = {
        "_today": last("owed", on_book & (month == reported[-1]), until=None),
        "_paid": Running(F.col("paid"), "sum", later=True),
        "_lowest": Running(owed, "min", later=True),
    }
    rows = rows.withColumn("_known", known_until(rows, F.lit(reported[-1]))).drop("owed_before", *read)
    rows = across_months(rows, later, on_book)
    unpaid = F.when(F.col("_today").isNotNull(), left_unpaid(owed, F.col("_paid"), F.col("_lowest")))
    stayed, known = F.when(F.col("_today").isNotNull(), owed), F.col("_known")
    sums = rows.groupBy(month.alias("as_of"), "state", *keys).agg(
        F.count("*").alias("accounts"),
        F.sum(owed).alias("balance"),
        F.sum(unpaid).alias("unpaid"),
        F.count("_today").alias("accounts_today"),
        F.sum("_today").alias("balance_today"),
        F.sum(F.when(known, unpaid)).alias("known_unpaid"),
        F.sum(F.when(known, stayed)).alias("known"),
        F.sum(F.when(~known, stayed)).alias("unknown"),
    )
    table = collected(sums).fillna(0)
    # Balances whose payments are unknown run off as the others of their state do.
    whole = table.groupby(["as_of", "state"])[["known_unpaid", "known"]].transform("sum")
    from_known = table["known_unpaid"] + table["unknown"] * over(whole["known_unpaid"], whole["known"])
    table = table.assign(
        as_of=table["as_of"].map(months.end), unpaid=from_known.fillna(table["unpaid"]).round(4)
    )
    return table[["as_of", "state", *keys, *SUMS]]
