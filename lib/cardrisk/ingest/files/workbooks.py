"""Workbooks, and small SAS and Stata data sets, as rows of text, spelt so that no typed value is ambiguous."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from cardrisk.errors import DataError, did_you_mean
from cardrisk.ingest.files.archives import File, opened, size_of
from cardrisk.ingest.files.delimited import check_width
from cardrisk.ingest.files.kinds import DATA_SETS, kind_of
from cardrisk.ingest.files.limits import MAX_CELLS, MAX_SMALL_BYTES, MAX_UNPACKED_BYTES
from cardrisk.ingest.files.numbers import EXACT, cell_text
from cardrisk.ingest.files.readers import data_sets
from cardrisk.ingest.files.settings import DialectSettings

log = logging.getLogger(__name__)

Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]

_TOO_BIG = "Export it as CSV or Parquet."
_VALUE = re.compile(r"\W*\d[\W\dQET]*|\d*\W?[A-Za-z]{3}\W?\d+")


def read_rows(path: File, dialect: DialectSettings, key: str) -> list[list[str]]:
    """The rows that are not blank, all equally long."""
    if size_of(path) > MAX_SMALL_BYTES:
        raise DataError(f"{path.name} is over {MAX_SMALL_BYTES // 10**6} MB. {_TOO_BIG}")
    kind = str(kind_of(path))
    chosen = None if kind in DATA_SETS else dialect.sheet
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = {
                name: _texts(rows, dialect.decimal or ".", path.name) if chosen in (None, name) else []
                for name, rows in {"xlsx": _xlsx, "xls": _xls}.get(kind, _data_set)(path, dialect)
            }
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # These libraries raise errors of every kind for a damaged file.
        raise DataError(
            f"Cannot read {path.name} as {kind} ({str(error)[:200]}). "
            "It may be damaged, protected by a password or an archive: export it as CSV, or unpack it."
        ) from None
    return _choose(sheets, chosen, key, path.name)


def _choose(sheets: dict[str, list[list[str]]], chosen: str | None, key: str, file: str) -> list[list[str]]:
    if chosen is not None:
        if chosen not in sheets:
            hint = did_you_mean(chosen, sheets)
            raise DataError(
                f"{file} has no sheet '{chosen}'. Set {key}.sheet to one of: {', '.join(sheets)}.{hint}"
            )
        return sheets[chosen]
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if _is_table(sheets[name])] or filled
    if len(tables) > 1:
        raise DataError(f"{file} has data on several sheets. Set {key}.sheet to one of: {', '.join(tables)}.")
    if len(filled) > 1:
        log.info("%s: the sheet '%s' is read, since the others hold only notes.", file, tables[0])
    return sheets[tables[0]] if tables else []


def _is_table(rows: list[list[str]]) -> bool:
    return any(sum(bool(_VALUE.fullmatch(cell)) for cell in row) > 1 for row in rows)


def _texts(rows: Iterable[Iterable[Any]], decimal: str, file: str) -> list[list[str]]:
    kept: list[list[str]] = []
    width = 0
    for row in rows:
        cells = [cell_text(value, decimal) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(cells)
            check_width(width := max(width, len(cells)), file)
        if width * len(kept) > MAX_CELLS:
            raise DataError(f"{file} has over {MAX_CELLS:,} cells. {_TOO_BIG}")
    return [cells + [""] * (width - len(cells)) for cells in kept]


def _padded(value: Any, number_format: str | None) -> Any:
    """An identifier shown as 007 may be stored as 7."""
    if number_format and re.fullmatch("00+", number_format) and isinstance(value, int | float):
        return f"{int(value):0{len(number_format)}d}" if value == int(value) and value < EXACT else value
    return value


def _content(path: File) -> bytes:
    with opened(path) as stream:
        return stream.read(MAX_SMALL_BYTES)


def _xlsx(path: File, dialect: DialectSettings) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(content := io.BytesIO(_content(path))) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"{path.name} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. {_TOO_BIG}")
    with content as stream:
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some writers declare a smaller range than they fill.
            yield sheet.title, ([_padded(c.value, c.number_format) for c in row] for row in sheet.iter_rows())


def _xls(path: File, dialect: DialectSettings) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=_content(path), logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _padded(cell.value, style and style.format_str)

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _data_set(path: File, dialect: DialectSettings) -> Sheets:
    table = data_sets.extract(path, str(kind_of(path)), dialect.encoding, path.name)
    batches = (batch for piece in table.pieces for batch in piece())
    rows = (
        row for batch in batches for row in zip(*(field.to_pylist() for field in batch.fields), strict=True)
    )
    yield "", chain([table.columns], rows)
