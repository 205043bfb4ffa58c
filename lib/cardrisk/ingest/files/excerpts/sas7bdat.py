"""A sas7bdat file is a header and then pages of one size.

A data page holds rows. Any other holds subheaders, each of which is metadata or one row of a compressed file, and a
mixed page has plain rows after them. Rows are counted here as ReadStat, inside pyreadstat, counts them.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from cardrisk.ingest.files.excerpts.excerpt import Cutter, DamagedError, Excerpt, merged, whole

#: Bits of a page's type.
_KIND, _DATA, _MIXED, _HAS_DELETED, _UNREAD = 0x0F00, 0x0100, 0x0200, 0x0080, 0x9000
#: What a subheader's pointer says of it. A row that grew has moved to another page, and left a reference.
_PLAIN, _REFERENCE, _COMPRESSED = 0, 3, 4
#: How metadata starts. All from the last one up are about columns.
_ROW_SIZE, _COLUMN_SIZE = 0xF7F7F7F7, 0xF6F6F6F6
_COUNTS, _FORMAT, _COLUMNS = 0xFFFFFC00, 0xFFFFFBFE, 0xFFFFFFF8


class _Header:
    def __init__(self, start: bytes) -> None:
        self.order: Literal["little", "big"] = "little" if start[37] else "big"
        #: The bytes in a count or an offset.
        self.word = 8 if start[32] == 0x33 else 4
        sizes = 200 if start[35] == 0x33 else 196
        self.size, self.page_size = self.number(start, sizes, 4), self.number(start, sizes + 4, 4)
        self.page_count_at = sizes + 8
        self.page_count = self.number(start, self.page_count_at, self.word)
        self.pointers_at = 4 * self.word + 8
        self.word_type = np.dtype(f"u{self.word}").newbyteorder("<" if start[37] else ">")
        rest = [("storage", "u1"), ("may_be_row", "u1"), ("unused", f"V{self.word - 2}")]
        self.pointer = np.dtype([("offset", self.word_type), ("length", self.word_type), *rest])

    def number(self, content: bytes, at: int, size: int) -> int:
        return int.from_bytes(content[at : at + size], self.order)

    def bytes_of(self, page: int) -> range:
        return range(start := self.size + page * self.page_size, start + self.page_size)


@dataclass
class _Pages:
    header: _Header
    #: The rows of each page that are not deleted.
    rows: list[int] = field(default_factory=list)
    #: The pages that every excerpt has. The first data page is one, since metadata after it is read backwards.
    shared: list[int] = field(default_factory=list)
    #: For a page with references, the place of each and the page that it names.
    references: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    row_length: int = 0
    mixed_rows: int = 0
    has_data: bool = False

    def add(self, page: bytes) -> None:
        header, index = self.header, len(self.rows)
        kind, blocks, subheaders = (header.number(page, header.pointers_at - back, 2) for back in (8, 6, 4))
        is_shared, rows = False, 0
        if kind & _KIND == _DATA:
            is_shared, self.has_data = not self.has_data, True
            rows = self._live(page, kind, header.pointers_at, blocks)
        elif not kind & _UNREAD:
            pointers = np.frombuffer(page, header.pointer, subheaders, header.pointers_at)
            is_shared, rows = self._subheaders(page, pointers)
            if kind & _KIND == _MIXED:
                start = header.pointers_at + pointers.nbytes
                is_shared, rows = True, rows + self._live(page, kind, start + -start % 8, self.mixed_rows)
        self.rows.append(rows)
        if is_shared:
            self.shared.append(index)

    def _live(self, page: bytes, kind: int, start: int, rows: int) -> int:
        """A bit for each row follows the rows and the page's unused bytes, and is set if it was deleted."""
        if not kind & _HAS_DELETED:
            return rows
        at = start + rows * self.row_length + self.header.number(page, 3 * self.header.word, self.header.word)
        return rows - int(np.unpackbits(np.frombuffer(page[at:], np.uint8), count=rows).sum())

    def _subheaders(self, page: bytes, pointers: np.ndarray) -> tuple[bool, int]:
        """Whether any is metadata, and how many are rows."""
        header, used = self.header, pointers["length"] > 0
        moved = np.flatnonzero(used & (pointers["storage"] == _REFERENCE))
        if len(moved):
            places, targets = header.pointers_at + moved * pointers.itemsize, pointers["offset"][moved] - 1
            self.references[len(self.rows)] = list(zip(places.tolist(), targets.tolist(), strict=True))
        plain = pointers[used & (pointers["storage"] == _PLAIN)]
        places = plain["offset"].astype(int)[:, None] + np.arange(header.word)
        starts = np.frombuffer(page, np.uint8)[places].view(header.word_type)[:, 0].astype(np.uint64)
        # Of a 64-bit signature, the two sizes fill the first half. The others are padded with ones.
        first = starts >> 32 if header.word == 8 and header.order == "big" else starts
        low, is_padded = starts & 0xFFFFFFFF, (starts >> 32 == 0xFFFFFFFF) | (header.word == 4)
        is_known = np.isin(first, [_ROW_SIZE, _COLUMN_SIZE])
        is_known |= is_padded & (np.isin(low, [_COUNTS, _FORMAT]) | (low >= _COLUMNS))
        for at in plain["offset"][first == _ROW_SIZE].tolist():
            length, total, mixed = (
                header.number(page, at + n * header.word, header.word) for n in (5, 6, 15)
            )
            self.row_length, self.mixed_rows = length, min(mixed, total)
        is_row = (plain["may_be_row"] > 0) & ~is_known
        compressed = used & (pointers["storage"] == _COMPRESSED)
        return not is_row.all(), int(is_row.sum() + compressed.sum()) + len(moved)


def survey(path: Path, rows: int) -> Cutter:
    """What cuts out the `rows` that the file says it has."""
    with path.open("rb") as stream:
        pages = _Pages(header := _Header(stream.read(256)))
        if header.bytes_of(header.page_count).start > path.stat().st_size:
            raise DamagedError("it is cut short")
        stream.seek(header.size)
        try:
            for _ in range(header.page_count):
                pages.add(stream.read(header.page_size))
        except (ValueError, IndexError):
            raise DamagedError(f"page {len(pages.rows) + 1} is damaged") from None
    # Where the pages do not add up, pyreadstat is left to find the rows or the fault, however long that takes.
    return _Cutter(pages) if sum(pages.rows) == rows else whole


class _Cutter:
    def __init__(self, pages: _Pages) -> None:
        self.pages, self.ends = pages, np.cumsum(pages.rows)

    def __call__(self, start: int, rows: int) -> Excerpt:
        pages, header = self.pages, self.pages.header
        first, last = np.searchsorted(self.ends, [start, start + rows - 1], "right").tolist()
        read = sorted({*pages.shared, *(page for page in range(first, last + 1) if pages.rows[page])})
        skipped = sum(pages.rows[page] for page in read if page <= first) - (int(self.ends[first]) - start)
        # The pages that rows have moved to come last, where their own rows are not reached.
        position, patches = {page: at for at, page in enumerate(read)}, {}
        for page in read:
            for place, target in pages.references.get(page, ()):
                if target >= header.page_count:
                    raise DamagedError(f"page {page + 1} is damaged")
                number = position.setdefault(target, len(position)) + 1
                patches[header.bytes_of(position[page])[place]] = number.to_bytes(header.word, header.order)
        patches[header.page_count_at] = len(position).to_bytes(header.word, header.order)
        return Excerpt(rows, skipped, merged([range(header.size), *map(header.bytes_of, position)]), patches)
