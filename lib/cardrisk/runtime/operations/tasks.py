"""Python functions that yield Arrow batches, run as Spark tasks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from cardrisk.errors import SetupError
from cardrisk.runtime.engines import embedded

Batches = Iterator[pa.RecordBatch]
#: On the JVM a task gets about this much input, though a few tasks share even less.
TASK_BYTES, FEW_TASKS = 64 << 20, 8


def map_batches(
    frame: DataFrame, function: Callable[[pa.RecordBatch], Batches], schema: pa.Schema
) -> DataFrame:
    return frame.mapInArrow(partial(_each, function), from_arrow_schema(schema))


def run_tasks(
    spark: SparkSession, tasks: Sequence[Callable[[], Batches]], size: int, schema: pa.Schema
) -> DataFrame:
    """All that the tasks yield, as a frame. They read `size` bytes in all."""
    # Sail runs all partitions at once, so more of them than cores would only take memory.
    parts = embedded.partitions() if embedded.is_embedded(spark) else max(size // TASK_BYTES, FEW_TASKS)
    numbers = spark.range(len(tasks), numPartitions=max(min(parts, len(tasks)), 1))
    return map_batches(numbers, partial(_numbered, tasks), schema)


def spread_range(spark: SparkSession, count: int, partitions: int | None = None) -> DataFrame:
    """The ids up to `count`, by default spread over the cores. Sail's own default is one partition."""
    default = embedded.partitions() if embedded.is_embedded(spark) else None
    return spark.range(0, count, numPartitions=partitions or default)


def require_opened(spark: SparkSession, file: Path, key: str) -> None:
    """Refuse a file of this machine that tasks do not find under the same name and size."""
    if embedded.is_embedded(spark):
        return
    found = run_tasks(spark, [partial(_size_of, file)] * FEW_TASKS, 0, pa.schema({"size": pa.int64()}))
    if {row.size for row in found.collect()} != {file.stat().st_size}:
        raise SetupError(
            f"{key}: Spark's executors do not see {file.parent} as this machine does. "
            "Give a folder that every node mounts, or a URI that the whole cluster reaches."
        )


def _size_of(file: Path) -> Batches:
    yield pa.record_batch({"size": [file.stat().st_size if file.is_file() else -1]})


def _each(function: Callable[[pa.RecordBatch], Batches], batches: Iterable[pa.RecordBatch]) -> Batches:
    for batch in batches:
        yield from function(batch)


def _numbered(tasks: Sequence[Callable[[], Batches]], numbers: pa.RecordBatch) -> Batches:
    for number in numbers.column(0).to_pylist():
        yield from tasks[number]()
