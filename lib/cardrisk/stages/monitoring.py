"""The step that checks the approved models on the newest months."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import from_tasks
from cardrisk.estimation.formula import forced_categorical
from cardrisk.exposure.model import ExposureModel
from cardrisk.kinds import model_title
from cardrisk.monitoring import cohorts, measures, noise
from cardrisk.monitoring.lights import verdicts, with_lights
from cardrisk.panels.snapshots import IN_BOOK
from cardrisk.panels.states import DEFAULT
from cardrisk.registry.client import NotRegisteredError, Version
from cardrisk.registry.settings import CHAMPION
from cardrisk.runtime.files import from_csv
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.exposure import definition
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines, months_with_balances
from cardrisk.stages.registered import checked_model
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.tidy import stack
from cardrisk.transition.backtest import chosen_segments, mix

log = logging.getLogger(__name__)

MIX = "results/transition_mix.csv"


def _versions(work: Workspace) -> dict[str, Version]:
    """The transition model must be approved. The others are checked if they are."""
    registry = work.config.registry
    alias = work.config.monitor.alias or registry.use or CHAMPION
    found = {"transition": work.registry.find(registry.uri("transition", alias))}
    for name in ("balance_ratio", "hazard", "exposure"):
        with suppress(NotRegisteredError):
            found[name] = work.registry.find(registry.uri(name, alias))
    return found


def monitor(work: Workspace, out: Outputs) -> None:
    from cardrisk.report.monitoring import monitor_page

    versions = _versions(work)
    models = {name: checked_model(work, name, version) for name, version in versions.items()}
    with from_tasks():
        found = dict([*_by_step(work, models, versions["transition"]), *_by_month(work, models)])
    for name in (name for name, own in found.items() if own.empty):
        log.warning(
            "The approved %s is not checked: these months have no outcome for it.", model_title(name).lower()
        )
    checks = with_lights(stack(found, "model"), work.config.monitor)
    worst = verdicts(checks)
    worst.insert(1, "version", [versions[name].uri for name in worst["model"]])
    out.result("monitor", checks)
    out.result("monitor_verdicts", worst)
    out.file("monitor.html", monitor_page(checks, worst, out.record.notes, synthetic=work.config.synthetic))


def _by_step(
    work: Workspace, models: Mapping[str, Any], version: Version
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The models of a whole step. One starts in every month, so only every few months' outcomes are apart."""
    model, ratios, span = models["transition"], models.get("balance_ratio"), work.config.monitor.months
    panel, reported, used = model.panel, reported_months(work), [m for m in (model, ratios) if m]
    named = [name for one in used for name in one.variables]
    macro = stored_macro(work).only(named)
    codes = {name for one in used for name in forced_categorical(one.formula)}
    with materialised(
        cohorts.recent_snapshots(checked_tradelines(work), panel, reported, months_with_balances(work), span)
    ) as snapshots:
        live = snapshots.where(F.col("follow_up").isin(*IN_BOOK)).withColumnRenamed("state", "from_state")
        mixes, rows = mix(live, "as_of"), cohorts.recent_transitions(snapshots, panel, macro, codes, named)
        last = rows.agg(F.max(cohorts.MONTH)).collect()[0][0]
        apart, segments = (
            range(last, last - span, -panel.step_months),
            chosen_segments(work.config.validation.segments, rows.columns),
        )
        with materialised(cohorts.transition_chances(rows, model, segments)) as scored:
            fitted, errors = (
                sum(fit.rows for fit in model.fits.values()),
                noise.transition_errors(rows, model, apart),
            )
            checks = measures.default_checks(scored, segments, apart, fitted, errors)
        newest = mixes[mixes["as_of"].map(months.index) > reported[-1] - span]
        yield (
            "transition",
            pd.concat([checks, measures.stability_checks(newest, _fitted_mix(work, version, mixes, last))]),
        )
        if ratios:
            fitted = sum(ratio.rows for ratio in ratios.ratios if ratio.to_state == DEFAULT)
            yield (
                "balance_ratio",
                measures.amount_checks(cohorts.ratio_amounts(rows, ratios), apart, max(fitted, 1)),
            )


def _fitted_mix(work: Workspace, version: Version, mixes: pd.DataFrame, last: int) -> pd.DataFrame:
    made = work.registry.made(version, "transition")
    if made is None or MIX not in made.texts:
        first = mixes["as_of"].min()
        log.info("%s does not hold the mix of its accounts, so stability is against %s.", version.uri, first)
        return mixes[mixes["as_of"] == first]
    if (fitted_to := made.record.facts["fitted_to"]) >= last:
        log.warning(
            "%s was fitted on outcomes up to %s, so no month here is new to it. Monitor again on later files.",
            *(version.uri, months.label(fitted_to)),
        )
    else:
        log.info("%s was fitted on outcomes up to %s.", version.uri, months.label(fitted_to))
    return from_csv(made.texts[MIX], made.record.files[MIX])


def _by_month(work: Workspace, models: Mapping[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    reported = reported_months(work)
    wanted = [month for month in reported[1:] if month > reported[-1] - work.config.monitor.months]
    if hazard := models.get("hazard"):
        recent = cohorts.hazard_rows(checked_tradelines(work), hazard, stored_macro(work), wanted)
        with materialised(recent) as rows, materialised(cohorts.hazard_chances(rows, hazard)) as scored:
            fitted, errors = hazard.models[hazard.main].fit.rows, noise.hazard_errors(rows, hazard, wanted)
            yield "hazard", measures.default_checks(scored, [], wanted, fitted, errors)
    if (exposure := models.get("exposure")) and (reason := _why_not_traced(work, exposure)):
        log.warning("The approved exposure model is not checked. %s", reason)
    elif exposure:
        fitted = max(sum(route.defaults for route in exposure.routes.values()), 1)
        scored = cohorts.exposure_amounts(work.tables.read("defaults"), exposure, wanted)
        yield "exposure", measures.amount_checks(scored, wanted, fitted)


def _why_not_traced(work: Workspace, model: ExposureModel) -> str | None:
    if (model.definition, model.layout.horizon) != (
        definition(work),
        work.config.models.exposure.horizon_months,
    ):
        return (
            f"Set models.exposure as it was fitted: {model.layout.horizon} months before {model.definition}."
        )
    return work.results.skipped("defaults")


def _inputs(work: Workspace) -> Any:
    config = work.config
    return _versions(work), config.monitor, config.validation.segments, config.panel, config.synthetic


STEPS = (
    Step(
        "monitor",
        "monitor",
        "Monitor the approved models",
        ("quality", "macro", "defaults"),
        _inputs,
        monitor,
    ),
)
