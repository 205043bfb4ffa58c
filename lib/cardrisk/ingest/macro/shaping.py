"""From a file's cells to a table with a header, a row for each period, and a column for each key."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from cardrisk.errors import DataError, some_of
from cardrisk.ingest.files.cells import data_rows, header_and_rows, is_date, plain, trimmed
from cardrisk.ingest.files.format import read_cells
from cardrisk.ingest.files.numbers import MISSING
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.macro.across import header_across, lengthened
from cardrisk.ingest.macro.marks import is_value, unflagged
from cardrisk.ingest.macro.ons import ons_table
from cardrisk.ingest.macro.periods import (
    YEAR,
    SeriesTable,
    is_period,
    length_of,
    parts_of,
    spelt,
    with_periods,
)
from cardrisk.ingest.macro.regions import are_regions
from cardrisk.ingest.macro.settings import SeriesSettings

log = logging.getLogger(__name__)

#: The column that holds the label over each row, in a table that has rows of labels.
SECTION = "section"
# A date and then a number, in one cell: a row of data with another delimiter.
_UNSPLIT = re.compile(r"(19|20)\d\d.*[\s;|,](?!(19|20)\d\d$)[\d.,]*\d$")

Cells = list[list[str]]


def read_table(
    path: Path,
    dialect: DialectSettings,
    key: str,
    asked: Collection[str | None],
    date_columns: Sequence[str] = (),
    series: SeriesSettings | None = None,
) -> SeriesTable:
    """The config has `asked` for some columns by name. Only the file of one `series` can do without a header."""
    cells, name = read_cells(path, dialect, key), SeriesTable.name_of(path)
    if ons := ons_table(cells, name, asked):
        return with_periods(SeriesTable.tidied(ons[0], ons[1], name, dialect, key), None)
    labels = _label_rows(cells, dialect)
    body = [row for i, row in enumerate(cells) if i not in labels] or cells
    across = None
    if header := _missing_header(body, dialect, name, key, series):
        rows = data_rows(header, body, [], dialect, name)
    elif across := header_across(body, dialect, name):
        top, below, header = across
        rows = data_rows(header, body[below:], body[:top], dialect, name)
    else:
        header, rows = header_and_rows(_respelt(body), dialect, name)
        cells = _respelt(cells)
    if labels:
        shown = some_of(repr(label[:40]) for label in labels.values())
        log.info("%s: %d rows hold only a title, a label or a note: %s.", name, len(labels), shown)
        if len(set(sections := _sections(cells, labels, rows))) > 1 and SECTION not in map(plain, header):
            header, rows = [*header, SECTION], [[*row, own] for row, own in zip(rows, sections, strict=True)]
    table = _unpacked(SeriesTable.tidied(header, rows, name, dialect, key))
    date_column = table.find(*date_columns)
    if across and not (date_column and is_date(table.text(date_column)[0], dialect)):
        table = lengthened(table, asked)
    return with_periods(table, date_column)


def _respelt(cells: Cells) -> Cells:
    """So that the first rows are known for data however their periods are spelt. No value changes."""

    def period(cell: str) -> str:
        return own if length_of(own := spelt(cell)) in (1, 3, 6) else cell

    return [[period(cell) for cell in row] if 0 < i < 100 else row for i, row in enumerate(cells)]


def _label_rows(cells: Cells, dialect: DialectSettings) -> dict[int, str]:
    """The rows that hold only words: titles, the labels of sections, and footnotes."""
    labels, has_data = {}, False
    for i, row in enumerate(cells):
        text, *others = filter(None, row)
        if others:
            has_data = has_data or any(map(is_value, row))
        # Above the data, a row whose first cell is blank may be the header.
        elif (row[0] or has_data) and _is_words(text, dialect):
            labels[i] = text
    return labels


def _is_words(text: str, dialect: DialectSettings) -> bool:
    is_data = is_value(text) or is_period(text, dialect) or _UNSPLIT.search(text)
    return bool(re.search(r"[^\W\d]{2}", text)) and not is_data


def _sections(cells: Cells, labels: dict[int, str], rows: Cells) -> list[str]:
    """The last label above each of the table's rows."""
    sections, label = list[str](), ""
    for i, row in enumerate(cells):
        label = labels.get(i, label)
        if len(sections) < len(rows) and trimmed(row) == trimmed(rows[len(sections)]):
            sections.append(label)
    return sections


