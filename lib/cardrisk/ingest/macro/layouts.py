"""Find one series in a table, whether the table is long, wide by series or wide by region."""

import logging
import re

import pandas as pd

from cardrisk.errors import DataError
from cardrisk.ingest.files.cells import plain
from cardrisk.ingest.files.tables import Table
from cardrisk.ingest.macro.choice import label_columns, repeats_periods, rows_where
from cardrisk.ingest.macro.marks import has_values, values, without_notes
from cardrisk.ingest.macro.periods import SeriesTable, finest
from cardrisk.ingest.macro.regions import REGION_NAMES, are_regions, is_region, region_of
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.macro.shaping import SECTION
from cardrisk.macro import NATIONAL

log = logging.getLogger(__name__)

# One country in such a column is the nation, and several are regions.
_COUNTRY_NAMES = ("country", "country_code", "country_name", "ref_area", "reference_area")
_VALUE_NAMES = ("value", "obs_value")
# Words that can be added to a series' name without making it another series, as "change" or "claims" would.
_FILLERS = {"rate", "index", "level", "yield", "percent", "pct", "sa"}
_PUBLISHED_NAMES = {"unrate": "unemployment rate"}


def history(table: SeriesTable, name: str, settings: SeriesSettings) -> pd.DataFrame:
    """Columns date, quarterly (true where a quarter is named), region and value, from a series' own file.

    `heading` has the name of the dates' column, `label` the file's name for the region, and `label_heading` that
    of its column.
    """
    table = rows_where(table, settings.where, f"{table.key}.where")
    has_column = table.find(settings.column or name) or (
        not settings.column and _named_like(name, table.header)
    )
    if not has_column and (found := _rows_of_series(table, name, [settings.column], not settings.column)):
        table, settings = found[0], settings.model_copy(update={"column": found[1]})
    region = table.column(settings.region_column, "region_column") if settings.region_column else None
    region = region or _region_column(table, settings)
    own = table.values or table.find(settings.column or name)
    period = table.period_column(settings.date_column)
    rest = [column for column in table.header if column not in (period, region)]
    usual = _named_like(name, rest) or [
        column for column in rest if plain(column) in map(plain, _VALUE_NAMES)
    ]
    table = finest(table, [own] if own else usual or rest, settings.date_column, region)
    when, used = table.when(settings.date_column, "date_column")
    when = when.assign(heading="" if table.values else " ".join(used))
    others = [column for column in table.header if column != region and column not in used]
    numeric = [column for column in others if has_values(table, column)]
    if table.values:
        table.column(settings.column, "column")
        column = table.values
    elif region is None and _is_wide(numeric, settings):
        if empty := [column for column in others if column not in numeric and is_region(column, settings)]:
            log.warning(
                "%s has no values for these regions: %s. They use the national series until you fill them in.",
                table.name,
                ", ".join(empty),
            )
        return pd.concat(
            [_one_region(table, when, column, settings) for column in numeric], ignore_index=True
        )
    else:
        column = _value_column(table, name, others, numeric, settings)
    if region is None and is_region(column, settings):
        return _one_region(table, when, column, settings)
    rows = _by_region(table, when, column, region, settings)
    _refuse_several(table, rows, [other for other in others if other != column and other not in numeric])
    return rows


def scenario(table: SeriesTable, name: str, settings: SeriesSettings) -> pd.DataFrame | None:
    """As `history`, from a table of many series. Only a name, of a column or of rows, shows that it is this one."""
    # A history file's "value" says nothing of which series a scenario's "value" is.
    own = settings.column if plain(settings.column or "") not in map(plain, _VALUE_NAMES) else None
    column = _scenario_column(table, name, settings, own)
    if column is None and (
        found := _rows_of_series(table, name, [settings.scenario_column, own], alike=True)
    ):
        table, column = found
    elif column is not None:
        log.info("%s: column '%s' stands for macro.%s.", table.name, column, name)
    if column is None:
        return None
    region = table.find(*filter(None, [settings.region_column])) or _region_column(table, settings)
    dates, column = table.find(*filter(None, [settings.date_column])), table.values or column
    table = finest(table, [column], dates, region)
    return _by_region(table, table.when(dates, None)[0], column, region, settings)


def _scenario_column(table: Table, name: str, settings: SeriesSettings, own: str | None) -> str | None:
    if settings.scenario_column:
        if column := table.find(settings.scenario_column):
            return column
        log.info(
            "%s has no column '%s' (macro.%s.scenario_column).", table.name, settings.scenario_column, name
        )
    if column := (own and table.find(own)) or table.find(name):
        return column
    return _only(_named_like(name, table.header), table, name, f"macro.{name}.scenario_column")


def _only(alike: list[str], table: Table, name: str, setting: str) -> str | None:
    if len(alike) > 1:
        raise DataError(
            f"{table.name}: {' and '.join(map(repr, alike))} could each be {name}. Set {setting} to one."
        )
    return alike[0] if alike else None


