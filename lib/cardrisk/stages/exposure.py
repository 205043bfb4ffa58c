"""Steps that build the defaults panel, fit the exposure model and back-test it."""

import logging
from collections.abc import Collection
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from cardrisk import months
from cardrisk.errors import ConfigError, FitError, did_you_mean
from cardrisk.models.exposure_fit import candidate_drivers, fit_exposure
from cardrisk.models.exposure_settings import DRIVERS, KEY, ExposureSettings
from cardrisk.models.fitting import in_window
from cardrisk.models.saved import DefaultDefinition
from cardrisk.notes import quietly
from cardrisk.panels import exposure as panel
from cardrisk.panels import exposure_summary as summary
from cardrisk.panels.calendar import month_index
from cardrisk.panels.exposure_drivers import CONSUMER, RATE, Layout
from cardrisk.runtime.materialise import materialised
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.validation import exposure as validation

log = logging.getLogger(__name__)

#: Up to this many defaults, their keys go to every executor and the tradelines are not shuffled.
BROADCAST_DEFAULTS = 2_000_000
#: Above this share of defaults that owe nothing, the amounts charged off are probably missing.
MANY_ZEROS = 0.05
SOURCES = dict.fromkeys(CONSUMER, "consumer_id") | {"age_years": "opened_on"}
TRACKED = ["actual_over_expected", "dollar_rmse"]


def definition(work: Workspace) -> DefaultDefinition:
    own, usual = work.config.models.exposure, work.config.panel
    return DefaultDefinition(
        days=own.default_days or usual.default_days, rule=own.default_rule or usual.default_rule
    )


def _every(work: Workspace) -> int:
    return work.config.panel.step_months if definition(work).rule == "step_end" else 1


def _traceable_months(work: Workspace) -> list[int]:
    """The months in which a default can be seen and traced back over the horizon."""
    reported, horizon = reported_months(work), work.config.models.exposure.horizon_months
    return [month for month in reported if month % _every(work) == 0 and month - horizon in reported]


def defaults(work: Workspace, out: Outputs) -> None:
    settings = work.config.models.exposure
    if not settings.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    tradelines, horizon = checked_tradelines(work), settings.horizon_months
    _check_inputs(work, tradelines.columns)
    _check_drivers(settings, tradelines)
    with materialised(panel.first_defaults(tradelines, definition(work).days, _every(work))) as firsts:
        if not (count := firsts.count()):
            work.cannot("models.exposure", f"No account has defaulted ({definition(work)}).")
        keys = F.broadcast(firsts) if count <= BROADCAST_DEFAULTS else firsts
        horizons = {*panel.HORIZONS, horizon}
        with materialised(panel.trace(tradelines, keys, horizons, settings.formulas())) as traced:
            tally = panel.tally(traced)
            pairs = _count_defaults(work, tally, out)
            rates = _default_rates(work, tally, panel.live_accounts(tradelines, keys))
            layout = _layout(work, rates)
            stored = out.table("defaults", panel.build_defaults(traced, tradelines, layout))
    out.result("exposure_default_rates", rates)
    _summarise(work, stored, rates, pairs <= summary.EXACT_ROWS, out)
    out.record.facts["layout"] = layout.model_dump(mode="json")
    _note_definition(work)


def _check_inputs(work: Workspace, columns: Collection[str]) -> None:
    if absent := [name for name in ("balance", "credit_limit") if name not in columns]:
        work.cannot(
            "models.exposure",
            f"The exposure model needs {' and '.join(absent)}, which the data does not have.",
        )
    if not _traceable_months(work):
        work.cannot(
            "models.exposure",
            f"The exposure model needs months that lie {work.config.models.exposure.horizon_months} apart "
            f"({KEY}.horizon_months), and the data has {months.spans(reported_months(work))}.",
        )


