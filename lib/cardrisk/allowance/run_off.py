"""What has become of recent books' balances by today. A walk reads it, since cells do not follow accounts."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.payments import Rule, left_unpaid, with_paid
from cardrisk.allowance.unknown import known_until
from cardrisk.frames import ratio
from cardrisk.panels import spark_rows
from cardrisk.panels.calendar import across_months
from cardrisk.panels.histories import collected
from cardrisk.panels.states import ON_BOOK
from cardrisk.runtime.operations.picks import Pick, Running, last, previous

#: How far back an earlier book may lie.
MONTHS = 12


def recent(reported: Sequence[int]) -> list[int]:
    return [month for month in reported if month >= reported[-1] - MONTHS]


def run_off(standing: DataFrame, rule: Rule, reported: Sequence[int]) -> pd.DataFrame:
    """Each `recent` book by `state`: its accounts and balance, the part still `unpaid`, and both as they are today.

    `standing` is from `with_standing`. Accounts that have left the book count for nothing today.
    """
    month, owed, on_book = F.col("_month"), F.col("owed"), F.col("state").isin(*ON_BOOK)
    rows = standing.where(month >= recent(reported)[0]).withColumn("owed", spark_rows.owed(standing.columns))
    # A month's interest accrues on its opening balance, so a row's payment waits for the row before it.
    rows = with_paid(across_months(rows, {"owed_before": previous("owed")}), rule)
    later: dict[str, Pick | Running] = {
        "_today": last("owed", on_book & (month == reported[-1]), until=None),
        "_paid": Running(F.col("paid"), "sum", later=True),
        "_lowest": Running(owed, "min", later=True),
    }
    is_known = known_until(rows, F.lit(reported[-1])).alias("_known")
    rows = across_months(
        rows.select("account_id", "_month", "state", "owed", "paid", is_known), later, on_book
    )
    unpaid = F.when(F.col("_today").isNotNull(), left_unpaid(owed, F.col("_paid"), F.col("_lowest")))
    # Balances whose payments are unknown run off as the others of their state do.
    stayed, known = F.when(F.col("_today").isNotNull(), owed), F.col("_known")
    from_known = F.sum(F.when(known, unpaid)) * ratio(F.sum(stayed), F.sum(F.when(known, stayed)))
    sums = rows.groupBy(month.alias("as_of"), "state").agg(
        F.count("*").alias("accounts"),
        F.sum(owed).alias("balance"),
        F.coalesce(from_known, F.sum(unpaid)).alias("unpaid"),
        F.count("_today").alias("accounts_today"),
        F.sum("_today").alias("balance_today"),
    )
    table = collected(sums).fillna(0)
    return table.assign(as_of=table["as_of"].map(months.end))
