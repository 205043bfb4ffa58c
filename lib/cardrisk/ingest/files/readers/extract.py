"""What every reader gives: a table's columns, a sample of them, and pieces that can be read apart."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from cardrisk.ingest.files.numbers import cell_text

#: Rows in a batch, where a reader can choose.
BATCH_ROWS = 65_536
#: Rows that a sample takes from one part of a file.
SAMPLE_ROWS = 1_000


@dataclass(frozen=True)
class Batch:
    """Some records, with their fields as the file stores them: text, or typed."""

    fields: Sequence[pa.Array]
    #: The original text of the records at some positions, for the quarantine.
    raw: Callable[[np.ndarray], list[str]]
    #: Why a record, by its position, is set aside whatever its fields hold.
    faults: Mapping[int, str] = field(default_factory=dict)
    #: Columns that go into the table of rows as they are.
    carried: Mapping[str, pa.Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.fields[0])


#: It is sent to a task, so it holds a path and not the data.
Piece = Callable[[], Iterator[Batch]]


@dataclass(frozen=True)
class Extract:
    name: str
    columns: Sequence[str]
    #: Sampled values of each column, as text. Only those at the given positions need be there.
    sample: Callable[[Collection[int]], list[list[str]]]
    pieces: Sequence[Piece] = ()
    #: Each column's type, if the format has types.
    types: Sequence[pa.DataType] = ()
    encoding: str = "utf-8"
    #: For each column of instants, the zones that its files store.
    zones: Mapping[str, Collection[str]] = field(default_factory=dict)
    #: Whether the pieces hold their rows already, so that no task need open the file.
    is_held: bool = False
    #: The columns to which the reader has given their final names.
    named: Collection[str] = ()
    #: The types of the columns that its batches carry.
    carried: Mapping[str, pa.DataType] = field(default_factory=dict)

    def rows(self) -> Iterator[Sequence[object]]:
        """The header, then every row."""
        yield self.columns
        for batch in (batch for piece in self.pieces for batch in piece()):
            yield from zip(*(values.to_pylist() for values in batch.fields), strict=True)


def spread(size: int, among: int | None = None) -> list[int]:
    """The positions to sample in a batch of this size, which may be one of several with `among` rows in all."""
    stride = 1 + (among or size) // SAMPLE_ROWS
    # A stride alone could fall in step with the months.
    return [min(i + (i // stride * 7) % stride, size - 1) for i in range(0, size, stride)]


def sample_of(chunks: Sequence[Sequence[pa.Array]], positions: Collection[int]) -> list[list[str]]:
    """An `Extract.sample` of typed rows that are at hand."""
    return [
        [cell_text(value, ".") for chunk in chunks for value in chunk[at].to_pylist()]
        if at in positions
        else []
        for at in range(len(chunks[0]))
    ]


def typed_batch(columns: Sequence[str], fields: Sequence[pa.Array]) -> Batch:
    """A typed record's original text is its JSON."""

    def raw(positions: np.ndarray) -> list[str]:
        rows = zip(*(_listed(values.take(positions)) for values in fields), strict=True)
        named = (
            {n: value for n, value in zip(columns, row, strict=True) if value is not None} for row in rows
        )
        return [json.dumps(row, default=str, ensure_ascii=False, separators=(",", ":")) for row in named]

    return Batch(fields, raw)


def _listed(values: pa.Array) -> list[object]:
    # Python's own dates end with the year 9999.
    is_dated = pa.types.is_timestamp(values.type) or pa.types.is_date(values.type)
    return (values.cast(pa.string()) if is_dated else values).to_pylist()
