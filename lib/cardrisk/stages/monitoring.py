"""The step that checks the approved models on the newest months."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, NewType

import pandas as pd
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import from_tasks
from cardrisk.estimation.formula import forced_categorical
from cardrisk.kinds import model_title
from cardrisk.macro import Macro
from cardrisk.monitoring import cohorts, measures, noise
from cardrisk.monitoring.lights import verdicts, with_lights
from cardrisk.monitoring.settings import MonitorSettings
from cardrisk.panels.snapshots import IN_BOOK
from cardrisk.panels.states import DEFAULT
from cardrisk.registry.client import NotRegisteredError, Registry, Version
from cardrisk.registry.settings import CHAMPION
from cardrisk.runtime.files import from_csv
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import PanelMacro
from cardrisk.stages.models.exposure import Defaults
from cardrisk.stages.models.transition import TransitionFit
from cardrisk.stages.monitoring_lgd import LossWatch
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.registered import Approved
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, Skipped, Synthetic, watched
from cardrisk.tidy import stack
from cardrisk.transition.backtest import chosen_segments, mix

log = logging.getLogger(__name__)

MIX = "results/transition_mix.csv"
#: By kind.
Monitored = NewType("Monitored", dict[str, Version])


@watched
def versions(config: Config, registry: Registry) -> Monitored:
    """The transition model must be approved. The others are checked if they are."""
    settings = config.registry
    alias = config.monitor.alias or settings.use or CHAMPION
    found = {"transition": registry.find(settings.uri("transition", alias))}
    for name in ("balance_ratio", "hazard", "exposure", "lgd"):
        with suppress(NotRegisteredError):
            found[name] = registry.find(settings.uri(name, alias))
    return Monitored(found)


@step("monitor", "Monitor the approved models")
def monitor(
    versions: Monitored,
    approved: Approved,
    tradelines: Tradelines,
    macro: PanelMacro,
    defaults: Defaults | Skipped,
    losses: LossWatch,
    settings: MonitorSettings,
    segments: Annotated[list[str] | None, Setting("validation.segments")],
    synthetic: Synthetic,
    out: Outputs,
) -> None:
    from cardrisk.report.monitoring import monitor_page

    models = {name: approved.model(name, version) for name, version in versions.items() if name != "lgd"}
    with from_tasks():
        found = dict(
            _by_period(
                models,
                versions["transition"],
                approved.registry,
                tradelines,
                macro,
                settings.months,
                segments,
            )
        )
        found |= _by_month(models, defaults, tradelines, macro, settings.months)
    for name in (name for name, own in found.items() if own.empty):
        log.warning(
            "The approved %s is not checked: these months have no outcome for it.", model_title(name).lower()
        )
    if "lgd" in versions:
        found["lgd"] = losses.checks(versions["lgd"], settings.months)
    checks = with_lights(stack(found, "model"), settings)
    worst = verdicts(checks)
    worst.insert(1, "version", [versions[name].uri for name in worst["model"]])
    out.result("monitor", checks)
    out.result("monitor_verdicts", worst)
    out.file("monitor.html", monitor_page(checks, worst, out.record.notes, synthetic=synthetic))


def _by_period(
    models: Mapping[str, Any],
    version: Version,
    registry: Registry,
    tradelines: Tradelines,
    macro: Macro,
    span: int,
    asked: list[str] | None,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The models of a whole period. One starts in every month, so only every few months' outcomes are apart."""
    model, ratios = models["transition"], models.get("balance_ratio")
    panel, reported, used = model.panel, tradelines.reported, [m for m in (model, ratios) if m]
    named = [name for one in used for name in one.variables]
    macro = macro.only(named)
    codes = {name for one in used for name in forced_categorical(one.formula)}
    with materialised(
        cohorts.recent_snapshots(tradelines.checked(), panel, reported, tradelines.months_with_balances, span)
    ) as snapshots:
        live = snapshots.where(F.col("follow_up").isin(*IN_BOOK)).withColumnRenamed("state", "from_state")
        mixes, rows = mix(live, "as_of"), cohorts.recent_transitions(snapshots, panel, macro, codes, named)
        last = rows.agg(F.max(cohorts.MONTH)).collect()[0][0]
        apart, segments = (
            range(last, last - span, -panel.step_months),
            chosen_segments(asked, rows.columns),
        )
        with materialised(cohorts.transition_probabilities(rows, model, segments)) as scored:
            fitted, errors = (
                sum(fit.rows for fit in model.fits.values()),
                noise.transition_errors(rows, model, apart),
            )
            checks = measures.default_checks(scored, segments, apart, fitted, errors)
        newest = mixes[mixes["as_of"].map(months.index) > reported[-1] - span]
        yield (
            "transition",
            pd.concat(
                [checks, measures.stability_checks(newest, _fitted_mix(registry, version, mixes, last))]
            ),
        )
        if ratios:
            fitted = sum(ratio.rows for ratio in ratios.ratios if ratio.to_state == DEFAULT)
            yield (
                "balance_ratio",
                measures.amount_checks(cohorts.ratio_amounts(rows, ratios), apart, max(fitted, 1)),
            )


def _fitted_mix(registry: Registry, version: Version, mixes: pd.DataFrame, last: int) -> pd.DataFrame:
    made = registry.made(version, "transition")
    if made is None or MIX not in made.texts:
        first = mixes["as_of"].min()
        log.info(
            "%s does not record the mix of accounts that it was fitted on, so stability is measured against %s.",
            version.uri,
            first,
        )
        return mixes[mixes["as_of"] == first]
    if (fitted_to := TransitionFit(**made.record.facts).fitted_to) >= last:
        log.warning(
            "%s was fitted on outcomes up to %s, so no month here is new to it. Monitor again on later files.",
            version.uri,
            months.label(fitted_to),
        )
    else:
        log.info("%s was fitted on outcomes up to %s.", version.uri, months.label(fitted_to))
    return from_csv(made.texts[MIX], made.record.files[MIX])


def _by_month(
    models: Mapping[str, Any], defaults: Defaults | Skipped, tradelines: Tradelines, macro: Macro, span: int
) -> Iterator[tuple[str, pd.DataFrame]]:
    reported = tradelines.reported
    wanted = [month for month in reported[1:] if month > reported[-1] - span]
    if hazard := models.get("hazard"):
        recent = cohorts.hazard_rows(tradelines.checked(), hazard, macro, wanted)
        with materialised(recent) as rows, materialised(cohorts.hazard_probabilities(rows, hazard)) as scored:
            fitted, errors = hazard.models[hazard.main].fit.rows, noise.hazard_errors(rows, hazard, wanted)
            yield "hazard", measures.default_checks(scored, [], wanted, fitted, errors)
    if (exposure := models.get("exposure")) is None:
        return
    definition, horizon = exposure.definition, exposure.layout.horizon
    if isinstance(defaults, Skipped):
        log.warning("The approved exposure model is not checked. %s", defaults)
    elif (defaults.definition, defaults.layout.horizon) != (definition, horizon):
        log.warning(
            "The approved exposure model is not checked. Set models.exposure as it was fitted: %d months before %s.",
            horizon,
            definition,
        )
    else:
        fitted = max(sum(route.defaults for route in exposure.routes.values()), 1)
        scored = cohorts.exposure_amounts(defaults.rows, exposure, wanted)
        yield "exposure", measures.amount_checks(scored, wanted, fitted)
