"""One run's connections and its output folder, where each finished step is kept."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pyspark.sql import DataFrame, SparkSession

from cardrisk import progress
from cardrisk.config import CONNECTIONS, Config
from cardrisk.errors import ConfigError
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.notes import Warnings
from cardrisk.registry.client import Registry
from cardrisk.registry.steps import Made
from cardrisk.results import STATE_FILE, Results
from cardrisk.results.products import Provenance
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.code import code_version
from cardrisk.runtime.files import write_bytes
from cardrisk.runtime.places import local_folder, on_disk, open_folder
from cardrisk.runtime.spark import engine_name, existing_session, get_session
from cardrisk.runtime.state import Record, State
from cardrisk.runtime.tables.store import Tables, TableStore
from cardrisk.runtime.tracking import Tracker, without_secrets

if TYPE_CHECKING:
    from distributed import Client

#: The view by which a frame of tradelines is read.
FRAME = "tradelines_frame"
#: See `Provenance.config_version`.
CONFIG_VERSION = 4


def _scrubbed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scrubbed(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_scrubbed(inner) for inner in value]
    return without_secrets(value) if isinstance(value, str) else value


@dataclass
class Workspace:
    """Spark, Dask and MLflow start on first use."""

    config: Config
    _opened: ExitStack = field(default_factory=ExitStack, init=False, repr=False)
    #: The warnings of the steps that ran, which are printed when the run ends.
    warnings: Warnings = field(default_factory=dict, init=False, repr=False)
    #: Those that were printed in full, so that a repeat is said once.
    warned: set[str] = field(default_factory=set, init=False, repr=False)
    #: See `keeping`.
    kept: dict[Callable[..., Any], tuple[str, Any]] = field(default_factory=dict, init=False, repr=False)
    #: Whether fits go to MLflow, and progress to the terminal.
    tracked: ClassVar[bool] = True
    #: What to do about a section of the config that the data cannot serve.
    remedy: ClassVar[str] = " Take that section out to run without it."

    @cached_property
    def output(self) -> Path:
        return open_folder(self.config.output)

    @property
    def local(self) -> Path:
        """Holds the lock and Spark's log. It is the output folder, unless that is remote."""
        return local_folder(self.config.output)

    @property
    def tradeline_settings(self) -> TradelineSettings:
        if self.config.tradelines is None:
            raise ConfigError("This stage needs tradelines, and the config names none.")
        return self.config.tradelines

    @cached_property
    def spark(self) -> SparkSession:
        spark = self.start_spark()
        self.state.engine = engine_name(spark)
        progress.record("Engine", self.state.engine)
        return spark

    def start_spark(self) -> SparkSession:
        delta = self.config.storage.format == "delta" or self.tradeline_settings.format == "delta"
        # A table may be a view of a frame, in a session that is running or that this run is to start.
        is_view = self.tradeline_settings.table == FRAME or existing_session() is not None
        jvm_only = [key for key in self.config.jvm_only() if key != "tradelines.table" or not is_view]
        log_file = self.local / "logs" / "spark.log"
        return get_session(self.config.spark, delta=delta, log_file=log_file, jvm_only=jvm_only)

    @cached_property
    def workers(self) -> Workers:
        return Workers(self.config.dask)

    @property
    def dask(self) -> "Client":
        return self.workers.client

    def lend(self, name: str, frame: DataFrame) -> None:
        """Let a frame be read as a table until the run ends."""
        frame.createOrReplaceTempView(name)
        self._opened.callback(frame.sparkSession.catalog.dropTempView, name)

    def close(self) -> None:
        """Close the Dask client, and the cluster if this run started it."""
        self.workers.close()
        self._opened.close()

    @cached_property
    def tables(self) -> Tables:
        return TableStore.of(self.config.storage, self.config.output, lambda: self.spark)

    @cached_property
    def tracker(self) -> Tracker:
        tags = {"cardrisk.synthetic": str(self.config.synthetic)}
        tracker = Tracker(self.config.mlflow, self.local, self.config.shareable(), tags)
        if on_disk(self.config.output) is None and tracker.is_embedded:
            raise ConfigError(
                "output is a remote URI, where the embedded MLflow store cannot live. "
                "Set mlflow.tracking_uri or MLFLOW_TRACKING_URI."
            )
        return tracker

    @cached_property
    def registry(self) -> Registry:
        return Registry(self.tracker, self.config.registry)

    def run_of(self, model: str) -> str | None:
        """The MLflow run that fitted a model."""
        return next(
            (record.runs[model] for record in self.state.steps.values() if model in record.runs), None
        )

    @cached_property
    def state(self) -> State:
        return State.load(self.output / STATE_FILE)

    @property
    def results(self) -> Results:
        return Results(self.output, self.state)

    def save_state(self) -> None:
        self.state.save(self.output / STATE_FILE)

    def made(self, step: str) -> Made:
        """What a finished step made."""
        record = self.state.steps[step]
        return Made(record, {path: (self.output / path).read_bytes().decode() for path in record.files})

    def provenance(self) -> Provenance:
        settings = self.config.model_dump(mode="json", exclude=CONNECTIONS, exclude_unset=True)
        return Provenance(
            config=_scrubbed(settings),
            config_version=CONFIG_VERSION,
            code=code_version(),
            synthetic=self.config.synthetic,
        )

    def worded(self, message: str) -> str:
        """With each setting named as this run's user would give it."""
        return message

    def warn_in_full(self) -> None:
        for text in (text for text in self.warnings if text not in self.warned):
            self.warned.add(text)
            progress.warn(self.worded(text))

    def inputs_of(self, step: str, declared: Callable[[], Any]) -> Any:
        """What tells one run of a step from another. By default, all that its signature declares."""
        return declared()

    def contents(self, steps: Iterable[str]) -> dict[str, str | None]:
        """What stands for the product of each of these steps, and of each that they rest on."""
        found: dict[str, str | None] = {}
        for name in steps:
            record = self.state.steps.get(name, Record())
            found |= record.needs | {name: record.content}
        return found

    def keeping(self, maker: Callable[..., Any], key: str, make: Callable[[], Any]) -> Any:
        """The maker's latest value, if it was made under this key. The key must stand for all that `make` reads."""
        if maker not in self.kept or self.kept[maker][0] != key:
            self.kept[maker] = key, make()
        return self.kept[maker][1]

    def recall(self, step: str, fingerprint: str) -> bool:
        """Whether the step has finished under this fingerprint, and what it made is there to read."""
        last = self.state.steps.get(step, Record())
        return last.fingerprint == fingerprint and self._is_intact(last)

    def begin(self, step: str) -> Record:
        """Mark a step as under way. Returns its last run, if that can be built on."""
        last = self.state.steps.setdefault(step, Record())
        # If this run dies, its half-written outputs must not pass for those of the last settings.
        last.fingerprint = None
        self.save_state()
        return last if self._is_intact(last) else Record()

    def keep(self, step: str, record: Record, files: Mapping[str, bytes]) -> None:
        """Write a finished step's files, in place of those of its last run."""
        last = self.state.steps.get(step, Record())
        for path in last.files:
            self._set_aside_if_edited(path, last, files.get(path))
        for path, content in files.items():
            self.write(self.output / path, content)
            record.checksums[path] = sha256(content).hexdigest()
        for stale in set(last.files) - set(files):
            (self.output / stale).unlink(missing_ok=True)
        self.state.steps[step] = record
        self.save_state()

    def write(self, file: Path, content: bytes) -> None:
        write_bytes(file, content)

    def _is_intact(self, record: Record) -> bool:
        """Whether what a step wrote is still there, untouched."""
        tables = all(
            name in record.identities and self.tables.identity(name) == record.identities[name]
            for name in record.tables
        )
        files = {path: self.output / path for path in record.files}
        return tables and all(
            file.is_file() and record.wrote(path, file.read_bytes()) for path, file in files.items()
        )

    def _set_aside_if_edited(self, path: str, last: Record, new: bytes | None) -> None:
        """A user's changes to a file are not built on, and are not lost either."""
        file = self.output / path
        if not file.is_file() or last.wrote(path, content := file.read_bytes()) or content == new:
            return
        copy = f"edited/{file.stem}.{sha256(content).hexdigest()[:8]}{file.suffix}"
        write_bytes(self.output / copy, content)
        progress.warn(
            f"{path} was changed after the last run, so it is made again. The changed file is now {copy}."
        )
