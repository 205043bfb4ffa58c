"""The sums by month of opening that vintage curves are drawn from. In each, `opened` is empty for accounts left out."""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import joined
from cardrisk.panels.calendar import month_end, month_index
from cardrisk.panels.histories import booked_charge_offs, collected
from cardrisk.panels.spark_rows import optional, owed
from cardrisk.panels.standings import NEW_MONTHS, total


def openings(tradelines: DataFrame, first_month: int) -> DataFrame:
    """Each account's month `opened`, by its latest `opened_on`, and its first limit or else its highest balance.

    Of accounts that opened before `first_month`, or that were bought, only the survivors are seen. They are left out.
    """
    month, limit = month_index("as_of"), optional("credit_limit", tradelines.columns)
    accounts = tradelines.groupBy("account_id").agg(
        F.min(month).alias("seen"),
        F.max_by(month_index("opened_on"), F.when(F.col("opened_on").isNotNull(), month)).alias("opened"),
        F.min_by(limit, F.when(limit > 0, month)).alias("limit"),
        F.max(owed(tradelines.columns)).alias("highest"),
    )
    opened, seen = F.col("opened"), F.col("seen")
    is_followed = (opened >= first_month) & (seen - opened < NEW_MONTHS)
    return accounts.select(
        "account_id",
        F.when(is_followed, month_end(F.least(opened, seen))).alias("opened"),
        F.coalesce("limit", "highest").alias("line"),
    )


def opening_sums(accounts: DataFrame) -> pd.DataFrame:
    """`accounts` is from `openings`."""
    sums = F.count("*").alias("accounts"), total(F.col("line")).alias("credit_lines")
    return collected(accounts.groupBy("opened").agg(*sums))


def charge_off_sums(accounts: DataFrame, histories: DataFrame) -> pd.DataFrame:
    return booked_charge_offs(joined(histories, accounts.drop("line"), ["account_id"]), ["opened"])


def book_sums(accounts: DataFrame, book: DataFrame) -> pd.DataFrame:
    """Today's book by what its cells tell of an account's opening. Each `weight` is a balance, of at least a dollar."""
    weight = F.greatest(owed(book.columns), F.lit(1.0))
    rows = joined(
        book.select("account_id", "state", "vintage", "age_months", weight.alias("weight")),
        accounts,
        ["account_id"],
    )
    groups = rows.groupBy(F.col("state").alias("from_state"), "vintage", "age_months", "opened")
    return collected(groups.agg(F.count("*").alias("accounts"), total(F.col("weight")).alias("weight")))
