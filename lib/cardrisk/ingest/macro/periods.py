"""Years and their parts, in one spelling: 2012, 2012H1, 2012Q1 and 2012-01."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files.calendar import period_months
from cardrisk.ingest.files.cells import QUARTER, is_date, names_dates, plain
from cardrisk.ingest.files.dates import MONTH_NAME, MONTHS, DateStyle, read_date
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.files.tables import Table
from cardrisk.ingest.macro.marks import is_value, unflagged, without_notes

log = logging.getLogger(__name__)

#: A part of a year: its length in months, and its number.
Part = tuple[int, int]
WHOLE_YEAR = (12, 1)
YEAR = re.compile(r"(1[6-9]|2[01])\d\d")

_NAMES = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}
_LENGTHS = {"m": 1, "month": 1, "mon": 1, "q": 3, "qtr": 3, "quarter": 3, "t": 3}
_LENGTHS |= dict.fromkeys(("h", "s", "half", "halfyear", "semester"), 6)
_UNITS = "|".join(_LENGTHS)
_ORDINALS = ("first", "second", "third", "fourth")
_SPELT_OUT: dict[str, Part] = {
    **{name: (3, n) for n, name in enumerate(("i", "ii", "iii", "iv"), 1)},
    **{MONTHS[i] + MONTHS[i + n - 1]: (n, i // n + 1) for n in (3, 6) for i in range(0, 12, n)},
}
_YEARLY = re.compile(r"a|a0?1|an|year|(annual|ann|yearly|year)?(average|avg|ave|mean)|annual|yearly")
_MONTH = re.compile(rf"[12]\d{{3}}([- ]?{MONTH_NAME}|[-m]\d\d)|{MONTH_NAME}[- ]?[12]\d{{3}}", re.IGNORECASE)


@dataclass(frozen=True)
class SeriesTable(Table):
    """`dates` and `values` name the columns that reshaping made, if it made them."""

    dates: str | None = None
    values: str | None = None

    def when(self, given: str | None, setting: str | None) -> tuple[pd.DataFrame, list[str]]:
        return self.periods(self.dates or given, setting)

    def period_column(self, given: str | None) -> str:
        """The column in which periods of several lengths would stand."""
        if found := self.dates or (given and self.find(given)):
            return found
        top = dict(zip(self.header, zip(*self.rows[:3], strict=True), strict=True))
        dated = [
            column for column, cells in top.items() if any(is_period(cell, self.dialect) for cell in cells)
        ]
        return min(
            dated or self.header, key=lambda column: (not names_dates(column), is_value(top[column][0]))
        )


def is_period(cell: str, dialect: DialectSettings) -> bool:
    """1850.5 is a value, though it could be May 1850."""
    text = spelt(cell)
    return length_of(text) is not None or (not re.fullmatch(r"\d+\.\d+", text) and is_date(text, dialect))


@lru_cache(maxsize=4096)
def part_of(label: str) -> Part | None:
    """Jan, M01, Q1 or 1st half. One past the last (M13, Q05, S03) is the year's mean."""
    text = re.sub(MONTH_NAME, lambda name: name[0][:3], plain(without_notes(label)))
    if text in MONTHS:
        return 1, MONTHS.index(text) + 1
    if _YEARLY.fullmatch(text):
        return WHOLE_YEAR
    text = re.sub("|".join(_ORDINALS), lambda word: str(_ORDINALS.index(word[0]) + 1), text)
    if found := re.fullmatch(rf"({_UNITS})(\d\d?)|(\d)(?:st|nd|rd|th)?({_UNITS})", text):
        length, number = _LENGTHS[found[1] or found[4]], int(found[2] or found[3])
        return _numbered(length, number)
    return _SPELT_OUT.get(text)


def _numbered(length: int, number: int) -> Part | None:
    return (
        WHOLE_YEAR if number == 12 // length + 1 else (length, number) if 0 < number <= 12 // length else None
    )


