import os
import signal
import subprocess
import sys

import pytest

from cardrisk.errors import DeltaUnavailableError, SetupError
from cardrisk.runtime.engines.jars import delta_jars
from cardrisk.runtime.engines.java import find_java
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import get_session
from conftest import ON_JVM


def test_missing_java_gets_one_line_with_the_fix(monkeypatch, tmp_path):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match=r"^Spark needs Java 17 or later[^\n]*install it[^\n]*$"):
        find_java()


def test_jars_that_cannot_be_had_name_the_choices(java, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(DeltaUnavailableError, match=r"spark.jars.*spark.repository.*storage.format: parquet"):
        delta_jars(SparkSettings(repository=tmp_path.as_uri()), tmp_path / "log")


def test_local_jars_need_no_network(tmp_path):
    (tmp_path / "delta.jar").touch()
    assert delta_jars(SparkSettings(jars=[tmp_path]), tmp_path / "log") == [tmp_path / "delta.jar"]


@pytest.mark.jvm
def test_a_session_that_exists_is_left_alone(spark, tmp_path):
    before = spark.conf.getAll
    assert (
        get_session(
            SparkSettings(conf={"spark.sql.shuffle.partitions": "7"}), delta=True, log_file=tmp_path / "x"
        )
        is spark
    )
    assert spark.conf.getAll == before


def test_spark_listens_on_loopback_only(spark):
    import psutil

    listening = [
        c
        for p in [psutil.Process(), *psutil.Process().children(recursive=True)]
        for c in p.net_connections()
        if c.status == "LISTEN"
    ]
    assert listening
    assert {c.laddr.ip.removeprefix("::ffff:") for c in listening} <= {"127.0.0.1", "::1"}


@pytest.mark.deploy
def test_without_jars_the_demo_carries_on_in_parquet(tmp_path):
    command = [
        sys.executable,
        "-m",
        "cardrisk",
        "demo",
        "--output",
        str(tmp_path / "out"),
        "--accounts",
        "100",
    ]
    command += [f"--set={setting}" for setting in ON_JVM]
    command += ["--set", f"spark.repository={tmp_path.as_uri()}"]
    variables, printed = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, ""
    with subprocess.Popen(
        command, env=variables, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as demo:
        while "Sort out" not in printed and (line := demo.stderr.readline()):
            printed += line
        os.killpg(demo.pid, signal.SIGKILL)
    assert "The demo carries on in Parquet" in printed and "WARN" not in printed
    assert (tmp_path / "out/tables/received/_SUCCESS").exists(), printed
