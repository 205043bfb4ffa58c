"""Monthly macro series from files as their publishers write them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files.calendar import fill_holes, monthly
from cardrisk.ingest.files.cells import find_files
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.macro import layouts
from cardrisk.ingest.macro.changes import lists_changes, time_weighted
from cardrisk.ingest.macro.choice import Choice
from cardrisk.ingest.macro.regions import check_nation, follow_nation
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.macro.shaping import read_table
from cardrisk.macro import NATIONAL, UNEMPLOYMENT, Macro

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScenarioTable(Macro):
    #: The scenario's first month, where the rows before it are history that several scenarios share.
    start: int | None = None


def macro_files(settings: Mapping[str, SeriesSettings]) -> list[Path]:
    found = (file for name, series in settings.items() for file in find_files(series.path, f"macro.{name}"))
    return list(dict.fromkeys(found))


def read_macro(settings: Mapping[str, SeriesSettings]) -> Macro:
    series, open_ended = {}, set()
    for name, own in settings.items():
        rows = _read_files(name, own, f"macro.{name}")
        series[name] = _series(rows, own, f"macro.{name}")
        last = rows.sort_values(["month", "holds"]).drop_duplicates("region", keep="last")
        held = [str(region) for region in last.loc[last["holds"], "region"]]
        open_ended |= {(name, region) for region in held}
        if own.follow_nation:
            series[name] = follow_nation(series[name], own.log, f"macro.{name}", held)
    return Macro(series, frozenset(name for name in series if settings[name].log), frozenset(open_ended))


def read_series(name: str, settings: SeriesSettings, key: str) -> pd.DataFrame:
    """One series that the config keeps under another `key`: a row per month and a column per region."""
    return _series(_read_files(name, settings, key), settings, key)


def read_scenario(
    path: Path,
    names: Mapping[str, SeriesSettings],
    dialect: DialectSettings | None = None,
    key: str = "scenario",
    choice: Choice | None = None,
) -> ScenarioTable:
    """Those of the named series that the table has. `key` is where the config keeps `dialect`."""
    if not path.is_file():
        raise DataError(f"{key}: there is no file {path}.")
    asked = [column for name, own in names.items() for column in (name, own.column, own.scenario_column)]
    dates = [own.date_column for own in names.values() if own.date_column]
    table = read_table(path, dialect or DialectSettings(), key, asked, dates)
    table, start = (choice or Choice()).rows(table, table.find(*dates))
    series = {}
    for name, settings in names.items():
        if (rows := layouts.scenario(table, name, settings)) is not None:
            check_nation(rows, settings, table.name, f"macro.{name}")
            # How the history is listed says nothing of a scenario.
            by_month = _by_month(rows, table.name, name, settings.model_copy(update={"changes_only": False}))
            series[name] = _joined(by_month, settings, f"{name} in {table.name}")
    return ScenarioTable(series, frozenset(name for name in series if names[name].log), start=start)


def _read_files(name: str, settings: SeriesSettings, key: str) -> pd.DataFrame:
    found, dates = [], [settings.date_column] if settings.date_column else []
    for file in find_files(settings.path, key):
        table = read_table(file, settings, key, [name, settings.column], dates, settings)
        found.append((table.name, layouts.history(table, name, settings)))
    check_nation(pd.concat([own for _, own in found]), settings, found[0][0] if len(found) == 1 else key, key)
    rows = pd.concat([_by_month(own, file, name, settings) for file, own in found], ignore_index=True)
    return rows.assign(region=rows.groupby(rows["region"].str.casefold())["region"].transform("first"))


def _series(rows: pd.DataFrame, settings: SeriesSettings, key: str) -> pd.DataFrame:
    series = _joined(rows, settings, key)
    if settings.national and NATIONAL not in series:
        raise DataError(
            f"{key}.national: no region is called '{settings.national}'. There are: {', '.join(series)}."
        )
    return series


def _by_month(rows: pd.DataFrame, file: str, name: str, settings: SeriesSettings) -> pd.DataFrame:
    """Columns month, value, region, file, and whether a value `holds` until the next."""
    known = rows.dropna(subset="value")
    if known.empty:
        raise DataError(f"{file} has no values for {name}. Check the file and macro.{name}.column.")
    _check_values(known, file, name, settings)
    parts = []
    for _, own in rows.groupby(rows["region"].str.casefold()):
        region = own["region"].iloc[0]
        source, key = f"{file} ({name}{f', {region}' if region else ''})", f"macro.{name}"
        holds = own["value"].notna().any() and settings.changes_only
        if holds is None:
            holds = lists_changes(own, own["heading"].iloc[0], source, key)
        values = (time_weighted if holds else monthly)(own, source, key)
        part = pd.DataFrame({"month": values.index, "value": values.to_numpy()})
        parts.append(part.assign(region=region, holds=bool(holds)))
    return pd.concat([part for part in parts if len(part)], ignore_index=True).assign(file=file)


def _check_values(rows: pd.DataFrame, file: str, name: str, settings: SeriesSettings) -> None:
    values = rows["value"]
    if settings.log and (values <= 0).any():
        day, value = rows.loc[values <= 0, ["date", "value"]].iloc[0]
        raise DataError(
            f"{file} has {value:g} for {day}, which has no logarithm. Fix it, or unset macro.{name}.log."
        )
    if name in UNEMPLOYMENT:
        if (values.groupby(rows["region"]).max() < 1).any():
            log.warning(
                "%s: %s stays under 1, like a fraction. Give it in percent, such as 5.2 and not 0.052.",
                file,
                name,
            )
        elif len(odd := values[~values.between(0, 100)]):
            log.warning(
                "%s: %s is expected in percent, but has the value %g. Check its column and unit.",
                file,
                name,
                odd.iloc[0],
            )


def _joined(rows: pd.DataFrame, settings: SeriesSettings, key: str) -> pd.DataFrame:
    """A row per month and a column per region."""
    first = rows.groupby(["region", "month"])[["value", "file"]].transform("first")
    differs = ~np.isclose(rows["value"], first["value"], rtol=1e-9, atol=0)
    if differs.any():
        one, other = first[differs].iloc[0], rows[differs].iloc[0]
        where = f" in {other['region']}" if other["region"] else ""
        raise DataError(
            f"{key}: {one['file']} has {one['value']:g} for {months.label(other['month'])}{where}, but "
            f"{other['file']} has {other['value']:g}. Give one file for each month and region."
        )
    table = rows.drop_duplicates(["region", "month"]).pivot(index="month", columns="region", values="value")
    return fill_holes(table, settings.max_gap_months, key)
