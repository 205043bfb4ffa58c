"""Steps that build the defaults panel, fit the exposure model and back-test it."""

from typing import Any

from cardrisk.errors import FitError
from cardrisk.exposure.backtest import backtest
from cardrisk.exposure.defaults import default_definition, note_definition, traceable_months, traced_defaults
from cardrisk.exposure.drivers import Layout
from cardrisk.exposure.fit import candidate_drivers, fit_exposure
from cardrisk.exposure.settings import KEY
from cardrisk.exposure.summary import summarise
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines, with_status_columns
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace


def definition(work: Workspace) -> DefaultDefinition:
    return default_definition(work.config.models.exposure, work.config.panel, reported_months(work))


def defaults(work: Workspace, out: Outputs) -> None:
    settings, panel, reported = work.config.models.exposure, work.config.panel, reported_months(work)
    if not settings.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    tradelines = checked_tradelines(work)
    with skipping(work, KEY), traced_defaults(tradelines, settings, panel, reported, out.count) as found:
        stored = out.table("defaults", found.rows)
    drivers = candidate_drivers(settings, stored.columns, definition(work).days)
    segments, race = summarise(stored, found.rates, settings.horizon_months, drivers)
    out.result("exposure_default_rates", found.rates)
    out.result("exposure_summary", segments)
    out.result("exposure_race", race)
    out.record.facts["layout"] = found.layout.model_dump(mode="json")
    note_definition(definition(work), panel, reported)


def _stored_layout(work: Workspace, step: str) -> Layout:
    work.require(step)
    return Layout.model_validate(work.results.facts("defaults")["layout"])


def fit(work: Workspace, out: Outputs) -> None:
    settings, layout = work.config.models.exposure, _stored_layout(work, "defaults")
    with skipping(work, KEY, on=FitError):
        fitted = fit_exposure(work.tables.read("defaults"), settings, layout, definition(work))
    model = with_status_columns(work, fitted.model)
    out.result("exposure_correlations", fitted.regressions.correlations)
    out.result("exposure_stepwise", fitted.regressions.path)
    out.result("exposure_coefficients", model.tidy())
    out.result("exposure_fit", model.summary())
    out.result("exposure_comparison", fitted.comparison)
    out.result("exposure_routes", model.routing())
    out.result("exposure_model", fitted.overview())
    out.model("exposure", model, params=settings.model_dump(), metrics=fitted.metrics, tables=["defaults"])


def validate(work: Workspace, out: Outputs) -> None:
    settings, layout = work.config.models.exposure, _stored_layout(work, "exposure")
    traceable = traceable_months(settings, work.config.panel, reported_months(work))
    rows, holdout = work.tables.read("defaults"), work.config.validation.holdout_months
    with skipping(work):
        test = backtest(rows, settings, layout, definition(work), traceable, holdout)
    out.backtest("exposure", test)


def _panel_inputs(work: Workspace) -> Any:
    settings, named, *_ = work.model_inputs("exposure")
    shaping = {"enabled", "horizon_months", "min_undrawn", "drivers", "extra_drivers", "periods"}
    return settings.model_dump(include=shaping), named, str(definition(work)), work.config.panel


STEPS = (
    Step("defaults", "panels", "Trace defaults back", ("quality",), _panel_inputs, defaults),
    Step(
        "exposure",
        "fit",
        "Fit the exposure model",
        ("defaults", "exclusions"),
        lambda w: w.model_inputs("exposure"),
        fit,
    ),
    Step(
        "exposure_backtest",
        "validate",
        "Back-test the exposure model",
        ("exposure",),
        lambda w: (w.config.models.exposure, w.config.validation.holdout_months),
        validate,
    ),
)
