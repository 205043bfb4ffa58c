"""Rows held in this process for many passes, on the embedded engine, whose tasks are its own threads."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from uuid import uuid4

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cardrisk.runtime.engines.embedded import is_embedded

#: The tables being filled. A task is pickled even for a thread of this process, so it carries only a name.
_open: dict[str, "_Hold"] = {}


@dataclass
class _Hold:
    room: int
    #: The batches of each task.
    parts: list[list[pa.RecordBatch]] = field(default_factory=list)
    lock: Lock = field(default_factory=Lock)


def held(frame: DataFrame, most_bytes: int) -> pa.Table | None:
    """The rows, with text as categories and null doubles as NaN, which pandas can read without a copy.

    None if there are no rows, if they would take over `most_bytes`, or if tasks run in other processes.
    """
    if not is_embedded(frame.sparkSession):
        return None
    hold = _open[name := uuid4().hex] = _Hold(most_bytes)
    try:
        frame.mapInArrow(partial(_feed, name), "nothing int").collect()
    finally:
        del _open[name]
    # In an order that does not depend on which task was first.
    parts = sorted(hold.parts, key=lambda part: [batch.num_rows for batch in part])
    batches = [batch for part in parts for batch in part]
    return pa.Table.from_batches(batches) if batches and hold.room >= 0 else None


def _feed(name: str, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    hold, part = _open[name], list[pa.RecordBatch]()
    hold.parts.append(part)
    for batch in filter(len, batches):
        part.append(pa.record_batch([_compact(column) for column in batch.columns], batch.schema.names))
        with hold.lock:
            hold.room -= part[-1].get_total_buffer_size()
        if hold.room < 0:
            break
    yield from ()


def _compact(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return column.fill_null(np.nan) if column.null_count else column
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return column.dictionary_encode() if is_text else column
