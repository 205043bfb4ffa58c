"""Named tables in Delta or Parquet, stamped with a format version."""

import re
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Protocol, Self
from uuid import uuid4

import pyarrow.parquet as pq
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

from cardrisk.errors import CardriskError, ConfigError, DataError, DeltaUnavailableError, SetupError
from cardrisk.runtime.engines.embedded import is_embedded
from cardrisk.runtime.engines.jars import delta_coordinate
from cardrisk.runtime.files import writing
from cardrisk.runtime.places import for_spark, on_disk, refuse_query, require_shared
from cardrisk.runtime.settings import StorageSettings
from cardrisk.runtime.state import digest
from cardrisk.runtime.tables import delta_log
from cardrisk.runtime.tables.batches import Batches
from cardrisk.runtime.tables.commits import Commit, identifier, last_commit
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import is_uri

FORMAT_VERSION = 1
#: The version is kept in the first column's metadata, so it commits with the data in either format.
STAMP = "cardrisk_format_version"
#: The columns by which a query can skip files.
FILTERED = ("as_of", "source_id")


@dataclass(frozen=True)
class Rows:
    """The rows whose `column` holds one of `values`. None stands for null."""

    column: str
    values: Collection[int | date | None]
    #: Whether the table is known to have none yet. They are then appended, and no old file is read or rewritten.
    are_new: bool = False

    @property
    def predicate(self) -> str:
        # Delta takes this as SQL text, which is why the values can only be numbers and dates.
        known = [f"DATE'{v}'" if isinstance(v, date) else str(int(v)) for v in self.values if v is not None]
        listed = (
            f"({self.column} IS NOT NULL AND {self.column} IN ({', '.join(known)}))" if known else "false"
        )
        return f"{listed} OR {self.column} IS NULL" if None in self.values else listed


