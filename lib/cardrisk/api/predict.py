"""Score a frame of accounts, with what it lacks filled in from the model's panel."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.estimation.scoring import with_scores
from cardrisk.hazard.layout import BEHAVIOUR_MISSING
from cardrisk.hazard.model import HazardModel
from cardrisk.ingest.files.readers.framed import with_named_index
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.modelling.saved import SavedModel
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_history
from cardrisk.panels.drivers import DRIVERS
from cardrisk.panels.raw_accounts import known_months
from cardrisk.registry import scorers
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import PanelMacro
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace

log = logging.getLogger(__name__)

HISTORY = [name for name, driver in DRIVERS.items() if driver.history]
KEYS = ["_account", "_month"]
#: Rows of a Spark frame that are scored at once, so that a mistake is named before any lazy work.
TRIAL_ROWS = 200


@dataclass(frozen=True)
class Scorer:
    model: SavedModel
    work: Workspace | None

    def predict(self, accounts: Any) -> Any:
        if not isinstance(accounts, pd.DataFrame | DataFrame):
            raise DataError(f"predict takes a pandas or Spark DataFrame, not {type(accounts).__name__}.")
        macro = Call(self.work).get(PanelMacro) if self.work else Macro({})
        score = partial(_scores, self.model, macro, self._sources)
        if isinstance(accounts, pd.DataFrame):
            scores = score(self._with_local_history(with_named_index(accounts).reset_index(drop=True)))
            return accounts.assign(**{name: scores[name].to_numpy() for name in scores})
        rows = self._with_history(accounts)
        names = list(score(rows.limit(TRIAL_ROWS).toArrow().to_pandas()))
        return with_scores(
            rows, [name for name in accounts.columns if name not in names], names, partial(_unheard, score)
        )

    @property
    def _sources(self) -> dict[str, str]:
        """The panel's names for columns. One that it built from several must come under its standard name."""
        named = self.work.tradeline_settings.columns if self.work else {}
        return {name: source for name, source in named.items() if isinstance(source, str)}

    def _column(self, name: str) -> str:
        return self._sources.get(name, name)

    def _history(self, columns: list[str]) -> DataFrame | None:
        """By `KEYS`, the columns that the model reads from an account's past, and that the rows lack."""
        if self.work is None or not {self._column("account_id"), self._column("as_of")} <= set(columns):
            return None
        if isinstance(self.model, HazardModel):
            past, names = (
                self.work.tables.read("survival"),
                [*self.model.columns(), BEHAVIOUR_MISSING, "first_seen"],
            )
        else:
            past, names = (
                with_history(Call(self.work).get(Tradelines).checked(), self.work.config.panel),
                list(HISTORY),
            )
        read = set(scorers.example(self.model)) & set(past.columns) - set(columns)
        if not (lacking := sorted(read & set(names))):
            return None
        return past.select(F.col("account_id").alias(KEYS[0]), month_index("as_of").alias(KEYS[1]), *lacking)

    def _with_history(self, accounts: DataFrame) -> DataFrame:
        if (past := self._history(accounts.columns)) is None:
            return accounts
        day = F.substring(accounts[self._column("as_of")].cast("string"), 1, 7).try_cast("date")
        keyed = accounts.withColumns(
            {KEYS[0]: accounts[self._column("account_id")].cast("string"), KEYS[1]: month_index(day)}
        )
        _warn_of_strangers(keyed.join(past, KEYS, "anti").count(), past)
        return keyed.join(past, KEYS, "left")

    def _with_local_history(self, accounts: pd.DataFrame) -> pd.DataFrame:
        if accounts.empty or (past := self._history(list(accounts))) is None:
            return accounts
        month = known_months(accounts.assign(as_of=accounts[self._column("as_of")])).astype(int)
        keyed = accounts.assign(**{KEYS[0]: accounts[self._column("account_id")].astype(str), KEYS[1]: month})
        found = past.join(past.sparkSession.createDataFrame(keyed[KEYS]), KEYS, "semi").toArrow().to_pandas()
        joined = keyed.merge(found, "left", KEYS, indicator=True)
        _warn_of_strangers((joined.pop("_merge") == "left_only").sum(), past)
        return joined


def _warn_of_strangers(rows: int, past: DataFrame) -> None:
    if rows:
        unknown = ", ".join(past.columns[len(KEYS) :])
        log.warning(
            "%s rows are not in the panel, and are scored with %s unknown. Give those columns, or build the "
            "panel with these accounts.",
            f"{rows:,}",
            unknown,
        )


def _unheard(score: Callable[[pd.DataFrame], pd.DataFrame], batch: pd.DataFrame) -> dict[str, np.ndarray]:
    """What an executor logs reaches no one."""
    with quietly():
        return {name: values.to_numpy() for name, values in score(batch).items()}


def _scores(model: SavedModel, macro: Macro, sources: dict[str, str], batch: pd.DataFrame) -> pd.DataFrame:
    rows = batch.assign(**{name: batch[source] for name, source in sources.items() if source in batch})
    if unknown := [name for name in HISTORY if name in scorers.required(model) and name not in rows]:
        log.warning(
            "The rows have no %s, which is scored as unknown. Add it for the PD that the pipeline would give.",
            " or ".join(unknown),
        )
        rows = rows.assign(**dict.fromkeys(unknown, np.nan))
    if wanted := [name for name in macro.among(scorers.required(model)) if name not in rows]:
        rows = rows.assign(**_macro_drivers(model, macro, wanted, rows)[wanted].set_axis(rows.index))
    return scorers.predict(model, rows).select_dtypes("number")


def _macro_drivers(model: Any, macro: Macro, names: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    """A period's drivers reach past its start. Where a series ends within it, its last value is held."""
    ahead, lags = (
        (0, model.macro_lags) if isinstance(model, HazardModel) else (model.panel.step_months, Lags())
    )
    region = rows["region"].astype(object).fillna(NATIONAL).astype(str) if "region" in rows else NATIONAL
    keys = pd.DataFrame(
        {"region": region, "outcome_month": known_months(rows).astype(int) + ahead}, rows.index
    )
    if keys.empty:
        return pd.DataFrame(columns=names, dtype=float)
    drivers = macro.held(ahead).drivers(keys["region"].unique(), keys["outcome_month"], lags, names)
    return keys.merge(drivers, "left")
