"""A file that some library reads as pandas or Arrow frames, and a pandas frame as Arrow columns."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.archives import File, opened, reading
from cardrisk.ingest.files.delimited import check_width
from cardrisk.ingest.files.readers import zones
from cardrisk.ingest.files.readers.extract import BATCH_ROWS, Batch, Extract, sample_of, spread, typed_batch

Frames = Callable[[IO[bytes]], Iterable[Any]]
#: The columns and the sample come from so many rows at the start.
HEAD_ROWS = 1_000_000


def extract(file: File, name: str, format_name: str, frames: Frames) -> Extract:
    batches = partial(_batches, file, format_name, frames)
    head, seen = [], 0
    types: dict[str, pa.DataType] = {}
    for batch in batches():
        head.append(batch.take(spread(len(batch))))
        # A column that is text anywhere is text, and one that is empty says nothing.
        for column, field in zip(batch.schema.names, batch.columns, strict=True):
            if column not in types or (field.null_count < len(field) and not values.is_text(types[column])):
                types[column] = field.type if field.null_count < len(field) else pa.null()
        if (seen := seen + len(batch)) >= HEAD_ROWS:
            break
    if not types:
        raise DataError(f"{name} is empty. Remove it, or export it again.")
    check_width(len(columns := list(types)), name)
    sample = partial(sample_of, [_fields(batch, columns, name) for batch in head])
    pieces = [partial(_read, batches, columns, name)]
    stored = {column: [zone] for column, zone in zones.of_schema(pa.schema(types)).items()}
    return Extract(name, columns, sample, pieces, list(types.values()), zones=stored)


def _batches(file: File, format_name: str, frames: Frames) -> Iterator[pa.RecordBatch]:
    # The reader is closed first, since it may still touch the stream as it closes.
    with opened(file) as stream, reading(file, format_name), closing(_each(frames(stream))) as given:
        for frame in given:
            table = to_arrow(frame) if isinstance(frame, pd.DataFrame) else pa.table(frame)
            if len(set(table.column_names)) < table.num_columns:
                raise DataError(f"{file} has two columns of the same name. Rename or remove one.")
            yield from filter(len, table.to_batches(BATCH_ROWS))


def _each(given: Iterable[Any]) -> Generator[Any, None, None]:
    """A reader may give one frame, and not several."""
    yield from [given] if isinstance(given, pd.DataFrame | pa.Table | pa.RecordBatch) else given


def _read(
    batches: Callable[[], Iterator[pa.RecordBatch]], columns: Sequence[str], name: str
) -> Iterator[Batch]:
    return (typed_batch(columns, _fields(batch, columns, name)) for batch in batches())


def _fields(batch: pa.RecordBatch, columns: Sequence[str], name: str) -> list[pa.Array]:
    fields = dict(zip(batch.schema.names, batch.columns, strict=True))
    if late := sorted(set(fields) - set(columns)):
        raise DataError(
            f"{name} has a column '{late[0]}' that its first {HEAD_ROWS:,} rows lack. Split the file where it starts."
        )
    return [fields.get(column, pa.nulls(len(batch))) for column in columns]


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    frame = with_named_index(frame)
    columns = [_column(frame.iloc[:, place]) for place in range(frame.shape[1])]
    return pa.table(columns, names=list(map(str, frame.columns)))


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The levels of the index that have names of their own become columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _column(values: pd.Series) -> pa.Array:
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
