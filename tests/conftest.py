import gc
import os
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock
from hypothesis import settings

import cardrisk
from cardrisk.errors import SetupError
from cardrisk.runtime.engines import embedded
from cardrisk.runtime.engines.java import find_java
from cardrisk.runtime.files import write_text
from cardrisk.runtime.settings import DaskSettings, SparkSettings
from cardrisk.runtime.spark import get_session

ROOT = Path(__file__).parent.parent
#: The engine of the tests' own session. A process can have only one.
ENGINE = os.environ.get("CARDRISK_TEST_ENGINE") or ("embedded" if embedded.is_installed() else "jvm")
#: Overrides for a small run in a process of its own, on a JVM that starts quickly.
ON_JVM = [
    "spark.engine=jvm",
    "spark.conf.spark.sql.shuffle.partitions=2",
    "spark.conf.spark.sql.codegen.wholeStage=false",
    "spark.conf.spark.driver.extraJavaOptions=-XX:+UseParallelGC -XX:TieredStopAtLevel=1 "
    "-XX:ReservedCodeCacheSize=512m",
]
#: The fewest macro paths that leave one beyond the default levels.
FEW_PATHS = "stress.paths.draws=100"
#: Long files that would otherwise start last, and keep one worker busy when the others are done.
START_FIRST = ("test_issuer.py", "test_bank.py", "test_two_products.py")

# As the command line does, since walking the libraries' objects takes a twentieth of a run.
gc.set_threshold(20_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in START_FIRST)
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("spark")
            if item.path.is_relative_to(ROOT / "tests/ingest") or item.path.parent.name == "runtime":
                item.add_marker("both_engines")
        if item.path == ROOT / "tests/stored/test_closes.py":
            item.add_marker("slow")
        if item.get_closest_marker("jvm") and ENGINE != "jvm":
            item.add_marker(pytest.mark.skip(reason="needs JVM Spark: set CARDRISK_TEST_ENGINE=jvm"))


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One small session, with real Delta Lake and ANSI mode on, for all tests."""
    conf = {
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.ansi.enabled": "true",
        # Tiny tables never repay the optimising JIT compiler.
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:TieredStopAtLevel=1 "
        "-XX:ReservedCodeCacheSize=512m",
    }
    log_file = tmp_path_factory.mktemp("spark") / "spark.log"
    settings = SparkSettings(engine=ENGINE, master="local[2]", conf=conf if ENGINE == "jvm" else {})
    return get_session(settings, delta=True, log_file=log_file)


@pytest.fixture(scope="session")
def java():
    try:
        return find_java()
    except SetupError:
        pytest.skip("needs Java")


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


def shared_folder(name, tmp_path_factory):
    """Workers, and test runs that name one folder in CARDRISK_TEST_DEMO, share it. A rerun redoes only what changed."""
    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = Path(os.environ.get("CARDRISK_TEST_DEMO") or common) / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def run_bureau(spark, folder, era, config):
    """8,000 accounts, with few macro paths. The folder's own demo.yaml says so too, so that a rerun does nothing."""
    from cardrisk.demo import write_bureau

    with FileLock(folder / ".tests.lock"):
        write_bureau(spark, folder / "data", 8000, seed=0, era=era)
        write_text(folder / "demo.yaml", config.read_text().replace("{draws: 1000}", "{draws: 100}"))
        return cardrisk.run(folder / "demo.yaml")


@pytest.fixture(scope="session")
def demo(spark, tmp_path_factory):
    """One whole run on a small synthetic bureau of 2005 to 2010. Tests read it and must not change it."""
    return run_bureau(spark, shared_folder("crisis", tmp_path_factory), "crisis", ROOT / "tests/crisis.yaml")


@pytest.fixture(scope="session")
def present_demo(spark, tmp_path_factory):
    """What `cardrisk demo --accounts 8000` gives with FEW_PATHS: the book of 2025-12. Tests must not change it."""
    config = ROOT / "lib/cardrisk/demo/demo.yaml"
    return run_bureau(spark, shared_folder("present", tmp_path_factory), "present", config)


@pytest.fixture(scope="session")
def demo_table(spark, demo):
    return lambda name: spark.read.format("delta").load(str(demo.folder / "tables" / name))


def assert_same_results(folder, expected):
    found = cardrisk.Results.open(folder)
    assert found.names == expected.names
    # Lineage holds run ids, and the notes hold versions, which count the fits in a folder.
    for name in sorted(set(found.names) - {"lineage"}):
        tables = [results[name] for results in (found, expected)]
        if name == "notes":
            tables = [table.replace(r"(models:/\w+)/\d+", r"\1", regex=True) for table in tables]
        pd.testing.assert_frame_equal(*tables, rtol=1e-6, atol=1e-9, obj=name)


def run_taiwan(file, output, stage="report"):
    return cardrisk.run(ROOT / "conf/taiwan.yaml", stage, [f"tradelines.path={file}", f"output={output}"])


@pytest.fixture(scope="session")
def taiwan(spark, data, tmp_path_factory):
    """One whole run on 30,000 real accounts."""
    folder = shared_folder("taiwan", tmp_path_factory)
    with FileLock(folder / ".tests.lock"):
        return run_taiwan(data / "taiwan/UCI_Credit_Card.csv", folder)
