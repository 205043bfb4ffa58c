"""Freeze a quarter's close, verify one, and compare two. The commands of those names call these."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cardrisk import months, progress
from cardrisk.api.comparison import COMPARISON, compare_runs
from cardrisk.capital.formula import capital_table, segment_capital
from cardrisk.close.changes import setting_changes
from cardrisk.close.confirm import differences
from cardrisk.close.seal import check_close, require_new, write_close
from cardrisk.errors import ConfigError, DataError, some_of
from cardrisk.ingest.macro.read import macro_files
from cardrisk.ingest.recoveries.read import recovery_files
from cardrisk.ingest.tradelines.sources import account_sources, file_hash, list_sources
from cardrisk.lgd.model import LgdModel
from cardrisk.notes import quietly
from cardrisk.pipeline import Source, open_workspace, run
from cardrisk.results import STATE_FILE, Results
from cardrisk.results.products import Capital, Provenance
from cardrisk.runtime.code import code_version
from cardrisk.runtime.files import from_csv, locked
from cardrisk.runtime.state import Record
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import on_disk
from cardrisk.stages.data.load import Received
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.plan import STEPS
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.stored import FROZEN, Run
from cardrisk.stages.summary import SUMMARY
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace


def freeze(config: Source, output: str | Path, overrides: Iterable[str] = ()) -> str:
    """Bring a run up to date, and keep it as a close. Returns its seal, to record elsewhere.

    Args:
        config: A YAML file, a mapping or a `Config`.
        output: A new folder for the close.
        overrides: Settings to change, each `key=value`, as with `--set`.

    >>> seal = cardrisk.freeze(config, "2025Q4")
    >>> "allowance" in cardrisk.Results.open("2025Q4")
    True
    """
    folder, work = local_path(output), open_workspace(config, overrides)
    require_new(folder)
    if work.config.tradelines is None:
        raise ConfigError("A close needs tradelines, and the config names none.")
    if folder.resolve() == work.local.resolve():
        raise ConfigError(f"{folder} is the run's own output folder. Give the close another.")
    # A workspace keeps the state that it first read, so the one from before the run is another.
    warn_of_other_settings(
        Workspace(work.config),
        "so this close may not hold the figures that you reviewed. Check them before you record its seal.",
    )
    before = _states(Workspace(work.config))
    run(work.config)
    with locked(work.local):
        state = work.state.model_copy(deep=True)
        kept = [name for name in state.steps if name == SUMMARY or state.is_coherent(name)]
        state.steps = {name: state.steps[name] for name in kept} | {FROZEN: Record(fingerprint=FROZEN)}
        files = {path: (work.output / path).read_bytes() for name in kept for path in state.steps[name].files}
        if edited := [
            p for name in kept for p in state.steps[name].files if not state.steps[name].wrote(p, files[p])
        ]:
            raise DataError(
                f"{some_of(edited)} changed after the run wrote it, so nothing was frozen. Freeze again."
            )
        files["config.yaml"] = without_secrets(work.config.shareable()).encode()
        files[STATE_FILE] = state.model_dump_json(indent=1, exclude={"hashes"}).encode()
        manifest = {
            "as_of": months.end(Call(work).get(Calendar).book_month).isoformat(),
            "frozen_at": datetime.now(UTC).isoformat(timespec="seconds"),
            "code": code_version(),
            "inputs": list(_inputs(work)),
        }
        if _states(work) != before:
            raise DataError("An input file changed during the run, so nothing was frozen. Freeze again.")
        return write_close(folder, files, manifest)


def warn_of_other_settings(work: Workspace, consequence: str) -> None:
    if last := Provenance.of(work.results, SUMMARY).config:
        changed = setting_changes(last, work.provenance().config or {})["setting"]
        if len(changed):
            progress.warn(f"The last run had other settings ({some_of(changed)}), {consequence}")


def _files(work: Workspace) -> dict[Path, str]:
    """The local inputs, each with its kind."""
    config, sources = work.config, list_sources(work.tradeline_settings)
    files = {
        "tradelines": [file for source in sources if source.signature for file in source.files],
        "accounts": [
            file
            for source in account_sources(work.tradeline_settings)
            if source.signature
            for file in source.files
        ],
        "macro": macro_files(config.macro),
        "recoveries": recovery_files(config.recoveries) if config.recoveries else [],
        "scenarios": [file for scenario in config.stress.scenarios.values() for file in scenario.files],
        "plan": config.plan.files,
    }
    return {file: kind for kind, own in files.items() for file in own if file.is_file()}


def _states(work: Workspace) -> dict[Path, tuple[int, int]]:
    return {file: (file.stat().st_size, file.stat().st_ctime_ns) for file in _files(work)}


def _inputs(work: Workspace) -> Iterator[dict[str, Any]]:
    for file, kind in _files(work).items():
        yield {"input": kind, "file": str(file), "bytes": file.stat().st_size, "sha256": file_hash(file)}
    # Only Spark can read these. The run knew each by a hash of its version, or of its files' sizes and dates.
    known = {entry.name: key for key, entry in Received.of(work.results, "load").sources.items()}
    for source in (source for source in list_sources(work.tradeline_settings) if not source.signature):
        yield {"input": "tradelines", "location": without_secrets(source.location), "id": known[source.name]}
    known = Received.of(work.results, "load").accounts
    for source in (source for source in account_sources(work.tradeline_settings) if not source.signature):
        yield {"input": "accounts", "location": without_secrets(source.location), "id": known[source.name]}


def verify(close: str | Path, seal: str | None = None) -> list[str]:
    """Check that a frozen close is unaltered, and compute its figures again from it alone.

    Returns the names of the tables whose columns, labels and figures came out the same. Raises `CardriskError` if
    one does not. A close of another build may lack tables or columns. Those are named in a warning, and not confirmed.

    Args:
        close: The folder that `freeze` wrote.
        seal: What `freeze` returned. With it, a close that was altered and sealed again is refused too.

    >>> seal = cardrisk.freeze(config, "audited")
    >>> "allowance" in cardrisk.verify("audited", seal)
    True
    """
    check_close(local_path(close), seal)
    stored, same, lacking = Run.open(close), [], []
    if gone := [
        f"{name}.csv"
        for name in stored.results.names
        if not (stored.results.folder / f"results/{name}.csv").is_file()
    ]:
        raise DataError(
            f"{stored} lacks {some_of(gone)}, which its {STATE_FILE} lists. Restore it from a copy."
        )
    for name, found in _recomputed(stored).items():
        kept = stored.results[name] if name in stored.results else found[[]]
        if faults := differences(kept, found):
            raise DataError(
                f"{name}.csv of {stored} does not come out the same from its inputs: {some_of(faults)}. "
                f"It was frozen by cardrisk {_build(stored)['cardrisk.version']}: verify it with that build."
            )
        absent = [column for column in found if column not in kept]
        # Labels alone confirm nothing, if the figures beside them are absent.
        if absent and kept.select_dtypes("number").columns.empty:
            lacking.append(f"{name}.csv")
        else:
            same.append(name)
            lacking += [f"{column} in {name}.csv" for column in absent]
    if lacking and _build(stored) == code_version():
        raise DataError(
            f"{stored} lacks {some_of(lacking)}, which the build that froze it writes. Restore it from a copy."
        )
    if lacking:
        progress.warn(
            f"Not confirmed, since the close is of another build and lacks them: {', '.join(lacking)}."
        )
    return same


def _recomputed(stored: Run) -> dict[str, pd.DataFrame]:
    """By name, as each would be read from its file."""
    with closing(stored.under(SUMMARY)) as work, quietly():
        # Another build may have had no such step. This one runs them all, so its closes must lack none.
        absent = [step.name for step in STEPS if step.verified and step.name not in work.state.steps]
        if absent and _build(stored) == code_version():
            raise DataError(
                f"{stored} lacks the steps {some_of(absent)}, which the build that froze it writes. "
                "Restore it from a copy."
            )
        for step in STEPS:
            if step.verified and step.name not in absent and not work.results.skipped(step.name):
                bring_up_to_date(step, work)
        if "capital_pools" in work.results:
            pooled, out = Capital.of(work.results, "capital"), Outputs(work, "capital")
            pools, given = (
                pooled["capital_pools"],
                (Call(work).get(LgdModel).downturn_lgd, work.config.capital),
            )
            out.result("capital", capital_table(pools, pooled.segments, *given))
            if "segment_capital" in work.results:
                out.result("segment_capital", segment_capital(pools, pooled["capital_pool_segments"], *given))
            work.keep("capital", out.record, out.files)
    if skipped := [
        f"{name} ({record.skipped})" for name, (record, _) in work.recomputed.items() if record.skipped
    ]:
        raise DataError(f"{stored} holds figures that its inputs do not give: {some_of(skipped)}.")
    return {
        Path(path).stem: from_csv(content.decode(), record.files[path])
        for record, files in work.recomputed.values()
        for path, content in files.items()
    }


def _build(stored: Run) -> dict[str, str]:
    return Provenance.of(stored.results, SUMMARY).code


def compare(old: str | Path, new: str | Path, output: str | Path, *, walk: bool = True) -> Results:
    """Write the walk from one frozen close or output folder to another, and the old one's forecast against actual.

    Its page is the result's `report`.

    Args:
        old: The earlier close or output folder.
        new: The later one.
        output: A folder of the comparison's own.
        walk: False leaves the walks out, for runs that cannot have one, such as those of different steps.

    >>> seal = cardrisk.freeze(config, "approved")
    >>> cardrisk.compare("approved", "demo", "walk").report.name
    'report.html'
    """
    folder = local_path(output)
    if (folder / STATE_FILE).exists() and not Results.open(folder).is_current(COMPARISON):
        raise ConfigError(f"{folder} holds a run or a close. Give the comparison a folder of its own.")
    return compare_runs(Run.open(old), Run.open(new), folder, walks=walk)


def local_path(folder: str | Path) -> Path:
    if (path := on_disk(str(folder))) is None:
        raise ConfigError(f"{without_secrets(str(folder))} is a URI. Give a local or mounted folder.")
    return path.expanduser()
