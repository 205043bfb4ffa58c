"""A table's rows as a stream of Arrow batches, so that a table of any size can be written as one file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema

from cardrisk.errors import DataError
from cardrisk.runtime.files import FORMULA
from cardrisk.runtime.operations.tasks import map_batches


@dataclass(frozen=True)
class Batches:
    schema: pa.Schema
    rows: int
    #: Nothing is read until they are asked for, and they can be read once.
    parts: Iterator[pa.RecordBatch]

    @classmethod
    def of_files(cls, files: Sequence[Path], schema: pa.Schema) -> Self:
        return cls(_plain(schema), sum(map(_length, files)), _read(files))

    @classmethod
    def of_frame(cls, frame: DataFrame) -> Self:
        return cls(_plain(to_arrow_schema(frame.schema)), frame.count(), _fetched(frame))

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        """Each in the table's own types, which a data file need not have. A column of nulls is in no file."""
        for part in self.parts:
            columns = [
                part[field.name].cast(field.type)
                if field.name in part.column_names
                else pa.nulls(len(part), field.type)
                for field in self.schema
            ]
            yield pa.record_batch(columns, schema=self.schema)


def _plain(schema: pa.Schema) -> pa.Schema:
    return pa.schema([(field.name, field.type) for field in schema])


@contextmanager
def _opened(file: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(
            file, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        ) as opened:
            yield opened
    except (OSError, pa.ArrowInvalid) as error:
        raise DataError(
            f"{file} is damaged, or cannot be read. Check its permissions, or delete its table's folder, and run again."
        ) from error


def _length(file: Path) -> int:
    with _opened(file) as opened:
        return opened.metadata.num_rows


def _read(files: Sequence[Path]) -> Iterator[pa.RecordBatch]:
    for file in files:
        with _opened(file) as opened:
            yield from opened.iter_batches()


def _fetched(frame: DataFrame) -> Iterator[pa.RecordBatch]:
    """Spark streams only rows to the driver, so each row carries a whole batch."""
    for row in map_batches(frame, _packed, pa.schema({"batch": pa.binary()})).toLocalIterator():
        yield from pa.ipc.open_stream(bytes(row[0]))


def _packed(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema, options=options) as stream:
        stream.write(batch)
    yield pa.record_batch({"batch": [sink.getvalue().to_pybytes()]})


def write_parquet(batches: Batches, file: IO[bytes]) -> None:
    with pq.ParquetWriter(file, batches.schema) as writer:
        for batch in batches:
            writer.write(batch)


def write_csv(batches: Batches, file: IO[bytes]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe, as in the results."""
    names = _guarded(pa.array(batches.schema.names)).to_pylist()
    with csv.CSVWriter(file, pa.schema(zip(names, batches.schema.types, strict=True))) as writer:
        for batch in batches:
            writer.write(pa.record_batch([_guarded(column) for column in batch.columns], names))


def _guarded(column: pa.Array) -> pa.Array:
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    return pc.replace_substring_regex(column, f"^({FORMULA.pattern})", r"'\1")


#: By the file's suffix.
WRITERS = {".csv": write_csv, ".parquet": write_parquet}
