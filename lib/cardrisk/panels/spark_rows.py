"""The words of `dialect` in Spark, and the columns that many sums share."""

from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from cardrisk.panels.bands import BUCKET_DAYS, DAYS_LATE, Bands
from cardrisk.panels.calendar import month_index
from cardrisk.panels.dialect import Rows, Value


class SparkRows(Rows):
    def _column(self, name: str) -> Column:
        return optional(name, self.source)

    def month(self, name: str) -> Column:
        return self.given[name] if name in self.given else month_index(optional(name, self.source, "date"))

    def flag(self, name: str) -> Column:
        return self.holds(self[name]) if name in self else F.lit(False)

    def holds(self, test: Column) -> Column:
        return F.coalesce(test, F.lit(False))

    def is_known(self, value: Column) -> Column:
        return value.isNotNull()

    def number(self, value: Value, kind: str = "double") -> Column:
        return F.lit(value).cast(kind)

    def where(self, test: Column, then: Value, otherwise: Value = None) -> Column:
        return F.when(test, then) if otherwise is None else F.when(test, then).otherwise(otherwise)

    def greatest(self, one: Value, other: Value) -> Column:
        return F.greatest(F.lit(one), F.lit(other))

    def band(self, value: Column, bands: Bands) -> Column:
        return banded(value, bands)


def optional(name: str, columns: Collection[str], kind: str = "double") -> Column:
    """A tradeline column, or nulls where the data does not have it."""
    return F.col(name) if name in columns else F.lit(None).cast(kind)


def owed(columns: Collection[str]) -> Column:
    """The balance, for sums: a credit balance, or an unknown one, adds nothing."""
    return F.greatest(optional("balance", columns), F.lit(0.0))


def banded(value: Column, bands: Bands) -> Column:
    label = F.when(value.isNull(), bands.unknown)
    for top, name in zip(bands.tops, bands.labels, strict=False):
        label = label.when(value <= top, name)
    return label.otherwise(bands.labels[-1])


def days_late(days: Column) -> Column:
    """The first day of the bucket."""
    return F.when(days >= BUCKET_DAYS, F.least(days - days % BUCKET_DAYS, F.lit(DAYS_LATE[-1]))).otherwise(
        (days > 0).cast("int")
    )
