"""Find one series in a table, whether the table is long, wide by region, or wide by date."""

import logging
import re

import pandas as pd

from cardrisk.errors import DataError
from cardrisk.ingest.files.cells import plain
from cardrisk.ingest.files.tables import Table
from cardrisk.ingest.macro.ons import finest
from cardrisk.ingest.macro.regions import are_regions, is_region, region_of
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL

log = logging.getLogger(__name__)

_REGION_NAMES = (
    "region",
    "region_code",
    "region_name",
    "state",
    "state_code",
    "state_name",
    "state_abbr",
    "st",
    "geo",
    "geo_name",
    "geography",
    "area",
    "area_name",
    "province",
    "county",
    "msa",
    "location",
)
_VALUE_NAMES = ("value", "obs_value")
# Words that can be added to a series' name without making it another series, as "change" or "claims" would.
_FILLERS = {"rate", "index", "level", "yield", "percent", "pct", "sa"}
_PUBLISHED_NAMES = {"unrate": "unemployment rate"}


def history(table: Table, name: str, settings: SeriesSettings) -> pd.DataFrame:
    """Columns date, quarterly (true where a quarter is named), region and value, from a series' own file.

    Where the dates are in a column, `heading` has its name.
    """
    own = table.find(settings.column or name)
    table = finest(table, [own] if own else _named_like(name, table.header) or table.header[1:])
    region = table.column(settings.region_column, "region_column", _REGION_NAMES)
    if not settings.date_column and (dated := table.dated_columns()):
        return _dates_across(table, dated, region, settings)
    when, used = table.periods(settings.date_column, "date_column")
    when = when.assign(heading=" ".join(used))
    others = [column for column in table.header if column != region and column not in used]
    numeric = [column for column in others if table.is_numeric(column)]
    if region is None and _is_wide(numeric, settings):
        if empty := [column for column in others if column not in numeric and is_region(column, settings)]:
            log.warning(
                "%s has no values for these regions: %s. Fill them in, or they take the national series.",
                table.name,
                ", ".join(empty),
            )
        parts = [when.assign(region=region_of(c, settings), value=table.numbers(c)) for c in numeric]
        return pd.concat(parts, ignore_index=True)
    column = _value_column(table, name, others, numeric, settings)
    if region is None and is_region(column, settings):
        return when.assign(region=region_of(column, settings), value=table.numbers(column))
    return when.assign(region=_regions(table, region, settings), value=table.numbers(column))


def scenario(table: Table, name: str, settings: SeriesSettings) -> pd.DataFrame | None:
    """As `history`, from a table of many series. Only a column's name can show that it is this one."""
    column = _scenario_column(table, name, settings)
    if column is None:
        return None
    log.info("%s: column '%s' stands for macro.%s.", table.name, column, name)
    table = finest(table, [column])
    region = table.find(*filter(None, [settings.region_column])) or table.find(*_REGION_NAMES)
    when, _ = table.periods(table.find(*filter(None, [settings.date_column])), None)
    return when.assign(region=_regions(table, region, settings), value=table.numbers(column))


def _scenario_column(table: Table, name: str, settings: SeriesSettings) -> str | None:
    if settings.scenario_column:
        if column := table.find(settings.scenario_column):
            return column
        log.info(
            "%s has no column '%s' (macro.%s.scenario_column).", table.name, settings.scenario_column, name
        )
    # A history file's "value" says nothing of which series a scenario's "value" is.
    own = (
        settings.column
        if settings.column and plain(settings.column) not in map(plain, _VALUE_NAMES)
        else None
    )
    if column := (own and table.find(own)) or table.find(name):
        return column
    alike = _named_like(name, table.header)
    if len(alike) > 1:
        raise DataError(
            f"{table.name}: {' and '.join(map(repr, alike))} could each be {name}. "
            f"Set macro.{name}.scenario_column to one."
        )
    return alike[0] if alike else None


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
    spelled = _PUBLISHED_NAMES.get(plain(name), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return {word.removesuffix("s") for word in re.findall(r"[^\W_]+", spelled.casefold())}


def _regions(table: Table, column: str | None, settings: SeriesSettings) -> list[str]:
    if column is None:
        return [NATIONAL] * len(table.rows)
    labels = table.labels(column)
    if blank := labels.count(""):
        log.info("%s: %d rows with no '%s' are read as national.", table.name, blank, column)
    regions = {label: region_of(label, settings) for label in set(labels)}
    return [regions[label] for label in labels]


def _dates_across(
    table: Table, dated: list[str], region: str | None, settings: SeriesSettings
) -> pd.DataFrame:
    labelled = [column for column in table.header if column not in dated]
    if region is None and labelled:
        known = [c for c in labelled if are_regions(table.text(c), settings)]
        if not known:
            raise DataError(
                f"{table.name} has dates across. If each row is a region, set {table.key}.region_column to "
                f"one of: {', '.join(map(repr, labelled))}. Otherwise give each series a column."
            )
        region = known[0]
    regions = _regions(table, region, settings)
    when = table.parse_periods(dated, "the header")
    parts = [
        pd.DataFrame({"date": day, "quarterly": quarterly, "region": regions, "value": table.numbers(column)})
        for column, day, quarterly in zip(dated, when["date"], when["quarterly"], strict=True)
    ]
    return pd.concat(parts, ignore_index=True).assign(heading="")
