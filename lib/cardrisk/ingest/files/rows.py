"""A small table of typed values as rows of text, spelt so that none is ambiguous."""

from collections.abc import Iterable
from typing import Any

from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File, size_of
from cardrisk.ingest.files.delimited import check_width
from cardrisk.ingest.files.limits import MAX_CELLS, MAX_SMALL_BYTES
from cardrisk.ingest.files.numbers import cell_text
from cardrisk.ingest.files.settings import DialectSettings

TOO_BIG = "It is read whole, so keep only the rows that are needed. Tradelines can be CSV or Parquet instead."


def check_size(file: File) -> None:
    if size_of(file) > MAX_SMALL_BYTES:
        raise DataError(f"{file.name} is over {MAX_SMALL_BYTES // 10**6} MB. {TOO_BIG}")


def as_text(rows: Iterable[Iterable[Any]], settings: DialectSettings, name: str) -> list[list[str]]:
    """The rows that are not blank, all equally long."""
    kept: list[list[str]] = []
    width = 0
    for row in rows:
        cells = [cell_text(value, settings.decimal or ".") for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(cells)
            check_width(width := max(width, len(cells)), name)
        if width * len(kept) > MAX_CELLS:
            raise DataError(f"{name} has over {MAX_CELLS:,} cells. {TOO_BIG}")
    return [cells + [""] * (width - len(cells)) for cells in kept]
