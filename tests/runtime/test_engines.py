"""Which engine is chosen, and what the embedded one promises."""

import os
import socket
import subprocess
import sys
from textwrap import dedent

import pytest
from pyspark.sql import SparkSession

import cardrisk
from cardrisk.errors import ConfigError
from cardrisk.runtime.engines import embedded
from cardrisk.runtime.spark import why_jvm

needs_sail = pytest.mark.skipif(not embedded.is_installed(), reason="pysail is not installed")
START = """
from pathlib import Path
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import get_session
spark = get_session(SparkSettings(memory="250m", master="local[2]"), delta=True, log_file=Path("log"))
"""


def reason(*overrides):
    config = cardrisk.Config.load({"output": "out", "tradelines": {"path": "in.csv"}}, overrides)
    return why_jvm(config.spark, config.jvm_only())


@needs_sail
@pytest.mark.parametrize(
    "setting", ["seed=1", "spark.master=local[3]", "spark.memory=1g", "output=file:///out"]
)
def test_one_machine_needs_no_jvm(setting):
    assert reason(setting) is None


@pytest.mark.parametrize(
    "setting",
    [
        "spark.master=spark://host:7077",
        "spark.jars=[jars]",
        "spark.repository=file:///mirror",
        "spark.conf={spark.sql.shuffle.partitions: '4'}",
        "storage.schema=risk.cards",
        "storage.path=s3a://bucket/tables",
        "output=s3a://bucket/out",
        "tradelines.path=hdfs://host/in.csv",
        "models.transition.engine=sparkml",
    ],
)
def test_what_only_the_jvm_has_is_named(setting):
    key = setting.split("=")[0]
    assert reason(setting) == f"{key} needs it"
    with pytest.raises(ConfigError, match=f"spark.engine is embedded.*{key}"):
        reason(setting, "spark.engine=embedded")


def test_without_pysail_the_jvm_is_used(monkeypatch):
    monkeypatch.setattr(embedded, "is_installed", lambda: False)
    assert reason() == "pysail is not installed"


def python(code, folder, **variables):
    """A process with no Java on its path."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAVA_", "PYSPARK_", "SPARK_"))}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env=inherited | {"PATH": "", "TMPDIR": str(folder)} | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@needs_sail
@pytest.mark.slow
def test_the_port_is_on_loopback_and_closes_with_a_kill(tmp_path):
    import psutil

    with python(START + "print(spark.range(3).count(), flush=True); input()", tmp_path) as process:
        assert process.stdout.readline() == "3\n"
        (address,) = (c.laddr for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN")
        assert address.ip == "127.0.0.1"
        process.kill()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(tuple(address), timeout=5)


@needs_sail
@pytest.mark.slow
def test_sail_takes_the_idle_time_that_it_is_given(tmp_path):
    """An hour cannot be waited for. A second shows that the setting reaches Sail, and what it guards."""
    code = "from cardrisk.runtime.engines import embedded; embedded.IDLE_SECONDS = 1" + START
    code += "import time; spark.range(3).createTempView('v'); time.sleep(3); spark.table('v').count()"
    with python(code, tmp_path) as process:
        assert "Traceback" in process.communicate()[0]
    assert embedded.IDLE_SECONDS > 30 * 86_400


@needs_sail
@pytest.mark.slow
def test_work_larger_than_the_memory_spills(tmp_path):
    """The rows to sort take 480 MB."""
    code = START + dedent("""
        from pyspark.sql import Window, functions as F
        rows = spark.range(12_000_000).select("id", *(F.xxhash64("id", F.lit(n)).alias(f"c{n}") for n in range(4)))
        before = F.lag("c0").over(Window.partitionBy(F.col("id") % 1000).orderBy("c1", "c2", "c3"))
        print(rows.select(before.alias("before")).agg(F.count("before")).first()[0])
    """)
    with python(code, tmp_path) as process:
        assert process.communicate()[0] == f"{12_000_000 - 1000}\n"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("header", "setting", "message"),
    [
        ("id,as_of,days_past_due", "seed=1", "has no column 'account_id'"),
        ("account_id,as_of,days_past_due", "models.transition.formula=incom", "'incom'"),
        (
            "account_id,as_of,days_past_due",
            "spark.engine=jvm",
            "because spark.engine is jvm. Spark needs Java",
        ),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_reported_before_any_engine_starts(tmp_path, header, setting, message):
    (tmp_path / "t.csv").write_text(f"{header},income\n1,2020-01-31,0,5\n")
    (tmp_path / "c.yaml").write_text("output: out\ntradelines: {path: t.csv}")
    with python(
        f"from cardrisk.cli import main; main(['run', 'c.yaml', '--set', '{setting}'])", tmp_path
    ) as run:
        printed = run.communicate()[0]
    assert run.returncode == 2 and message in printed and "Engine:" not in printed


def test_a_programs_own_builder_gets_the_running_session(spark):
    assert SparkSession.builder.appName("mine").getOrCreate() is spark
