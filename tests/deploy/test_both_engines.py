"""The whole pipeline gives the same results on both engines, and each continues what the other wrote."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import cardrisk
from cardrisk.runtime.state import State
from conftest import ON_JVM, ROOT, assert_same_results

pytestmark = pytest.mark.deploy

ENGINES = {"embedded": ["spark.engine=embedded"], "JVM": ON_JVM}


def command(engine, stage, conf, *overrides):
    sets = [f"--set={setting}" for setting in (*ENGINES[engine], *overrides)]
    return [sys.executable, "-m", "cardrisk", stage, str(conf), *sets]


def run(engine, *arguments):
    done = subprocess.run(command(engine, *arguments), capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stderr[-4000:]
    assert f"Engine: {engine}" in done.stderr
    return done.stderr


@pytest.fixture(scope="module")
def on_the_jvm(java, demo, tmp_path_factory):
    """The demo's config, in a folder that the embedded engine began without some rows, and the JVM finished."""
    folder = tmp_path_factory.mktemp("engines")
    shutil.copytree(demo.folder / "data", folder / "data")
    conf, file = shutil.copy(demo.folder / "demo.yaml", folder), max(folder.glob("data/tradelines/*.parquet"))
    rows = pd.read_parquet(file, dtype_backend="pyarrow")
    is_last = rows["as_of"] == rows["as_of"].max()
    rows[~is_last].to_parquet(file, index=False)
    run("embedded", "ingest", conf)
    rows[is_last].to_parquet(file.with_name("late.parquet"), index=False)
    run("JVM", "run", conf)
    return Path(conf)


def test_the_jvm_continues_an_embedded_demo_to_the_same_results(on_the_jvm, demo):
    assert cardrisk.Results.open(on_the_jvm.parent).facts("load")["read"] == ["late.parquet"]
    assert_same_results(on_the_jvm.parent, demo)


def test_the_embedded_engine_continues_that_to_the_same_results_though_it_is_killed(on_the_jvm, demo):
    conf, late = on_the_jvm, on_the_jvm.parent / "data/tradelines/late.parquet"
    pd.read_parquet(late, dtype_backend="pyarrow").to_parquet(late, index=False, compression="gzip")
    for step in ("snapshots", "transition"):
        with subprocess.Popen(command("embedded", "run", conf), stderr=subprocess.DEVNULL) as victim:
            # A step has no fingerprint while it is under way.
            while State.load(conf.parent / "state.json").steps[step].fingerprint:
                assert victim.poll() is None
                time.sleep(0.02)
            with pytest.raises(subprocess.TimeoutExpired):
                victim.wait(0.1)
            victim.kill()
        assert victim.returncode == -signal.SIGKILL
    assert "Build snapshots" not in run("embedded", "run", conf)
    assert cardrisk.Results.open(conf.parent).facts("load")["read"] == ["late.parquet"]
    assert_same_results(conf.parent, demo)


def test_taiwan_is_the_same_on_the_jvm(java, taiwan, data, tmp_path):
    source = f"tradelines.path={data / 'taiwan/UCI_Credit_Card.csv'}"
    run("JVM", "run", ROOT / "conf/taiwan.yaml", source, f"output={tmp_path}")
    assert_same_results(tmp_path, taiwan)
