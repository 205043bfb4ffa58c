"""Find the records in a Metro 2 file's bytes.

Furnishers' descriptor words are often wrong, and line ends may be absent. So a record is known by its shape, and
ends where its segments do. Whatever else is not blank is a damaged record, and none of it is kept.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view

from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File, opened
from cardrisk.ingest.files.readers import lines
from cardrisk.ingest.files.values import holds

BASE = 426
#: Trailing blanks may be cut from a line, but every account has a surname, which starts after this.
_SHORTEST = 231
_SEGMENTS = {b"J1": 100, b"J2": 200, b"K1": 34, b"K2": 34, b"K3": 40, b"K4": 30, b"N1": 146}
#: A base segment's last reserved places are given what is needed of the segments after it: an associated consumer's
#: ECOA code and information indicator, and a K2 segment's code for bought or sold.
OTHERS_ECOA, OTHERS_INDICATOR, TRADED = (228, 228), (229, 230), (231, 231)
#: The ECOA codes of a joint holder, a guarantor and a maker.
CO_DEBTORS = "257"
_DAY = rb"[01]\d[0-3]\d{5}"
_AMOUNTS = rb"(?:\d{9}| {9}){2}"
#: The first 125 places: the time stamp and, past the keys, the types, the date of opening, amounts and status.
_ACCOUNT = rb"\d{4}1(?:%s\d{6}| {14})[01 ].{52}[A-Z]\d.(?:%s| {8})%s.{4}%s\w\w" % (
    _DAY,
    _DAY,
    _AMOUNTS,
    _AMOUNTS,
)
_CONTROL = rb"\d{4}(?:HEADER|TRAILER)"
_START = re.compile(_ACCOUNT + b"|" + _CONTROL)
_OTHER = b"|".join(b"%s.{0,%d}+" % (name, size - 2) for name, size in _SEGMENTS.items())
_RECORD = re.compile(
    rb"%s.{%d,%d}+(?:%s|(L1.{0,52}+))*+ *+|(?=%s)(.{0,%d}+) *+"
    % (_ACCOUNT, _SHORTEST - 125, BASE - 125, _OTHER, _CONTROL, BASE)
)
#: Blanks, and a block's descriptor word.
_BETWEEN = re.compile(rb"[\s\0\x1a]*+(?:\d{4})?")
#: What follows the base of a plain account: segments with no change of key, the last perhaps trimmed, and blanks.
_PLAIN_TAIL = rb"^(?:%s)*(?:(?:%s)\n)?[\s\x00\x1a]*(?:\d{4})?$" % (
    _OTHER.replace(b"{0,", b"{").replace(b"+", b""),
    _OTHER.replace(b"+", b""),
)
_EBCDIC = bytes(range(256)).decode("cp037").replace("\x85", "\n").encode("latin-1")
_WINDOW = 1 << 16


@dataclass
class Records:
    """Those of one block of a file."""

    #: The base segment of each sound account, as a row of bytes.
    bases: np.ndarray
    #: The L1 segment of each account that has one, by its row.
    key_changes: dict[int, bytes] = field(default_factory=dict)
    #: Headers and trailers.
    controls: list[bytes] = field(default_factory=list)
    damaged: int = 0


def start_of(file: File) -> bytes:
    """The first bytes, in ASCII. Raises for the packed format."""
    with opened(file) as stream:
        start = stream.read(_WINDOW)
    if re.match(rb"[\0-\x7f].\0\0", start, re.DOTALL):
        raise DataError(
            f"{file.name} is Metro 2 in the packed format, or has binary descriptor words. "
            "Ask for the character format, which cardrisk reads."
        )
    return start.translate(_EBCDIC) if is_ebcdic(file) else start


def is_ebcdic(file: File) -> bool:
    with opened(file) as stream:
        return re.fullmatch(rb"[\xf0-\xf9]{4}", stream.read(4)) is not None


def blocks(file: File, span: lines.Range) -> Iterator[bytes]:
    """The records that start in the range, some megabytes at a time."""
    table = _EBCDIC if is_ebcdic(file) else None
    with opened(file) as stream:
        left = float("inf")
        if span is not None:
            start, end = (_record_start(stream, at, table) for at in span)
            left = end - stream.seek(start)
        block = b""
        while chunk := stream.read(int(min(left, lines.BLOCK_BYTES))):
            left -= len(chunk)
            block += chunk.translate(table) if table else chunk
            if left:
                last = [found.start() for found in _START.finditer(block, max(len(block) - _WINDOW, 0))][-1:]
                cut = last[0] if last else max(len(block) - _WINDOW, 0)
                yield block[:cut]
                block = block[cut:]
        yield block


def _record_start(stream: IO[bytes], at: int, table: bytes | None) -> int:
    """The first place from `at` on where a record starts, or else the end of the file."""
    while at:
        stream.seek(at)
        window = stream.read(_WINDOW + BASE)
        if found := _START.search(window.translate(table)):
            return at + found.start()
        if len(window) < _WINDOW + BASE:
            return at + len(window)
        at += _WINDOW
    return 0


def records_in(block: bytes) -> Records:
    block = _one_byte_each(block.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n"))
    plain, places, rest = _plain_accounts(block)
    found, starts = _one_by_one(rest)
    before = np.searchsorted(places, starts, "right")
    return replace(
        found,
        bases=np.insert(plain, before, found.bases, axis=0) if starts else plain,
        key_changes={at + int(before[at]): change for at, change in found.key_changes.items()},
    )


def _plain_accounts(block: bytes) -> tuple[np.ndarray, np.ndarray, bytes]:
    """The bases of the accounts that leave no doubt, found all at once; their places in the rest; and the rest."""
    data = np.frombuffer(block + b"\n" * BASE, np.uint8)
    # A few places of `_ACCOUNT` rule out nearly every other start.
    starts = np.flatnonzero(data[4:-BASE] == ord("1"))
    for place, first, count in ((72, "A", 26), (73, "0", 10), (0, "0", 10), (3, "0", 10), (19, " ", 18)):
        starts = starts[data[starts + place] - np.uint8(ord(first)) < count]
    rows = sliding_window_view(data, BASE)[starts]
    if not (is_account := _matches(rows, np.arange(len(rows) + 1) * BASE, b"^" + _ACCOUNT)).all():
        starts, rows = starts[is_account], rows[is_account]
    ends, line_ends = np.r_[starts, len(block)][1:], np.flatnonzero(data == ord("\n"))
    next_line_ends = line_ends[np.searchsorted(line_ends, starts)]
    sizes = np.minimum(next_line_ends - starts, BASE)
    bounds = np.r_[np.c_[starts, np.minimum(starts + sizes, ends)].ravel(), len(block)]
    whole = (sizes >= _SHORTEST) & (starts + sizes <= ends) & _matches(data, bounds, _PLAIN_TAIL, 2)
    # One that is next to damage may be a part of it.
    plain = whole & np.r_[starts[:1] == 0, whole[:-1]] & np.r_[whole, True][1:]
    if (sizes < BASE).any():
        rows[np.arange(BASE) >= sizes[:, None]] = ord(" ")
    _note_segments(rows, data, starts, np.minimum(next_line_ends, ends))
    others = np.c_[np.r_[0, ends[plain]], np.r_[starts[plain], len(block)]]
    rest = b"".join(block[start:end] for start, end in others[others[:, 0] < others[:, 1]].tolist())
    return rows if plain.all() else rows[plain], np.cumsum(others[:-1, 1] - others[:-1, 0]), rest


def _note_segments(rows: np.ndarray, data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    """Fill in the bases' places from `OTHERS_ECOA` on. Their records lie from `starts` to `ends` in `data`.

    Of several associated consumers, the first co-debtor counts, or else one who has an indicator.
    """
    noted, blank = rows[:, OTHERS_ECOA[0] - 1 : TRADED[1]], ord(" ")
    noted[:] = blank
    at, row = starts + BASE, np.arange(len(rows))
    while (goes_on := at + 2 <= ends[row]).any():
        at, row = at[goes_on], row[goes_on]
        # The name, the third place, and places 97 to 99.
        places = at[:, None] + [0, 1, 2, 96, 97, 98]
        found = np.where(places < ends[row, None], data.take(places, mode="clip"), np.uint8(blank))
        names = np.ascontiguousarray(found[:, :2]).view("S2")[:, 0]
        owes, has_co_debtor = (
            np.isin(code, list(CO_DEBTORS.encode())) for code in (found[:, 3], noted[row, 0])
        )
        counts = np.isin(names, [b"J1", b"J2"]) & ~has_co_debtor & (owes | (found[:, 4] != blank))
        noted[row[counts], :3] = found[counts, 3:]
        noted[row[names == b"K2"], 3] = found[names == b"K2", 2]
        sizes = sum(size * (names == name) for name, size in (_SEGMENTS | {b"L1": 54}).items())
        at = np.where(sizes, at + sizes, ends[row])


def _matches(data: np.ndarray, bounds: np.ndarray, pattern: bytes, every: int = 1) -> np.ndarray:
    """Whether each stretch between two bounds matches, or only every so many. Arrow does not hold Python's lock."""
    buffers = [None, pa.py_buffer(bounds.astype(np.int64)), pa.py_buffer(data)]
    parts = pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)
    return holds(pc.match_substring_regex(parts[every - 1 :: every], pattern.decode()))


