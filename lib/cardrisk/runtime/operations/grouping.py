"""Grouping rows by key, where the engines need different means."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.runtime.engines.embedded import is_embedded
from cardrisk.runtime.operations.tally import tally


def sums_by(frame: DataFrame, keys: Sequence[str], sums: Sequence[str], most: int) -> pd.DataFrame | None:
    """The `sums` of each group, as doubles and in order of the keys. None if there are over `most` groups.

    A key is text, which comes back as categories, or a double other than NaN. Any value may be null.
    """
    if is_embedded(frame.sparkSession):
        return tally(frame, keys, sums, most)
    totals = [F.coalesce(F.sum(F.col(name).cast("double")), F.lit(0.0)).alias(name) for name in sums]
    table = frame.groupBy(*keys).agg(*totals).limit(most + 1).toArrow()
    if table.num_rows > most:
        return None
    # Sorted, so that sums over the groups do not depend on how Spark happened to order them.
    ordered = table.sort_by([(name, "ascending") for name in keys]) if keys else table
    return ordered.to_pandas(strings_to_categorical=True)


def together(frame: DataFrame, *keys: str) -> DataFrame:
    """Each key's rows in one partition, and each partition in order of the keys. It may gain a column."""
    if not is_embedded(frame.sparkSession):
        return frame.repartition(*keys).sortWithinPartitions(*keys)
    # Sail drops a sort that only `mapInArrow` depends on. It keeps the one that a window needs.
    return frame.withColumn("_position", F.row_number().over(Window.partitionBy(*keys).orderBy(*keys)))


def at_most(frame: DataFrame, partitions: int) -> DataFrame:
    """Sail has a partition for each core at most, and its `coalesce` would mix them all into one."""
    return frame if is_embedded(frame.sparkSession) else frame.coalesce(partitions)