def _missing_header(
    cells: Cells, dialect: DialectSettings, name: str, key: str, series: SeriesSettings | None
) -> list[str] | None:
    """Names for the fields, if the first row is data: it has a period where the next rows do, and a value."""
    first = trimmed(cells[0])
    columns = [[row[i] if i < len(row) else "" for row in cells] for i in range(len(first))]
    dated = [i for i, column in enumerate(columns) if all(is_period(cell, dialect) for cell in column[:3])]
    rest = [i for i in range(len(first)) if i not in dated]
    if not dated or any(is_period(first[i], dialect) for i in rest if not is_value(first[i])):
        return None
    if not any(is_value(first[i]) or (first[i] and unflagged(first[i])[0] in MISSING) for i in rest):
        return None
    fix = f"{name} has data with no header above it. Add a first row that names the columns"
    if series is None or (len(dated) > 1 and not series.date_column):
        raise DataError(f"{fix}.")
    header = [f"field_{i + 1}" for i in range(len(first))]
    when = header.index(series.date_column) if series.date_column in header else dated[0]
    meant = {when: "date"}
    if YEAR.fullmatch(first[when]):
        years, beside = set(columns[when]), [i for i in (when + 1, when - 1) if i in rest]
        parts = [i for i in beside if None not in parts_of(columns[i])]
        # Numbers up to 4 in one year alone could as well be its first months.
        if parts and (len(years) > 1 or not first[parts[0]].isdecimal() or "12" in columns[parts[0]]):
            meant = {when: "year", parts[0]: "period"}
        else:
            meant = {when: "year"}
    numeric = [i for i in rest if i not in meant and any(map(is_value, columns[i]))]
    numeric = [i for i in numeric if header[i] != series.region_column]
    if len(numeric) != 1 and not series.column:
        fields = " or ".join(header[i] for i in numeric)
        is_dated = meant != {when: "year"}
        raise DataError(f"{fix}, or set {key}.column to {fields}." if numeric and is_dated else f"{fix}.")
    if not series.column:
        meant[numeric[0]] = "value"
    keys = {
        i: sorted(set(columns[i]) - {""}) for i in rest if i not in meant and header[i] not in series.where
    }
    if not series.region_column:
        if regions := [i for i, labels in keys.items() if labels and are_regions(labels, series)]:
            meant[regions[0]] = "region"
        elif unknown := [header[i] for i, labels in keys.items() if i < when and len(labels) > 1]:
            raise DataError(
                f"{fix}. Or set {key}.region_column to {unknown[0]} if it holds regions, and {key}.where if not."
            )
    given = (series.date_column, series.column, series.region_column, *series.where)
    header = [own if own in given else meant.get(i, own) for i, own in enumerate(header)]
    log.info("%s has no header. Its fields are read as %s.", name, ", ".join(header))
    return header


def _unpacked(table: SeriesTable) -> SeriesTable:
    r"""With a column for each key, where one cell holds several: `freq,unit,geo\TIME_PERIOD` over `M,PC,PT`."""
    header, columns = list[str](), list[Sequence[str]]()
    for name, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
        packed = re.fullmatch(r"(\w+(?:([,;|])\w+)*)(\\\w+)?", name)
        keys = re.split(r"[,;|]", packed[1]) if packed else [name]
        split = (
            [[key.strip() for key in cell.split(packed[2])] for cell in cells] if packed and packed[2] else []
        )
        if split and all(len(own) == len(keys) for own in split):
            header, columns = header + keys, [*columns, *zip(*split, strict=True)]
        else:
            header, columns = [*header, keys[0] if len(keys) == 1 else name], [*columns, cells]
    if header == table.header:
        return table
    return replace(table, header=header, rows=[list(row) for row in zip(*columns, strict=True)])
