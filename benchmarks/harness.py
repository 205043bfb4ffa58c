"""What every benchmark shares: its size, its timings, and a table of ratios against targets."""

import argparse
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import yaml

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")


@dataclass(frozen=True)
class Timed(Generic[T]):
    seconds: float
    result: T


@dataclass(frozen=True)
class Comparison:
    name: str
    seconds: float
    baseline_seconds: float
    #: How many times faster than the baseline we aim to be at full size.
    target: float | None = None
    note: str = ""

    def cells(self) -> list[str]:
        ratio = self.baseline_seconds / self.seconds
        goal = (
            [f"{self.target:g}", "met" if ratio >= self.target else "missed"] if self.target else ["none", ""]
        )
        return [
            self.name,
            f"{self.seconds:.3g}",
            f"{self.baseline_seconds:.3g}",
            f"{ratio:.{1 if ratio >= 1 else 2}f}",
            *goal,
            self.note,
        ]


def chosen_size(description: str | None) -> str:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", choices=["quick", "full"], default="full", help="targets are for full")
    return parser.parse_args().size


def timed(label: str, work: Callable[[], T], repeats: int = 1) -> Timed[T]:
    """The run with the median time. Warm up first: that is not done here."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        runs.append(Timed(time.perf_counter() - start, result))
        print(f"{label}: {runs[-1].seconds:.2f} s", file=sys.stderr, flush=True)
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for whole runs. Set BENCH_FOLDER to keep their outputs, and to reuse their synthetic data."""
    with tempfile.TemporaryDirectory(prefix="cardrisk-bench-") as folder:
        yield Path(os.environ.get("BENCH_FOLDER", folder))


@contextmanager
def local_spark(memory: str = "4g", engine: str = "auto") -> Iterator[tuple["SparkSession", Path]]:
    """The session that the pipeline would start, with Delta Lake, and a scratch folder."""
    from cardrisk.runtime.settings import SparkSettings
    from cardrisk.runtime.spark import get_session

    with tempfile.TemporaryDirectory(prefix="cardrisk-bench-") as folder:
        spark = get_session(
            SparkSettings(memory=memory, engine=engine), delta=True, log_file=Path(folder) / "spark.log"
        )
        try:
            yield spark, Path(folder)
        finally:
            spark.stop()


def synthetic_config(
    spark: "SparkSession", folder: Path, accounts: int, every: int = 1, seed: int = 0
) -> Path:
    """The tests' config, on a synthetic bureau of 2005 to 2010. Six-monthly rows allow no survival model."""
    from cardrisk.demo import write_bureau

    write_bureau(spark, folder / "data", accounts, seed, every)
    settings = yaml.safe_load((Path(__file__).parents[1] / "tests/crisis.yaml").read_text())
    if every > 1:
        del settings["models"]["hazard"]
    (conf := folder / "demo.yaml").write_text(yaml.safe_dump(settings))
    return conf


def report(title: str, size: str, comparisons: Sequence[Comparison]) -> None:
    """Print a Markdown table. A miss is reported, and is not an error."""
    header = ["Comparison", "cardrisk (s)", "Baseline (s)", "Ratio", "Target", "Result", "Note"]
    heading(title, size)
    print_table(header, [comparison.cells() for comparison in comparisons])


def heading(title: str, size: str) -> None:
    caveat = "" if size == "full" else " (the targets are for full size)"
    print(f"{title}\nSize: {size}{caveat}. {hardware()}\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def hardware() -> str:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{os.cpu_count()} {platform.machine()} cores, {memory:.0f} GB, Python {platform.python_version()}."
    )
