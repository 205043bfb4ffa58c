"""The step that forecasts each open account's survival curve from the data's last month."""

import logging

import numpy as np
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
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.validation.survival import forecast_summary

log = logging.getLogger(__name__)


def forecast(work: Workspace, out: Outputs) -> None:
    work.require("hazard")
    model, origin = work.model("hazard", HazardModel), reported_months(work)[-1]
    horizon = model.layout.lags[0]
    with materialised(model.forecast_rows(checked_tradelines(work), origin, horizon)) as live:
        if live.isEmpty():
            raise Skipped(f"No account is at risk at the end of {months.label(origin)}.")
        try:
            rows = _under_baseline(work, live, model, origin, horizon)
            unknown = try_scoring(rows, model, [model.main])[1]
        except DataError as error:
            log.warning("No survival curves are forecast. %s", error)
            raise Skipped(str(error)) from None
        curves = out.table("survival_curves", model.survival_curves(rows))
    out.result("hazard_forecast", summary := forecast_summary(curves))
    out.count("survival forecast: accounts at risk", summary["accounts"].iloc[0], "forecast")
    if unknown:
        out.count(
            "survival forecast: months with an unknown never fitted on", unknown, "behaviour taken as missing"
        )


def _under_baseline(
    work: Workspace, rows: DataFrame, model: HazardModel, origin: int, horizon: int
) -> DataFrame:
    if not model.macro_variables:
        return rows
    regions, ahead = macro_regions(rows), origin + np.arange(1, horizon + 1)
    name, baseline = baseline_scenario(work, model.macro_variables, regions, origin, origin + horizon)
    log.info("Survival curves are forecast under the scenario %s. %s", name, baseline.description)
    drivers = baseline.paths.drivers(model.macro_variables, regions, ahead, model.macro_lags)
    return with_macro(rows, drivers, month_index("as_of"))


STEPS = (
    Step("hazard_forecast", "stress", "Forecast survival curves", ("hazard",), scenario_inputs, forecast),
)
