"""With `registry.use`, steps that fetch registered models stand in for those that fit them.

A version holds its step's results and notes, so later steps and the report see what the fit gave.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from cardrisk.errors import ConfigError
from cardrisk.kinds import KINDS, PROJECTION, fitted, judged
from cardrisk.modelling.saved import SavedModel
from cardrisk.registry import scorers
from cardrisk.registry.client import NotRegisteredError, Version
from cardrisk.stages.panels import panel_settings
from cardrisk.stages.summary import RECORDED_ON
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)

#: These change which rows are fitted on, and not what a driver or a state means.
FIT_ONLY = {"sample", "censoring"}


def without_fitting(step: Step) -> Step:
    if step.stage == "validate":
        recorded = partial(_recorded, step.name.removesuffix("_backtest"))
        return replace(step, inputs=recorded, run=partial(_no_backtest, recorded))
    if step.name in fitted():
        title = step.title.replace("Fit", "Fetch")
        return replace(step, title=title, inputs=partial(_inputs, step.name), run=partial(_fetch, step.name))
    return step


def check_panel(work: Workspace, name: str, model: SavedModel) -> None:
    """A model can only read a panel that was built by its own rules."""
    if (own := model.definition.materiality) != (asked := work.config.panel.materiality):
        raise ConfigError(
            f"{name} was fitted with panel.materiality: {own or 'off'}, and this run has {asked or 'it off'}. "
            "Set it alike."
        )
    theirs = getattr(getattr(model, "layout", model), "panel", None)
    # A model that has no use for vintages is saved with no first one.
    for key, value in (
        theirs.model_dump(exclude={*FIT_ONLY, "materiality"}, exclude_none=True).items() if theirs else ()
    ):
        if value != (ours := getattr(panel_settings(work), key)):
            raise ConfigError(
                f"{name} was fitted with panel.{key}: {value}, and this run has {ours}. Set it alike."
            )


def checked_model(work: Workspace, name: str, version: Version) -> SavedModel:
    """A version's model, if it is of the kind `name` and suits this run's panel."""
    if not isinstance(model := work.registry.load(version), scorers.model_class(name)):
        raise ConfigError(f"{version.uri} is another kind of model than {name}.")
    check_panel(work, version.uri, model)
    return model


def _recorded(name: str, work: Workspace) -> dict[str, Any]:
    """The facts that a back-test would leave, as the version in use holds them."""
    if name not in judged():
        return {}
    try:
        version = _version("transition" if name == PROJECTION.name else name, work)
    except NotRegisteredError:
        return {}
    if name == PROJECTION.name:
        return {
            RECORDED_ON: version.uri,
            name: work.registry.projection(version).model_dump(exclude_none=True),
        }
    metrics = {key: value for key, value in work.registry.backtest(version).items() if math.isfinite(value)}
    return {RECORDED_ON: version.uri, "backtests": {name: metrics}}


def _no_backtest(recorded: Callable[[Workspace], dict[str, Any]], work: Workspace, out: Outputs) -> None:
    out.record.facts = recorded(work)
    raise Skipped("Registered models are not back-tested again. Their versions hold their back-tests.")


def _version(name: str, work: Workspace) -> Version:
    registry = work.config.registry
    return work.registry.find(registry.uri(fitted()[name].name, str(registry.use)))


def _inputs(name: str, work: Workspace) -> Any:
    try:
        return _version(name, work), work.config.panel
    except NotRegisteredError:
        return None


def _fetch(name: str, work: Workspace, out: Outputs) -> None:
    try:
        version = _version(name, work)
    except NotRegisteredError as absent:
        if fitted()[name].optional:
            raise Skipped(str(absent)) from None
        raise
    checked_model(work, fitted()[name].name, version)
    if name in KINDS:
        log.info("%s is used as registered, and was not fitted on this data.", version.uri)
    if (made := work.registry.made(version, name)) is None:
        raise Skipped(f"{version.uri} has no {name} model.")
    for path, text_columns in made.record.files.items():
        out.file(path, made.texts[path], text_columns)
    out.record.facts, out.record.runs = made.record.facts, made.record.runs
    out.record.notes += made.record.notes
