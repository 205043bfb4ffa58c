"""A small dated table, with its columns read as text, numbers or periods. Macro series and recoveries share it."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from cardrisk.errors import DataError, did_you_mean
from cardrisk.ingest.files.cells import QUARTER, YEAR, header_and_rows, is_date, names_dates, plain
from cardrisk.ingest.files.format import read_cells
from cardrisk.ingest.files.numbers import MISSING, clean
from cardrisk.ingest.files.parsing import AmbiguousError, detect_decimal, parse_dates, parse_numbers
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.macro import normalised

log = logging.getLogger(__name__)

_PARTS_OF_A_YEAR = {"month": "-", "quarter": "Q", "qtr": "Q", "period": ""}


@dataclass(frozen=True)
class Table:
    """`key` is where the config keeps the table's settings; a `setting` is a name under it."""

    name: str
    key: str
    dialect: DialectSettings
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def read(cls, path: Path, dialect: DialectSettings, key: str) -> Self:
        return cls.of(read_cells(path, dialect, key), cls.name_of(path), dialect, key)

    @staticmethod
    def name_of(path: Path) -> str:
        return f"{path.parent.name}/{path.name}".lstrip("/")

    @classmethod
    def of(cls, cells: list[list[str]], name: str, dialect: DialectSettings, key: str) -> Self:
        """The table among a file's titles and footnotes."""
        return cls.tidied(*header_and_rows(cells, dialect, name), name, dialect, key)

    @classmethod
    def tidied(
        cls, header: list[str], rows: list[list[str]], name: str, dialect: DialectSettings, key: str
    ) -> Self:
        """Without row numbers and empty columns."""
        # pandas and R write row numbers in a first column with no name.
        numbered = header[0] in ("", "Unnamed: 0") and all(re.fullmatch(r"\d+", row[0]) for row in rows)
        if numbered and any(is_date(cell, dialect) for cell in [*header, *rows[0][1:]]):
            header, rows = header[1:], [row[1:] for row in rows]
        kept = [i for i, column in enumerate(header) if column or any(row[i] for row in rows)]
        return cls(
            name, key, dialect, [header[i] for i in kept], [[clean(row[i]) for i in kept] for row in rows]
        )

    @property
    def listing(self) -> str:
        more = ", ..." if len(self.header) > 30 else ""
        return f"Its columns are {', '.join(repr(column[:60]) for column in self.header[:30])}{more}."

    def find(self, *names: str) -> str | None:
        """The column with one of these names, in any spelling. Earlier names go first."""
        for name in names:
            alike = [column for column in self.header if plain(column) == plain(name)]
            if len(alike) > 1 and alike.count(name) != 1:
                raise DataError(f"{self.name} has more than one column '{name}'. Rename or remove one.")
            if alike:
                return name if name in alike else alike[0]
        return None

    def column(self, given: str | None, setting: str, usual: Sequence[str] = ()) -> str | None:
        """The column that a setting names, which must exist; or else one with a usual name."""
        found = self.find(*([given] if given else usual))
        if given and found is None:
            hint = did_you_mean(given, self.header)
            raise DataError(
                f"{self.name} has no column '{given}' ({self.key}.{setting}).{hint} {self.listing}"
            )
        return found

    def text(self, column: str) -> list[str]:
        if self.header.count(column) > 1:
            raise DataError(f"{self.name} has more than one column '{column}'. Rename or remove one.")
        position = self.header.index(column)
        return [row[position] for row in self.rows]

    def labels(self, column: str) -> list[str]:
        """Names of regions or issuers. Two spellings of one name would split its series in two."""
        labels = [normalised(cell) for cell in self.text(column)]
        if damaged := next((label for label in labels if "\ufffd" in label), None):
            raise DataError(
                f"{self.name}, column '{column}': '{damaged}' has an unreadable character. "
                f"Correct it, or set {self.key}.encoding."
            )
        return labels

    def numbers(self, column: str, percent: bool = True) -> np.ndarray:
        """NaN where missing. With `percent`, 4.5% is 4.5."""
        cells, where = self.text(column), f"{self.name}, column '{column}'"
        signed = {cell.endswith("%") for cell in cells if cell not in MISSING}
        if percent and True in signed:
            if False in signed:
                raise DataError(f"{where}: only some values have a percent sign. Write all in one unit.")
            cells = [clean(cell.removesuffix("%")) for cell in cells]
        decimal = detect_decimal([cells], self.dialect, self.key, where, self._columns)
        return parse_numbers(cells, self.dialect.model_copy(update={"decimal": decimal}), self.key, where)

    @cached_property
    def _columns(self) -> list[Sequence[str]]:
        return list(zip(*self.rows, strict=True))

    def periods(self, given: str | None, setting: str | None) -> tuple[pd.DataFrame, list[str]]:
        """Each row's date and whether it names a quarter; and the columns that these came from."""
        dated = [self.column(given, setting or "") or given] if given else self._date_columns()
        if not any(map(self._holds_dates, dated)) and (parts := self._year_and_part()):
            return parts
        if len(dated) != 1:
            fix = (
                f"Set {self.key}.{setting} or {self.key}.date_format."
                if setting
                else "Call that one, and no other, 'date'."
            )
            raise DataError(f"{self.name}: cannot tell which column holds the dates. {fix} {self.listing}")
        return self.parse_periods(self.text(dated[0]), f"column '{dated[0]}'"), dated

    def _holds_dates(self, column: str) -> bool:
        cells = self.text(column)[:20]
        return 2 * sum(is_date(cell, self.dialect) for cell in cells) > len(cells)

    def _date_columns(self) -> list[str]:
        named = [column for column in self.header if names_dates(column)]
        if found := [column for column in named if self._holds_dates(column)]:
            return found
        unnamed = [column for column in self.header if column not in named and self._holds_dates(column)]
        return named or unnamed or [column for column in self.header if plain(column) == "year"]

    def _year_and_part(self) -> tuple[pd.DataFrame, list[str]] | None:
        year, part = self.find("year"), self.find(*_PARTS_OF_A_YEAR)
        if year is None or part is None:
            return None
        mark = _PARTS_OF_A_YEAR[plain(part)]
        pairs = zip(self.text(year), self.text(part), strict=True)
        texts = [f"{y}{(mark or ' period ') if p.isdigit() else ''}{p}" for y, p in pairs]
        return self.parse_periods(texts, f"columns '{year}' and '{part}'"), [year, part]

    def parse_periods(self, texts: list[str], place: str) -> pd.DataFrame:
        if len(set(texts)) > 1 and all(map(YEAR.fullmatch, texts)) and not self.dialect.date_format:
            texts = [f"{year}-12" for year in texts]
        dates = self._dates(texts, f"{self.name}, {place}")
        if None in dates:
            row = " | ".join(self.rows[dates.index(None)])[:100]
            raise DataError(f"{self.name} has a row with no date: {row}. Date it, or remove it.")
        return pd.DataFrame({"date": dates, "quarterly": [bool(QUARTER.fullmatch(text)) for text in texts]})

    def _dates(self, texts: list[str], where: str) -> list[date | None]:
        try:
            return parse_dates(texts, self.dialect, self.key, where)
        except AmbiguousError as error:
            # Read the other way, 1/1/2007, 2/1/2007, ... would be a few days of January, year after year.
            for form in error.choices if len(error.choices) == 2 and len(set(texts)) > 4 else ():
                dates = parse_dates(
                    texts, self.dialect.model_copy(update={"date_format": form}), self.key, where
                )
                known = list(filter(None, dates))
                if (
                    "%Y" in form
                    and {day.day for day in known} == {1}
                    and len({day.year for day in known}) > 1
                ):
                    log.info("%s: dates are read as %s, which makes each the first of a month.", where, form)
                    return dates
            raise