def _rows_of_series(
    table: SeriesTable, name: str, given: list[str | None], alike: bool
) -> tuple[SeriesTable, str | None] | None:
    """Where a column names each row's series: the rows of this one, and their column of values if there is one."""
    for column in label_columns(table):
        labels = list(dict.fromkeys(table.text(column)))
        found = [label for own in filter(None, given) for label in labels if plain(label) == plain(own)]
        if alike and not found:
            found = [label for label in labels if plain(label) == plain(name)] or _named_like(name, labels)
            found = list({plain(label): label for label in found}.values())
            _only(found, table, name, f"macro.{name}.{'column' if len(given) == 1 else 'scenario_column'}")
        # A title may name the series, and stands over the first section only.
        if found and (column != SECTION or repeats_periods(table, column)):
            own = rows_where(table, {column: found[0]}, f"macro.{name}")
            numeric = [c for c in own.header if c != own.period_column(None) and has_values(own, c)]
            return own, own.values or own.find(*_VALUE_NAMES) or (numeric[0] if len(numeric) == 1 else None)
    return None


def _region_column(table: SeriesTable, settings: SeriesSettings) -> str | None:
    """The column that is named so, or else the one whose labels show it."""
    if named := table.find(*REGION_NAMES):
        return named
    labels = {column: sorted(set(table.text(column)) - {""}) for column in label_columns(table)}
    national = settings.national and plain(settings.national)
    several = [column for column, own in labels.items() if len(own) > 1]
    # Labels that never share a period, such as flags, are not regions.
    parallel = [column for column in several if repeats_periods(table, column)]
    found = [
        c for c in labels if (c in parallel or c not in several) and national in {*map(plain, labels[c])}
    ]
    found += [
        c for c in parallel if are_regions(labels[c], settings) or plain(c) in map(plain, _COUNTRY_NAMES)
    ]
    if table.values and not several:
        found += [column for column, own in labels.items() if own and are_regions(own, settings)]
    return found[0] if found else None


def _refuse_several(table: Table, rows: pd.DataFrame, labelled: list[str]) -> None:
    """Two values for one date, in rows that some column tells apart."""
    known = rows.dropna(subset="value").drop_duplicates(["region", "date", "value"])
    if (clashing := known[known.duplicated(["region", "date"], keep=False)]).empty:
        return
    one, other = clashing.sort_values(["region", "date"], kind="stable").index[:2]
    for column in labelled:
        place = table.header.index(column)
        if (first := table.rows[one][place]) != (second := table.rows[other][place]):
            raise DataError(
                f"{table.name} has both {rows['value'][one]:g} and {rows['value'][other]:g} for "
                f"{rows['date'][one]:%Y-%m}, where '{column}' is '{first}' and '{second}'. If these are regions, "
                f"set {table.key}.region_column to '{column}'. Otherwise choose one with {table.key}.where: "
                f"{{'{column}': '{first}'}}."
            )


def _is_wide(numeric: list[str], settings: SeriesSettings) -> bool:
    if settings.column or not numeric:
        return False
    return settings.column_per_region or are_regions(numeric, settings)


def _value_column(
    table: Table, name: str, others: list[str], numeric: list[str], settings: SeriesSettings
) -> str:
    if column := table.column(settings.column, "column", [name]):
        found = [column]
    else:
        found = _named_like(name, others) or [c for c in others if plain(c) in map(plain, _VALUE_NAMES)]
        found = found or numeric or others
    regional = [column for column in numeric if column not in found and is_region(column, settings)]
    if len(found) != 1 or (len(regional) > 1 and not settings.column):
        raise DataError(
            f"{table.name}: cannot tell which column holds {name}. Set {table.key}.column, or set "
            f"{table.key}.column_per_region to true if each is a region. {table.listing}"
        )
    if not settings.column and plain(found[0]) != plain(name):
        log.info("%s is column '%s' of %s.", table.key, found[0], table.name)
    return found[0]


def _named_like(name: str, columns: list[str]) -> list[str]:
    wanted = _words(name)
    return [column for column in columns if wanted <= _words(column) <= wanted | _words(" ".join(_FILLERS))]


def _words(name: str) -> set[str]:
    spelled = _PUBLISHED_NAMES.get(plain(name), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_notes(name)))
    return {word.removesuffix("s") for word in re.findall(r"[^\W_]+", spelled.casefold())}


def _one_region(table: Table, when: pd.DataFrame, column: str, settings: SeriesSettings) -> pd.DataFrame:
    return when.assign(
        region=region_of(column, settings), label=column, label_heading="", value=values(table, column)
    )


def _by_region(
    table: Table, when: pd.DataFrame, column: str, region: str | None, settings: SeriesSettings
) -> pd.DataFrame:
    labels = table.labels(region) if region else [""] * len(table.rows)
    if region and (blank := labels.count("")):
        log.info("%s: %d rows with no '%s' are read as national.", table.name, blank, region)
    regions = {label: region_of(label, settings) if label else NATIONAL for label in set(labels)}
    return when.assign(
        region=[regions[label] for label in labels],
        label=labels,
        label_heading=region or "",
        value=values(table, column),
    )