def _one_by_one(block: bytes) -> tuple[Records, list[int]]:
    """The records, and where each account starts."""
    found, bases, end, is_account = Records(np.empty(0)), dict[int, bytes](), 0, False
    ends: dict[int, int] = {}
    for record in [*_RECORD.finditer(block), None]:
        start = record.start() if record else len(block)
        if start > end and (gap := block[end:start]).strip(b"\n") and not _BETWEEN.fullmatch(gap):
            first, *rest = gap.split(b"\n")
            # A record that runs on into something else may itself be shifted, so it cannot be trusted.
            if spoilt := is_account and bool(first.strip(b" \0\x1a")):
                found.key_changes.pop(len(bases) - 1, None)
                bases.popitem()
            others = rest if spoilt and len(first) < _SHORTEST else [first, *rest]
            found.damaged += spoilt + sum(not _BETWEEN.fullmatch(text) for text in others)
        if record is None:
            break
        end, is_account = record.end(), record.lastindex != 2
        if not is_account:
            found.controls.append(record[2].ljust(BASE))
            continue
        if record.lastindex:
            found.key_changes[len(bases)] = record[1].ljust(54)
        bases[start], ends[start] = record[0][:BASE].ljust(BASE), end
    found.bases = np.frombuffer(bytearray().join(bases.values()), np.uint8).reshape(-1, BASE)
    spans = np.array([(start, ends[start]) for start in bases], int).reshape(-1, 2)
    _note_segments(found.bases, np.frombuffer(block, np.uint8), spans[:, 0], spans[:, 1])
    return found, list(bases)


def _one_byte_each(block: bytes) -> bytes:
    """The format is ASCII. A name in UTF-8 takes more bytes than places, unless its writer counted bytes."""
    if block.isascii():
        return block
    starts = [found.start() for found in _START.finditer(block)]
    parts = (block[start:end] for start, end in zip([0, *starts], [*starts, len(block)], strict=True))
    return b"".join(part if part.isascii() else _narrowed(part) for part in parts)


def _narrowed(record: bytes) -> bytes:
    if record[:4].isdigit() and len(record.rstrip(b"\n")) == int(record[:4]):
        return record
    try:
        # Not a question mark, which would pass for part of a key and could merge two accounts.
        text = normalize("NFC", record.decode()).replace("\u00a0", " ")
        return re.sub(r"[^\0-\x7f]", "\x7f", text).encode()
    except UnicodeDecodeError:
        return record
