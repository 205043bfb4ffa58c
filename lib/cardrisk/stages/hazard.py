"""Steps that build the survival panel, and fit, back-test and forecast with the nested hazard models."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import DataError, FitError, UnavailableError
from cardrisk.hazard.backtest import backtest_hazard
from cardrisk.hazard.build import count_rows, survival_panel
from cardrisk.hazard.fit import fit_survival_panel
from cardrisk.hazard.forecast import forecast_survival, rows_ahead
from cardrisk.hazard.layout import Layout
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.settings import GROUPS
from cardrisk.hazard.terms import KEY
from cardrisk.macro import Lags
from cardrisk.macro_transforms import change
from cardrisk.panels.driver_columns import macro_regions
from cardrisk.scenarios.paths import HISTORY_MONTHS
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.panels import panel_settings
from cardrisk.stages.quality import checked_tradelines, signals
from cardrisk.stages.scenarios import baseline_scenario, scenario_inputs
from cardrisk.stages.series import stored_macro
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)


def survival(work: Workspace, out: Outputs) -> None:
    settings = work.config.models.hazard
    if not settings.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    tradelines, reported = checked_tradelines(work), reported_months(work)
    with skipping(work, KEY):
        panel = survival_panel(
            tradelines,
            settings,
            panel_settings(work),
            stored_macro(work),
            reported,
            signals(work).has_lateness,
        )
    for count in count_rows(out.table("survival", panel.rows), panel.layout, reported[0]):
        out.count(*count)
    out.record.facts["layout"] = panel.layout.model_dump(mode="json")
    out.record.facts["groups"] = [[*group] for group in panel.groups.items()]


def fit(work: Workspace, out: Outputs) -> None:
    work.require("survival")
    settings, seed, facts = work.config.models.hazard, work.config.seed, work.results.facts("survival")
    panel, layout, groups = (
        work.tables.read("survival"),
        Layout.model_validate(facts["layout"]),
        dict(facts["groups"]),
    )
    # Data with few periods or no opening dates may not carry the default terms, and the rest can run without.
    is_coarse = layout.period_months > 1 or layout.start == "first_seen"
    with skipping(work, KEY, on=FitError if is_coarse else UnavailableError), skipping(work, KEY):
        fitted = fit_survival_panel(panel, settings, layout, groups, reported_months(work), seed)
    model = fitted.model
    out.record.facts |= {"period": layout.period, "start": layout.start}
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
    out.model(
        "hazard", model, params=settings.model_dump() | groups | split, metrics=metrics, tables=["survival"]
    )


def backtest(work: Workspace, out: Outputs) -> None:
    work.require("hazard")
    model, panel, config = work.model("hazard", HazardModel), work.tables.read("survival"), work.config
    last, store = reported_months(work)[-1], partial(out.table, "survival_residuals")
    with skipping(work, KEY, on=DataError), skipping(work):
        test = backtest_hazard(model, panel, config.models.hazard, config.validation, last, store)
    out.backtest("hazard", test)


def forecast(work: Workspace, out: Outputs) -> None:
    # A registered model is there even where the book cannot feed it.
    for step in ("survival", "hazard"):
        work.require(step)
    model, tradelines, reported = (
        work.model("hazard", HazardModel),
        checked_tradelines(work),
        reported_months(work),
    )
    origin, ahead = reported[-1], model.layout.months_ahead
    try:
        with rows_ahead(model, tradelines, stored_macro(work), reported, origin, ahead) as rows:
            drivers = _baseline_drivers(work, model, rows, origin) if model.macro_variables else None
            curves = forecast_survival(model, rows, drivers, partial(out.table, "survival_curves"))
    except DataError as error:
        log.warning("No survival curves are forecast. %s", error)
        raise Skipped(str(error)) from None
    out.result("hazard_forecast", curves.summary)
    if drivers is not None:
        drivers.insert(1, "as_of", drivers.pop("outcome_month").map(months.end))
        out.result("hazard_forecast_drivers", drivers)
    for count in curves.counts:
        out.count(*count)


def _baseline_drivers(work: Workspace, model: HazardModel, rows: DataFrame, origin: int) -> pd.DataFrame:
    looks_back = Lags(0, 0).reach(stored_macro(work).among(model.macro_variables).values())
    if model.macro_lag > (most := HISTORY_MONTHS + 1 - looks_back):
        raise DataError(f"Scenarios reach back far enough for a macro_lag of at most {most}.")
    regions, ahead = macro_regions(rows), origin + np.array(model.layout.months_ahead)
    # A scenario need not cover the last quarter of its path, so that must come after the last month read.
    last = int(ahead[-1]) + max(3 - model.macro_lag, 0)
    shown = list(dict.fromkeys([*model.macro_variables, *_changes_tried(work)]))
    name, baseline = baseline_scenario(work, shown, regions, origin, last)
    log.info(
        "Survival curves are forecast under the scenario %s, started from %s. %s",
        *(name, months.label(origin), baseline.description),
    )
    return baseline.paths.drivers(shown, regions, ahead, model.macro_lags)


def _changes_tried(work: Workspace) -> list[str]:
    """Each series keeps its column in the results, whether or not the fit chose it."""
    if "hazard_macro_terms" not in work.results:
        return []
    tried = set(work.results["hazard_macro_terms"]["series"])
    return [change.of(name).name for name in stored_macro(work).series if name in tried]


def _panel_inputs(work: Workspace) -> Any:
    settings, named, *_ = work.model_inputs("hazard")
    shaping = {"enabled", "lag", "compare_lags", "macro_lag", "static", "application_months", *GROUPS}
    return settings.model_dump(include=shaping), named, work.config.panel


def _fit_inputs(work: Workspace) -> Any:
    settings, *rest = work.model_inputs("hazard")
    return settings.model_dump(exclude={"rolling", "horizon_months"}), rest, work.config.seed


STEPS = (
    Step("survival", "panels", "Build the survival panel", ("quality", "macro"), _panel_inputs, survival),
    Step("hazard", "fit", "Fit the survival models", ("survival", "exclusions"), _fit_inputs, fit),
    Step(
        "hazard_backtest",
        "validate",
        "Back-test the survival models",
        ("hazard",),
        lambda w: (w.config.models.hazard, w.config.validation.correlation, w.config.validation.segments),
        backtest,
    ),
)
FORECASTS = (
    Step("hazard_forecast", "stress", "Forecast survival curves", ("hazard",), scenario_inputs, forecast),
)
