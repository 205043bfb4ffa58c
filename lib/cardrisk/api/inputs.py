"""Series and small frames become files in a private folder, so the readers of files check them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.errors import ConfigError
from cardrisk.ingest.files.readers.framed import with_named_index
from cardrisk.runtime.scratch import private_folder

Frame: TypeAlias = pd.Series | pd.DataFrame | DataFrame
WRITTEN = {"delimiter": ",", "decimal": ".", "encoding": "utf-8"}


def file_settings(name: str, given: Any) -> Any:
    """Settings for a series or a frame, given bare or in place of `path`. Anything else is settings already."""
    if isinstance(given, Mapping) and isinstance(given.get("path"), Frame):
        return file_settings(name, given["path"]) | {key: v for key, v in given.items() if key != "path"}
    return {"path": _written(name, given), **WRITTEN} if isinstance(given, Frame) else given


def series_settings(name: str, given: Any) -> Any:
    """A frame with dates as its index, and numbers in all of its several columns, has a column per region."""
    settings = file_settings(name, given)
    is_dated = isinstance(given, pd.DataFrame) and isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and name not in given and given.shape[1] == given.select_dtypes("number").shape[1] > 1:
        settings["column_per_region"] = True
    return settings


def scenario_settings(name: str, given: Any, series: list[str]) -> Any:
    """A scenario can also be a frame, a mapping of series, or one series if it is plain which."""
    if isinstance(given, Mapping) and isinstance(given.get("path"), Frame):
        return scenario_settings(name, given["path"], series) | {
            k: v for k, v in given.items() if k != "path"
        }
    if isinstance(given, Mapping) and given and all(isinstance(path, pd.Series) for path in given.values()):
        given = pd.DataFrame(given)
    if isinstance(given, pd.Series):
        if given.name not in series and len(series) != 1:
            raise ConfigError(f"The scenario {name} must say which series it moves: give {{'name': series}}.")
        given = given.to_frame(given.name if given.name in series else series[0])
    return {"path": _written(name, given), "dialect": WRITTEN} if isinstance(given, Frame) else given


def plan_settings(given: Any) -> dict[str, Any]:
    """The settings under `plan`, or its `new_accounts` alone, which can be a frame or a series."""
    settings = dict(given) if isinstance(given, Mapping) else {"new_accounts": given}
    return {key: file_settings(key, own) if key == "new_accounts" else own for key, own in settings.items()}


def _written(name: str, given: Frame) -> Path:
    if isinstance(given, DataFrame):
        given = given.toArrow().to_pandas()
    if isinstance(given, pd.Series):
        given = given.to_frame(name)
    if given.index.nlevels == 1 and not pd.api.types.is_integer_dtype(given.index):
        given = given.rename_axis("date")
    table = with_named_index(given)
    for column in table.select_dtypes("datetimetz"):
        table = table.assign(**{column: table[column].dt.tz_localize(None)})
    table.to_csv(path := private_folder() / f"{name if name.isidentifier() else 'series'}.csv", index=False)
    return path