def _check_drivers(settings: ExposureSettings, tradelines: DataFrame) -> None:
    columns = tradelines.columns
    for name in settings.named:
        source = SOURCES.get(name, name)
        if (source in panel.CARRIED or name not in DRIVERS) and source not in columns:
            hint = did_you_mean(source, [n for n in (*DRIVERS, *columns) if n != name])
            raise ConfigError(f"{KEY}: the driver {name} needs the column {source}, which is absent.{hint}")
        if name not in DRIVERS and not isinstance(
            tradelines.schema[name].dataType, NumericType | BooleanType
        ):
            raise ConfigError(f"{KEY}: the driver {name} must be a numeric column.")


def _count_defaults(work: Workspace, tally: pd.DataFrame, out: Outputs) -> int:
    """Say what became of every default, and return the number of rows that the panel will have."""
    horizon = work.config.models.exposure.horizon_months
    own, pairs = tally[tally["horizon_months"] == 0], tally[(tally["horizon_months"] > 0) & tally["known"]]
    new, used = own[own["seen_before"]], pairs[pairs["horizon_months"] == horizon]
    total, known, traced = new["rows"].sum(), new.loc[new["known"], "rows"].sum(), used["rows"].sum()
    out.count("exposure: accounts first seen in default", own["rows"].sum() - total, "not a new default")
    out.count("exposure: new defaults", total, "traced back where possible")
    out.count("exposure: defaults with no amount reported", total - known, "left out of exposure")
    out.count(
        f"exposure: defaults with no row {horizon} months earlier", known - traced, "left out of exposure"
    )
    out.count(f"exposure: defaults traced {horizon} months back", traced, "kept")
    if not traced:
        work.cannot(
            "models.exposure",
            f"None of the {total:,} new defaults can be traced {horizon} months back ({KEY}.horizon_months).",
        )
    if zeros := used.loc[used["zero"], "rows"].sum():
        out.count("exposure: traced defaults that owe nothing or are in credit", zeros, "exposure is zero")
    if zeros > MANY_ZEROS * traced:
        log.warning(
            "%s of %s traced defaults owe nothing, so exposure may be too low. Check charge_off_amount.",
            *(f"{zeros:,}", f"{traced:,}"),
        )
    return int(pairs["rows"].sum())


def _default_rates(work: Workspace, tally: pd.DataFrame, live: dict[int, int]) -> pd.DataFrame:
    new = tally[(tally["horizon_months"] == 0) & tally["seen_before"]].groupby("month")["rows"].sum()
    seen = [month for month in reported_months(work) if month % _every(work) == 0]
    return panel.default_rates(new.to_dict(), live, seen)


def _layout(work: Workspace, rates: pd.DataFrame) -> Layout:
    settings = work.config.models.exposure
    return Layout(
        horizon=settings.horizon_months,
        min_undrawn=settings.min_undrawn,
        panel=work.config.panel,
        periods=settings.periods,
        last_month=reported_months(work)[-1],
        default_rates=dict(zip(map(months.index, rates["as_of"]), rates[RATE], strict=True)),
    )


def _summarise(work: Workspace, stored: DataFrame, rates: pd.DataFrame, exact: bool, out: Outputs) -> None:
    settings = work.config.models.exposure
    drivers = candidate_drivers(settings, stored.columns, definition(work).days)
    found = summary.statistics(stored, settings.horizon_months, drivers, exact)
    if not exact:
        log.info(
            "Quartiles of exposure are within 1/%d of the defaults of their true rank.", summary.ACCURACY
        )
    out.result("exposure_summary", summary.by_segment(found, settings.horizon_months))
    race, yearly = summary.race_to_default(found), rates[RATE].groupby([str(d.year) for d in rates["as_of"]])
    out.result("exposure_race", race.assign(**{RATE: race["year"].map(yearly.mean().to_dict())}))


def _note_definition(work: Workspace) -> None:
    own, usual = definition(work), work.config.panel
    if (own.days, own.rule) != (usual.default_days, usual.default_rule):
        log.info("Exposure is measured at %s. That is not the panel's default, so its PDs do not apply.", own)


