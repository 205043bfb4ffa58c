"""Settings for where things run and where they are kept."""

import os
import re
import warnings
from typing import Any, Literal

from pydantic import Field

from cardrisk.settings import Location, Settings

# pydantic's models still carry a deprecated method of this name.
warnings.filterwarnings("ignore", 'Field name "schema" in "StorageSettings"')

_LOCAL = re.compile(r"local(?:\[(\*|[1-9]\d*)\])?")


class StorageSettings(Settings):
    format: Literal["delta", "parquet"] = Field(
        "delta",
        description="The format of the tables. Parquet has no atomic commits, and keeps no old versions.",
    )
    path: Location | None = Field(
        None, description="Folder or URI for the tables. Default: tables/ in the output."
    )
    schema: str | None = Field(  # type: ignore[assignment]
        None, description="Keep the tables in this catalog.schema, by name, in place of `path`."
    )

    retention_days: float | None = Field(
        None,
        ge=0,
        description="After each run, delete the Delta versions that were replaced over this many days ago. Default: "
        "keep them all.",
    )

    def model_post_init(self, context: Any) -> None:
        if self.schema is not None and not re.fullmatch(r"[\w-]+(\.[\w-]+)?", self.schema):
            raise ValueError("write schema as catalog.schema, in letters, digits, _ and -, without quotes")
        if self.schema and self.path:
            raise ValueError("path and schema both say where the tables go: remove one of them")


class SparkSettings(Settings):
    """Used only when cardrisk starts Spark itself. A session that already exists is left as it is."""

    engine: Literal["auto", "embedded", "jvm"] = Field(
        "auto",
        description="What runs the Spark code. `auto` takes a session that exists, or else the embedded engine, "
        "unless the config needs the JVM.",
    )
    master: str = Field("local[*]", description="Spark master. Ignored under spark-submit.")
    memory: str = Field(
        "4g",
        pattern=r"^\d+[mg]$",
        description="The memory that the embedded engine may use for sorts and joins, or the size of the JVM "
        "driver's heap.",
    )
    jars: list[Location] = Field([], description="Local Delta jars, or folders of them.")
    repository: str | None = Field(None, description="URL of a Maven mirror for the Delta jars.")
    conf: dict[str, str | bool] = Field({}, description="Further properties of JVM Spark.")

    @property
    def jvm_only(self) -> list[str]:
        """The keys that ask for what only the JVM has."""
        asked = {
            "master": not _LOCAL.fullmatch(self.master),
            "jars": self.jars,
            "repository": self.repository,
        }
        return [f"spark.{key}" for key, value in (asked | {"conf": self.conf}).items() if value]

    @property
    def memory_bytes(self) -> int:
        return int(self.memory[:-1]) << (20 if self.memory.endswith("m") else 30)

    @property
    def cores(self) -> int:
        """As many as `local[N]` gives, or else all that this process may use."""
        if (match := _LOCAL.fullmatch(self.master)) and match[1] != "*":
            return int(match[1] or 1)
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class MlflowSettings(Settings):
    tracking_uri: str | None = Field(
        None, description="Default: MLFLOW_TRACKING_URI, or else SQLite in the output folder."
    )
    registry_uri: str | None = Field(
        None, description="Default: the tracking server, or on Databricks its Unity Catalog."
    )
    experiment: str = Field("cardrisk", description="Name of the experiment.")


class DaskSettings(Settings):
    """Where the simulations run. Their results do not depend on it."""

    scheduler: str | None = Field(
        None, min_length=1, description="Address of a Dask scheduler. Default: this machine."
    )
    workers: int | None = Field(
        None,
        ge=1,
        description="The number of processes in a local cluster. Default: one for each core, though small work "
        "starts no cluster.",
    )
    timeout_seconds: float = Field(
        5, gt=0, description="How long to wait for `scheduler`, and for its first worker."
    )

    def model_post_init(self, context: Any) -> None:
        if self.scheduler and self.workers:
            raise ValueError("workers sizes the local cluster, which scheduler replaces: remove one of them")