class Tables(Protocol):
    """What a step needs of the place where its tables are."""

    @property
    def format(self) -> str: ...
    def location(self, name: str) -> str: ...
    def version(self, name: str) -> int | None: ...
    def identity(self, name: str) -> str | None: ...
    def read(self, name: str) -> DataFrame: ...
    def batches(self, name: str) -> Batches: ...
    def write(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> None: ...
    def free_old_versions(self, name: str) -> None: ...


@dataclass(frozen=True)
class TableStore:
    """Tables in the folder `root`, a path or URI, or else in the catalog's schema of that name.

    `spark` is a function so that a run on local files with nothing to do never starts Spark.
    """

    spark: Callable[[], SparkSession]
    root: str
    format: str
    in_catalog: bool = False
    retention_days: float | None = None

    @classmethod
    def of(cls, storage: StorageSettings, output: str, spark: Callable[[], SparkSession]) -> Self:
        root = storage.schema or storage.path or f"{output.rstrip('/')}/tables"
        return cls(spark, root, storage.format, bool(storage.schema), storage.retention_days)

    def __post_init__(self) -> None:
        if self._folder is None and self.retention_days is not None and self.retention_days < 7:
            raise ConfigError(
                "storage.retention_days: Delta keeps at least 7 days in a catalog or a remote store."
            )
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
        """Changes when the data does, and is None if there is no such table."""
        if (folder := self._listable(name)) is None:
            commit = self._last_commit(name)
            return commit.version if commit else None
        if self.format == "delta":
            return int(last.stem) if (last := delta_log.last_change(folder)) else None
        marker = self._settled(folder) / "_SUCCESS"
        return marker.stat().st_mtime_ns if marker.exists() else None

    def identity(self, name: str) -> str | None:
        """Tells a write from every other, also from one that brought another table to the same version.

        It is None if there is no such table, or if one of its data files is gone or cut short.
        """
        if (folder := self._listable(name)) is None:
            commit = self._last_commit(name)
            return commit.identity if commit else None
        if (version := self.version(name)) is None:
            return None
        # A commit holds, and a part file is named by, an id that is drawn for each write.
        if self.format == "delta" and delta_log.lacks_files(folder):
            return None
        if self.format == "delta":
            return sha256((folder / "_delta_log" / f"{version:020}.json").read_bytes()).hexdigest()[:20]
        return digest(sorted((file.name, file.stat().st_size) for file in folder.glob("[!._]*")))

    def read(self, name: str) -> DataFrame:
        if self.version(name) is None:
            raise DataError(f"There is no table '{name}' at {self.location(name)}: run the pipeline first.")
        frame = self._load(name)
        self._require_readable(name, frame.schema)
        return frame

    def batches(self, name: str) -> Batches:
        """The rows of a table that exists. One in a local or mounted folder is read with no Spark."""
        folder = self._listable(name)
        if folder and self.format == "parquet":
            self._require_readable(name, None)
            files = sorted(folder.glob("[!._]*.parquet"))
            return Batches.of_files(files, pq.read_schema(files[0]))
        if folder and (plain := delta_log.plain_files(folder)):
            schema = StructType.fromJson(plain[1])
            self._require_readable(name, schema)
            return Batches.of_files(plain[0], to_arrow_schema(schema))
        return Batches.of_frame(self.read(name))

    def write(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> None:
        """Replace the table, or only the `replacing` rows of it, in one commit."""
        with writing(f"the table {self.location(name)}"):
            self._write(name, frame, replacing)

    def _write(self, name: str, frame: DataFrame, replacing: Rows | None) -> None:
        _ = self._shared
        if self.format == "parquet":
            if replacing is not None:
                frame = self.read(name).where(~F.expr(replacing.predicate)).unionByName(frame)
            self._swap_in(name, _stamped(frame))
            return
        writer = _stamped(frame).write.format("delta")
        if replacing is None:
            writer = writer.mode("overwrite").options(**_whole_table_options(frame))
        elif replacing.are_new:
            writer = writer.mode("append")
        else:
            writer = writer.mode("overwrite").option("replaceWhere", replacing.predicate)
        with self._explained():
            if self.in_catalog:
                self._require_ours(name)
                writer.saveAsTable(self._identifier(name))
            else:
                writer.save(self._path(name))

    def free_old_versions(self, name: str) -> None:
        """Those that were replaced over `retention_days` ago. Parquet keeps none anyway."""
        if self.retention_days is None or self.format != "delta":
            return
        if folder := self._listable(name):
            delta_log.free_old_files(folder, self.retention_days)
        elif self.version(name) is not None:
            self.spark().sql(
                f"VACUUM {self._identifier(name)} RETAIN {24 * self.retention_days:f} HOURS"
            ).collect()

    @property
    def _folder(self) -> Path | None:
        return None if self.in_catalog else on_disk(self.root)

    @property
    def _scheme(self) -> str:
        return "file:" if is_uri(self.root) else ""

    def _path(self, name: str) -> str:
        if self._folder is None:
            return f"{self.root.rstrip('/')}/{name}"
        scheme = "" if is_embedded(self.spark()) else self._scheme
        return for_spark(self.spark(), f"{scheme}{self._folder / name}")

    def _identifier(self, name: str) -> str:
        return identifier([*self.root.split("."), name] if self.in_catalog else ["delta", self._path(name)])

    def _load(self, name: str) -> DataFrame:
        with self._explained():
            if self.in_catalog:
                return self.spark().table(self._identifier(name))
            return self.spark().read.format(self.format).load(self._path(name))

    def _require_readable(self, name: str, schema: StructType | None) -> None:
        if (stamp := self._stamp(name, schema) or FORMAT_VERSION) > FORMAT_VERSION:
            raise DataError(f"{self.location(name)} has format version {stamp}: upgrade cardrisk to open it.")

    def _stamp(self, name: str, columns: StructType | None) -> int | None:
        """Each engine wraps a column's metadata in its own way, and Sail shows none of a Parquet file's."""
        stored = str(columns and columns.fields[0].metadata)
        if self._folder and self.format == "parquet":
            schema = pq.read_schema(next((self._folder / name).glob("*.parquet")))
            stored = f"{schema.metadata} {schema.field(0).metadata}"
        found = re.search(rf"{STAMP}\W+(\d+)", stored)
        return int(found[1]) if found else None

    def _listable(self, name: str) -> Path | None:
        """A table's folder, or None if only Spark can say what is in it."""
        return self._folder / name if self._folder else None

    def _last_commit(self, name: str) -> Commit | None:
        with self._explained():
            return last_commit(self.spark(), self._identifier(name))

    def _require_ours(self, name: str) -> None:
        """A schema may hold the user's own tables, and `tradelines` is a likely name for one."""
        exists = self.spark().catalog.tableExists(self._identifier(name))
        if exists and self._stamp(name, self._load(name).schema) is None:
            raise DataError(
                f"{self.location(name)} exists, and cardrisk did not write it. Give storage.schema a schema of its own."
            )

    @cached_property
    def _shared(self) -> None:
        """Executors with disks of their own would each keep a part of every table."""
        if self._folder is not None:
            # The tables hold account rows. A folder that exists keeps the permissions that it was given.
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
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
        except CardriskError:
            raise
        except Exception as error:
            _explain_delta(error, self.spark())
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
        shutil.rmtree(new, ignore_errors=True)
        frame.write.parquet(self._path(new.name))
        # Sail writes no marker, and for no rows no file either.
        new.mkdir(exist_ok=True)
        if not any(new.glob("*.parquet")):
            pq.write_table(frame.limit(0).toArrow(), new / f"{uuid4().hex}.parquet")
        (new / "_SUCCESS").touch()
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


def _explain_delta(error: Exception, spark: SparkSession) -> None:
    """Raise if the session has no Delta Lake, or one that was built for another Spark."""
    text = str(error) if isinstance(error, PySparkException) else str(error).split("\n\tat ")[0]
    is_mismatched = re.search(
        "NoSuchMethodError|AbstractMethodError|NoClassDefFoundError", text
    ) and "delta" in str(error)
    signs = ("DATA_SOURCE_NOT_FOUND", "DELTA_CONFIGURE_SPARK_SESSION", "io.delta.sql", "DeltaCatalog")
    if is_mismatched or any(sign in text.split("JVM stacktrace")[0] for sign in signs):
        problem = (
            f"a Delta Lake that was not built for its Spark {spark.version}"
            if is_mismatched
            else "no Delta Lake"
        )
        raise DeltaUnavailableError(
            f"This Spark session has {problem}. Start it with --packages {':'.join(delta_coordinate(spark.version))} "
            "(or --jars) and Delta's extension and catalog, or set storage.format: parquet."
        ) from error