def _rows(work: Workspace) -> DataFrame:
    horizon = work.config.models.exposure.horizon_months
    rows = work.tables.read("defaults").where(F.col("horizon_months") == horizon)
    return rows.drop("account_id", "consumer_id", "as_of", "opened_on", "closed_on")


def _window(settings: ExposureSettings) -> Column:
    return in_window(settings, month_index("default_on"), settings.horizon_months)


def _stored_layout(work: Workspace, step: str) -> Layout:
    work.require(step)
    return Layout.model_validate(work.results.facts("defaults")["layout"])


def fit(work: Workspace, out: Outputs) -> None:
    settings, layout = work.config.models.exposure, _stored_layout(work, "defaults")
    with materialised(_rows(work).where(_window(settings))) as rows:
        try:
            fitted = fit_exposure(rows, settings, layout, definition(work))
        except FitError as error:
            work.cannot("models.exposure", str(error))
    model, used = fitted.model, fitted.comparison[fitted.comparison["used"]]
    out.result("exposure_correlations", fitted.regressions.correlations)
    out.result("exposure_stepwise", fitted.regressions.path)
    out.result("exposure_coefficients", model.tidy())
    out.result("exposure_fit", model.summary())
    out.result("exposure_comparison", fitted.comparison)
    out.result("exposure_routes", model.routing())
    metrics = {name: used[name].sum() for name in ("defaults", "actual", "expected")}
    metrics |= {"ceiling": model.ceiling, "downturn_factor": model.downturn_factor}
    facts = {"definition": str(model.definition), "horizon_months": layout.horizon}
    facts |= {"min_undrawn": layout.min_undrawn, "leq_model": model.leq_model}
    facts |= {"downturn_months": months.spans(model.downturn_months)}
    out.result("exposure_model", pd.DataFrame([facts | metrics]))
    out.model("exposure", model, params=settings.model_dump(), metrics=metrics, tables=["defaults"])


def backtest(work: Workspace, out: Outputs) -> None:
    layout, outcomes = _stored_layout(work, "exposure"), _traceable_months(work)
    cut = max(outcomes[-1] - work.config.validation.holdout_months, outcomes[(len(outcomes) - 1) // 2])
    if not (later := [month for month in outcomes if month > cut]):
        raise Skipped("An out-of-time test needs a month of defaults to fit on and a later one to test on.")
    settings = work.config.models.exposure.until(cut)
    with materialised(_rows(work).where(_window(settings) | (month_index("default_on") > cut))) as rows:
        try:
            with quietly():
                earlier = fit_exposure(
                    rows.where(_window(settings)), settings, layout, definition(work), False
                )
        except FitError:
            raise Skipped(f"No traceable default up to {months.label(cut)} is left to refit on.") from None
        leq, compared = validation.backtest(rows, earlier.model, cut)
    total = compared[(compared["sample"] == validation.HELD_OUT) & (compared["group"] == "all")]
    if total.empty:
        raise Skipped(f"No traceable default after {months.label(cut)} is left to test on.")
    span = {"held_out_from": months.end(later[0]), "held_out_to": months.end(later[-1])}
    out.result("exposure_accuracy", leq)
    out.result("exposure_backtest", compared.assign(**span))
    out.backtest("exposure", total.iloc[0][TRACKED].to_dict())


def _panel_inputs(work: Workspace) -> Any:
    settings, named, *_ = work.model_inputs("exposure")
    shaping = {"enabled", "horizon_months", "min_undrawn", "drivers", "extra_drivers", "periods"}
    return settings.model_dump(include=shaping), named, str(definition(work)), work.config.panel


STEPS = (
    Step("defaults", "panels", "Trace defaults back", ("quality",), _panel_inputs, defaults),
    Step(
        "exposure", "fit", "Fit the exposure model", ("defaults",), lambda w: w.model_inputs("exposure"), fit
    ),
    Step(
        "exposure_backtest",
        "validate",
        "Back-test the exposure model",
        ("exposure",),
        lambda w: (w.config.models.exposure, w.config.validation.holdout_months),
        backtest,
    ),
)
