"""Steps that build the survival panel, and fit, back-test and forecast with the nested hazard models."""

import logging
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import DataError, FitError, UnavailableError
from cardrisk.hazard.backtest import backtest_hazard
from cardrisk.hazard.build import count_rows, survival_panel
from cardrisk.hazard.fit import fit_survival_panel, observation_month
from cardrisk.hazard.forecast import forecast_survival, rows_ahead
from cardrisk.hazard.layout import Layout
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.settings import GROUPS, HazardSettings
from cardrisk.hazard.terms import KEY
from cardrisk.macro import Lags, Macro
from cardrisk.macro_transforms import change
from cardrisk.notes import ASIDE
from cardrisk.panels.driver_columns import macro_regions
from cardrisk.results.products import HazardFit, Product, Tested
from cardrisk.scenarios.paths import HISTORY_MONTHS
from cardrisk.stages.data.panels import DatedPanel
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import PanelMacro
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.scenarios import Baseline
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import step, unavailable_on
from cardrisk.stages.wiring import From, Seed, Setting, Skipped
from cardrisk.validation.settings import ValidationSettings

log = logging.getLogger(__name__)

#: The settings that the panel is built by, and those that only the back-test reads.
SHAPING = {"lag", "compare_lags", "macro_lag", "static", "application_months", *GROUPS}
TESTING = {"rolling", "horizon_months"}


class Survival(Product):
    layout: Layout
    #: The name and the formula of each group of terms, in order.
    groups: list[tuple[str, str]]


class Ahead(Product):
    #: The month at whose end the accounts are at risk.
    origin: int

    @property
    def rows(self) -> DataFrame:
        return self.table("survival_ahead")


@step("panels", "Build the survival panel", section=KEY)
def survival(
    tradelines: Tradelines,
    macro: PanelMacro,
    settings: Annotated[HazardSettings, Setting(KEY, only=SHAPING)],
    panel: DatedPanel,
    out: Outputs,
) -> Survival:
    reported = tradelines.reported
    built = survival_panel(tradelines.checked(), settings, panel, macro, reported, tradelines.has_lateness)
    out.counts(count_rows(out.table("survival", built.rows), built.layout, reported[0]))
    return Survival(layout=built.layout, groups=list(built.groups.items()))


@step("fit", "Fit the survival models", section=KEY)
def hazard(
    survival: Survival,
    calendar: Calendar,
    settings: Annotated[HazardSettings, Setting(KEY, without=TESTING)],
    seed: Seed,
    out: FitOutputs,
) -> HazardModel:
    layout, groups = survival.layout, dict(survival.groups)
    # Data with few periods or no opening dates may not carry the default terms, and the rest can run without.
    is_coarse = layout.period_months > 1 or layout.start == "first_seen"
    with unavailable_on(FitError if is_coarse else UnavailableError):
        observed = observation_month(settings, calendar.reported, layout.period_months)
        fitted = fit_survival_panel(survival.table("survival"), settings, layout, groups, observed, seed)
    model = fitted.model
    out.hand_on(HazardFit(period=layout.period, start=layout.start))
    if fitted.choice:
        groups["macro"] = fitted.choice.formula
        out.result("hazard_macro_terms", fitted.choice.trials)
    out.result("hazard_coefficients", model.tidy())
    out.result("hazard_adjustments", model.adjustments())
    out.result("hazard_fit", fitted.summary())
    out.result("hazard_baseline", fitted.baseline)
    metrics = {f"{name}.log_likelihood": m.fit.log_likelihood for name, m in model.models.items()}
    metrics |= {"rows": fitted.baseline["at_risk"].sum(), "defaults": fitted.defaults}
    split = {"observation_date": months.label(model.observation_month), "seed": seed}
    return out.model(model, settings.model_dump() | groups | split, metrics, ["survival"])


@step("validate", "Back-test the survival models", section=KEY)
def hazard_backtest(
    model: HazardModel,
    survival: Survival,
    calendar: Calendar,
    settings: HazardSettings,
    validation: Annotated[ValidationSettings, Setting("validation", only={"correlation", "segments"})],
    out: Outputs,
) -> Tested:
    last, store = calendar.reported[-1], partial(out.table, "survival_residuals")
    with unavailable_on(DataError):
        try:
            test = backtest_hazard(model, survival.table("survival"), settings, validation, last, store)
        except UnavailableError as reason:
            # Asking for the model does not ask that the data be long enough to test it.
            raise Skipped(str(reason)) from None
    return out.backtest("hazard", test)


@step("stress", "Carry the accounts at risk forward")
def survival_ahead(
    model: HazardModel, survival: Survival, tradelines: Tradelines, macro: Macro, out: Outputs
) -> Ahead:
    origin, ahead, store = (
        tradelines.book_month,
        model.layout.months_ahead,
        partial(out.table, "survival_ahead"),
    )
    # A registered model can have been fitted under other settings.
    panel = survival.table("survival") if survival.layout == model.layout else None
    with unavailable_on(DataError):
        rows_ahead(model, tradelines.checked(), macro, tradelines.reported, origin, ahead, panel, store)
    return Ahead(origin=origin)


# A registered model is there even where the book cannot feed it, so this follows the panel too.
@step("stress", "Forecast survival curves", after=["survival"])
def hazard_forecast(
    model: HazardModel,
    fit: Annotated[Product, From("hazard")],
    ahead: Ahead | Skipped,
    macro: Macro,
    baseline: Baseline,
    out: Outputs,
) -> None:
    # Each series keeps its column in the results, whether or not the fit chose it.
    tried = set(fit["hazard_macro_terms"]["series"]) if "hazard_macro_terms" in fit else set()
    changes = [change.of(name).name for name in macro.series if name in tried]
    try:
        if isinstance(ahead, Skipped):
            raise DataError(str(ahead))
        rows, origin = ahead.rows, ahead.origin
        drivers = _baseline_drivers(baseline, model, changes, rows, origin) if model.macro_variables else None
        curves = forecast_survival(model, rows, drivers, partial(out.table, "survival_curves"))
    except DataError as error:
        log.warning("No survival curves are forecast. %s", error, extra=ASIDE)
        raise Skipped(str(error)) from None
    out.result("hazard_forecast", curves.summary)
    if drivers is not None:
        drivers.insert(1, "as_of", drivers.pop("outcome_month").map(months.end))
        out.result("hazard_forecast_drivers", drivers)
    out.counts(curves.counts)


def _baseline_drivers(
    baseline: Baseline, model: HazardModel, changes: list[str], rows: DataFrame, origin: int
) -> pd.DataFrame:
    looks_back = Lags(0, 0).reach(baseline.macro.among(model.macro_variables).values())
    if model.macro_lag > (most := HISTORY_MONTHS + 1 - looks_back):
        raise DataError(f"Scenarios reach back far enough for a macro_lag of at most {most}.")
    regions, ahead = macro_regions(rows), origin + np.array(model.layout.months_ahead)
    # A scenario need not cover the last quarter of its path, so that must come after the last month read.
    last = int(ahead[-1]) + max(3 - model.macro_lag, 0)
    shown = list(dict.fromkeys([*model.macro_variables, *changes]))
    name, scenario = baseline(shown, regions, origin, last)
    log.info(
        "Survival curves are forecast under the scenario %s, started from %s. %s",
        name,
        months.label(origin),
        scenario.description,
    )
    return scenario.paths.drivers(shown, regions, ahead, model.macro_lags)
