"""The scripts of jobs/ under spark-submit, on a standalone master with two workers and an external Dask cluster.

Every process runs a Python that has cardrisk's dependencies but not cardrisk, which arrives as
docs/deployment.md says: by --py-files for Spark, and from the wheel for Dask. The data is synthetic.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
import venv
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from uuid import uuid4

import pandas as pd
import psutil
import pyspark
import pytest
from distributed import Client
from mlflow import MlflowClient

import cardrisk
from cardrisk.runtime.code import code_version
from cardrisk.runtime.engines.jars import delta_jars
from cardrisk.runtime.settings import SparkSettings
from crisis import write_crisis

pytestmark = pytest.mark.deploy

ROOT, SPARK, HOST = Path(__file__).parents[2], Path(pyspark.__file__).parent, "127.0.0.1"
PATIENCE_SECONDS = 900
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m"
# Six-monthly data cannot fit the hazard model that the config asks for.
SMALL = ["models={}", "stress.paths.draws=200", "score.alias=challenger"]
CONF = {
    "spark.driver.host": HOST,
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.executor.extraJavaOptions": QUICK_JVM,
    "spark.ui.enabled": "false",
    "spark.locality.wait": "0",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.cores.max": "2",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.cache.maxEntries": "2000",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def free_port():
    with socket.create_server((HOST, 0)) as server:
        return str(server.getsockname()[1])


def python_without_cardrisk(folder):
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/python*/site-packages"))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "cardrisk" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    python = folder / "bin" / "python"
    assert subprocess.run([python, "-I", "-c", "import cardrisk"], capture_output=True).returncode
    return python


def built_wheel(folder):
    shutil.copytree(ROOT / "lib", folder / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "."], cwd=folder, check=True)
    return next(folder.glob("cardrisk-*.whl"))


class Cluster:
    def __init__(self, folder):
        self.folder, self.mark, self.logs = folder, uuid4().hex, {}
        self.master, self.scheduler = f"spark://{HOST}:{free_port()}", f"tcp://{HOST}:{free_port()}"
        wheel, self.code = built_wheel(folder / "build"), code_version()
        self.zip = shutil.copy(wheel, folder / "cardrisk.zip")
        self.installed = python_without_cardrisk(folder / "dask-python")
        subprocess.run([self.installed, "-m", "pip", "install", "-q", "--no-deps", wheel], check=True)
        inherited = {k: v for k, v in os.environ.items() if not re.match("PYTHONPATH|(PY)?SPARK_|MLFLOW_", k)}
        self.env = inherited | {
            "TEST_CLUSTER": self.mark,
            "SPARK_HOME": str(SPARK),
            "SPARK_LOCAL_IP": HOST,
            "SPARK_DAEMON_JAVA_OPTS": f"{QUICK_JVM} -Dspark.master.rest.enabled=false",
            "PYSPARK_PYTHON": str(python_without_cardrisk(folder / "spark-python")),
        }

    def start(self, name, *command):
        """Each process has a working folder of its own."""
        home = self.folder / f"{len(self.logs)}-{name}"
        home.mkdir()
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(command, cwd=home, env=self.env, stdout=log, stderr=log)
        self.logs[process] = home / "log"
        return process

    def log(self, process):
        return self.logs[process].read_text(errors="replace")

    def wait_for(self, process, pattern):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := re.search(pattern, self.log(process))):
            assert process.poll() is None and time.monotonic() < deadline, self.log(process)[-5000:]
            time.sleep(0.2)
        return found

    def start_spark(self):
        def daemon(kind, *arguments):
            command = [SPARK / "bin/spark-class", f"org.apache.spark.deploy.{kind}", "--host", HOST]
            return self.start(kind, *command, "--webui-port", "0", *arguments)

        master = daemon("master.Master", "--port", self.master.rsplit(":", 1)[1])
        self.wait_for(master, "ALIVE")
        size = ["--cores", "1", "--memory", "1g", "--work-dir", "work"]
        for worker in [daemon("worker.Worker", *size, self.master) for _ in range(2)]:
            self.wait_for(worker, "Successfully registered")

    def start_dask(self):
        dask = [self.installed, "-m", "dask"]
        web = ["--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        self.start("scheduler", *dask, "scheduler", "--host", self.scheduler, *web)
        for _ in range(2):
            options = ["--host", HOST, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
            self.start("dask-worker", *dask, "worker", self.scheduler, *options, *web)
        with Client(self.scheduler, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

    def submit(self, job, conf, *overrides):
        jars = ",".join(map(str, delta_jars(SparkSettings(), self.folder / "jars.log")))
        options = ["--master", self.master, "--jars", jars, "--py-files", self.zip]
        options += [part for key, value in CONF.items() for part in ("--conf", f"{key}={value}")]
        sets = [part for one in (f"dask.scheduler={self.scheduler}", *overrides) for part in ("--set", one)]
        return self.start(job, SPARK / "bin/spark-submit", *options, ROOT / f"jobs/{job}.py", conf, *sets)

    def finish(self, process, code=0):
        assert process.wait(PATIENCE_SECONDS) == code, self.log(process)[-5000:]
        return self.log(process)

    def processes(self):
        """Ours and their descendants, orphans included, known by the mark that they inherit."""
        found = psutil.process_iter(["environ", "cmdline"])
        return [p for p in found if (p.info["environ"] or {}).get("TEST_CLUSTER") == self.mark]

    def kill_an_executor(self, job):
        """It is frozen until the driver has given it a task, so that it surely dies with one."""
        self.wait_for(job, r"Finished task .*\(TID 40\)")
        victim = next(p for p in self.processes() if "--executor-id" in (p.info["cmdline"] or ()))
        number = victim.info["cmdline"][victim.info["cmdline"].index("--executor-id") + 1]
        victim.suspend()
        while not self._has_a_task(job, number):
            assert job.poll() is None, self.log(job)[-5000:]
        victim.kill()

    def _has_a_task(self, job, executor):
        started = re.findall(rf"Starting task .*(\(TID \d+\)).*executor {executor},", self.log(job))
        time.sleep(2)
        return started and not re.search(f"Finished task .*{re.escape(started[-1])}", self.log(job))

    def stop(self):
        for _ in range(2):  # A worker may have been launching an executor.
            for process in self.processes():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            for process in self.logs:
                process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"))
        stack.callback(cluster.stop)
        cluster.start_spark()
        cluster.start_dask()
        yield cluster


@pytest.fixture(scope="module")
def conf(spark, tmp_path_factory):
    return write_crisis(spark, tmp_path_factory.mktemp("bureau"), 1500, every=6)


@pytest.fixture(scope="module")
def submitted(cluster, conf):
    """Each job's log. The local run that they are compared with goes on meanwhile."""
    settings, logs = ["output=cluster", *SMALL], {}
    with ThreadPoolExecutor(1) as pool:
        local = pool.submit(
            lambda: [cardrisk.run(conf, s, ["output=local", *SMALL]) for s in ("report", "score")]
        )
        logs["ingest"] = cluster.finish(cluster.submit("ingest", conf, *settings))
        run = cluster.submit("run", conf, *settings)
        cluster.kill_an_executor(run)
        logs["run"] = cluster.finish(run)
        logs["score"] = cluster.finish(cluster.submit("score", conf, *settings))
        local.result()
    return logs


