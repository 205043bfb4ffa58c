"""Steps that build the defaults panel, fit the exposure model and back-test it."""

from typing import Annotated

from pyspark.sql import DataFrame

from cardrisk.errors import FitError
from cardrisk.exposure.backtest import backtest
from cardrisk.exposure.defaults import default_definition, note_definition, traceable_months, traced_defaults
from cardrisk.exposure.drivers import Layout
from cardrisk.exposure.fit import candidate_drivers, fit_exposure
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.settings import KEY, ExposureSettings
from cardrisk.exposure.summary import summarise
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.settings import PanelSettings
from cardrisk.results.products import Product, Tested
from cardrisk.stages.data.concentration import CappedTradelines
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import step, unavailable_on
from cardrisk.stages.wiring import HoldoutMonths, Setting

#: The settings that the panel of defaults is built by.
SHAPING = {
    "default_days",
    "default_rule",
    "horizon_months",
    "min_undrawn",
    "drivers",
    "extra_drivers",
    "periods",
}


class Defaults(Product):
    layout: Layout
    definition: DefaultDefinition

    @property
    def rows(self) -> DataFrame:
        return self.table("defaults")


@step("panels", "Trace defaults back", section=KEY)
def defaults(
    tradelines: CappedTradelines,
    settings: Annotated[ExposureSettings, Setting(KEY, only=SHAPING)],
    panel: PanelSettings,
    out: Outputs,
) -> Defaults:
    reported = tradelines.reported
    definition = default_definition(settings, panel, reported)
    with traced_defaults(tradelines.checked(), settings, panel, reported, out.count) as found:
        stored = out.table("defaults", found.rows)
    drivers = candidate_drivers(settings, stored.columns, definition.days)
    segments, race = summarise(stored, found.rates, settings.horizon_months, drivers)
    out.result("exposure_default_rates", found.rates)
    out.result("exposure_summary", segments)
    out.result("exposure_race", race)
    note_definition(definition, panel, reported)
    return Defaults(layout=found.layout, definition=definition)


@step("fit", "Fit the exposure model", section=KEY)
def exposure(
    defaults: Defaults, tradelines: Tradelines, settings: ExposureSettings, out: FitOutputs
) -> ExposureModel:
    with unavailable_on(FitError):
        fitted = fit_exposure(defaults.rows, settings, defaults.layout, defaults.definition)
    model = tradelines.with_status_columns(fitted.model)
    out.result("exposure_correlations", fitted.regressions.correlations)
    out.result("exposure_stepwise", fitted.regressions.path)
    out.result("exposure_coefficients", model.tidy())
    out.result("exposure_fit", model.summary())
    out.result("exposure_comparison", fitted.comparison)
    out.result("exposure_routes", model.routing())
    if model.layout.products:
        out.result("exposure_products", model.product_factors())
    out.result("exposure_model", fitted.overview())
    return out.model(model, settings.model_dump(), fitted.metrics, ["defaults"])


@step("validate", "Back-test the exposure model", after=["exposure"])
def exposure_backtest(
    defaults: Defaults,
    calendar: Calendar,
    settings: ExposureSettings,
    panel: PanelSettings,
    holdout: HoldoutMonths,
    out: Outputs,
) -> Tested:
    traceable = traceable_months(settings, panel, calendar.reported)
    test = backtest(defaults.rows, settings, defaults.layout, defaults.definition, traceable, holdout)
    return out.backtest("exposure", test)
