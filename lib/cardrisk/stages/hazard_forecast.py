"""The step that forecasts each open account's survival curve from the data's last month."""

import logging
from collections.abc import Collection

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.models.hazard import HazardModel
from cardrisk.models.hazard_fit import try_scoring
from cardrisk.panels.calendar import month_index
from cardrisk.panels.drivers import macro_regions, with_macro
from cardrisk.runtime.materialise import materialised
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.scenarios import baseline_scenario, scenario_inputs
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress.paths import HISTORY_MONTHS
from cardrisk.validation.survival import forecast_summary

log = logging.getLogger(__name__)


def forecast(work: Workspace, out: Outputs) -> None:
    # A registered model is there even where the book cannot feed it.
    for step in ("survival", "hazard"):
        work.require(step)
    try:
        _forecast(work, out, work.model("hazard", HazardModel), checked_tradelines(work))
    except DataError as error:
        log.warning("No survival curves are forecast. %s", error)
        raise Skipped(str(error)) from None


def _forecast(work: Workspace, out: Outputs, model: HazardModel, tradelines: DataFrame) -> None:
    reported, horizon = reported_months(work), model.layout.lags[0]
    check_inputs(model, [*tradelines.columns, *stored_macro(work).driver_names], reported)
    with materialised(model.forecast_rows(tradelines, reported[-1], horizon)) as rows:
        if rows.isEmpty():
            raise DataError(f"No account is at risk at the end of {months.label(reported[-1])}.")
        drivers = _baseline_drivers(work, model, rows, reported[-1]) if model.macro_variables else None
        ready = rows if drivers is None else with_macro(rows, drivers, month_index("as_of"))
        unknown = try_scoring(ready, model, [model.main])[1]
        curves = out.table("survival_curves", model.survival_curves(ready))
    out.result("hazard_forecast", summary := forecast_summary(curves))
    if drivers is not None:
        drivers.insert(1, "as_of", drivers.pop("outcome_month").map(months.end))
        out.result("hazard_forecast_drivers", drivers)
    out.count("survival forecast: accounts at risk", summary["accounts"].iloc[0], "forecast")
    if unknown:
        out.count(
            "survival forecast: months with an unknown never fitted on", unknown, "behaviour taken as missing"
        )


def check_inputs(model: HazardModel, given: Collection[str], reported: list[int]) -> None:
    """`given` names the book's columns and macro drivers."""
    layout, lags, origin = model.layout, model.macro_lags, reported[-1]
    needed = [*layout.behavioural, *layout.application, *layout.static, *model.macro_variables]
    if absent := [name for name in needed if name not in given]:
        raise DataError(f"The survival model needs {', '.join(absent)}, which the data does not give.")
    if gaps := set(range(origin - layout.lags[0] + 1, origin + 1)) - set(reported):
        raise DataError(
            f"The forecast would read behaviour in {months.spans(gaps)}, which has no tradelines."
        )
    if model.macro_variables and lags.change > (most := HISTORY_MONTHS + 1 - lags.change_over):
        raise DataError(f"Scenarios reach back far enough for a macro_lag of at most {most}.")


def _baseline_drivers(work: Workspace, model: HazardModel, rows: DataFrame, origin: int) -> pd.DataFrame:
    regions, ahead = macro_regions(rows), origin + np.arange(1, model.layout.lags[0] + 1)
    # A scenario need not cover the last quarter of its path, so that must come after the last month read.
    last = int(ahead[-1]) + max(3 - model.macro_lag, 0)
    name, baseline = baseline_scenario(work, model.macro_variables, regions, origin, last)
    log.info(
        "Survival curves are forecast under the scenario %s, started from %s. %s",
        *(name, months.label(origin), baseline.description),
    )
    return baseline.paths.drivers(model.macro_variables, regions, ahead, model.macro_lags)


STEPS = (
    Step("hazard_forecast", "stress", "Forecast survival curves", ("hazard",), scenario_inputs, forecast),
)
