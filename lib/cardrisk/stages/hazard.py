"""Steps that build the survival panel, and fit the nested hazard models."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.estimation import formula as formulas
from cardrisk.macro import Lags
from cardrisk.models.hazard import HazardModel
from cardrisk.models.hazard_fit import fit_hazard, training_rows
from cardrisk.models.hazard_settings import GROUPS, HazardSettings
from cardrisk.models.hazard_terms import KEY, make_layout, term_groups
from cardrisk.panels.calendar import month_index
from cardrisk.panels.drivers import macro_regions, with_macro
from cardrisk.panels.survival import AT_RISK, BEHAVIOUR_MISSING, Layout, build_survival
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.panels import panel_settings
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.validation import survival as measures

log = logging.getLogger(__name__)

#: The default observation date leaves a year to test on, or a third of the data if that is less.
TEST_MONTHS, TEST_PART = 12, 3
DEFAULTS_PER_TERM = 10
#: Above this share of defaults outside the months at risk, the hazard may be too low.
MANY_UNTIMED = 0.05


def survival(work: Workspace, out: Outputs) -> None:
    settings = work.config.models.hazard
    if not settings.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    tradelines, reported = checked_tradelines(work), reported_months(work)
    _check_inputs(work, tradelines.columns, reported)
    layout = make_layout(settings, panel_settings(work), tradelines)
    panel = build_survival(tradelines, layout)
    groups = term_groups(settings, layout, panel, stored_macro(work))
    if "macro" in groups:
        panel = _with_macro(work, panel, tradelines, formulas.variables(groups["macro"]))
    _count_rows(out.table("survival", panel), layout, reported[0], out)
    out.record.facts |= {"layout": layout.model_dump(mode="json"), "groups": [[*g] for g in groups.items()]}


def _check_inputs(work: Workspace, columns: Collection[str], reported: list[int]) -> None:
    if "opened_on" not in columns:
        work.cannot("models.hazard", "The survival model needs opened_on, which the data does not have.")
    if len(reported) <= TEST_PART or np.median(np.diff(reported)) > 1:
        work.cannot(
            "models.hazard",
            f"The survival model needs at least {TEST_PART + 1} months of monthly tradelines, "
            f"and the data has {months.spans(reported)}.",
        )


def _with_macro(work: Workspace, panel: DataFrame, tradelines: DataFrame, named: list[str]) -> DataFrame:
    macro, lag = stored_macro(work).only(named), work.config.models.hazard.macro_lag
    if clash := sorted(set(macro.driver_names) & set(panel.columns)):
        raise ConfigError(f"macro.{clash[0]} has the name of a column of the survival panel: rename one.")
    regions = macro_regions(tradelines)
    try:
        drivers = macro.drivers(regions, reported_months(work)[1:], Lags(level=lag, change=lag))
    except DataError as error:
        work.cannot("models.hazard", f"The survival model lacks macro data. {error}")
    unused = [name for name in macro.driver_names if name not in named]
    return with_macro(panel, drivers.drop(columns=unused), month_index("as_of"))


def _count_rows(panel: DataFrame, layout: Layout, first_month: int, out: Outputs) -> None:
    opened = month_index("as_of") - F.col("duration")
    late = F.coalesce(month_index("first_seen") - opened > layout.application_months, F.lit(False))
    opening = month_index("as_of") == first_month
    keys = ("status", "defaulted", BEHAVIOUR_MISSING, late.alias("late"), opening.alias("opening"))
    tally = panel.groupBy(*keys).agg(F.count("*").alias("rows")).toArrow().to_pandas()
    used, rest = tally[tally["status"] == AT_RISK], tally[tally["status"] != AT_RISK]
    out.count("survival: months at risk", used["rows"].sum(), "kept")
    for status, rows in rest.groupby("status")["rows"].sum().items():
        out.count(f"survival: {status}", rows, "not at risk")
    untimed = rest[rest["defaulted"] == 1]
    for status, rows in untimed.groupby("status")["rows"].sum().items():
        out.count(f"survival: default seen, but {status}", rows, "not an event")
    missing, entered = (
        used.loc[used[BEHAVIOUR_MISSING] == 1, "rows"].sum(),
        used.loc[used["late"], "rows"].sum(),
    )
    out.count("survival: months at risk with no row at the lag", missing, "indicator")
    out.count("survival: months at risk of late entrants", entered, "values at application unknown")
    # Those in default when the data starts are a stock from earlier years, and no cause for doubt.
    lost, events = (
        untimed.loc[~untimed["opening"], "rows"].sum(),
        used.loc[used["defaulted"] == 1, "rows"].sum(),
    )
    if lost > MANY_UNTIMED * (lost + events):
        log.warning(
            "%s of %s defaults fall outside the months at risk, so the survival model may understate the hazard.",
            *(f"{lost:,}", f"{lost + events:,}"),
        )


def observation_month(settings: HazardSettings, reported: list[int]) -> int:
    first, last = reported[0], reported[-1]
    if settings.observation_date is None:
        return last - min(TEST_MONTHS, (last - first) // TEST_PART)
    if not first < (month := months.index(settings.observation_date)) <= last:
        raise ConfigError(
            f"{KEY}.observation_date must be from {months.label(first + 1)} to {months.label(last)}."
        )
    return month


def fit(work: Workspace, out: Outputs) -> None:
    work.require("survival")
    settings, seed, facts = work.config.models.hazard, work.config.seed, work.results.facts("survival")
    panel, observed = work.tables.read("survival"), observation_month(settings, reported_months(work))
    life = measures.life_table(training_rows(panel, settings, observed, seed))
    if not 0 < (defaults := int(life["defaults"].sum())) < life["at_risk"].sum():
        work.cannot(
            "models.hazard",
            f"The survival model's training rows, up to {months.label(observed)}, need defaults and survivors.",
        )
    layout, groups = Layout.model_validate(facts["layout"]), dict(facts["groups"])
    model = fit_hazard(panel, settings, layout, groups, observed, seed)
    _warn_if_thin(model, defaults)
    out.result("hazard_coefficients", model.tidy())
    out.result("hazard_adjustments", model.adjustments())
    out.result(
        "hazard_fit", model.summary().assign(defaults=defaults, main=lambda t: t["model"] == model.main)
    )
    out.result("hazard_baseline", measures.baseline(life, model))
    metrics = {f"{name}.log_likelihood": m.fit.log_likelihood for name, m in model.models.items()}
    metrics |= {"rows": life["at_risk"].sum(), "defaults": defaults}
    params = settings.model_dump() | groups | {"observation_date": months.label(observed), "seed": seed}
    out.model("hazard", model, params=params, metrics=metrics, tables=["survival"])


def _warn_if_thin(model: HazardModel, defaults: int) -> None:
    fits = model.summary().set_index("model")
    if defaults < DEFAULTS_PER_TERM * (terms := len(model.models[model.main].fit.terms)):
        log.warning("The survival model has only %d defaults to fit %d terms on.", defaults, terms)
    for name, base in fits.loc[fits["added_terms"] == 0, "base"].items():
        log.warning(
            "The survival model %s is the same as %s: its own terms never vary in the training rows. "
            "The data may be too short for the lag.",
            *(name, base),
        )


def _panel_inputs(work: Workspace) -> Any:
    settings, named, *_ = work.model_inputs("hazard")
    shaping = {"enabled", "lag", "compare_lags", "macro_lag", "static", "application_months", *GROUPS}
    return settings.model_dump(include=shaping), named, work.config.panel


def _fit_inputs(work: Workspace) -> Any:
    settings, *rest = work.model_inputs("hazard")
    return settings.model_dump(exclude={"rolling", "horizon_months"}), rest, work.config.seed


STEPS = (
    Step("survival", "panels", "Build the survival panel", ("quality", "macro"), _panel_inputs, survival),
    Step("hazard", "fit", "Fit the survival models", ("survival",), _fit_inputs, fit),
)
