"""Excel workbooks, as the rows of one sheet."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from cardrisk.errors import DataError, did_you_mean
from cardrisk.ingest.files.archives import File, opened, reading
from cardrisk.ingest.files.format import Format
from cardrisk.ingest.files.limits import MAX_SMALL_BYTES, MAX_UNPACKED_BYTES
from cardrisk.ingest.files.numbers import EXACT
from cardrisk.ingest.files.rows import TOO_BIG, as_text, check_size
from cardrisk.ingest.files.settings import DialectSettings

log = logging.getLogger(__name__)

Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]

_VALUE = re.compile(r"\W*\d[\W\dQET]*|\d*\W?[A-Za-z]{3}\W?\d+")


class Excel(Format):
    name = "excel"
    suffixes = (".xlsx", ".xlsm", ".xls")
    first_bytes = rb"PK\x03\x04|\xd0\xcf\x11\xe0"
    passes_for_text = True
    names_columns = False

    def rows(self, file: File, settings: DialectSettings, key: str) -> list[list[str]]:
        check_size(file)
        with opened(file) as stream:
            content = stream.read(MAX_SMALL_BYTES)
        with reading(file, "a workbook"), warnings.catch_warnings(action="ignore"):
            sheets = {
                title: as_text(rows, settings, file.name) if settings.sheet in (None, title) else []
                for title, rows in (_xlsx(content, file.name) if content.startswith(b"PK") else _xls(content))
            }
        return _choose(sheets, settings.sheet, key, file.name)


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


def _padded(value: Any, number_format: str | None) -> Any:
    """An identifier shown as 007 may be stored as 7."""
    if number_format and re.fullmatch("00+", number_format) and isinstance(value, int | float):
        return f"{int(value):0{len(number_format)}d}" if value == int(value) and value < EXACT else value
    return value


def _xlsx(content: bytes, name: str) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"{name} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. {TOO_BIG}")
    with io.BytesIO(content) as stream:
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some writers declare a smaller range than they fill.
            yield sheet.title, ([_padded(c.value, c.number_format) for c in row] for row in sheet.iter_rows())


def _xls(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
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
