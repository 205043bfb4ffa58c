"""The Spark session, and the choice of the engine behind it."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from cardrisk.errors import ConfigError, SetupError
from cardrisk.runtime.engines import embedded, jvm
from cardrisk.runtime.settings import SparkSettings


def existing_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def get_session(
    settings: SparkSettings, *, delta: bool, log_file: Path, jvm_only: Sequence[str] = ()
) -> SparkSession:
    """The caller's session, untouched, or else a new one.

    `jvm_only` has the keys, outside the section `spark`, that ask for what only the JVM has.
    """
    session = existing_session()
    ours = session is not None and embedded.is_embedded(session)
    if (session is not None and not ours) or "SPARK_REMOTE" in os.environ or jvm.is_submitted():
        if settings.engine == "embedded":
            raise ConfigError(
                "spark.engine is embedded, but this process has a Spark already. Set it to auto."
            )
        if session is None and jvm.is_submitted():
            return jvm.start(settings, delta=delta, log_file=log_file)
        return session or SparkSession.builder.getOrCreate()
    # pyspark would print each failed query as JSON, beside the error that we raise for it.
    logging.getLogger("DataFrameQueryContextLogger").disabled = True
    if not (reason := why_jvm(settings, jvm_only)):
        return session or embedded.start(settings)
    try:
        jvm.find_java()
    except SetupError as error:
        raise SetupError(f"JVM Spark is used because {reason}. {error}") from None
    # pyspark cannot talk to both engines from one process.
    embedded.stop()
    return jvm.start(settings, delta=delta, log_file=log_file)


def why_jvm(settings: SparkSettings, jvm_only: Sequence[str] = ()) -> str | None:
    """None if a session that we start is to be embedded."""
    if settings.engine == "jvm":
        return "spark.engine is jvm"
    keys = [*jvm_only, *settings.jvm_only]
    reason = f"{keys[0]} needs it" if keys else None if embedded.is_installed() else "pysail is not installed"
    if reason and settings.engine == "embedded":
        raise ConfigError(f"spark.engine is embedded, but JVM Spark must be used: {reason}. Set it to auto.")
    return reason


def require_jvm(spark: SparkSession, what: str) -> None:
    if embedded.is_embedded(spark):
        raise ConfigError(
            f"{what} needs JVM Spark, and this data is on the embedded engine. "
            "Set spark.engine: jvm, or start a Spark session of your own first."
        )


def engine_name(spark: SparkSession) -> str:
    if embedded.is_embedded(spark):
        return f"embedded (Sail {embedded.release()})"
    return f"{'Spark Connect' if 'connect' in type(spark).__module__ else 'JVM Spark'} {spark.version}"