def parts_of(labels: Sequence[str], heading: str = "") -> list[Part | None]:
    """Bare numbers are what their heading says. Without one, they must run through a whole year."""
    numbers = {int(label) for label in labels if label.isdecimal()}
    length = _LENGTHS.get(plain(heading).removesuffix("s"))
    if length is None:
        length = next((n for n in (1, 3) if numbers - {13} == set(range(1, 12 // n + 1))), None)
    return [
        (_numbered(length, int(label)) if length else None) if label.isdecimal() else part_of(label)
        for label in labels
    ]


def written(year: str, part: Part) -> str:
    length, number = part
    return year + {1: f"-{number:02}", 3: f"Q{number}", 6: f"H{number}", 12: ""}[length]


@lru_cache(maxsize=1 << 16)
def spelt(label: str) -> str:
    """A period without its flags, and in our spelling if no date is written that way. Other text is unchanged."""
    if not re.search(r"[12]\d{3}", label):
        return label
    for text in dict.fromkeys((label, without_notes(label), unflagged(label)[0])):
        text = re.sub(r" ?\[YR\d{4}\w*\]$", "", text)
        if YEAR.fullmatch(text) or read_date(text, DateStyle()):
            return text
        found = re.fullmatch(r"([12]\d{3})[-:/.,_ ]*(\D.*|\d\D.*)|(.*?)[-:/.,_ ]+([12]\d{3})", text)
        # Q05 is a publisher's code for the year's mean, and 2012 Q5 a slip.
        if found and (part := part_of(found[2] or found[3])) and not re.search("(?i)q5|[hs]3", text):
            return written(found[1] or found[4], part)
    return label


@lru_cache(maxsize=1 << 16)
def length_of(period: str) -> int | None:
    """In months. None for a day, and for what is no period."""
    forms = {12: YEAR, 6: re.compile(r"\d{4}H[12]"), 3: QUARTER, 1: _MONTH}
    return next((length for length, form in forms.items() if form.fullmatch(period)), None)


def months_of(period: str) -> range:
    """The months that a period covers; none if `length_of` does not know it."""
    if (length := length_of(period)) is None:
        return range(0)
    if length > 3:
        last = 12 * int(period[:4]) + (6 if period.endswith("H1") else 12)
    elif day := read_date(period, DateStyle()):
        last = months.index(day)
    else:
        return range(0)
    return range(last - length + 1, last + 1)


def with_periods(table: SeriesTable, date_column: str | None) -> SeriesTable:
    """With a year and its part joined into one column, or else with the periods respelt."""
    if joined := _year_and_part(table, date_column):
        return joined
    place = table.header.index(table.period_column(date_column))
    if not any(spelt(row[place]) != row[place] for row in table.rows):
        return table
    return replace(table, rows=[[*row[:place], spelt(row[place]), *row[place + 1 :]] for row in table.rows])


def _year_and_part(table: SeriesTable, date_column: str | None) -> SeriesTable | None:
    columns = list(zip(*table.rows, strict=True))
    years = [i for i, cells in enumerate(columns) if holds_years(cells)]
    years = [i for i in years if re.search("year|yr|fy", plain(table.header[i]))] or years
    has_dates = any(is_period(cell, table.dialect) and not holds_years([cell]) for cell in table.rows[0])
    if table.dates or has_dates or len(years) != 1:
        return None
    year = years[0]
    for place, heading in enumerate(table.header):
        is_named = (
            names_dates(heading) or plain(heading) in _LENGTHS or plain(heading) == plain(date_column or "-")
        )
        # Numbers up to 4 in one year alone could as well be its first months.
        if columns[place][0].isdecimal() and plain(heading) not in _LENGTHS:
            is_named = is_named and len(set(columns[year]) - {""}) > 1
        parts = parts_of(columns[place], heading) if is_named or part_of(columns[place][0]) else [None]
        if place == year or None in parts or (set(parts) == {WHOLE_YEAR} and not names_dates(heading)):
            continue
        if date_column and plain(date_column) not in (plain(heading), plain(table.header[year])):
            return None
        refuse_fiscal(table, table.header[year])
        periods = _joined(columns[year], list(filter(None, parts)), table.name)
        kept = [i for i in range(len(columns)) if i not in (year, place)]
        name = f"{table.header[year]} and {heading}"
        rows = [[period, *(row[i] for i in kept)] for period, row in zip(periods, table.rows, strict=True)]
        return replace(table, header=[name, *(table.header[i] for i in kept)], rows=rows, dates=name)
    return None


def holds_years(cells: Sequence[str]) -> bool:
    return bool(cells[0]) and all(YEAR.fullmatch(spelt(cell)) for cell in cells if cell)


def refuse_fiscal(table: Table, heading: str) -> None:
    if re.search(r"fiscal|financial|^fy", plain(heading)):
        raise DataError(
            f"{table.name} is dated by '{heading}', whose first month is not known. Date it by calendar year."
        )


def _joined(years: Sequence[str], parts: Sequence[Part], name: str) -> list[str]:
    """A year that is written only on its first row holds while the parts go up."""
    periods = [written(spelt(years[0]), parts[0])]
    for year, (before, part) in zip(years[1:], pairwise(parts), strict=True):
        if not year and part[0] == before[0] and part <= before:
            raise DataError(f"{name}: the row after {periods[-1]} has no year. Write the year on every row.")
        periods.append(written(spelt(year) or periods[-1][:4], part))
    return periods


def finest(
    table: SeriesTable, columns: Sequence[str], date_column: str | None, region: str | None
) -> SeriesTable:
    """Where periods of several lengths are stacked, each region's shortest that have values in `columns`."""
    place = table.header.index(table.period_column(date_column))
    lengths = {length_of(row[place]) for row in table.rows}
    if len(lengths - {None}) < 2 and lengths != {6}:
        return table
    if None in lengths:
        odd = next(row[place] for row in table.rows if length_of(row[place]) is None)
        if is_date(odd, table.dialect):
            return table
        raise DataError(f"{table.name}: '{odd[:80]}' is not a year, a quarter or a month. Correct it.")
    regions: dict[str, dict[int, list[list[str]]]] = {}
    for label, row in zip(table.text(region) if region else [""] * len(table.rows), table.rows, strict=True):
        regions.setdefault(plain(label), {}).setdefault(length_of(row[place]) or 1, []).append(row)
    rows, used, passed = [], dict[int, int](), 0
    for stacks in regions.values():
        if _follow_one_another(stacks, place):
            rows += _by_month(stacks, place, table.name)
            continue
        length = _shortest(table, stacks, columns)
        used[length] = used.get(length, 0) + len(stacks[length])
        passed += sum(map(len, stacks.values())) - len(stacks[length])
        rows += [
            _dated(row, place, months_of(row[place])[-1]) if length > 3 else row for row in stacks[length]
        ]
    if passed:
        log.info(
            "%s mixes periods of several lengths. Its %s are used, and its %d other rows are not.",
            table.name,
            " and ".join(f"{count} {_NAMES[length]}" for length, count in used.items()),
            passed,
        )
    return replace(table, rows=rows, dates=table.header[place])


def _dated(row: list[str], place: int, month: int) -> list[str]:
    return [*row[:place], months.label(month), *row[place + 1 :]]


def _follow_one_another(stacks: dict[int, list[list[str]]], place: int) -> bool:
    """As monthly history and a quarterly forecast do: no month is covered by periods of two lengths."""
    covered = {n: {month for row in rows for month in months_of(row[place])} for n, rows in stacks.items()}
    return len(stacks) > 1 and sum(map(len, covered.values())) == len(set().union(*covered.values()))


def _by_month(stacks: dict[int, list[list[str]]], place: int, name: str) -> list[list[str]]:
    named = pd.Series([month for row in stacks.get(1, []) for month in months_of(row[place])])
    # Quarters are sometimes dated by one of their months.
    if len(named) > 1 and period_months(named) > 1:
        return [row for rows in stacks.values() for row in rows]
    log.log(
        logging.WARNING if max(stacks) > 3 else logging.INFO,
        "%s has %s, one after the other. Each value is used for every month of its period.",
        name,
        " and ".join(_NAMES[length] for length in stacks),
    )
    return [
        _dated(row, place, month)
        for rows in stacks.values()
        for row in rows
        for month in months_of(row[place])
    ]


def _shortest(table: Table, stacks: dict[int, list[list[str]]], columns: Collection[str]) -> int:
    lengths = {
        min((n for n, rows in stacks.items() if any(is_value(row[place]) for row in rows)), default=0)
        for place in map(table.header.index, columns)
    } - {0}
    if len(lengths) > 1:
        raise DataError(
            f"{table.name} has series by {' and by '.join(_NAMES[n] for n in sorted(lengths))}. "
            f"Set {table.key}.column to one. {table.listing}"
        )
    return min(lengths or stacks)
