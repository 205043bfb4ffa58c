"""Whole runs of the pipeline as a user starts them: each in a new process, with a new JVM."""

import resource
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

from harness import local_spark, print_table, synthetic_config

import cardrisk
from cardrisk.runtime.ledger import Ledger

T = TypeVar("T")
HEAP = "8g"


@dataclass(frozen=True)
class Run:
    folder: Path
    seconds: float
    #: The most memory that the Python driver ever held.
    peak_bytes: int
    #: Seconds for each step that ran.
    steps: dict[str, float]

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


def cold_run(conf: Path, stage: str = "report", overrides: Sequence[str] = ()) -> Run:
    (conf.parent / "state.json").unlink(missing_ok=True)
    shutil.rmtree(conf.parent / "tables", ignore_errors=True)
    start = time.perf_counter()
    peak = alone(_run, conf, stage, [f"spark.memory={HEAP}", *overrides])
    seconds, steps = time.perf_counter() - start, Ledger.load(conf.parent / "state.json").steps
    ran = {name: step.seconds for name, step in steps.items() if step.seconds and not step.skipped}
    print(f"{conf.parent.name}: {seconds:.0f} s, {peak / 1e9:.2f} GB", file=sys.stderr, flush=True)
    return Run(conf.parent, seconds, peak, ran)


def _run(conf: Path, stage: str, overrides: list[str]) -> int:
    cardrisk.run(conf, stage, overrides)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def print_runs(runs: Mapping[str, Run]) -> None:
    """Seconds for each step that takes one or more. With two runs, also the second's over the first's."""
    names = next(iter(runs.values())).steps
    rows = {f"`{name}`": [run.steps[name] for run in runs.values()] for name in names}
    rows = {name: row for name, row in rows.items() if max(row) >= 1}
    rows["Whole run"] = [run.seconds for run in runs.values()]
    rows["Python driver's peak, GB"] = [run.peak_bytes / 1e9 for run in runs.values()]
    print_table(["Step (s)", *runs, *["Ratio"] * (len(runs) - 1)], [[n, *_cells(r)] for n, r in rows.items()])


def _cells(row: list[float]) -> list[str]:
    figures = [f"{value:.{0 if value >= 10 else 1 if value >= 2 else 2}f}" for value in row]
    return figures + [f"{value / row[0]:.1f}" for value in row[1:]]
