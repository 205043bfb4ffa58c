"""The embedded engine: Sail, a Spark Connect server that runs on threads of this process.

So it needs no Java, and its port closes when the process ends, however it ends.
"""

import atexit
import json
import os
import shutil
import signal
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from uuid import uuid4

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cardrisk.errors import SetupError
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.settings import SparkSettings

#: Sail would drop a session, and the frames that it holds, after 15 idle minutes.
IDLE_SECONDS = 365 * 86_400
#: None changes a result.
TUNING = {
    "execution.batch_size": "32768",
    # A join holds its left side in memory. Estimates of sizes are too rough to overrule `frames.joined`.
    "optimizer.enable_join_swap": "false",
    "parquet.compression": "snappy",
}
EXHAUSTED = ("Resources exhausted", "Failed to allocate additional", "Not enough memory")
SESSION = {"spark.sql.session.timeZone": "UTC", "spark.python.sql.dataFrameDebugging.enabled": "false"}


@dataclass
class _Running:
    session: SparkSession | None = None
    partitions: int = 1
    checkpoints: Path = Path()
    opened: ExitStack = field(default_factory=ExitStack)


_running = _Running()


def is_installed() -> bool:
    return find_spec("pysail") is not None


def release() -> str:
    return version("pysail")


def is_embedded(spark: SparkSession) -> bool:
    return spark is _running.session


def partitions() -> int:
    return _running.partitions


def start(settings: SparkSettings) -> SparkSession:
    stop()
    _running.checkpoints = private_folder()
    with _environment(_variables(settings)):
        from pysail.spark import SparkConnectServer

        server = SparkConnectServer("127.0.0.1", 0)
        server.start()
    _running.opened.callback(server.stop)
    host, port = server.listening_address or ("", 0)
    # gRPC would send even a call to loopback through a company's proxy.
    with _environment({"no_grpc_proxy": host}):
        spark = SparkSession.builder.remote(f"sc://{host}:{port}").config(map=dict(SESSION)).getOrCreate()
    _running.opened.callback(spark.stop)
    _take_back_interrupts()
    _answer_builders(spark)
    _running.session, _running.partitions = spark, settings.cores
    atexit.register(stop)
    return spark


def _take_back_interrupts() -> None:
    """Sail shuts down on Ctrl-C, which would end a notebook's session. Only the main thread can prevent it."""
    if threading.current_thread() is threading.main_thread() and (handler := signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, handler)


def _answer_builders(spark: SparkSession) -> None:
    """A program's own `builder.getOrCreate()` gets the session that is running, as it does on the JVM.

    pyspark would want the address in SPARK_REMOTE, which every child process would inherit.
    """
    builder: Any = SparkSession.Builder
    usual = builder.getOrCreate

    def get_or_create(self: Any) -> SparkSession:
        return usual(self) if "spark.remote" in self._options else spark

    builder.getOrCreate = get_or_create
    _running.opened.callback(setattr, builder, "getOrCreate", usual)


def stop() -> None:
    _running.session = None
    _running.opened.close()


@contextmanager
def memory_explained() -> Iterator[None]:
    """Sorts and sums spill to disk, but a join holds its smaller side, and even a spill needs some room."""
    try:
        yield
    except PySparkException as error:
        if not any(sign in str(error) for sign in EXHAUSTED):
            raise
        raise SetupError(
            "The embedded engine ran out of memory. Raise spark.memory, or set spark.engine: jvm."
        ) from None


def checkpointed(frame: DataFrame) -> DataFrame:
    """Sail would keep a checkpoint's files to the end. Here they go with the last frame that reads them."""
    try:
        kept = frame.localCheckpoint()
    except Exception as error:
        # It is protobuf's, which is PySpark's dependency and not ours.
        if type(error).__name__ != "DecodeError":
            raise
        # PySpark copies the plan for this one command in a way that fails past some 50 steps. A view's is one step.
        frame.createOrReplaceTempView(view := f"plan_{uuid4().hex}")
        try:
            kept = frame.sparkSession.table(view).localCheckpoint()
        finally:
            frame.sparkSession.catalog.dropTempView(view)
    plan: Any = kept._plan
    for folder in _running.checkpoints.glob(f"*/{plan._relation_id}"):
        weakref.finalize(plan, shutil.rmtree, folder, ignore_errors=True)
    return kept


def _variables(settings: SparkSettings) -> dict[str, str]:
    """Sail takes its configuration from the environment, where the user's own variables win."""
    options = TUNING | {
        "runtime.memory_pool.type": "fair",
        "runtime.memory_pool.fair.max_size": str(settings.memory_bytes),
        "runtime.temporary_files.paths": json.dumps([str(private_folder())]),
        "execution.checkpoint.path": _running.checkpoints.as_uri(),
        "execution.default_parallelism": str(settings.cores),
        "spark.session_timeout_secs": str(IDLE_SECONDS),
    }
    ours = {"SAIL_" + key.upper().replace(".", "__"): value for key, value in options.items()}
    ours |= {"RUST_LOG": "off", "TOKIO_WORKER_THREADS": str(settings.cores)}
    return {name: value for name, value in ours.items() if name not in os.environ}


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
