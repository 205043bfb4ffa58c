"""Downloads of the UK's Office for National Statistics: rows of metadata, then years, quarters and months."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from cardrisk.errors import DataError
from cardrisk.ingest.files.cells import QUARTER, is_number, plain, squared
from cardrisk.ingest.files.format import read_cells
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.files.tables import Table

log = logging.getLogger(__name__)

#: The finest first.
_PERIODS = {
    "months": re.compile(r"[12]\d{3}([- ]?[a-z]{3,9}|[-m]\d\d)", re.IGNORECASE),
    "quarters": QUARTER,
    "years": re.compile(r"[12]\d{3}"),
}


def read_table(path: Path, dialect: DialectSettings, key: str, asked: Collection[str | None]) -> Table:
    """Any table. An ONS series is named by its title, or by its CDID if that is among the columns `asked` for."""
    cells, name = read_cells(path, dialect, key), Table.name_of(path)
    above = list(takewhile(lambda row: not row[0][:1].isdigit(), cells))
    about = {plain(row[0]): row[1:] for row in above}
    if not {"title", "cdid"} <= set(about) or not any(about["cdid"]):
        return Table.of(cells, name, dialect, key)
    if len(above) == len(cells):
        raise DataError(f"{name} has the metadata of an ONS series, but no values. Download it again.")
    codes, titles = {plain(column) for column in asked if column}, about["title"]
    names = [
        code if plain(code) in codes or not title or titles.count(title) > 1 else title
        for code, title in zip(about["cdid"], [*titles, *[""] * len(about["cdid"])], strict=False)
    ]
    log.info("%s is an ONS download, and its first %d rows are metadata.", name, len(above))
    if notes := "; ".join(dict.fromkeys(filter(None, about.get("importantnotes", [])))):
        log.info("%s has these notes: %s", name, notes[:300])
    header = ["date", *names]
    return Table.tidied(header, squared(header, cells[len(above) :], name), name, dialect, key)


def finest(table: Table, columns: Sequence[str]) -> Table:
    """Where the first column stacks periods of several lengths, the shortest that have values in `columns`."""
    stacks = {kind: [row for row in table.rows if form.fullmatch(row[0])] for kind, form in _PERIODS.items()}
    years = [{year for row in rows for year in re.findall(r"\d{4}", row[0])} for rows in stacks.values()]
    if sum(map(len, years)) == len(set().union(*years)):
        return table
    if odd := next(
        (row for row in table.rows if not any(f.fullmatch(row[0]) for f in _PERIODS.values())), None
    ):
        raise DataError(f"{table.name}: '{odd[0][:80]}' is not a year, a quarter or a month. Correct it.")
    kinds = {_finest_kind(stacks, table.header.index(column)) for column in columns} - {""}
    if len(kinds) > 1:
        raise DataError(
            f"{table.name} has series by {' and by '.join(sorted(kinds))}. Set {table.key}.column to one. "
            f"{table.listing}"
        )
    kind = kinds.pop() if kinds else next(kind for kind, rows in stacks.items() if rows)
    log.info(
        "%s stacks periods of several lengths. Its %d %s are used, and its %d other rows are not.",
        table.name,
        len(stacks[kind]),
        kind,
        len(table.rows) - len(stacks[kind]),
    )
    return replace(table, rows=stacks[kind])


def _finest_kind(stacks: dict[str, list[list[str]]], place: int) -> str:
    return next((kind for kind, rows in stacks.items() if any(is_number(row[place]) for row in rows)), "")
