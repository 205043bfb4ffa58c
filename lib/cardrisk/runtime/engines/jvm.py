"""JVM Spark: spark-submit's, or else a quiet one that we launch, on loopback if it is local."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from cardrisk.errors import SetupError
from cardrisk.runtime.engines.jars import delta_jars, spark_release
from cardrisk.runtime.engines.java import find_java
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.settings import SparkSettings

DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
#: Defaults for a session that we start. None changes a result.
TUNING = {
    "spark.sql.execution.arrow.maxRecordsPerBatch": "50000",
    # At any other value Spark measures the batch after each row, which doubles the cost of a pass.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    # Otherwise a cached frame keeps all its shuffle partitions, however small, and each costs a Python task.
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
}
#: Java only interprets a method of over 8,000 bytes, and Spark generates such for wide rows. That is three
#: times slower. Where we launch the JVM it is told to compile them, and elsewhere Spark is told to split them.
JAVA_OPTIONS = "-XX:+UseParallelGC -XX:-DontCompileHugeMethods"
SMALL_METHODS = {"spark.sql.codegen.hugeMethodLimit": "8000"}


def is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def start(settings: SparkSettings, *, delta: bool, log_file: Path) -> SparkSession:
    """A JVM that we launch writes its noise to `log_file`."""
    # An embedded engine leaves this behind, also in the processes that its own starts.
    os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
    own = {
        key: str(value).lower() if isinstance(value, bool) else value for key, value in settings.conf.items()
    }
    if is_submitted():
        # Under spark-submit the JVM is up already, with the master and jars of its command line.
        from pyspark import SparkConf, SparkContext

        SparkContext._ensure_initialized()
        conf = (DELTA if delta else {}) | own
        return _with_defaults(
            _start(conf | _private_spill(dict(SparkConf().getAll()) | conf)), TUNING | SMALL_METHODS
        )
    find_java()
    spark_release()
    log_file.parent.mkdir(0o700, parents=True, exist_ok=True)
    conf = _launch_conf(settings) | (_delta_conf(settings, log_file) if delta else {}) | own
    conf |= _private_spill(conf)
    if settings.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        with _output_to(log_file):
            return _start(conf)
    except PySparkRuntimeError as error:
        raise SetupError(f"Spark did not start; the reason is at the end of {log_file}.") from error


def _private_spill(conf: dict[str, str]) -> dict[str, str]:
    """Spark lets every user read its spill folders, so they go inside ours. A cluster's workers choose their own."""
    if not re.fullmatch(r"local(\[.*\])?", conf.get("spark.master", "local")):
        return {}
    given = os.environ.get("SPARK_LOCAL_DIRS") or conf.get("spark.local.dir", "")
    folders = ",".join(str(private_folder(parent or None)) for parent in given.split(","))
    if "SPARK_LOCAL_DIRS" in os.environ:
        # It outranks the property.
        os.environ["SPARK_LOCAL_DIRS"] = folders
    return {"spark.local.dir": folders}


def _start(conf: dict[str, str]) -> SparkSession:
    return SparkSession.builder.appName("cardrisk").config(map=dict(conf)).getOrCreate()


def _with_defaults(spark: SparkSession, defaults: dict[str, str]) -> SparkSession:
    for key, value in defaults.items():
        if spark.conf.get(key, None) is None:
            spark.conf.set(key, value)
    return spark


def _launch_conf(settings: SparkSettings) -> dict[str, str]:
    conf = TUNING | {
        "spark.master": settings.master,
        "spark.driver.memory": settings.memory,
        "spark.driver.extraJavaOptions": JAVA_OPTIONS,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.execution.arrow.pyspark.enabled": "true",
        "spark.sql.icu.caseMappings.enabled": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }
    if not settings.master.startswith("local"):
        return conf | SMALL_METHODS
    return conf | {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.warehouse.dir": str(private_folder()),
        "spark.sql.shuffle.partitions": str(8 * (os.cpu_count() or 1)),
        "spark.sql.codegen.cache.maxEntries": "2000",
        "spark.databricks.delta.snapshotPartitions": "1",
    }


def _delta_conf(settings: SparkSettings, log_file: Path) -> dict[str, str]:
    jars = [str(jar) for jar in delta_jars(settings, log_file)]
    shipped = {} if settings.master.startswith("local") else {"spark.jars": ",".join(jars)}
    return DELTA | {"spark.driver.extraClassPath": os.pathsep.join(jars)} | shipped


@contextmanager
def _output_to(log_file: Path) -> Iterator[None]:
    """Point our output at a file for a moment. A JVM that starts meanwhile keeps writing there."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with log_file.open("ab") as log:
            for stream in saved:
                os.dup2(log.fileno(), stream)
            yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)
