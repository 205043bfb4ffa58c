"""A pandas or Spark frame as a table that is read, and checked, like any other."""

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from cardrisk.errors import DataError
from cardrisk.ingest.files.readers.framed import to_arrow


def to_spark(spark: SparkSession, frame: DataFrame | pd.DataFrame) -> DataFrame:
    if isinstance(frame, DataFrame):
        return frame
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"Tradelines must be a pandas or Spark DataFrame, or a path, not {type(frame).__name__}."
        )
    table = to_arrow(frame)
    if not len(table):
        raise DataError("The frame of tradelines has no rows.")
    numbered = table.rename_columns([f"c{place}" for place in range(table.num_columns)])
    return spark.createDataFrame(numbered).toDF(*table.column_names)


def plain_columns(frame: DataFrame) -> dict[str, str]:
    """The columns that could be drivers, each a `number` or `text`."""
    kinds = {T.NumericType: "number", T.BooleanType: "number", T.StringType: "text"}
    return {
        f.name: kind for f in frame.schema for base, kind in kinds.items() if isinstance(f.dataType, base)
    }
