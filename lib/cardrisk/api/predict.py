"""Score a frame of accounts, with what it lacks filled in from the model's panel."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.api.reader import Reader
from cardrisk.errors import DataError
from cardrisk.estimation.scoring import with_scores
from cardrisk.frames import joined
from cardrisk.hazard.layout import BEHAVIOUR_MISSING
from cardrisk.hazard.model import HazardModel
from cardrisk.ingest.files.readers.framed import with_named_index
from cardrisk.ingest.tradelines.schema import COLUMNS, EVENTS, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.modelling.saved import SavedModel
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_history
from cardrisk.panels.events.reissues import SUFFIX, number_of
from cardrisk.panels.raw_accounts import known_months
from cardrisk.registry import scorers
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import PanelMacro
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace

log = logging.getLogger(__name__)

KEYS = ["_account", "_month"]
#: Rows of a Spark frame that are scored at once, so that a mistake is named before any lazy work.
TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Scorer:
    model: SavedModel
    work: Workspace | None

    def predict(self, accounts: Any) -> Any:
        if not isinstance(accounts, pd.DataFrame | DataFrame):
            raise DataError(f"predict takes a pandas or Spark DataFrame, not {type(accounts).__name__}.")
        macro = Call(self.work).get(PanelMacro) if self.work else Macro({})
        score = partial(_scores, self.model, macro)
        if isinstance(accounts, pd.DataFrame):
            given = with_named_index(accounts).reset_index(drop=True)
            scores = score(self._with_local_history(self._reader(given).read(given)))
            return accounts.assign(**{name: scores[name].to_numpy() for name in scores})
        reader = self._reader(accounts.limit(TRIAL_ROWS).toArrow().to_pandas())
        rows = self._with_history(accounts, reader)
        names = list(score(reader.read(rows.limit(TRIAL_ROWS).toArrow().to_pandas())))
        kept = [name for name in accounts.columns if name not in names]
        return with_scores(rows, kept, names, partial(_unheard, score, reader))

    def _reader(self, sample: pd.DataFrame) -> Reader:
        """By the panel's settings, unless the rows are from its own tables, and so have been read already."""
        kinds, settings = COLUMNS | EVENTS | {"first_seen": "date"}, TradelineSettings(table="accounts")
        if self.work and "months_followed" not in sample:
            kinds, settings = kinds | dict(_tradelines(self.work).dtypes), self.work.tradeline_settings
        read = {*scorers.example(self.model), "account_id", "region", "charge_off_amount"}
        status = {STATUS: "code"} if settings.status_codes else {}
        return Reader.of(
            sample, {name: kind for name, kind in kinds.items() if name in read} | status, settings
        )

    def _history(self, columns: Collection[str]) -> DataFrame | None:
        """By `KEYS`, the columns that the model reads from an account's past, and that the rows lack."""
        if self.work is None or not {"account_id", "as_of"} <= set(columns):
            return None
        if isinstance(self.model, HazardModel):
            past = self.work.tables.read("survival")
            names = {*self.model.columns(), BEHAVIOUR_MISSING, "first_seen"} & set(
                scorers.example(self.model)
            )
        else:
            past = with_history(_tradelines(self.work), self.work.config.panel)
            names = set(scorers.history(self.model))
        if not (lacking := sorted(names & set(past.columns) - set(columns))):
            return None
        return past.select(
            number_of(F.col("account_id")).alias(KEYS[0]), month_index("as_of").alias(KEYS[1]), *lacking
        )

    def _with_history(self, accounts: DataFrame, reader: Reader) -> DataFrame:
        if (past := self._history([*accounts.columns, *reader.sources])) is None:
            return accounts
        account, day = (accounts[reader.sources[name]] for name in ("account_id", "as_of"))
        keyed = accounts.withColumns(
            {KEYS[0]: number_of(F.trim(account.cast("string"))), "_day": day.cast("string")}
        )
        # There are few dates, so they are read here, in whatever way they are written.
        days = keyed.select(reader.sources["as_of"], "_day").distinct().toArrow().to_pandas()
        found = zip(days["_day"], known_months(reader.read(days)).astype(int).tolist(), strict=True)
        calendar = accounts.sparkSession.createDataFrame(list(found), f"_day string, {KEYS[1]} int")
        keyed = joined(keyed, calendar, ["_day"])
        _warn_of_strangers(keyed.join(past, KEYS, "anti").count(), past)
        return keyed.join(past, KEYS, "left")

    def _with_local_history(self, accounts: pd.DataFrame) -> pd.DataFrame:
        if accounts.empty or (past := self._history(list(accounts))) is None:
            return accounts
        month = known_months(accounts).astype(int)
        number = accounts["account_id"].astype(str).str.replace(SUFFIX, "", regex=True)
        keyed = accounts.assign(**{KEYS[0]: number, KEYS[1]: month})
        found = past.join(past.sparkSession.createDataFrame(keyed[KEYS]), KEYS, "semi").toArrow().to_pandas()
        merged = keyed.merge(found, "left", KEYS, indicator=True)
        _warn_of_strangers((merged.pop("_merge") == "left_only").sum(), past)
        return merged


def _tradelines(work: Workspace) -> DataFrame:
    return Call(work).get(Tradelines).checked()


def _warn_of_strangers(rows: int, past: DataFrame) -> None:
    if rows:
        unknown = ", ".join(past.columns[len(KEYS) :])
        log.warning(
            "%s rows are not in the panel, and are scored with %s unknown. Give those columns, or build the "
            "panel with these accounts.",
            f"{rows:,}",
            unknown,
        )


def _unheard(
    score: Callable[[pd.DataFrame], pd.DataFrame], reader: Reader, batch: pd.DataFrame
) -> dict[str, np.ndarray]:
    """What an executor logs reaches no one."""
    with quietly():
        return {name: values.to_numpy() for name, values in score(reader.read(batch)).items()}


def _scores(model: SavedModel, macro: Macro, rows: pd.DataFrame) -> pd.DataFrame:
    if unknown := [name for name in scorers.history(model) if name not in rows]:
        log.warning(
            "The rows have no %s, which is scored as unknown. Add it to get the same PD as the pipeline.",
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
