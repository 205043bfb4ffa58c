"""Tables with their periods across the top, turned into a row for each period."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from cardrisk.errors import DataError, some_of
from cardrisk.ingest.files.cells import is_date, is_header, is_number, plain, trimmed
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.macro.marks import has_values, is_value
from cardrisk.ingest.macro.periods import (
    WHOLE_YEAR,
    YEAR,
    Part,
    SeriesTable,
    holds_years,
    length_of,
    parts_of,
    refuse_fiscal,
    spelt,
    written,
)

log = logging.getLogger(__name__)


def _is_dated(cell: str, dialect: DialectSettings) -> bool:
    return length_of(spelt(cell)) is not None or is_date(spelt(cell), dialect)


def _parts_across(row: Sequence[str]) -> bool:
    """Whether a row names several months, quarters or halves, and no year."""
    parts = parts_of(row)
    return len(set(parts) - {None, WHOLE_YEAR}) > 1 and not any(
        part is None and (is_number(cell) or length_of(spelt(cell)))
        for cell, part in zip(row, parts, strict=True)
    )


def header_across(
    cells: list[list[str]], dialect: DialectSettings, name: str
) -> tuple[int, int, list[str]] | None:
    """The first row of a header of periods, the first row of data, and the header as one row."""
    for i, row in enumerate(cells[:-1][:100]):
        below = cells[i + 1]
        if _over_years(row, below):
            return i, i + 1, trimmed(row)
        dated = [place for place, cell in enumerate(row) if _is_dated(cell, dialect)]
        if not dated:
            continue
        if any(is_value(cell) for place, cell in enumerate(row) if place not in dated):
            return None
        years_only = all(YEAR.fullmatch(spelt(row[place])) for place in dated)
        if (
            years_only
            and _parts_across(below)
            and i + 2 < len(cells)
            and not _over_years(below, cells[i + 2])
        ):
            return i, i + 2, _under_years(row, trimmed(below), name)
        if len(dated) < 2:
            continue
        width = len(trimmed(row))
        under = [below[place] for place in dated if place < len(below)]
        over_dates = any(_is_dated(cell, dialect) and not is_number(cell) for cell in under)
        # Under a row of names, numbers that look like dates are values.
        has_names = any(is_header(above, dialect) and len(trimmed(above)) >= width for above in cells[:i])
        if has_names and (over_dates or any(map(is_number, row))):
            return None
        if not over_dates and (dated[0] > 0 or len(dated) == width):
            # The last period may have a column of flags, with no name.
            has_flags = any(len(trimmed(other)) > width for other in cells[i + 1 :])
            return i, i + 1, row[: width + has_flags]
    return None


def _over_years(row: list[str], below: list[str]) -> bool:
    """Whether a row of months or quarters stands over one that starts with its year."""
    if not _parts_across(row):
        return False
    first = next(place for place, part in enumerate(parts_of(row)) if part not in (None, WHOLE_YEAR))
    return any(holds_years([cell]) for cell in below[:first])


def _under_years(years: list[str], labels: list[str], name: str) -> list[str]:
    """A year stands over the first of its parts, as merged cells leave it."""
    header, year, seen = [], "", set()
    for above, label, part in zip([*years, *[""] * len(labels)], labels, parts_of(labels), strict=False):
        year = spelt(above) if YEAR.fullmatch(spelt(above)) else year
        if part and (not year or (year, part) in seen):
            raise DataError(
                f"{name}: a column '{label}' has no year above it. Write the year over every column."
            )
        seen.add((year, part))
        header.append(written(year, part) if part else label or above)
    return header


def lengthened(table: SeriesTable, asked: Collection[str | None]) -> SeriesTable:
    """The columns of labels, a column of periods and a column of values."""
    header, columns = table.header, list(zip(*table.rows, strict=True))
    if _parts_across(header):
        across = {place: part for place, part in enumerate(parts_of(header)) if part}
        down = next((place for place, cells in enumerate(columns) if holds_years(cells)), None)
        if down is None or "" in columns[down]:
            raise DataError(f"{table.name} has parts of a year across. Give every row its calendar year.")
        across.pop(down, None)
        # The year's mean can be asked for by name.
        if any(
            p == WHOLE_YEAR and plain(header[i]) in map(plain, filter(None, asked)) for i, p in across.items()
        ):
            return table
        refuse_fiscal(table, header[down])
        _check_order(table, across.values())
        periods = {i: [written(spelt(year), part) for year in columns[down]] for i, part in across.items()}
    else:
        labels = {place: spelt(cell) for place, cell in enumerate(header) if _is_dated(cell, table.dialect)}
        if not labels:
            return table
        down, periods = None, {place: [label] * len(table.rows) for place, label in labels.items()}
        if all(map(YEAR.fullmatch, labels.values())):
            for place in range(min(labels)):
                parts = parts_of(columns[place], header[place])
                if None not in parts and len(set(parts)) > 1:
                    down = place
                    _check_order(table, dict.fromkeys(filter(None, parts)))
                    periods = {
                        i: [written(year, p) for p in filter(None, parts)] for i, year in labels.items()
                    }
    return _stacked(table, periods, down)


def _check_order(table: SeriesTable, parts: Collection[Part]) -> None:
    for length in (1, 3, 6):
        numbers = [number for own, number in parts if own == length]
        if numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
            raise DataError(
                f"{table.name}: its months or quarters are not in the calendar's order, so its years may be fiscal "
                "ones. Give a column of dates."
            )


def _stacked(table: SeriesTable, periods: dict[int, list[str]], down: int | None) -> SeriesTable:
    rest = [place for place in range(len(table.header)) if place not in periods and place != down]
    header = table.header
    # Beside the periods stand means, changes and flags, which describe no row.
    beside = [i for i in rest if i > min(periods) and (not header[i] or has_values(table, header[i]))]
    if odd := next((header[i] for i in beside if re.fullmatch(r"\W*[12]\d{3}\W?\w{0,3}", header[i])), None):
        raise DataError(f"{table.name}, the header: '{odd}' is not a date. Correct it.")
    if any(is_value(row[i]) for i in beside if not header[i] for row in table.rows):
        raise DataError(
            f"{table.name} has a column of values with no period above it. Date it, or remove it."
        )
    if beside:
        named = some_of(repr(header[place]) for place in beside)
        log.info(
            "%s: these columns are passed over, because their headings are not periods: %s.",
            table.name,
            named,
        )
    kept = [place for place in rest if place not in beside]
    rows = [
        [*(row[i] for i in kept), own[n], row[place]]
        for n, row in enumerate(table.rows)
        for place, own in periods.items()
    ]
    dates, values = "periods across", "values across"
    return replace(
        table, header=[*(header[i] for i in kept), dates, values], rows=rows, dates=dates, values=values
    )