def test_results_equal_a_local_runs_although_an_executor_was_killed(submitted, conf):
    assert "Lost executor" in submitted["run"] and re.search(r"Starting task \d+\.1 ", submitted["run"])
    assert len(set(re.findall(r"Finished task .*\(executor (\d+)\)", submitted["run"]))) >= 3
    local, remote = (cardrisk.Results.open(conf.parent / name) for name in ("local", "cluster"))
    assert remote.names == local.names
    assert {"transition_coefficients", "scenario_losses", "loss_distribution", "score_summary"} <= {
        *local.names
    }
    # Lineage holds run ids. Sums differ in their last digits, with the order of their terms.
    for name in sorted(set(local.names) - {"lineage"}):
        pd.testing.assert_frame_equal(remote[name], local[name], rtol=1e-7, atol=1e-9, obj=name)
    assert remote.report.read_text().count("image/svg") == local.report.read_text().count("image/svg") > 0


def test_a_run_from_a_zip_records_the_version_of_its_code(submitted, cluster, conf):
    client = MlflowClient(f"sqlite:///{conf.parent}/cluster/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("cardrisk").experiment_id])
    assert runs and all(cluster.code.items() <= run.data.tags.items() for run in runs)


@pytest.mark.parametrize("job", ["panels", "fit", "validate", "stress", "report"])
def test_a_job_with_nothing_left_to_do_starts_no_executor(submitted, cluster, conf, job):
    log = cluster.finish(cluster.submit(job, conf, "output=cluster", *SMALL))
    assert "up to date" in log and "Executor added" not in log


def test_a_mistake_exits_non_zero(cluster, conf):
    log = cluster.finish(
        cluster.submit("ingest", conf, "output=failed", "tradelines.path=absent.csv"), code=2
    )
    assert "No files at" in log and "Traceback" not in log


def test_a_sweep_on_the_scheduler_equals_a_local_one(cluster, tmp_path):
    design = {"output": "cluster", "base": {"grid_size": 100}, "grid": {"stigma": [0.96, 1.2]}}
    (conf := tmp_path / "sweep.yaml").write_text(json.dumps(design))
    job = cluster.submit("sweep", conf)
    local = cardrisk.sweep(conf, ["output=local", "dask.workers=1"])
    cluster.finish(job)
    found = [pd.read_csv(tmp_path / name / "results/sweep.csv") for name in ("cluster", "local")]
    assert list(local["status"]) == ["solved"] * 3
    pd.testing.assert_frame_equal(*found, check_exact=True)
