"""The whole run on a standalone cluster of JVM Spark, with one executor process for each core.

The master, the workers and the driver are all held to that many cores. The bytes come from Spark's own event log.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark
from bench_release import write_book
from cold_runs import Run, alone, cold_run, print_runs
from harness import Comparison, chosen_size, print_table, report, scratch

#: The size of the issuer. The smaller book has a tenth of its accounts.
ACCOUNTS = {"quick": 10_000, "full": 64_000}
SPARK, HOST = Path(pyspark.__file__).parent, "127.0.0.1"
#: The rows of a billion accounts over ten years.
BUREAU_ROWS = 120e9


@contextmanager
def cluster(cores: int, folder: Path) -> Iterator[str]:
    """Yields the master's address. What this process starts meanwhile has the same cores."""

    def start(kind: str, ready: str, *arguments: str) -> None:
        log = folder / f"daemon-{len(daemons)}.log"
        command = [SPARK / "bin/spark-class", f"org.apache.spark.deploy.{kind}", "--host", HOST]
        with log.open("w") as file:
            daemons.append(
                psutil.Popen([*command, "--webui-port", "0", *arguments], stdout=file, stderr=file)
            )
        while ready not in log.read_text():
            if daemons[-1].poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.2)

    os.environ.update(
        SPARK_HOME=str(SPARK),
        SPARK_LOCAL_IP=HOST,
        PYSPARK_PYTHON=sys.executable,
        SPARK_DAEMON_JAVA_OPTS="-Dspark.master.rest.enabled=false",
    )
    with socket.create_server((HOST, 0)) as free:
        port = str(free.getsockname()[1])
    daemons: list[subprocess.Popen] = []
    every, master = os.sched_getaffinity(0), f"spark://{HOST}:{port}"
    os.sched_setaffinity(0, sorted(every)[:cores])
    try:
        start("master.Master", "ALIVE", "--port", port)
        for _ in range(cores):
            size = ["--cores", "1", "--memory", "3g", "--work-dir", str(folder / "work")]
            start("worker.Worker", "Successfully registered", *size, master)
        yield master
    finally:
        os.sched_setaffinity(0, every)
        for process in [each for daemon in daemons for each in (*daemon.children(recursive=True), daemon)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def task_sums(events: Path) -> Counter[str]:
    sums = Counter[str]()
    with next(events.iterdir()).open() as lines:
        for line in (line for line in lines if line.startswith('{"Event":"SparkListenerTaskEnd"')):
            if task := json.loads(line).get("Task Metrics"):
                sums.update(
                    tasks=1,
                    seconds=task["Executor Run Time"] / 1000,
                    shuffled=task["Shuffle Write Metrics"]["Shuffle Bytes Written"],
                    written=task["Output Metrics"]["Bytes Written"],
                    returned=task["Result Size"],
                )
    return sums


def on_cluster(conf: Path, cores: int, stage: str = "run") -> tuple[Run, Counter[str]]:
    shutil.rmtree(folder := conf.parent / f"cluster-{cores}", ignore_errors=True)
    (events := folder / "events").mkdir(parents=True)
    properties = {
        "driver.host": HOST,
        "executor.memory": "3g",
        "scheduler.minRegisteredResourcesRatio": 1,
        "cores.max": cores,
        "locality.wait": 0,
        "sql.shuffle.partitions": 8,
        "sql.codegen.cache.maxEntries": 2000,
        "databricks.delta.snapshotPartitions": 1,
        "eventLog.enabled": "true",
        "eventLog.dir": events.as_uri(),
        "eventLog.compress": "false",
        "eventLog.rolling.enabled": "false",
    }
    with cluster(cores, folder) as master:
        settings = [f"spark.conf.spark.{key}={value}" for key, value in properties.items()]
        run = cold_run(conf, stage, ["spark.engine=jvm", f"spark.master={master}", *settings])
    return run, task_sums(events)


def main() -> None:
    size = chosen_size(__doc__)
    with scratch() as folder:
        small, large = (
            alone(write_book, folder / f"cluster-{accounts}", accounts)
            for accounts in (ACCOUNTS[size] // 10, ACCOUNTS[size])
        )
        # One core stops after the panels, whose steps are those that read the most rows.
        one_core, _ = on_cluster(large, 1, "panels")
        (first, less), (two_cores, more) = on_cluster(small, 2), on_cluster(large, 2)
        few, many = first.rows("accepted"), two_cores.rows("accepted")
    shared = (sum(run.steps[name] for name in one_core.steps) for run in (two_cores, one_core))
    report("A JVM cluster", size, [Comparison("Up to the panels, two cores against one", *shared)])
    print_runs({"One core": one_core, "Two cores": two_cores, "A tenth of the accounts": first})
    header = ["Rows", "Seconds in tasks", "Tasks", "Shuffled, MB", "Written, MB", "To the driver, MB"]
    print_table(header, [[f"{rows:,}", *_cells(sums)] for rows, sums in ((few, less), (many, more))])
    # The difference between the two books leaves out what a run costs whatever its size.
    bureau = {name: (more[name] - less[name]) * BUREAU_ROWS / (many - few) for name in more}
    print(
        f"An estimate for {BUREAU_ROWS:,.0f} rows: {bureau['seconds'] / 3600:,.0f} core-hours in tasks, "
        f"{bureau['shuffled'] / 1e12:.1f} TB shuffled and {bureau['written'] / 1e12:.1f} TB written.\n"
    )


def _cells(sums: Counter[str]) -> list[str]:
    sizes = (f"{sums[name] / 1e6:,.1f}" for name in ("shuffled", "written", "returned"))
    return [f"{sums['seconds']:,.0f}", f"{sums['tasks']:,}", *sizes]


if __name__ == "__main__":
    main()
