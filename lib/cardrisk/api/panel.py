"""Tradelines, checked and built into panels once, for any number of fits."""

from collections.abc import Mapping
from itertools import count
from os import PathLike
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.api.inputs import file_settings, series_settings
from cardrisk.api.session import Session, start_spark
from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.ingest.files.frames import plain_columns, to_spark
from cardrisk.ingest.tradelines.schema import AUDIT, COLUMNS, EVENTS, LENIENT, STATUS, match_key, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.macro_transforms import standard_names
from cardrisk.panels.own_drivers import drivers_of
from cardrisk.panels.settings import MADE, BookSettings, PanelSettings
from cardrisk.results import Results
from cardrisk.settings import Settings
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.wiring import Call

SECTIONS: dict[str, type[Settings]] = {
    "panel": PanelSettings,
    "tradelines": TradelineSettings,
    "book": BookSettings,
}
TOP_LEVEL = ("exclude", "large_accounts", "segments")
_frames = count(1)


class Panel:
    """Tradelines, checked and built into panels once, for any number of fits.

    Args:
        tradelines: A row per account and month, as a pandas or Spark frame, or a path.
        step_months: The months between two snapshots.
        macro: A series, frame or path for each macro series, by name.
        recoveries: A frame or path of quarterly charge-offs and recoveries.
        **settings: Those under `panel`, `tradelines` and `book` in a config, such as `default_days`, `drivers` and
            `as_of`. `exclude` and `large_accounts` bear on every estimate, and `segments` lists the columns that
            results are split by, as at the top level of a config.

    >>> cardrisk.Panel(synthetic.frame(200), step_months=3, default_days=120)
    <Panel: 2,741 transitions of 3 months, 2005-01 to 2010-12>
    """

    def __init__(
        self,
        tradelines: pd.DataFrame | DataFrame | str | PathLike[str],
        step_months: int = 6,
        macro: Mapping[str, Any] | None = None,
        recoveries: Any = None,
        **settings: Any,
    ) -> None:
        shared = {key: settings.pop(key) for key in TOP_LEVEL if key in settings}
        config = (
            _by_section(settings | {"step_months": step_months})
            | shared
            | {
                "macro": {name: series_settings(name, given) for name, given in (macro or {}).items()},
                "recoveries": file_settings("recoveries", recoveries),
            }
        )
        self._session = Session(config)
        if isinstance(tradelines, str | PathLike):
            config["tradelines"]["path"] = str(tradelines)
        else:
            config["tradelines"]["table"] = view = f"frame_{next(_frames)}"
            checked, frame = self._session.config(), to_spark(start_spark(), tradelines)
            frame.createOrReplaceTempView(view)
            config["tradelines"] |= _further_columns(frame, checked)
        # Paths are fixed now, in case the working folder changes.
        self._session.settings = self._session.config().model_dump(exclude_unset=True, exclude={"output"})
        self._work = self._session.run(*["segments"] * ("segments" in shared), "transitions")

    @property
    def snapshots(self) -> DataFrame:
        """Each account at each snapshot, with its `state` and drivers. `follow_up` says if its outcome was seen."""
        return self._work.tables.read("snapshots")

    @property
    def transitions(self) -> DataFrame:
        """Each observed period, with `from_state`, `to_state`, the drivers and a `weight` for censoring."""
        return self._work.tables.read("transitions")

    @property
    def quarantine(self) -> DataFrame:
        """The rows that are in no result, each with its `reason`."""
        return self._work.tables.read("quarantine")

    @property
    def results(self) -> Results:
        """The tables that describe the data, such as `data_quality`, `default_rates` and `roll_rates`."""
        return self._session.run("portfolio", "ledger", "concentration").results

    def __repr__(self) -> str:
        reported, observed = (
            Call(self._work).get(Calendar).reported,
            self._work.results["default_rates"]["observed"].sum(),
        )
        span, step = (
            f"{months.label(reported[0])} to {months.label(reported[-1])}",
            self._work.config.panel.step_months,
        )
        return f"<Panel: {observed:,} transitions of {step} month{'s' * (step > 1)}, {span}>"


def _by_section(settings: Mapping[str, Any]) -> dict[str, Any]:
    homes = {
        key: name
        for name, kind in SECTIONS.items()
        for key in kind.model_fields
        if key not in ("path", "table")
    }
    if unknown := [key for key in settings if key not in homes]:
        raise ConfigError(
            f"{unknown[0]} is not a setting of a Panel.{did_you_mean(unknown[0], [*homes, *TOP_LEVEL])}"
        )
    return {name: {key: value for key, value in settings.items() if homes[key] == name} for name in SECTIONS}


def _further_columns(frame: DataFrame, config: Config) -> dict[str, Any]:
    """Settings that keep the frame's other columns, so that a later formula can name one at no cost.

    Those with the name of a column that the panels make are left behind.
    """
    own = config.tradelines
    assert own is not None
    drivers = standard_names(config.macro)
    taken = {
        match_key(snake_case(n))
        for n in (
            *COLUMNS,
            *LENIENT,
            *EVENTS,
            *AUDIT,
            STATUS,
            *MADE,
            *drivers_of(config.panel),
            *own.source_columns,
            *drivers,
            *own.extra,
        )
    }
    keys = [match_key(snake_case(name)) for name in frame.columns]
    free = {
        name: kind
        for name, kind in plain_columns(frame).items()
        if (key := match_key(snake_case(name))) not in taken and keys.count(key) == 1 and key[:1].isalpha()
    }
    types = {snake_case(name): kind for name, kind in free.items()}
    return {"extra": [*own.extra, *free], "extra_types": types | own.extra_types}
