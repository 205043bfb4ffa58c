"""All the steps, in order, and which of them a command needs."""

from collections.abc import Iterable
from importlib import import_module
from pkgutil import walk_packages

from cardrisk import stages
from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.stages.registered import without_fitting
from cardrisk.stages.step import DECLARED, Step, in_order

for _module in walk_packages(stages.__path__, f"{stages.__name__}."):
    import_module(_module.name)

STAGES = ("ingest", "panels", "fit", "validate", "stress", "report", "score", "monitor")
STEPS = in_order()


def plan(stage: str, config: Config) -> list[Step]:
    """The steps of a stage, or the one step of that name, and all that they need."""
    if not (asked := [step.name for step in STEPS if stage in (step.stage, step.name)]):
        hint = did_you_mean(stage, [*STAGES, *(step.name for step in STEPS)])
        raise ConfigError(f"'{stage}' is not a stage or a step.{hint}")
    steps = with_needs(asked, config)
    if config.tradelines is None:
        steps = [step for step in steps if DECLARED["load"] not in with_needs([step.name], config)]
        if stage != "report" and not any(step.name in asked for step in steps):
            raise ConfigError(f"{stage} needs tradelines, and the config names none.")
    return [without_fitting(step, config) for step in steps] if config.registry.use else steps


def with_needs(names: Iterable[str], config: Config) -> list[Step]:
    """Each comes after those that it needs, and otherwise as in `STEPS`."""
    needs: dict[str, list[str]] = {}
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in needs:
            needs[name] = DECLARED[name].needs(config)
            waiting += needs[name]
    ordered: dict[str, Step] = {}
    while len(ordered) < len(needs):
        left = [step for step in in_order() if step.name in needs and step.name not in ordered]
        if (ready := next((step for step in left if ordered.keys() >= set(needs[step.name])), None)) is None:
            raise TypeError(f"These steps wait for one another: {', '.join(step.name for step in left)}.")
        ordered[ready.name] = ready
    return list(ordered.values())
