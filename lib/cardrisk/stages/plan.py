"""All the steps, in order, and which of them a command needs."""

from collections.abc import Iterable

from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.stages import (
    allowance,
    balance_ratio,
    book,
    capital,
    default_monte_carlo,
    exposure,
    hazard,
    hazard_backtest,
    hazard_forecast,
    ingest,
    losses,
    panels,
    path_monte_carlo,
    portfolio,
    projection_backtest,
    quality,
    recovery,
    recovery_lgd,
    reverse_stress,
    scenarios,
    score,
    series,
    transition,
    transition_backtest,
)
from cardrisk.stages.registered import without_fitting
from cardrisk.stages.report import report_step
from cardrisk.stages.workspace import Step

STAGES = ("ingest", "panels", "fit", "validate", "stress", "report", "score")
_IN_ORDER = (
    *(series, ingest, quality, panels, portfolio),
    *(transition, balance_ratio, transition_backtest, hazard, hazard_backtest),
    *(exposure, recovery, recovery_lgd),
    *(book, projection_backtest, scenarios, losses, reverse_stress),
    *(hazard_forecast, default_monte_carlo, path_monte_carlo, capital, allowance),
)
_ANALYSIS: tuple[Step, ...] = tuple(step for module in _IN_ORDER for step in module.STEPS)
STEPS = (*_ANALYSIS, report_step(tuple(step.name for step in _ANALYSIS)), *score.STEPS)


def plan(stage: str, config: Config) -> list[Step]:
    """The steps of a stage, or the one step of that name, and all that they need."""
    if not (asked := {step.name for step in STEPS if stage in (step.stage, step.name)}):
        hint = did_you_mean(stage, [*STAGES, *(step.name for step in STEPS)])
        raise ConfigError(f"'{stage}' is not a stage or a step.{hint}")
    steps = with_needs(asked)
    if config.tradelines is None:
        steps = [step for step in steps if "load" not in (need.name for need in with_needs([step.name]))]
        if stage != "report" and not asked & {step.name for step in steps}:
            raise ConfigError(f"{stage} needs tradelines, and the config names none.")
    return [without_fitting(step) for step in steps] if config.registry.use else steps


def with_needs(names: Iterable[str]) -> list[Step]:
    wanted = set(names)
    for step in reversed(STEPS):
        if step.name in wanted:
            wanted.update(step.needs)
    return [step for step in STEPS if step.name in wanted]
