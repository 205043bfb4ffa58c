"""Sums over all rows of a Spark frame, batch by batch, with only the sums coming back."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from io import BytesIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from cardrisk.errors import from_tasks
from cardrisk.estimation.arrays import Sums
from cardrisk.runtime.operations.grouping import at_most
from cardrisk.runtime.threads import one_blas_thread

Task = Callable[[Iterator[pa.RecordBatch]], Iterator[pa.RecordBatch]]
Merge = Callable[[Iterable[Sums]], Sums]
#: One set of sums per partition reaches the driver, so this bounds its memory at any number of rows.
MOST_PARTITIONS = 1024
#: Sums of more numbers than this are first added up by a few tasks.
LARGE_SUMS = 16_384
MERGING_TASKS = 8
#: Each batch has a fixed cost in pandas, so smaller ones are joined.
BATCH_ROWS = 32_768


def add(parts: Iterable[Sums]) -> Sums:
    total: Sums = ()
    for part in parts:
        total = tuple(a + b for a, b in zip(total, part, strict=True)) if total and part else total or part
    return total


def sum_batches(
    frame: DataFrame | pd.DataFrame, summarise: Callable[[pd.DataFrame], Sums], merge: Merge = add
) -> Sums:
    """The sums of `summarise` over a frame, wherever it is held."""
    if isinstance(frame, pd.DataFrame):
        with one_blas_thread():
            return summarise(frame)
    return sum_partitions(frame, lambda batches: merge(map(summarise, batches)), merge=merge)


def totals(
    frame: DataFrame | pd.DataFrame, keys: list[str], parts: Callable[[pd.DataFrame], Iterable[pd.DataFrame]]
) -> pd.DataFrame:
    """The sums, by text `keys`, of the tables that `parts` makes of each batch. Only the sums leave Spark."""

    def pack(tables: Iterable[pd.DataFrame]) -> Sums:
        # Grouping has a large fixed cost, so tables with the same columns are grouped as one.
        alike: dict[tuple, list[pd.DataFrame]] = {}
        for table in filter(len, tables):
            alike.setdefault(tuple(table.dtypes.items()), []).append(table)
        sums = [pd.concat(like).groupby(keys, observed=True, as_index=False).sum() for like in alike.values()]
        if not sums:
            return ()
        summed = pd.concat(sums).groupby(keys, observed=True, as_index=False).sum()
        return (summed.to_records(index=False, column_dtypes=dict.fromkeys(keys, "U64")),)

    found = sum_batches(
        frame, lambda batch: pack(parts(batch)), lambda sums: pack(pd.DataFrame(s[0]) for s in sums if s)
    )
    return pd.DataFrame(found[0]) if found else pd.DataFrame(columns=keys)


def as_task(work: Task) -> Task:
    """For `mapInArrow`: the work gets large batches, none of them empty, and one BLAS thread."""

    def task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        results = work(_gathered(batches))
        # The limit is not held across a yield, since the engine may never ask for more.
        while True:
            with one_blas_thread():
                result = next(results, None)
            if result is None:
                return
            yield result

    return task


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    held, rows = [], 0
    for batch in batches:
        if batch.num_rows:
            held.append(batch)
            rows += batch.num_rows
        if rows >= BATCH_ROWS:
            yield held[0] if len(held) == 1 else pa.concat_batches(held)
            held, rows = [], 0
    if held:
        yield pa.concat_batches(held)


def sum_partitions(
    frame: DataFrame, summarise: Callable[[Iterator[pd.DataFrame]], Sums], size: int = 0, merge: Merge = add
) -> Sums:
    """Run `summarise` on the batches of each partition, in the executors, and add up what it returns.

    `size` is roughly how many numbers it returns.
    """

    def task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield _pack(summarise(batch.to_pandas(strings_to_categorical=True) for batch in batches))

    sums = at_most(frame, MOST_PARTITIONS).mapInArrow(as_task(task), "sums binary")
    if size > LARGE_SUMS:
        sums = sums.repartition(MERGING_TASKS).mapInArrow(partial(_merge, merge), "sums binary")
    with from_tasks():
        rows = sums.collect()
    return merge(_unpack(row.sums) for row in rows)


def _merge(merge: Merge, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield _pack(merge(_unpack(packed.as_py()) for batch in batches for packed in batch["sums"]))


def _pack(sums: Sums) -> pa.RecordBatch:
    packed = BytesIO()
    np.savez(packed, *sums)
    return pa.record_batch([pa.array([packed.getvalue()], pa.binary())], ["sums"])


def _unpack(packed: bytes) -> Sums:
    return tuple(np.load(BytesIO(packed)).values())
