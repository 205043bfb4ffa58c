"""A Stata file's rows have one length, so pyreadstat goes straight to any. Only long strings call for excerpts.

Those are stored after all the rows, which name each by the variable and the row in which it first stood.
"""

import re
import struct
from array import array
from pathlib import Path

import numpy as np

from cardrisk.ingest.files.excerpts.excerpt import Cutter, DamagedError, Excerpt, merged

_START = (
    rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF</byteorder><K>(.{2}|.{4})</K><N>"
)
#: Sections, by their place in the file's map.
_TYPES, _NAMES, _DATA, _STRINGS, _LABELS, _SECTIONS = 2, 3, 9, 10, 11, 14
_LONG_STRING = 32768
#: By type. Any other is a string, and its own width.
_WIDTHS = {_LONG_STRING: 8, 65526: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}
#: By release, how many of the 64 bits that name a long string are its variable's.
_VARIABLE_BITS = {117: 32, 118: 16, 119: 24}


def survey(path: Path) -> tuple[int, Cutter] | None:
    """How many rows it has, and what cuts them out. None if it has no long strings."""
    with path.open("rb") as stream:
        start = stream.read(1024)
    if not (found := re.match(_START, start, re.DOTALL)):
        return None
    try:
        layout = _Layout(path, start, found)
        return (layout.rows, _Cutter(layout)) if layout.places else None
    except (ValueError, OverflowError, OSError, struct.error):
        raise DamagedError("it is damaged or cut short") from None


class _Layout:
    def __init__(self, path: Path, start: bytes, found: re.Match[bytes]) -> None:
        self.path, self.release, self.order = path, int(found[1]), "<" if found[2] == b"L" else ">"
        self.count_at, self.count_type = found.end(), "I" if self.release == 117 else "Q"
        (self.rows,) = struct.unpack_from(self.order + self.count_type, start, self.count_at)
        self.map_at = start.index(tag := b"</header><map>") + len(tag)
        self.sections = struct.unpack_from(f"{self.order}{_SECTIONS}Q", start, self.map_at)
        first, end = (
            self.sections[_TYPES] + len("<variable_types>"),
            self.sections[_NAMES] - len("</variable_types>"),
        )
        types = np.fromfile(path, f"{self.order}u2", (end - first) // 2, offset=first).tolist()
        widths = [_WIDTHS.get(kind, kind) for kind in types]
        self.row_length = sum(widths)
        if self.sections[_DATA] + self.rows * self.row_length > path.stat().st_size:
            raise DamagedError("it is cut short")
        #: Where in a row each long string is named.
        self.places = [sum(widths[:at]) for at, kind in enumerate(types) if kind == _LONG_STRING]


class _Cutter:
    def __init__(self, layout: _Layout) -> None:
        self.layout, bits = layout, _VARIABLE_BITS[layout.release]
        head, names, starts = struct.Struct(f"{layout.order}I{layout.count_type}BI"), array("Q"), array("Q")
        with layout.path.open("rb") as stream:
            starts.append(stream.seek(layout.sections[_STRINGS] + len("<strls>")))
            while stream.read(3) == b"GSO":
                variable, row, _, length = head.unpack(stream.read(head.size))
                names.append(row << bits | variable if layout.order == "<" else variable << 64 - bits | row)
                starts.append(stream.seek(length, 1))
        self.by_name, self.starts = np.argsort(names), np.asarray(starts)
        self.names = np.asarray(names)[self.by_name]

    def __call__(self, start: int, rows: int) -> Excerpt:
        layout, sections = self.layout, list(self.layout.sections)
        header = range(sections[_DATA] + len("<data>"))
        data = range(first := header.stop + start * layout.row_length, first + rows * layout.row_length)
        strings = self._named_in(data)
        between, after = b"</data><strls>", b"</strls>"
        rest = range(sections[_LABELS], layout.path.stat().st_size)
        sections[_STRINGS] = len(header) + len(data) + len("</data>")
        shift = sum(map(len, [header, data, between, *strings, after])) - rest.start
        sections[_LABELS:] = [at + shift for at in sections[_LABELS:]]
        patches = {
            layout.count_at: struct.pack(layout.order + layout.count_type, rows),
            layout.map_at: struct.pack(f"{layout.order}{_SECTIONS}q", *sections),
        }
        return Excerpt(rows, 0, [header, data, between, *strings, after, rest], patches)

    def _named_in(self, data: range) -> list[range]:
        layout = self.layout
        content = np.fromfile(layout.path, np.uint8, len(data), offset=data.start)
        if len(content) < len(data):
            raise DamagedError("it is cut short")
        cells = content.reshape(-1, layout.row_length).take(
            np.add.outer(layout.places, range(8)).ravel(), axis=1
        )
        names = np.unique(cells.view(f"{layout.order}u8").astype(np.uint64))
        at = np.searchsorted(self.names, names := names[names > 0])
        if (at == len(self.names)).any() or (self.names[at] != names).any():
            raise DamagedError("some of its long strings are missing")
        found = np.sort(self.by_name[at])
        return merged(map(range, self.starts[found].tolist(), self.starts[found + 1].tolist()))
