"""A SAS transport file is some 80-byte header records, then rows of one length, then blanks up to a whole record."""

from functools import partial
from pathlib import Path
from typing import IO

from cardrisk.ingest.files.excerpts.excerpt import Cutter, DamagedError, Excerpt

_RECORD = 80
_BEFORE_ROWS, _MEMBER = b"HEADER RECORD*******OBS", b"HEADER RECORD*******MEMB"
#: Where the record before the rows counts them, from version 8 on.
_COUNT = slice(48, 63)


def survey(path: Path, row_length: int) -> tuple[int, Cutter]:
    """How many rows it has, and what cuts them out."""
    with path.open("rb") as stream:
        while not (record := stream.read(_RECORD)).startswith(_BEFORE_ROWS):
            if not record:
                raise DamagedError("it is cut short")
        start, said = stream.tell(), record[_COUNT].strip()
        length = _length_in_use(stream)
        stream.seek(start + length - (odd := length % row_length))
        # Some programs pad with zero bytes, too few to make a row.
        if len(rest := stream.read(row_length)) < min(row_length, _RECORD) and not rest.strip(b"\0"):
            length -= odd
    size = path.stat().st_size
    rows = int(said) if said.isdigit() and int(said) else -(-length // row_length)
    if start + rows * row_length > size or size % _RECORD:
        raise DamagedError("it is cut short")
    if rows * row_length < length:
        raise DamagedError("it has more rows than it says")
    return rows, partial(_cut, start, row_length)


def _length_in_use(stream: IO[bytes]) -> int:
    """Of the rest of the file, without the blanks at its end."""
    passed = length = 0
    while block := stream.read(_RECORD << 14):
        if _MEMBER in block:
            raise DamagedError("it holds more than one data set")
        if used := len(block.rstrip(b" ")):
            length = passed + used
        passed += len(block)
    return length


def _cut(header: int, row_length: int, start: int, rows: int) -> Excerpt:
    first = header + start * row_length
    # Blank rows at an excerpt's end would pass for padding, so one that is never read follows them.
    return Excerpt(rows, parts=[range(header), range(first, first + rows * row_length), bytes(row_length)])
