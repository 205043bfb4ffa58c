"""Apply a fitted model to every row of a Spark frame, a batch at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.types import DoubleType, StructField, StructType

from cardrisk.estimation.reduce import as_task


def with_scores(
    frame: DataFrame,
    keep: Sequence[str],
    names: Sequence[str],
    score: Callable[[pd.DataFrame], Mapping[str, np.ndarray | pd.Series]],
) -> DataFrame:
    """The `keep` columns, and the numeric columns `names` that `score` returns for each batch. NaN becomes null."""

    def task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            scores = score(batch.to_pandas(strings_to_categorical=True))
            added = [pa.array(np.asarray(scores[name], dtype=float), from_pandas=True) for name in names]
            yield pa.record_batch([*(batch[name] for name in keep), *added], [*keep, *names])

    fields = [StructField(name, frame.schema[name].dataType) for name in keep]
    return frame.mapInArrow(
        as_task(task), StructType([*fields, *(StructField(name, DoubleType()) for name in names)])
    )
