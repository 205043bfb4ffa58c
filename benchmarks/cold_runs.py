"""Whole runs of the command line, each in a new process."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import psutil
from harness import local_spark, print_table, synthetic_config

import cardrisk

T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    folder: Path
    seconds: float
    #: The memory that its processes held together, twice a second, by the time of day in seconds.
    memory: dict[float, int]
    #: Seconds for each step that ran.
    steps: dict[str, float]
    #: It leaves out a JVM, which is never waited for.
    cpu_seconds: float

    @property
    def peak_bytes(self) -> int:
        return max(self.memory.values(), default=0)

    def result(self, name: str) -> Any:
        return cardrisk.Results.open(self.folder)[name]

    def rows(self, rule: str) -> int:
        return int(self.result("data_quality").set_index("rule").loc[rule, "rows"])


def alone(work: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def write_book(folder: Path, accounts: int, every: int = 1) -> Path:
    with local_spark() as (spark, _):
        return synthetic_config(spark, folder, accounts, every)


def checked_out(commit: str, folder: Path) -> Path:
    """The package as it was at a commit of this repository."""
    archive = subprocess.check_output(["git", "archive", commit, "lib"], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit / "lib"


def cold_run(conf: Path, stage: str = "run", overrides: Sequence[str] = (), code: Path | None = None) -> Run:
    """Into a new output folder beside the config."""
    shutil.rmtree(output := conf.parent / ("then" if code else "now"), ignore_errors=True)
    return rerun(conf, output, stage, overrides, code)


def rerun(
    conf: Path, output: Path, stage: str = "run", overrides: Sequence[str] = (), code: Path | None = None
) -> Run:
    """On whatever the output folder holds."""
    return command(
        [stage, str(conf), *(f"--set={s}" for s in (f"output={output}", *overrides))], output, code
    )


def command(arguments: Sequence[str], output: Path, code: Path | None = None) -> Run:
    """`code` is a package to run in place of the installed one."""
    ledger = output / "state.json"
    before = json.loads(ledger.read_text())["steps"] if ledger.exists() else {}
    variables = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    start, cpu, memory = time.perf_counter(), _cpu_of_children(), {}
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            [sys.executable, "-m", "cardrisk", *arguments], env=variables, stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                memory[time.time()] = sum(each.memory_info().rss for each in family)
                process.wait(0.5)
        seconds = time.perf_counter() - start
        if process.wait():
            log.seek(0)
            raise RuntimeError(log.read()[-4000:])
    steps = {
        name: step
        for name, step in json.loads(ledger.read_text())["steps"].items()
        if step != before.get(name)
    }
    ran = {name: step["seconds"] for name, step in steps.items() if step["seconds"] and not step["skipped"]}
    run = Run(output, seconds, memory, ran, _cpu_of_children() - cpu)
    print(
        f"{output.parent.name}, {output.name}: {seconds:.1f} s, {run.peak_bytes / 1e9:.2f} GB",
        file=sys.stderr,
        flush=True,
    )
    return run


def _cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def print_runs(runs: Mapping[str, Run]) -> None:
    """Seconds for each step that takes one or more. With two runs, also the second's over the first's."""
    names = dict.fromkeys(name for run in runs.values() for name in run.steps)
    rows = {f"`{name}`": [run.steps.get(name, 0.0) for run in runs.values()] for name in names}
    rows = {name: row for name, row in rows.items() if max(row) >= 1}
    rows["Whole run"] = [run.seconds for run in runs.values()]
    rows["CPU seconds"] = [run.cpu_seconds for run in runs.values()]
    rows["Peak memory, GB"] = [run.peak_bytes / 1e9 for run in runs.values()]
    print_table(["Step (s)", *runs, *["Ratio"] * (len(runs) - 1)], [[n, *_cells(r)] for n, r in rows.items()])


def _cells(row: list[float]) -> list[str]:
    figures = [f"{value:.{0 if value >= 10 else 1 if value >= 2 else 2}f}" for value in row]
    return figures + [f"{value / row[0]:.2f}" if row[0] else "" for value in row[1:]]
