"""Run the steps in order, skipping those that are current. The commands, jobs and notebooks all call this."""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from cardrisk import progress
from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.notes import noting
from cardrisk.registry.client import NotRegisteredError
from cardrisk.registry.settings import MODELS
from cardrisk.results import Results
from cardrisk.runtime.files import locked
from cardrisk.runtime.ledger import Record, digest
from cardrisk.runtime.tracking import without_secrets
from cardrisk.stages.plan import STEPS, plan, with_needs
from cardrisk.stages.summary import write_summary
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

Source = Config | str | Path | Mapping[str, Any]


def run(config: Source, stage: str = "report", overrides: Iterable[str] = ()) -> Results:
    """Bring a stage, and all that it needs, up to date. By default that is the whole pipeline.

    `config` is a YAML file, a mapping or a `Config`. `stage` can also be the name of one step, such as
    `transition_backtest`. Each override is `key=value`, as with `--set`.
    """
    work = _workspace(config, overrides)
    steps = plan(stage, work.config)
    with locked(work.local), closing(work):
        _check_services(work, steps)
        if work.tracker.is_embedded and not (work.output / "mlflow.db").exists():
            # The runs went with the store, so the steps that made them are no longer done.
            for record in (record for record in work.ledger.steps.values() if record.runs):
                record.fingerprint = None
            work.save_ledger()
        succeeded = False
        try:
            for step in steps:
                _bring_up_to_date(step, work)
            succeeded = True
        finally:
            work.tracker.finish(succeeded)
        _summarise(work)
    return work.results


def promote(
    config: Source, models: Sequence[str] = (), force: bool = False, overrides: Iterable[str] = ()
) -> pd.DataFrame:
    """Make each model's challenger its champion, if its back-tests pass or `force` is set. Returns the verdicts.

    By default it tries every model that has a challenger.
    """
    if unknown := [name for name in models if name not in MODELS]:
        raise ConfigError(
            f"'{unknown[0]}' is not one of {', '.join(MODELS)}.{did_you_mean(unknown[0], MODELS)}"
        )
    work = _workspace(config, overrides)
    rows: list[tuple[str, str, bool, str]] = []
    work.tracker.check()
    for name in (name for name in MODELS if name in (models or MODELS)):
        try:
            verdict = work.registry.promote(name, force)
        except NotRegisteredError:
            if models or (name == MODELS[-1] and not rows):
                raise
        else:
            rows.append((name, verdict.version.uri, verdict.promoted, "; ".join(verdict.failures)))
    return pd.DataFrame(rows, columns=["model", "version", "promoted", "failures"])


def _workspace(config: Source, overrides: Iterable[str]) -> Workspace:
    return Workspace(
        Config.load(
            config.model_dump(exclude_unset=True) if isinstance(config, Config) else config, overrides
        )
    )


def _check_services(work: Workspace, steps: list[Step]) -> None:
    """Find out now, and not after the heavy work, that a server cannot be reached."""
    # These refuse settings that do not go together.
    _ = work.output, work.tables, work.tracker
    stages = {step.stage for step in steps}
    if stages - {"ingest", "panels"}:
        work.tracker.check()
    if "stress" in stages and work.config.dask.scheduler:
        _ = work.dask
    if "score" in stages:
        # This finds the registered models.
        steps[-1].inputs(work)


def _bring_up_to_date(step: Step, work: Workspace) -> None:
    last = work.ledger.steps.setdefault(step.name, Record())
    records = {need.name: work.ledger.steps[need.name] for need in with_needs(step.needs)}
    needs = {name: record.content for name, record in records.items()}
    # The report shows every step's notes, so it follows those too.
    shown = [(r.notes, r.counts, r.runs, r.tables) for r in records.values() if step.stage == "report"]
    fingerprint = digest(version("cardrisk"), step.inputs(work), needs, shown)
    if last.fingerprint == fingerprint and work.is_intact(last):
        progress.finished(step.title, "up to date")
        return
    if step.stage == "report":
        _summarise(work)
    out = Outputs(work, last if work.is_intact(last) else Record())
    # If this run dies, its half-written outputs must not pass for those of the last settings.
    last.fingerprint = None
    work.save_ledger()
    record = _execute(step, work, out)
    out.write_files(last)
    made = fingerprint if record.tables else digest(out.texts, record.runs, record.facts, record.skipped)
    record.fingerprint, record.needs, record.content = fingerprint, needs, record.content or made
    work.ledger.steps[step.name] = record
    work.save_ledger()
    progress.finished(
        step.title, f"skipped: {record.skipped}" if record.skipped else f"{record.seconds:.1f} s"
    )
    for level, text in record.notes:
        if level == "warning":
            progress.warn(text)


def _execute(step: Step, work: Workspace, out: Outputs) -> Record:
    began = time.perf_counter()
    with progress.working(step.title), noting(out.record.notes):
        try:
            step.run(work, out)
        except Skipped as reason:
            out.record.skipped = str(reason)
        out.publish()
    out.record.notes[:] = [(level, without_secrets(text)) for level, text in out.record.notes]
    out.record.seconds = time.perf_counter() - began
    return out.record


def _summarise(work: Workspace) -> None:
    write_summary(work, [step.name for step in STEPS])
