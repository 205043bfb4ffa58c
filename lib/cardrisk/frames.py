"""Ways to shape a frame that every engine takes."""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def with_columns(frame: DataFrame, columns: dict[str, Column]) -> DataFrame:
    """`withColumns` for a mapping that may be empty, which Spark Connect refuses."""
    return frame.withColumns(columns) if columns else frame


def melted(
    frame: DataFrame, keep: Sequence[str], values: Mapping[str, Column], key: str, value: str
) -> DataFrame:
    """A row for each of `values`, which have one type, with its name in `key`. Nulls stay."""
    long = frame.select(*keep, F.posexplode(F.array(*values.values())).alias(key, value))
    names = F.array(*map(F.lit, values))
    return long.withColumn(key, F.try_element_at(names, F.col(key) + 1))


def joined(rows: DataFrame, few: DataFrame, keys: Sequence[str], *, outer: bool = False) -> DataFrame:
    """`rows` with the other columns of `few`. Only with `outer` do those that match nothing stay.

    The smaller frame is written first, since that is the side that the embedded engine holds in memory.
    """
    added = [name for name in few.columns if name not in keys]
    return few.join(rows, list(keys), "right" if outer else "inner").select(*rows.columns, *added)


def among(rows: DataFrame, keys: DataFrame) -> DataFrame:
    """The rows that match a row of `keys` in all its columns."""
    return joined(rows, keys.distinct(), keys.columns)


def ratio(top: Column, bottom: Column) -> Column:
    """Null where `bottom` is zero."""
    return top / F.when(bottom != 0, bottom)
