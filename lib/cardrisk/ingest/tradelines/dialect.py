"""How one file of tradelines is laid out, and a sample of its rows. Needs no Spark."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from cardrisk.errors import DataError
from cardrisk.ingest.files import delimited
from cardrisk.ingest.files.archives import File, is_packed, opened, size_of
from cardrisk.ingest.files.delimited import records, split
from cardrisk.ingest.files.limits import MAX_LINE_BYTES, MAX_TITLE_ROWS
from cardrisk.ingest.files.numbers import SPACES, read_number
from cardrisk.ingest.files.readers import text
from cardrisk.ingest.files.readers.extract import Extract, Piece
from cardrisk.ingest.files.readers.fixed import Widths
from cardrisk.ingest.files.readers.text import Dialect
from cardrisk.ingest.tradelines.schema import match_key, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import fr_y14m

log = logging.getLogger(__name__)

KEY = "tradelines"
HEAD_LINES = 1_000
_HEAD_BYTES, _BLOCK_BYTES, _BLOCKS = 1 << 18, 1 << 13, 32
#: An archive cannot seek, so its sample thins out and ends here.
_PACKED_REACH = 1 << 28
_WORKBOOK_SAMPLE = 20_000


class NoHeaderError(DataError):
    """The rows have so many `fields`, and no names."""

    def __init__(self, name: str, fields: int) -> None:
        self.fields = fields
        super().__init__(
            f"{name} has no header in its first {MAX_TITLE_ROWS} rows. Name its columns in {KEY}.header."
            if fields > 1
            else f"{name} has only one column. Set {KEY}.delimiter to what parts its fields, or give {KEY}.widths."
        )


@dataclass(frozen=True)
class Survey:
    dialect: Dialect
    #: Sampled values of each column.
    sample: list[list[str]]

    def extract(self, name: str, pieces: Sequence[Piece] = ()) -> Extract:
        return Extract(
            name, self.dialect.columns, lambda _: self.sample, pieces, encoding=self.dialect.encoding
        )


def of_file(path: File, settings: TradelineSettings, names: Collection[str], name: str) -> Extract:
    """`names` are column names to expect, which tell the header from the titles."""
    survey = of_blocks(list(_blocks(path)), settings, names, name)
    return survey.extract(name, text.pieces(path, survey.dialect))


def of_blocks(blocks: list[bytes], settings: TradelineSettings, names: Collection[str], name: str) -> Survey:
    """The first block starts the file, and the others start anywhere. Unless one is all, each may end anywhere."""
    encoding = delimited.detect_encoding(b"".join(blocks), settings, KEY, name)
    head, *rest = (list(delimited.lines_of(io.BytesIO(block), encoding, name)) for block in blocks)
    head = head[:-1] if rest else head
    parts = [head, *(lines[1:-1] for lines in rest)]
    if settings.widths:
        found = [line for lines in parts for line in lines]
        survey = _fixed_survey(found, settings, names, name)
    else:
        delimiter = delimited.declared_delimiter(head, settings) or _delimiter(head, settings, names)
        found = [record for lines in parts for record in records(lines, delimiter)]
        survey = _survey(found, delimiter, settings, names, name)
    by_line = delimited.is_bytewise(encoding) and not any("\n" in record for record in found)
    return replace(survey, dialect=replace(survey.dialect, encoding=encoding, by_line=by_line))


def _delimiter(head: list[str], settings: TradelineSettings, names: Collection[str]) -> str:
    def merit(mark: str) -> tuple[int, int, int]:
        fitting = sum(len(split(line, mark)) == len(settings.header) for line in head[:HEAD_LINES])
        return fitting, max(_matches(head, mark, names), default=0), delimited.regularity(head, mark)

    return max(delimited.DELIMITERS, key=merit)


def _blocks(path: File) -> Iterator[bytes]:
    with opened(path) as stream:
        head = stream.read(_HEAD_BYTES)
        if len(head.splitlines()) < 2 * MAX_TITLE_ROWS:
            head += stream.read(4 * MAX_LINE_BYTES + 8)
        more = stream.read(_HEAD_BYTES)
        if len(more) < _HEAD_BYTES:
            yield head + more
            return
        yield head
        if is_packed(path):
            at = len(head) + len(more)
            # Whole characters, in UTF-16 and UTF-32.
            while at < _PACKED_REACH and (block := stream.read(max(at // 16 * 4, _BLOCK_BYTES))):
                yield block[-(_BLOCK_BYTES + len(block) % 4) :]
                at += len(block)
            return
        for k in range(1, _BLOCKS + 1):
            offset = len(head) + (size_of(path) - _BLOCK_BYTES - len(head)) * k // _BLOCKS
            stream.seek(offset - offset % 4)
            yield stream.read(_BLOCK_BYTES)


def of_rows(rows: list[list[str]], settings: TradelineSettings, names: Collection[str], name: str) -> Extract:
    """Rows that were read whole, as a workbook's are."""
    found = [_record(row) for row in rows]
    sample = found[:HEAD_LINES] + found[HEAD_LINES :: 1 + len(found) // _WORKBOOK_SAMPLE]
    survey = _survey(sample, ",", settings, names, name)
    return replace(survey.extract(name, [partial(text.of_records, found, survey.dialect)]), is_held=True)


def _record(cells: list[str]) -> str:
    written = io.StringIO()
    csv.writer(written).writerow(cells)
    return written.getvalue().removesuffix("\r\n")


def _matches(lines: Sequence[str], delimiter: str, names: Collection[str]) -> list[int]:
    """For each of the first records, how many of the expected names it has. One alone may be a title."""
    keys = {match_key(snake_case(name)) for name in (*names, *fr_y14m.NAMES) if not name.isdigit()} - {""}
    first = islice(records(lines, delimiter), MAX_TITLE_ROWS + 1)
    counts = (len(keys & {match_key(snake_case(cell)) for cell in split(line, delimiter)}) for line in first)
    return [n if n > 1 else 0 for n in counts]


def _survey(
    found: list[str], delimiter: str, settings: TradelineSettings, names: Collection[str], name: str
) -> Survey:
    kept = [record for record in found if any(split(record, delimiter))]
    rows, matches = [split(record, delimiter) for record in kept], _matches(kept, delimiter, names)
    given = settings.header or (
        rows and not max(matches) and fr_y14m.header_for(rows[0], settings.format == "fr_y14m")
    )
    header, at = _header(rows, given or [], matches, name)
    delimited.check_width(len(header), name)
    if titles := sum(not delimited.is_sep_line(record) for record in kept[: max(at, 0)]):
        log.info("%s: rows above the header are skipped as titles (%s).", name, titles)
    body = [row for row in rows[at + 1 :] if row != header]
    if any(len(row) == len(header) and row[0] in header and sorted(row) == sorted(header) for row in body):
        raise DataError(f"{name} has a second header, in another order. Split it into one file per header.")
    named = max(i for i, cell in enumerate(header, 1) if cell)
    width = _width(len(header), named, body)
    if settings.header and body and 2 * sum(len(row) == width for row in body) < len(body):
        usual = Counter(map(len, body)).most_common(1)[0][0]
        raise DataError(
            f"{KEY}.header has {len(header)} names, but the rows of {name} have {usual} fields. "
            f"Name each, or set {KEY}.delimiter or {KEY}.widths."
        )
    columns = tuple(header[:width])
    sample = [[row[i] for row in body if len(row) == width] for i in range(len(columns))]
    heading = [
        record for i, record in enumerate(kept[: max(at, 0) + 1]) if i <= at or delimited.is_sep_line(record)
    ]
    return Survey(Dialect(columns, tuple(heading), width, delimiter), sample)


def _is_named(row: Sequence[str], header: Sequence[str]) -> bool:
    """Names in fixed widths may be cut short."""
    pairs = zip(map(match_key, row), map(match_key, header), strict=False)
    return 2 * sum(len(cell) > 1 and name.startswith(cell) for cell, name in pairs) > len(header)


def _fixed_survey(found: list[str], settings: TradelineSettings, names: Collection[str], name: str) -> Survey:
    widths, kept = Widths(tuple(settings.widths)), [line for line in found if line.strip(SPACES + "\x1a")]
    rows = [widths.cut(line) for line in kept]
    header, at = _header(rows, settings.header, _matches(list(map(_record, rows)), ",", names), name)
    # A printed report rules a line under its header.
    at += bool(at >= 0 and kept[at + 1 :] and not kept[at + 1].strip("-= "))
    body, total = kept[at + 1 :], widths.edges[-1]
    reach = Counter(len(line) if len(line) < total else max(len(line.rstrip()), total) for line in body)
    if body and ((max(reach) < total and len(reach) == 1) or reach.most_common(1)[0][0] > total):
        raise DataError(
            f"{KEY}.widths add up to {total}, but the lines of {name} have {reach.most_common(1)[0][0]} characters."
        )
    sample = [[row[i] for row in rows[at + 1 :]] for i in range(len(header))]
    dialect = Dialect(tuple(header), tuple(kept[: at + 1]), len(header), " ", widths=widths.learnt(body))
    return Survey(dialect, sample)


def _width(header: int, named: int, body: list[list[str]]) -> int:
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else header
    only_blanks = usual >= named and not any(any(row[header:]) for row in body if len(row) == usual)
    return usual if only_blanks else header


def _header(rows: list[list[str]], given: list[str], matches: list[int], name: str) -> tuple[list[str], int]:
    """The columns' names, and the position of the row that has them: -1 if none does."""
    if not rows:
        raise DataError(f"{name} is empty. Remove it, or export it again.")
    if given:
        # A file may have the header that it was said to lack.
        return given, next((i for i, row in enumerate(rows[:MAX_TITLE_ROWS]) if _is_named(row, given)), -1)
    if max(matches):
        return rows[at := matches.index(max(matches))], at
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    for at, row in enumerate(rows[: MAX_TITLE_ROWS + 1] if usual > 1 else []):
        if len(row) >= usual - 1 and sum(map(bool, row)) > max(usual / 2, 1) and not any(map(_is_value, row)):
            return row, at
    raise NoHeaderError(name, usual)


def _is_value(cell: str) -> bool:
    return read_number(cell, ".") is not None or re.fullmatch(r"[-\d/.,: ]+", cell) is not None
