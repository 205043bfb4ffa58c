"""Exact quantiles of any number of rows, in two passes.

The first counts values in narrow buckets. The second sorts only the buckets in which a quantile falls.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.frames import joined

#: Buckets for each doubling of a value, between the sizes below. The driver holds a row for each that is used.
FINENESS = 16
SMALLEST, LARGEST = 2.0**-20, 2.0**60
PLACE = ["key", "bucket"]


def quantiles(values: DataFrame, shares: Mapping[str, float], *, interpolate: bool) -> pd.DataFrame:
    """A column for each of `shares` and a row for each `key`, a whole number, that has a known `value`.

    A quantile is the first value that reaches its share of the rows, or with `interpolate` is as NumPy's.
    """
    value = F.col("value").cast("double")
    known = values.where(value.isNotNull() & ~F.isnan(value))
    rows = known.select(F.col("key").cast("long"), _bucket(value).alias("bucket"), value.alias("value"))
    buckets = _buckets(rows)
    sizes = buckets.groupby("key")["rows"].sum()
    if sizes.empty:
        return pd.DataFrame(columns=list(shares), index=sizes.index, dtype=float)
    size, share = sizes.to_numpy()[:, None], np.array(list(shares.values()))
    position = (size - 1) * share if interpolate else np.maximum(np.ceil(size * share) - 1, 0)
    ranks = size.cumsum(axis=0) - size + np.stack([np.floor(position), np.ceil(position)]).astype(int)
    below, above = _at_ranks(rows, buckets, ranks.ravel()).reshape(ranks.shape)
    with np.errstate(invalid="ignore"):
        found = np.where(below == above, below, below + (above - below) * (position % 1))
    return pd.DataFrame(found, sizes.index, list(shares))


def _bucket(value: Column) -> Column:
    """Never falls as the value rises."""
    size = F.least(F.greatest(F.abs(value), F.lit(SMALLEST)), F.lit(LARGEST))
    return (F.signum(value) * (1 + F.log2(size / SMALLEST) * FINENESS)).cast("int")


def _buckets(rows: DataFrame) -> pd.DataFrame:
    sums = F.count("*").alias("rows"), F.min("value").alias("low"), F.max("value").alias("high")
    return rows.groupBy(*PLACE).agg(*sums).toArrow().to_pandas().sort_values(PLACE, ignore_index=True)


def _at_ranks(rows: DataFrame, buckets: pd.DataFrame, ranks: np.ndarray) -> np.ndarray:
    """The values at these ranks, counted from 0 among all the rows in order of key and value."""
    ends = buckets["rows"].cumsum().to_numpy()
    holding = np.searchsorted(ends, ranks, "right")
    wanted = buckets.iloc[holding].reset_index(drop=True)
    wanted["rank"] = ranks - ends[holding] + wanted["rows"]
    mixed = wanted.loc[wanted["low"] != wanted["high"], [*PLACE, "rank"]].drop_duplicates()
    if mixed.empty:
        return wanted["low"].to_numpy()
    return wanted.merge(_within_buckets(rows, mixed), "left")["value"].fillna(wanted["low"]).to_numpy()


def _within_buckets(rows: DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """The `value` at each wanted `rank` in its bucket."""
    small = rows.sparkSession.createDataFrame
    inside = joined(rows, F.broadcast(small(wanted[PLACE].drop_duplicates())), PLACE)
    rank = F.row_number().over(Window.partitionBy(*PLACE).orderBy("value")).cast("long") - 1
    found = joined(inside.withColumn("rank", rank), F.broadcast(small(wanted)), [*PLACE, "rank"])
    return found.toArrow().to_pandas()
