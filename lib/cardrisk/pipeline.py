"""Run the steps in order, skipping those that are current. The commands, jobs and notebooks all call this."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import progress
from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError, did_you_mean
from cardrisk.ingest.files.frames import to_spark
from cardrisk.kinds import KINDS, PROJECTION, Kind
from cardrisk.notes import quietly
from cardrisk.registry.client import NotRegisteredError
from cardrisk.results import Results
from cardrisk.runtime.files import locked
from cardrisk.runtime.state import Record
from cardrisk.settings import is_uri
from cardrisk.stages.data.load import check_columns
from cardrisk.stages.plan import plan
from cardrisk.stages.sequence import Progression, running
from cardrisk.stages.step import Step
from cardrisk.stages.summary import write_summary
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import FRAME, Workspace

Source = Config | str | Path | Mapping[str, Any]


def run(
    config: Source,
    stage: str = "report",
    overrides: Iterable[str] = (),
    *,
    tradelines: pd.DataFrame | DataFrame | str | PathLike[str] | None = None,
) -> Results:
    """Bring a stage, and all that it needs, up to date. By default that is the whole pipeline.

    Args:
        config: A YAML file, a mapping or a `Config`.
        stage: A stage, or the name of one step, such as `transition_backtest`.
        overrides: Settings to change, each `key=value`, as with `--set`.
        tradelines: A pandas or Spark frame, or a path, to read in place of the config's.

    >>> "transition_coefficients" in cardrisk.run(config, "fit")
    True
    """
    work = open_workspace(config, [*overrides, *_source_overrides(tradelines)])
    steps = plan(stage, work.config)
    with locked(work.local), running(work, steps) as progression, closing(work):
        _check_early(work, steps)
        if tradelines is not None and work.tradeline_settings.table:
            work.lend(FRAME, to_spark(work.spark, tradelines))
        if work.tracker.is_embedded and not (work.output / "mlflow.db").exists():
            # The runs went with the store, so the steps that made them are no longer done.
            for record in (record for record in work.state.steps.values() if record.runs):
                record.fingerprint = None
            work.save_state()
        succeeded = False
        try:
            for step in steps:
                if step.stage == "report" and work.config.registry.use and work.config.tradelines:
                    _monitor_champions(work, progression)
                progression.take(step)
            succeeded = True
        finally:
            work.tracker.finish(succeeded)
        write_summary(work)
        for table in (table for record in work.state.steps.values() for table in record.tables):
            work.tables.free_old_versions(table)
    return work.results


def promote(
    config: Source, models: Sequence[str] = (), force: bool = False, overrides: Iterable[str] = ()
) -> pd.DataFrame:
    """Make each model's challenger its champion, if its back-tests pass. Returns the verdicts.

    The transition model and the balance ratios are also refused if the projection fails. Their rows have its
    verdict, under `projection`.

    Args:
        config: A YAML file, a mapping or a `Config`.
        models: The kinds of model to try. By default it is every one that has a challenger.
        force: Promote them whatever their back-tests say.
        overrides: Settings to change, each `key=value`, as with `--set`.

    >>> cardrisk.promote(config, ["exposure"], force=True)[["model", "promoted"]]
          model  promoted
    0  exposure      True
    """
    if unknown := [name for name in models if name not in KINDS]:
        raise ConfigError(
            f"'{unknown[0]}' is not one of {', '.join(KINDS)}.{did_you_mean(unknown[0], KINDS)}"
        )
    work = open_workspace(config, overrides)
    rows: list[tuple[str, str, bool, str, str]] = []
    work.tracker.check()
    for name in (name for name in KINDS if name in (models or KINDS)):
        try:
            verdict = work.registry.promote(
                name, force, _why_untested(work, KINDS[name]), _why_untested(work, PROJECTION)
            )
        except NotRegisteredError:
            if models and not work.config.registry.use and (reason := work.results.skipped(name)):
                raise DataError(f"{name} was not fitted, so it has no version to promote. {reason}") from None
            if models or (name == [*KINDS][-1] and not rows):
                raise
        else:
            failures, projection = "; ".join(verdict.failures), ". ".join(verdict.projection or ())
            rows.append((name, verdict.version.uri, verdict.promoted, failures, projection))
    return pd.DataFrame(rows, columns=["model", "version", "promoted", "failures", PROJECTION.name])


def _why_untested(work: Workspace, kind: Kind) -> str | None:
    if work.config.registry.use:
        # The folder's back-tests were skipped for the champions' sake, which says nothing of a challenger.
        return None
    return work.state.steps.get(kind.backtest, Record()).skipped


def monitor(config: Source, overrides: Iterable[str] = ()) -> pd.DataFrame:
    """Check the approved models on the newest months, with no refit. Returns each one's `light` and worst check.

    Args:
        config: A YAML file, a mapping or a `Config`.
        overrides: Settings to change, each `key=value`, as with `--set`.

    >>> verdicts = cardrisk.promote(config, ["transition"], force=True)
    >>> cardrisk.monitor(config).set_index("model")["light"]["transition"]
    'green'
    """
    return run(config, "monitor", overrides)["monitor_verdicts"]


def _monitor_champions(work: Workspace, progression: Progression) -> None:
    """Their recorded verdicts are of older months, so the report also shows how they fare on the newest."""
    try:
        progression.take(plan("monitor", work.config)[-1])
    except DataError as error:
        work.state.steps["monitor"].fingerprint = None
        progress.warn(f"The report has no lights, since the monitor could not run. {error}")


def _source_overrides(tradelines: object) -> list[str]:
    if tradelines is None:
        return []
    if isinstance(tradelines, str | PathLike):
        path = str(tradelines) if is_uri(str(tradelines)) else str(Path(tradelines).expanduser().absolute())
        return ["tradelines.table=null", f"tradelines.path={json.dumps(path, ensure_ascii=False)}"]
    return ["tradelines.path=null", "tradelines.format=null", f"tradelines.table={FRAME}"]


def open_workspace(config: Source, overrides: Iterable[str]) -> Workspace:
    return Workspace(
        Config.load(
            config.model_dump(exclude_unset=True) if isinstance(config, Config) else config, overrides
        )
    )


def _check_early(work: Workspace, steps: list[Step]) -> None:
    """Find out now, and not after the heavy work, that a column is wrong or a server cannot be reached."""
    # These refuse settings that do not go together.
    _ = work.output, work.tables, work.tracker
    stages = {step.stage for step in steps}
    if any(step.name == "load" for step in steps):
        with quietly():
            check_columns(work.config, work.tradeline_settings, [step.name for step in steps])
    if stages - {"ingest", "panels"}:
        work.tracker.check()
    if "stress" in stages and work.config.dask.scheduler:
        _ = work.dask
    if stages & {"score", "monitor"}:
        # This finds the registered models.
        steps[-1].inputs(Call(work, steps[-1].name))
