"""Named tables in Delta or Parquet, stamped with a format version."""

import re
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from uuid import uuid4

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError, DataError, DeltaUnavailableError, SetupError
from cardrisk.runtime.jars import delta_coordinate
from cardrisk.runtime.places import on_disk, refuse_query, require_shared
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import is_uri

FORMAT_VERSION = 1
#: The version is kept in the first column's metadata, so it commits with the data in either format.
STAMP = "cardrisk_format_version"
#: The columns by which a query can skip files.
FILTERED = ("as_of", "source_id")
#: The ways in which Spark and Delta say that no Delta table is there.
NO_TABLE = (
    *("TABLE_OR_VIEW_NOT_FOUND", "PATH_NOT_FOUND", "DELTA_PATH_DOES_NOT_EXIST", "DELTA_TABLE_NOT_FOUND"),
    *("DELTA_MISSING_DELTA_TABLE", "DELTA_ONLY_OPERATION", "DELTA_TABLE_ONLY_OPERATION"),
)


@dataclass(frozen=True)
class Rows:
    """The rows whose `column` holds one of `values`. None stands for null."""

    column: str
    values: Collection[int | date | None]

    @property
    def predicate(self) -> str:
        # Delta takes this as SQL text, which is why the values can only be numbers and dates.
        known = [f"DATE'{v}'" if isinstance(v, date) else str(int(v)) for v in self.values if v is not None]
        listed = (
            f"({self.column} IS NOT NULL AND {self.column} IN ({', '.join(known)}))" if known else "false"
        )
        return f"{listed} OR {self.column} IS NULL" if None in self.values else listed


