"""Text, split by Arrow. The few records that Arrow would refuse or misread are mended first."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cardrisk.ingest.files import delimited
from cardrisk.ingest.files.archives import File, opened
from cardrisk.ingest.files.limits import MAX_LINE_BYTES
from cardrisk.ingest.files.numbers import SPACES
from cardrisk.ingest.files.readers import lines
from cardrisk.ingest.files.readers.extract import BATCH_ROWS, Batch, Piece
from cardrisk.ingest.files.readers.fixed import Widths
from cardrisk.ingest.files.values import holds, joined

MISCOUNTED = "wrong number of fields"


@dataclass(frozen=True)
class Dialect:
    columns: tuple[str, ...]
    #: The header and the lines above it.
    heading: tuple[str, ...]
    #: Fields in a row. It differs from the header's count where only one of them ends in a delimiter.
    width: int
    delimiter: str
    encoding: str = "utf-8"
    #: Whether every line end, as a byte, ends a record. Otherwise the file is read from its start, by one task.
    by_line: bool = True
    #: In place of the delimiter.
    widths: Widths | None = None


def pieces(path: File, dialect: Dialect) -> list[Piece]:
    if not dialect.by_line:
        return [partial(_streamed, path, dialect)]
    return [partial(_of_range, path, span, dialect) for span in lines.ranges(path)]


def _of_range(path: File, span: lines.Range, dialect: Dialect) -> Iterator[Batch]:
    for block in lines.blocks(path, span):
        yield from of_block(block, dialect)


def of_block(block: bytes, dialect: Dialect) -> Iterator[Batch]:
    return _split(*lines.decoded(block, dialect.encoding), dialect)


def _streamed(path: File, dialect: Dialect) -> Iterator[Batch]:
    with opened(path) as stream:
        found = delimited.lines_of(stream, dialect.encoding, path.name)
        yield from of_records(
            found if dialect.widths else delimited.records(found, dialect.delimiter), dialect
        )


def of_records(records: Sequence[str] | Iterator[str], dialect: Dialect) -> Iterator[Batch]:
    remaining = iter(records)
    while chunk := [record + "\n" for record in islice(remaining, BATCH_ROWS)]:
        texts = pa.array(chunk, pa.string())
        yield from _split(texts, holds(pc.match_substring(texts, "\ufffd")), dialect)


def _split(records: pa.Array, damaged: np.ndarray, dialect: Dialect) -> Iterator[Batch]:
    """Each record ends in a line feed."""
    if (skipped := _is_no_data(records, dialect)).any():
        records, damaged = records.filter(~skipped), damaged[~skipped]
    if not len(records):
        return
    long = holds(pc.greater(pc.binary_length(records), MAX_LINE_BYTES + 1))
    if dialect.widths:
        fields, wrong = dialect.widths.fields(records)
        faults = dict.fromkeys(wrong, "wrong length of line")
    else:
        fields, faults = _delimited(records, long, dialect)
    faults |= dict.fromkeys(np.flatnonzero(damaged).tolist(), f"not {dialect.encoding.upper()}")
    faults |= dict.fromkeys(np.flatnonzero(long).tolist(), "line too long")
    yield Batch(fields, lambda at: [text[:-1] for text in records.take(at).to_pylist()], faults)


def _delimited(
    records: pa.Array, long: np.ndarray, dialect: Dialect
) -> tuple[list[pa.Array], dict[int, str]]:
    faults: dict[int, str] = {}
    regular = _mended(records, np.flatnonzero(long | _is_oddly_quoted(records, dialect)), dialect, faults)
    fields, miscounted = _parse(regular, dialect)
    if miscounted:
        fields, _ = _parse(_mended(regular, np.array(miscounted), dialect, faults), dialect)
    if len(fields[0]) != len(records):
        raise RuntimeError(f"{len(records)} records were split into {len(fields[0])} rows.")
    named = len(dialect.columns)
    for spare in fields[named:]:
        filled = holds(pc.not_equal(pc.utf8_ltrim_whitespace(spare), ""))
        faults = dict.fromkeys(np.flatnonzero(filled).tolist(), MISCOUNTED) | faults
    return fields[:named], faults


def _is_no_data(records: pa.Array, dialect: Dialect) -> np.ndarray:
    nothing = "".join(f"\\x{{{ord(mark):x}}}" for mark in f'{SPACES}"\x1a{dialect.delimiter}')
    headings = pa.array([line + "\n" for line in dialect.heading], pa.string())
    return holds(pc.match_substring_regex(records, f"^[{nothing}]*$")) | holds(pc.is_in(records, headings))


def _is_oddly_quoted(records: pa.Array, dialect: Dialect) -> np.ndarray:
    """A quote that is not closed, or that has a space before it or text after it."""
    if not dialect.delimiter.isascii():
        return np.ones(len(records), bool)
    if b'"' not in joined(records):
        return np.zeros(len(records), bool)
    mark = f"\\x{ord(dialect.delimiter):02x}"
    field = f'(?:"(?:[^"]|"")*"| *(?:[^" \\r\\n{mark}][^\\r\\n{mark}]*)?)'
    return ~holds(pc.match_substring_regex(records, f"^{field}(?:{mark}{field})*\\n$"))


def _mended(records: pa.Array, odd: np.ndarray, dialect: Dialect, faults: dict[int, str]) -> pa.Array:
    """With those at the `odd` positions written again, in the right number of fields. Adds to `faults`."""
    if not len(odd):
        return records
    is_open, written = re.compile(delimited.open_quote(dialect.delimiter)).match, []
    for at, record in zip(odd.tolist(), records.take(odd).to_pylist(), strict=True):
        cells = delimited.split(record[:-1][:MAX_LINE_BYTES], dialect.delimiter)
        if is_open(record[:-1]):
            faults[at] = "unclosed quote"
        elif len(cells) != dialect.width:
            faults[at] = MISCOUNTED
        cells = (cells + [""] * dialect.width)[: dialect.width]
        written.append(_mark(dialect).join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\n")
    mask = np.zeros(len(records), bool)
    mask[odd] = True
    return pc.replace_with_mask(records, mask, pa.array(written, pa.string()))


def _mark(dialect: Dialect) -> str:
    """Arrow's delimiter is one byte. With any other, every record is written again."""
    return dialect.delimiter if dialect.delimiter.isascii() else ","


def _parse(records: pa.Array, dialect: Dialect) -> tuple[list[pa.Array], list[int]]:
    """The fields of the records that have the right number, and the positions of the others."""
    names, content = [str(position) for position in range(dialect.width)], joined(records)
    miscounted: list[int] = []
    # Blocks that fit in the processor's cache are parsed a third faster, but each must hold a whole record.
    block = (1 << 18) + 2 * pc.max(pc.binary_length(records)).as_py()

    def note(row: pyarrow.csv.InvalidRow) -> str:
        miscounted.append(row.number - 1)
        return "skip"

    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        pyarrow.csv.ParseOptions(
            delimiter=_mark(dialect), newlines_in_values=b'"' in content, invalid_row_handler=note
        ),
        pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
    )
    return [column.combine_chunks() for column in table.columns], miscounted
