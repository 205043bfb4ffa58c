"""The month indices of `cardrisk.months`, as Spark columns, and picks across an account's `_month`s."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.runtime.operations.picks import Pick, Running, with_picks


def month_index(day: Column | str) -> Column:
    return F.year(day) * 12 + F.month(day)


def month_end(month: Column) -> Column:
    return F.last_day(F.make_date(F.floor((month - 1) / 12).cast("int"), (month - 1) % 12 + 1, F.lit(1)))


def across_months(
    rows: DataFrame, picks: Mapping[str, Pick | Running], keep: Column | None = None
) -> DataFrame:
    """Add values from each account's other months. Each call sorts the rows, so ask for all at once."""
    return with_picks(rows, "account_id", "_month", picks, keep)
