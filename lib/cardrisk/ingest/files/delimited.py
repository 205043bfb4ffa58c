"""Delimited text: its encoding, its delimiter and where its records end. Needs no Spark."""

import codecs
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO

from cardrisk.errors import DataError
from cardrisk.ingest.files.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_RECORD_LINES
from cardrisk.ingest.files.numbers import SPACES, clean
from cardrisk.ingest.files.settings import DialectSettings

#: Commas come last because they also occur inside values.
DELIMITERS = "\t|;,"
GUESSED_ENCODING = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SEP_LINE = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


def detect_encoding(sample: bytes, dialect: DialectSettings, key: str, name: str) -> str:
    """A byte-order mark outranks the setting, so that one folder can hold files of both kinds."""
    encoding = next((found for mark, found in _MARKS.items() if sample.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(sample[:2000]) or dialect.encoding or _utf8_or_not(sample)
    start = sample[:4000].decode(encoding, "replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise DataError(
            f"{name} is not a text file. Export it as CSV, or unpack it; if it is text, set {key}.encoding."
        )
    return encoding


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _utf8_or_not(sample: bytes) -> str:
    """A few damaged bytes among sound UTF-8 do not make it a code page."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return GUESSED_ENCODING if damaged > sound else "utf-8"


def lines_of(stream: IO[bytes], encoding: str, name: str) -> Iterator[str]:
    """Lines however they end. Bytes that the encoding lacks become U+FFFD."""
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    while line := text.readline(MAX_LINE_BYTES + 1):
        if len(line) > MAX_LINE_BYTES:
            raise DataError(
                f"{name} has a line of over {MAX_LINE_BYTES:,} characters. Export it with one row per line."
            )
        yield line.removesuffix("\n").removeprefix("\ufeff")


def open_quote(delimiter: str) -> str:
    """A pattern for a line that ends inside a quoted field."""
    mark, quoted = re.escape(delimiter), ' *+"(?:[^"]++|"")*+'
    return f'^(?:(?:{quoted}"|(?! *"))[^{mark}]*+{mark})*+{quoted}$'


def records(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Lines, joined where a quoted field spans them. A quote that never closes properly takes no others."""
    is_open, source, ahead = re.compile(open_quote(delimiter)).match, iter(lines), deque[str]()
    while (line := ahead.popleft() if ahead else next(source, None)) is not None:
        if '"' in line and is_open(line):
            ahead.extend(islice(source, MAX_RECORD_LINES - len(ahead)))
            for _ in range(_continuations([line, *ahead], delimiter)):
                line += "\n" + ahead.popleft()
        yield line


def _continuations(lines: list[str], delimiter: str) -> int:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        next(reader)
    except csv.Error:
        return 0
    return reader.line_num - 1


def split(record: str, delimiter: str) -> list[str]:
    if '"' not in record:
        return [cell.strip(SPACES) for cell in record.split(delimiter)]
    try:
        return [
            clean(cell) for cell in next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        return [record]


def declared_delimiter(lines: Sequence[str], dialect: DialectSettings) -> str | None:
    match = _SEP_LINE.fullmatch(lines[0]) if lines else None
    return dialect.delimiter or (match[1] if match else None)


def is_sep_line(record: str) -> bool:
    return _SEP_LINE.fullmatch(record) is not None


def regularity(lines: Sequence[str], delimiter: str) -> int:
    """How many of the first records this delimiter splits into the same number of fields."""
    rows = (split(record, delimiter) for record in islice(records(lines, delimiter), 500))
    return max(Counter(len(row) for row in rows if len(row) > 1 and any(row)).values(), default=0)


def check_width(width: int, name: str) -> None:
    if width > MAX_COLUMNS:
        raise DataError(f"{name} has over {MAX_COLUMNS:,} columns. Export only those that are needed.")


def is_bytewise(encoding: str) -> bool:
    """Whether lines can be found before decoding: UTF-8, or a code page that extends ASCII."""
    if encoding == "utf-8":
        return True
    decoded = [codecs.getincrementaldecoder(encoding)("replace").decode(bytes([byte])) for byte in range(256)]
    return all(decoded) and "".join(decoded[:128]) == bytes(range(128)).decode()
