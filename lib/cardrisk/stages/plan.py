"""All the steps, in order, and which of them a command needs."""

from collections.abc import Iterable
from dataclasses import replace

from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.stages import (
    allowance,
    balance_ratio,
    book,
    calibration,
    capital,
    exclusions,
    exposure,
    hazard,
    ifrs9,
    ingest,
    ledger,
    lgd,
    monitoring,
    panels,
    portfolio,
    projection,
    quality,
    scenarios,
    score,
    series,
    simulation,
    transition,
)
from cardrisk.stages.registered import without_fitting
from cardrisk.stages.report import report_step
from cardrisk.stages.workspace import EXCLUSIONS, Step

STAGES = ("ingest", "panels", "fit", "validate", "stress", "report", "score", "monitor")
_IN_ORDER = (
    *(series.STEPS, ingest.STEPS, quality.STEPS, panels.STEPS, portfolio.STEPS),
    *(ledger.STOCK, allowance.OVERLAYS, exclusions.STEPS),
    *(transition.STEPS, balance_ratio.STEPS, transition.BACKTESTS, hazard.STEPS),
    *(exposure.STEPS, lgd.STEPS, ledger.STEPS),
    *(book.STEPS, calibration.STEPS, projection.BACKTESTS, scenarios.STEPS, projection.STEPS),
    *(hazard.FORECASTS, simulation.STEPS, capital.STEPS, allowance.STEPS, ifrs9.STEPS),
)
_ANALYSIS: tuple[Step, ...] = tuple(step for steps in _IN_ORDER for step in steps)
STEPS = (*_ANALYSIS, report_step(tuple(step.name for step in _ANALYSIS)), *score.STEPS, *monitoring.STEPS)


def plan(stage: str, config: Config) -> list[Step]:
    """The steps of a stage, or the one step of that name, and all that they need."""
    if not (asked := {step.name for step in STEPS if stage in (step.stage, step.name)}):
        hint = did_you_mean(stage, [*STAGES, *(step.name for step in STEPS)])
        raise ConfigError(f"'{stage}' is not a stage or a step.{hint}")
    steps = with_needs(asked, config)
    if config.tradelines is None:
        steps = [
            step for step in steps if "load" not in (need.name for need in with_needs([step.name], config))
        ]
        if stage != "report" and not asked & {step.name for step in steps}:
            raise ConfigError(f"{stage} needs tradelines, and the config names none.")
    return [without_fitting(step) for step in steps] if config.registry.use else steps


def with_needs(names: Iterable[str], config: Config | None = None) -> list[Step]:
    wanted, steps = set(names), [_under(config, step) for step in STEPS]
    for step in reversed(steps):
        if step.name in wanted:
            wanted.update(step.needs)
    return [step for step in steps if step.name in wanted]


def _under(config: Config | None, step: Step) -> Step:
    """With a file of recoveries, the recovery model needs no tradelines."""
    if step.name == "recovery" and config and config.recoveries:
        return replace(
            step, needs=tuple(need for need in step.needs if need not in (lgd.FROM_TRADELINES, EXCLUSIONS))
        )
    return step
