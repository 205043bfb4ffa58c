"""With `registry.use`, steps that fetch registered models stand in for those that fit them.

A model's run holds its step's results and notes, so later steps and the report see what the fit gave.
"""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from cardrisk.errors import ConfigError
from cardrisk.models.saved import SavedModel
from cardrisk.registry.client import NotRegisteredError, Version
from cardrisk.registry.settings import MODELS
from cardrisk.runtime.ledger import Record
from cardrisk.stages.panels import panel_settings
from cardrisk.stages.workspace import STEP_RECORD, Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)

#: These change which rows are fitted on, and not what a driver or a state means.
FIT_ONLY = {"sample", "censoring"}


def without_fitting(step: Step) -> Step:
    if step.stage == "validate":
        return replace(step, inputs=lambda work: "registered", run=_no_backtest)
    if step.name in (*MODELS, "recovery"):
        title = step.title.replace("Fit", "Fetch")
        return replace(step, title=title, inputs=partial(_inputs, step.name), run=partial(_fetch, step.name))
    return step


def check_panel(work: Workspace, version: Version, model: SavedModel) -> None:
    """A model can only read a panel that was built by its own rules."""
    theirs = getattr(getattr(model, "layout", model), "panel", None)
    # A model that has no use for vintages is saved with no first one.
    for key, value in theirs.model_dump(exclude=FIT_ONLY, exclude_none=True).items() if theirs else ():
        if value != (ours := getattr(panel_settings(work), key)):
            raise ConfigError(
                f"{version.uri} was fitted with panel.{key}: {value}, and this run has {ours}. Set it alike."
            )


def _no_backtest(work: Workspace, out: Outputs) -> None:
    raise Skipped("Registered models are not back-tested again. Their MLflow runs hold their back-tests.")


def _version(name: str, work: Workspace) -> Version:
    """The recovery model is part of the LGD model."""
    registry = work.config.registry
    return work.registry.find(registry.uri("lgd" if name == "recovery" else name, str(registry.use)))


def _inputs(name: str, work: Workspace) -> Any:
    try:
        return _version(name, work), work.config.panel
    except NotRegisteredError:
        return None


def _fetch(name: str, work: Workspace, out: Outputs) -> None:
    try:
        version = _version(name, work)
    except NotRegisteredError as absent:
        if name in ("hazard", "exposure"):
            raise Skipped(str(absent)) from None
        raise
    run = version.run
    if name == "recovery":
        if not (run := work.tracker.client.get_run(run).data.params.get("recovery_run", "")):
            raise Skipped(f"{version.uri} has no recovery model.")
    else:
        check_panel(work, version, work.registry.load(version))
        log.info("%s is used as registered, and was not fitted on this data.", version.uri)
    fitted = Record.model_validate_json(work.tracker.read_text(run, STEP_RECORD))
    for path, texts in fitted.files.items():
        out.file(path, work.tracker.read_text(run, path), texts)
    out.record.facts, out.record.runs = fitted.facts, {name: run}
    out.record.notes += fitted.notes
