"""The bands of `bands`, as Spark columns."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from cardrisk.panels.bands import BUCKET_DAYS, DAYS_LATE, Bands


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
