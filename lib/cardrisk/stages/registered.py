"""With `registry.use`, steps that fetch registered models stand in for those that fit them.

A version holds its step's results and notes, so later steps and the report see what the fit gave.
"""

import logging
import math
from dataclasses import dataclass, replace
from typing import Annotated, NewType

from cardrisk.config import Config
from cardrisk.errors import ConfigError
from cardrisk.kinds import KINDS, PROJECTION, fitted, judged
from cardrisk.modelling.saved import SavedModel
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry import scorers
from cardrisk.registry.client import NotRegisteredError, Registry, Version
from cardrisk.registry.settings import RegistrySettings
from cardrisk.results.products import Product, Tested
from cardrisk.stages.data.panels import DatedPanel
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.outputs import Judged, Outputs
from cardrisk.stages.step import Step
from cardrisk.stages.wiring import Service, Skipped, derived, watched

log = logging.getLogger(__name__)

#: These change which rows are fitted on, and not what a driver or a state means.
FIT_ONLY = {"sample", "censoring"}
#: The name of the step that is being stood in for.
StepName = Annotated[str, Service(lambda call: call.step)]


def without_fitting(step: Step, config: Config) -> Step:
    if step.stage == "validate":
        return step.standing_in(_no_backtest, config)
    if step.name in fitted():
        stand_in = step.standing_in(_fetch if step.name in KINDS else _fetch_part, config)
        return replace(stand_in, title=step.title.replace("Fit", "Fetch"))
    return step


def check_panel(panel: PanelSettings, name: str, model: SavedModel) -> None:
    """A model can only read a panel that was built by its own rules."""
    if (own := model.definition.materiality) != (asked := panel.materiality):
        raise ConfigError(
            f"{name} was fitted with panel.materiality: {own or 'off'}, and this run has {asked or 'it off'}. "
            "Set it alike."
        )
    theirs = getattr(getattr(model, "layout", model), "panel", None)
    if theirs is None:
        return
    # A model that has no use for vintages is saved with no first one.
    settings = theirs.model_dump(exclude={*FIT_ONLY, "materiality", "drivers"}, exclude_none=True)
    pairs = {key: (value, getattr(panel, key)) for key, value in settings.items()}
    # A model brings the rules of its own drivers, so the run need only not contradict them.
    pairs |= {f"drivers.{n}": (rule, panel.drivers.get(n, rule)) for n, rule in theirs.drivers.items()}
    for key, (value, ours) in pairs.items():
        if value != ours:
            raise ConfigError(
                f"{name} was fitted with panel.{key}: {value}, and this run has {ours}. Set it alike."
            )


def as_used(model: SavedModel, tradelines: Tradelines) -> SavedModel:
    """A model that was fitted elsewhere does without a driver that the user did not ask for and this data lacks."""
    absent = model.lacking(tradelines.checked().columns) if model.fallbacks else {}
    return model.without(absent) if absent else model


@dataclass(frozen=True)
class Approved:
    registry: Registry
    panel: PanelSettings
    tradelines: Tradelines

    def model(self, name: str, version: Version) -> SavedModel:
        """A version's model, if it is of the kind `name` and suits this run's panel."""
        if not isinstance(model := self.registry.load(version), scorers.model_class(name)):
            raise ConfigError(f"{version.uri} is another kind of model than {name}.")
        check_panel(self.panel, version.uri, model)
        return as_used(model, self.tradelines)


@derived
def approved(registry: Registry, panel: DatedPanel, tradelines: Tradelines) -> Approved:
    return Approved(registry, panel, tradelines)


#: What a back-test would hand on, as the version in use holds it.
Recorded = NewType("Recorded", list[Product])


@watched
def recorded(step: StepName, settings: RegistrySettings, registry: Registry) -> Recorded:
    if (name := step.removesuffix("_backtest")) not in judged():
        return Recorded([])
    try:
        version = registry.find(
            settings.uri("transition" if name == PROJECTION.name else name, str(settings.use))
        )
    except NotRegisteredError:
        return Recorded([])
    if name == PROJECTION.name:
        return Recorded([Tested(recorded_on=version.uri), Judged(projection=registry.projection(version))])
    metrics = {key: value for key, value in registry.backtest(version).items() if math.isfinite(value)}
    return Recorded([Tested(recorded_on=version.uri, backtests={name: metrics})])


def _no_backtest(recorded: Recorded, out: Outputs) -> None:
    for product in recorded:
        out.hand_on(product)
    raise Skipped("Registered models are not back-tested again. Their versions hold their back-tests.")


@watched
def version_in_use(step: StepName, settings: RegistrySettings, registry: Registry) -> Version:
    try:
        return registry.find(settings.uri(fitted()[step].name, str(settings.use)))
    except NotRegisteredError as absent:
        if fitted()[step].optional:
            raise Skipped(str(absent)) from None
        raise


def _fetch(version: Version, approved: Approved, out: Outputs) -> None:
    model = approved.model(out.step, version)
    log.info("%s is used as registered, and was not fitted on this data.", version.uri)
    _fetch_part(version, approved.registry, out)
    if scorers.from_json(out.texts[path := f"models/{out.step}.json"]).fallbacks != model.fallbacks:
        out.file(path, model.to_json())


def _fetch_part(version: Version, registry: Registry, out: Outputs) -> None:
    if (made := registry.made(version, out.step)) is None:
        raise Skipped(f"{version.uri} has no {out.step} model.")
    for path, text_columns in made.record.files.items():
        out.file(path, made.texts[path], text_columns)
    out.record.facts, out.record.runs = made.record.facts, made.record.runs
    out.record.notes += made.record.notes
