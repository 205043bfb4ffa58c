import os
from pathlib import Path

import pytest
from hypothesis import settings

import cardrisk
from cardrisk.runtime.settings import DaskSettings, SparkSettings
from cardrisk.runtime.spark import get_session

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One small session, with real Delta Lake and ANSI mode on, for all tests."""
    conf = {
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.ansi.enabled": "true",
        # Tiny tables never repay the optimising JIT compiler.
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=512m",
    }
    log_file = tmp_path_factory.mktemp("spark") / "spark.log"
    return get_session(SparkSettings(master="local[2]", conf=conf), delta=True, log_file=log_file)


@pytest.fixture(scope="session")
def dask_client():
    """A real local cluster of two workers."""
    from cardrisk.runtime.cluster import connect

    with connect(DaskSettings(workers=2)) as client:
        yield client


@pytest.fixture(scope="session")
def data():
    """The folder of real public data, which is not part of the repository."""
    folder = Path(os.environ.get("CARDRISK_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}: point CARDRISK_DATA at it")
    return folder


@pytest.fixture(scope="session")
def reference(data):
    """The folder of expected values, beside the data."""
    folder = data.parent / "reference"
    if not folder.is_dir():
        pytest.skip(f"no reference values at {folder}")
    return folder


@pytest.fixture(scope="session")
def demo(spark, tmp_path_factory):
    """One whole run on a small synthetic bureau. Tests read it and must not change it."""
    from cardrisk.demo import run_demo

    return run_demo(tmp_path_factory.mktemp("demo"), 8000)


@pytest.fixture(scope="session")
def demo_table(spark, demo):
    return lambda name: spark.read.format("delta").load(str(demo.folder / "tables" / name))


def run_taiwan(file, output, stage="report"):
    return cardrisk.run(ROOT / "conf/taiwan.yaml", stage, [f"tradelines.path={file}", f"output={output}"])


@pytest.fixture(scope="session")
def taiwan(spark, data, tmp_path_factory):
    """One whole run on 30,000 real accounts."""
    return run_taiwan(data / "taiwan/UCI_Credit_Card.csv", tmp_path_factory.mktemp("taiwan"))
