"""Choose the rows of one series, or of one scenario, in a table of several."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from cardrisk.errors import DataError, did_you_mean, some_of
from cardrisk.ingest.files.calendar import month_indices, period_months
from cardrisk.ingest.files.cells import plain
from cardrisk.ingest.macro.marks import has_values, without_notes
from cardrisk.ingest.macro.periods import SeriesTable, length_of, months_of
from cardrisk.ingest.macro.regions import REGION_NAMES
from cardrisk.ingest.macro.shaping import SECTION

log = logging.getLogger(__name__)

_SCENARIO_HEADING = re.compile(r"scen.*|.*scenario|(case|path|variant|projection|forecast|outlook)(name|id)?")
_HISTORY = re.compile(r"(hist|histor(y|ic|ical)|actuals?|outturns?|observed|reali[sz]ed|past)(data|values)?")
_SHARED = ("", "all", "common", "shared", "allscenarios")
# Words that make no other scenario of a name.
_FILLERS = re.compile(r"\b(supervisory|scenario|case|path|projections?|forecast)\b")


def label_columns(table: SeriesTable) -> list[str]:
    """The columns that hold neither periods nor values."""
    made = (table.period_column(None), table.values)
    once = [column for column in table.header if column not in made and table.header.count(column) == 1]
    return [column for column in once if not has_values(table, column)]


def repeats_periods(table: SeriesTable, column: str) -> bool:
    """Whether some period stands under two of the column's labels."""
    pairs = set(zip(table.text(table.period_column(None)), map(plain, table.text(column)), strict=True))
    return len(pairs) > len({period for period, _ in pairs})


def rows_where(table: SeriesTable, where: Mapping[str, str], key: str) -> SeriesTable:
    """The rows with these labels, in any letter case and spacing."""
    for name, wanted in where.items():
        column = _column(table, name, key)
        labels = table.text(column)
        own = _label(table, column, wanted, key)
        table = _kept(table, [plain(label) == own for label in labels], column, wanted)
    return table


def _column(table: SeriesTable, name: str, key: str) -> str:
    if (column := table.find(name)) is None:
        hint = did_you_mean(name, table.header)
        raise DataError(f"{table.name} has no column '{name}' ({key}).{hint} {table.listing}")
    return column


def _label(table: SeriesTable, column: str, wanted: str, key: str) -> str:
    labels = list(dict.fromkeys(table.text(column)))
    if plain(wanted) not in map(plain, labels):
        raise DataError(
            f"{table.name} has no '{wanted}' in column '{column}' ({key}). It has {some_of(map(repr, labels), 20)}."
        )
    return plain(wanted)


def _kept(table: SeriesTable, kept: list[bool], column: str, label: str) -> SeriesTable:
    rows = [row for row, keep in zip(table.rows, kept, strict=True) if keep]
    log.info(
        "%s: %d rows are read for '%s' in column '%s', and %d others are passed over.",
        table.name,
        len(rows),
        label,
        column,
        len(kept) - len(rows),
    )
    return replace(table, rows=rows)


def _core(name: str) -> str:
    return plain(_FILLERS.sub("", without_notes(name).casefold().replace("_", " ")))


@dataclass(frozen=True)
class Choice:
    """A scenario's name in the config, its setting `where`, and that setting's key."""

    name: str = ""
    where: Mapping[str, str] = field(default_factory=dict)
    key: str = "scenario.where"

    def rows(self, table: SeriesTable, date_column: str | None) -> tuple[SeriesTable, int | None]:
        """The scenario's rows and the history that it shares; and, if it shares any, its own first month."""
        where = {_column(table, name, self.key): label for name, label in self.where.items()}
        column = self._scenario_column(table, where)
        wanted = where.pop(column, None) if column is not None else None
        table = rows_where(table, where, self.key)
        if column is None:
            return table, None
        rows = _spans(table, date_column)
        rows["label"] = labels = _filled_down(table.text(column), rows["first"].tolist())
        rows["group"] = groups = pd.Series(map(plain, labels))
        paths = rows[[group not in _SHARED and not _HISTORY.fullmatch(group) for group in groups]]
        rivals = set(paths.loc[paths.groupby("first")["group"].transform("nunique") > 1, "group"])
        if wanted is None and not rivals:
            return table, None
        own = self._own(table, column, labels) if wanted is None else _label(table, column, wanted, self.key)
        start = int(rows.loc[groups == own, "first"].min())
        # Earlier rows that have no rival for their dates are history, whatever they are called.
        history = set(groups) - rivals
        shared = groups.isin(_SHARED) | (groups.isin(history) & (rows["last"] < start))
        kept = _kept(table, list(shared | (groups == own)), column, labels[groups.tolist().index(own)])
        return kept, start if shared.any() else None

    def _scenario_column(self, table: SeriesTable, where: Mapping[str, str]) -> str | None:
        named = [column for column in table.header if _SCENARIO_HEADING.fullmatch(plain(column))]
        labelled = [
            column for column in label_columns(table) if plain(column) not in map(plain, REGION_NAMES)
        ]
        matching = [column for column in labelled if self._matches(table.text(column))]
        found = [
            *(column for column in where if column in named or column == SECTION),
            *(column for column in matching if column in named),
            *(column for column in named if "scen" in plain(column) and column in labelled),
            *matching,
            *(column for column in where if len(where) == 1),
            *(column for column in [*named, SECTION] if column in labelled),
            # Scenarios may be numbered.
            *(column for column in named if "scen" in plain(column)),
        ]
        return found[0] if found else None

    def _matches(self, labels: list[str]) -> set[str]:
        distinct = set(labels) - {""}
        exact = {plain(label) for label in distinct if plain(label) == plain(self.name)}
        return exact or {plain(label) for label in distinct if _core(label) == (_core(self.name) or None)}

    def _own(self, table: SeriesTable, column: str, labels: list[str]) -> str:
        if len(found := self._matches(labels)) != 1:
            names = list(dict.fromkeys(filter(None, labels)))
            raise DataError(
                f"{table.name} has several scenarios in column '{column}': {some_of(map(repr, names), 20)}. Give "
                f"the scenario one of those names, or set {self.key}, as in {{'{column}': '{names[-1]}'}}."
            )
        return found.pop()


def _spans(table: SeriesTable, date_column: str | None) -> pd.DataFrame:
    """The first and last month of each row's period."""
    labels = table.text(table.period_column(date_column))
    if {length_of(label) for label in labels} & {6, 12} and all(map(months_of, labels)):
        return pd.DataFrame([(own[0], own[-1]) for own in map(months_of, labels)], columns=["first", "last"])
    when, _ = table.when(date_column, None)
    month = month_indices(when["date"])
    # A quarter may be dated by any of its days, and history may be monthly beside quarterly paths.
    length = pd.Series(period_months(month[~when["quarterly"]]), when.index).mask(when["quarterly"], 3)
    first = month - (month - 1) % length
    return pd.DataFrame({"first": first, "last": first + length - 1})


def _filled_down(labels: list[str], first_months: list[int]) -> list[str]:
    """A name that is written only on its first row holds while the dates do not go back."""
    filled = labels[:1]
    for label, month, before in zip(labels[1:], first_months[1:], first_months, strict=False):
        filled.append(label or (filled[-1] if month >= before else ""))
    return filled
