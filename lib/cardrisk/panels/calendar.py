"""The month indices of `cardrisk.months`, as Spark columns, and picks across an account's `_month`s."""

from collections.abc import Iterable, Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.runtime.operations.picks import Pick, Running, with_picks
from cardrisk.settings import Period


def month_index(day: Column | str) -> Column:
    return F.year(day) * 12 + F.month(day)


def month_end(month: Column) -> Column:
    return F.last_day(F.make_date(F.floor((month - 1) / 12).cast("int"), (month - 1) % 12 + 1, F.lit(1)))


def across_months(
    rows: DataFrame,
    picks: Mapping[str, Pick | Running],
    keep: Column | None = None,
    *,
    stay_sorted: bool = False,
) -> DataFrame:
    """Add values from each account's other months. Each call sorts the rows, so ask for all at once."""
    return with_picks(rows, "account_id", "_month", picks, keep, stay_sorted=stay_sorted)


def clear_of(periods: Iterable[Period], outcome_month: Column, span: int | Column = 1) -> Column:
    """Whether none of the `span` months up to a month index is in one of the periods."""
    clear = F.lit(True)
    for first, last in (period.bounds for period in periods):
        clear &= ~outcome_month.between(first, last + span - 1)
    return clear


def followed_until(periods: Iterable[Period], month: Column) -> Column:
    """The last month before the next of the periods begins, or null if none lies ahead."""
    firsts = [period.bounds[0] for period in periods]
    return F.coalesce(
        *(F.when(month < first, first - 1) for first in sorted(firsts)), F.lit(None).cast("int")
    )
