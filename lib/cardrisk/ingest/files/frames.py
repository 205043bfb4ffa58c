"""A pandas or Spark frame as a table that is read, and checked, like any other."""

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from cardrisk.errors import DataError


def to_spark(spark: SparkSession, frame: DataFrame | pd.DataFrame) -> DataFrame:
    if isinstance(frame, DataFrame):
        return frame
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Tradelines must be a pandas or Spark DataFrame, or a path, not {type(frame).__name__}."
        )
    frame = with_named_index(frame)
    if frame.empty:
        raise DataError("The frame of tradelines has no rows.")
    columns = [_to_arrow(frame.iloc[:, place]) for place in range(frame.shape[1])]
    table = pa.table(columns, names=[f"c{place}" for place in range(len(columns))])
    return spark.createDataFrame(table).toDF(*map(str, frame.columns))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The levels of the index that have names of their own become columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def plain_columns(frame: DataFrame) -> dict[str, str]:
    """The columns that could be drivers, each a `number` or `text`."""
    kinds = {T.NumericType: "number", T.BooleanType: "number", T.StringType: "text"}
    return {
        f.name: kind for f in frame.schema for base, kind in kinds.items() if isinstance(f.dataType, base)
    }


def _to_arrow(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.end_time.dt.normalize()
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # Mixed types are read as a file's text would be, so that a bad value is quarantined and named.
        array = pa.array(values.astype(str).where(values.notna()), pa.string(), from_pandas=True)
    if pa.types.is_timestamp(array.type):
        return _on_the_wall_clock(array.to_pandas().dt.tz_localize(None))
    if pa.types.is_unsigned_integer(array.type):
        return array.cast(pa.decimal128(20, 0))
    return array.cast(pa.string()) if pa.types.is_null(array.type) else array


def _on_the_wall_clock(times: pd.Series) -> pa.Array:
    """Spark would move a timestamp into its session's zone, and midnight on the first into the month before."""
    is_date = (times.dropna() == times.dropna().dt.normalize()).all()
    array = pa.array(times.astype("datetime64[us]"), from_pandas=True)
    return array.cast(pa.date32() if is_date else pa.string())