@dataclass(frozen=True)
class TableStore:
    """Tables in the folder `root`, a path or URI, or else in the catalog's schema of that name.

    `spark` is a function so that a run on local files with nothing to do never starts Spark.
    """

    spark: Callable[[], SparkSession]
    root: str
    format: str
    in_catalog: bool = False

    def __post_init__(self) -> None:
        refuse_query(self.root)
        if self.format == "parquet" and self._folder is None:
            raise ConfigError(
                f"storage.format: Parquet cannot replace a table safely in {without_secrets(self.root)}, or tell "
                "its versions apart. Use delta, or give storage.path a local or mounted folder."
            )

    def location(self, name: str) -> str:
        """For people to read, so without credentials."""
        return f"{self.root}.{name}" if self.in_catalog else without_secrets(f"{self.root}/{name}")

    def version(self, name: str) -> int | None:
        """Changes with every write, and is None if there is no such table."""
        if self._folder is None or (self.format == "delta" and is_uri(self.root)):
            return self._last_commit(name)
        folder = self._folder / name
        if self.format == "delta":
            return max((int(entry.stem) for entry in folder.glob("_delta_log/*[0-9].json")), default=None)
        marker = self._settled(folder) / "_SUCCESS"
        return marker.stat().st_mtime_ns if marker.exists() else None

    def read(self, name: str) -> DataFrame:
        if self.version(name) is None:
            raise DataError(f"There is no table '{name}' at {self.location(name)}: run the pipeline first.")
        frame = self._load(name)
        stamp = frame.schema.fields[0].metadata.get(STAMP, FORMAT_VERSION)
        if stamp > FORMAT_VERSION:
            raise DataError(f"{self.location(name)} has format version {stamp}: upgrade cardrisk to open it.")
        return frame

    def write(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> None:
        """Replace the table, or only the `replacing` rows of it, in one commit."""
        _ = self._shared
        if self.format == "parquet":
            if replacing is not None:
                frame = self.read(name).where(~F.expr(replacing.predicate)).unionByName(frame)
            self._swap_in(name, _stamped(frame))
            return
        options = {"replaceWhere": replacing.predicate} if replacing else _whole_table_options(frame)
        writer = _stamped(frame).write.format("delta").mode("overwrite").options(**options)
        with self._explained():
            if self.in_catalog:
                self._require_ours(name)
                writer.saveAsTable(self._identifier(name))
            else:
                writer.save(self._path(name))

    @property
    def _folder(self) -> Path | None:
        return None if self.in_catalog else on_disk(self.root)

    @property
    def _scheme(self) -> str:
        return "file:" if is_uri(self.root) else ""

    def _path(self, name: str) -> str:
        return f"{self._scheme}{self._folder / name}" if self._folder else f"{self.root.rstrip('/')}/{name}"

    def _identifier(self, name: str) -> str:
        parts = [*self.root.split("."), name] if self.in_catalog else ["delta", self._path(name)]
        if any("${" in part for part in parts):
            raise ConfigError(f"Spark takes the ${{ in {self.location(name)} for a variable. Rename it.")
        return ".".join("`" + part.replace("`", "``") + "`" for part in parts)

    def _load(self, name: str) -> DataFrame:
        if self.in_catalog:
            return self.spark().table(self._identifier(name))
        return self.spark().read.format(self.format).load(self._path(name))

    def _last_commit(self, name: str) -> int | None:
        spark, query = self.spark(), f"DESCRIBE HISTORY {self._identifier(name)} LIMIT 1"
        with self._explained():
            try:
                return next((row.version for row in spark.sql(query).select("version").collect()), None)
            except AnalysisException as error:
                if error.getCondition() in NO_TABLE:
                    return None
                raise

    def _require_ours(self, name: str) -> None:
        """A schema may hold the user's own tables, and `tradelines` is a likely name for one."""
        exists = self.spark().catalog.tableExists(self._identifier(name))
        if exists and STAMP not in self._load(name).schema.fields[0].metadata:
            raise DataError(
                f"{self.location(name)} exists, and cardrisk did not write it. Give storage.schema a schema of its own."
            )

    @cached_property
    def _shared(self) -> None:
        """Executors with disks of their own would each keep a part of every table."""
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
            probe = self._folder / f"probe-{uuid4().hex}"
            try:
                probe.write_text("cardrisk")
                require_shared(self.spark(), probe, "storage.path", self._scheme)
            finally:
                probe.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            _explain_missing_delta(error)
            if "SCHEMA_NOT_FOUND" in str(error):
                raise ConfigError(
                    f"storage.schema: there is no schema {self.root}. Create it first."
                ) from None
            if re.search(r"No FileSystem for scheme|Class \S+FileSystem not found", str(error)):
                raise SetupError(
                    f"Spark has no connector for {without_secrets(self.root)}. Add its jars, "
                    "or keep the tables elsewhere with storage.path or storage.schema."
                ) from None
            raise

    def _swap_in(self, name: str, frame: DataFrame) -> None:
        assert self._folder is not None
        folder = self._folder / name
        new, old = folder.with_name(f".{folder.name}.new"), folder.with_name(f".{folder.name}.old")
        frame.write.mode("overwrite").parquet(self._path(new.name))
        shutil.rmtree(old, ignore_errors=True)
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
        shutil.rmtree(old, ignore_errors=True)

    @staticmethod
    def _settled(folder: Path) -> Path:
        """Put back a Parquet table whose writer died between the two renames of a swap."""
        old = folder.with_name(f".{folder.name}.old")
        if old.exists() and not folder.exists():
            old.rename(folder)
        return folder


def _whole_table_options(frame: DataFrame) -> dict[str, str]:
    """Delta's statistics on every column would add a fifth to a write, and put account numbers in its log."""
    indexed = ",".join(name for name in FILTERED if name in frame.columns)
    return {"overwriteSchema": "true"} | ({"delta.dataSkippingStatsColumns": indexed} if indexed else {})


def _stamped(frame: DataFrame) -> DataFrame:
    return frame.withMetadata(frame.columns[0], {STAMP: FORMAT_VERSION})


def _explain_missing_delta(error: Exception) -> None:
    signs = ("DATA_SOURCE_NOT_FOUND", "DELTA_CONFIGURE_SPARK_SESSION", "io.delta.sql", "DeltaCatalog")
    text = str(error) if isinstance(error, PySparkException) else str(error).split("\n\tat ")[0]
    if any(sign in text.split("JVM stacktrace")[0] for sign in signs):
        raise DeltaUnavailableError(
            f"This Spark session has no Delta Lake. Start it with --packages {':'.join(delta_coordinate())} "
            "(or --jars) and Delta's extension and catalog, or set storage.format: parquet."
        ) from error
