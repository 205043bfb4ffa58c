"""What a step works with, and what a step is."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, reduce
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, TypeVar

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from cardrisk import progress
from cardrisk.config import CONNECTIONS, Config
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.kinds import KINDS, model_title
from cardrisk.modelling.backtest import Backtest
from cardrisk.modelling.saved import SavedModel
from cardrisk.notes import noting
from cardrisk.registry.client import BACKTEST, Registry
from cardrisk.registry.steps import Made
from cardrisk.results import LEDGER, Results
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.code import code_version
from cardrisk.runtime.engines.embedded import memory_explained
from cardrisk.runtime.files import text_columns, to_csv, write_bytes
from cardrisk.runtime.ledger import Ledger, Record
from cardrisk.runtime.places import local_folder, on_disk, open_folder
from cardrisk.runtime.spark import engine_name, existing_session, get_session
from cardrisk.runtime.tables.store import Rows, Tables, TableStore
from cardrisk.runtime.tracking import Tracker, without_secrets
from cardrisk.settings import Period
from cardrisk.validation.possible import require_possible

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

#: The fact of a fit's step that holds the URI of the version that it registered.
REGISTERED = "registered_as"
#: The view by which a frame of tradelines is read.
FRAME = "tradelines_frame"
#: The steps that settle which months are left out, and the histories that are not one estimate's own.
SERIES_EXCLUSIONS, EXCLUSIONS, BOOK, MACRO = "series_exclusions", "exclusions", "book", "macro"
#: Rises when a default changes, so that a stored config can be read with the defaults that it ran under.
CONFIG_VERSION = 2
M = TypeVar("M", bound=SavedModel)


def _scrubbed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scrubbed(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_scrubbed(inner) for inner in value]
    return without_secrets(value) if isinstance(value, str) else value


class Skipped(Exception):
    """A step's inputs are absent. The message is the reason that the log and the report give."""


@dataclass
class Workspace:
    """One run's connections and its output folder. Spark, Dask and MLflow start on first use."""

    #: The config as the user gave it. Steps read `config`.
    given: Config
    _opened: ExitStack = field(default_factory=ExitStack, init=False, repr=False)
    #: What this run has warned of, so that a repeat is said once.
    warned: set[str] = field(default_factory=set, init=False, repr=False)
    #: Whether fits go to MLflow.
    tracked: ClassVar[bool] = True
    #: What to do about a section of the config that the data cannot serve.
    remedy: ClassVar[str] = " Take that section out to run without it."

    @property
    def config(self) -> Config:
        """With each estimate's `exclude` filled in from the top level, for a step that needs `EXCLUSIONS`."""
        return self.given.excluding(self._exclusions())

    def excluded(self, history: str = BOOK) -> list[Period]:
        """The periods to leave out of the `BOOK` or the `MACRO` history, for an estimate with no `exclude` key."""
        return self._exclusions().get(history, [])

    def _exclusions(self) -> dict[str, list[Period]]:
        records = (self.ledger.steps.get(step, Record()) for step in (EXCLUSIONS, SERIES_EXCLUSIONS))
        return {
            key: [Period(**p) for p in found] for record in records for key, found in record.facts.items()
        }

    @cached_property
    def output(self) -> Path:
        return open_folder(self.given.output)

    @property
    def local(self) -> Path:
        """Holds the lock and Spark's log. It is the output folder, unless that is remote."""
        return local_folder(self.given.output)

    @property
    def tradeline_settings(self) -> TradelineSettings:
        if self.config.tradelines is None:
            raise ConfigError("This stage needs tradelines, and the config names none.")
        return self.config.tradelines

    @cached_property
    def spark(self) -> SparkSession:
        spark = self.start_spark()
        self.ledger.engine = engine_name(spark)
        progress.finished("Engine", self.ledger.engine)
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
        storage = self.config.storage
        root = storage.schema or storage.path or f"{self.config.output.rstrip('/')}/tables"
        return TableStore(
            lambda: self.spark, root, storage.format, bool(storage.schema), storage.retention_days
        )

    @cached_property
    def tracker(self) -> Tracker:
        tags = {"cardrisk.synthetic": str(self.config.synthetic)}
        tracker = Tracker(self.config.mlflow, self.local, self.given.shareable(), tags)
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
            (record.runs[model] for record in self.ledger.steps.values() if model in record.runs), None
        )

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger.load(self.output / LEDGER)

    @property
    def results(self) -> Results:
        return Results(self.output, self.ledger)

    def save_ledger(self) -> None:
        self.ledger.save(self.output / LEDGER)

    def model(self, name: str, kind: type[M]) -> M:
        return kind.from_json((self.output / "models" / f"{name}.json").read_text(encoding="utf-8"))

    def made(self, step: str) -> Made:
        """What a finished step made."""
        record = self.ledger.steps[step]
        return Made(record, {path: (self.output / path).read_bytes().decode() for path in record.files})

    def model_inputs(self, name: str) -> Any:
        """The `inputs` of a step that fits the model `models.<name>`."""
        models, registered = self.config.models, self.config.registry.model_dump(exclude={"thresholds"})
        if not self.tracked:
            return getattr(models, name), name in models.model_fields_set
        store = "embedded" if self.tracker.is_embedded else without_secrets(self.tracker.uri)
        tracked = store, self.config.mlflow.model_dump(exclude={"tracking_uri"}), self.config.synthetic
        return getattr(models, name), name in models.model_fields_set, tracked, registered

    def provenance(self) -> dict[str, Any]:
        """Facts from which a step's figures can be worked out again, with no config file."""
        settings = self.given.model_dump(mode="json", exclude=CONNECTIONS, exclude_unset=True)
        return {"config": _scrubbed(settings), "config_version": CONFIG_VERSION, "code": code_version()}

    def require(self, step: str) -> None:
        """Skip, for the same reason, if `step` was skipped."""
        if reason := self.results.skipped(step):
            raise Skipped(reason)

    def cannot(self, section: str, reason: str) -> NoReturn:
        """Skip a step whose inputs are absent, unless the config has its section, such as `models.hazard`."""
        *parents, name = section.split(".")
        if name in reduce(getattr, parents, self.config).model_fields_set:
            raise DataError(f"{section}: {reason}{self.remedy}") from None
        raise Skipped(reason) from None

    def is_intact(self, record: Record) -> bool:
        """Whether what a step wrote is still there, untouched."""
        tables = all(
            name in record.identities and self.tables.identity(name) == record.identities[name]
            for name in record.tables
        )
        return tables and all((self.output / file).exists() for file in record.files)


@dataclass
class Outputs:
    """What one step makes. Files wait here until the step has succeeded, so a failure keeps the old ones."""

    work: Workspace
    #: The step's last finished run if its tables are as that run left them, or else an empty record.
    previous: Record
    record: Record = field(default_factory=Record)
    texts: dict[str, str] = field(default_factory=dict)
    #: Files that are not text. Later steps do not rerun when one changes.
    blobs: dict[str, bytes] = field(default_factory=dict)
    fitted: dict[str, SavedModel] = field(default_factory=dict)

    def table(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> DataFrame:
        """Store a table, and return it as stored."""
        if replacing is None or replacing.values:
            self.work.tables.write(name, frame, replacing)
        self.record.tables[name] = self.work.tables.version(name)
        self.record.identities[name] = self.work.tables.identity(name)
        return self.work.tables.read(name)

    def result(self, name: str, table: pd.DataFrame) -> None:
        require_possible(name, table)
        self.file(f"results/{name}.csv", to_csv(table), text_columns(table))

    def file(self, path: str, text: str, text_columns: Sequence[str] = ()) -> None:
        self.texts[path] = text
        self.record.files[path] = list(text_columns)

    def blob(self, path: str, content: bytes) -> None:
        self.blobs[path] = content
        self.record.files[path] = []

    def count(self, rule: str, rows: int, action: str) -> None:
        """Add a line to data_quality.csv."""
        self.record.counts.append((rule, int(rows), action))

    def model(
        self,
        name: str,
        model: SavedModel,
        *,
        params: Mapping[str, Any],
        metrics: Mapping[str, float],
        tables: list[str],
    ) -> None:
        """Save a model, and track it with the versions of the tables that it read."""
        store = self.work.tables
        inputs = {
            f"input.{t}.{fact.__name__}": fact(t) for t in tables for fact in (store.location, store.version)
        }
        self.file(f"models/{name}.json", model.to_json())
        if not self.work.tracked:
            return
        self.fitted[name] = model
        params = {**params, **inputs, "default_definition": model.definition}
        self.record.runs[name] = self.work.tracker.log_model(name, params, metrics, {})

    def publish(self) -> None:
        """Once the step is done, give its models' runs all that it made, and register them."""
        for name, model in self.fitted.items():
            run, steps = self.record.runs[name], {name: Made(self.record, self.texts)}
            self.work.tracker.log_files(run, steps[name].files())
            if name in KINDS and self.work.config.registry.enabled:
                if (held := KINDS[name].holds) and self.work.run_of(held.name):
                    steps[held.name] = self.work.made(held.name)
                registered = self.work.registry.register(name, model, run, steps)
                self.record.facts[REGISTERED] = registered.uri
                log.info("The %s is registered as %s.", model_title(name).lower(), registered.uri)

    def backtest(self, model: str, test: Backtest) -> None:
        """Keep a model's out-of-time test, and add its metrics to the model's MLflow run and registered version."""
        for name, table in test.tables.items():
            self.result(name, table)
        for count in test.counts:
            self.count(*count)
        if not test.metrics:
            return
        finite = {name: float(value) for name, value in test.metrics.items() if math.isfinite(value)}
        self.record.facts.setdefault("backtests", {})[model] = finite
        if run := self.work.run_of(model):
            self.work.tracker.log_metrics(run, {BACKTEST + name: value for name, value in finite.items()})
            if uri := self.work.ledger.steps[model].facts.get(REGISTERED):
                self.work.registry.keep_backtest(uri, run, finite)

    def write_files(self, replaced: Record) -> None:
        for path, content in (
            {path: text.encode() for path, text in self.texts.items()} | self.blobs
        ).items():
            write_bytes(self.work.output / path, content)
            self.record.checksums[path] = sha256(content).hexdigest()
        for stale in set(replaced.files) - {*self.texts, *self.blobs}:
            (self.work.output / stale).unlink(missing_ok=True)


@dataclass(frozen=True)
class Step:
    name: str
    #: The command that runs it.
    stage: str
    title: str
    needs: tuple[str, ...]
    #: All that it reads from outside the pipeline: settings and file signatures. It reruns if that changes.
    inputs: Callable[[Workspace], Any]
    run: Callable[[Workspace, Outputs], None]
    #: Whether the config may leave it nothing to do, which empty `inputs` then say.
    optional: bool = False

    def execute(self, work: Workspace, out: Outputs) -> Record:
        began = time.perf_counter()
        with (
            progress.working(self.title, quiet=not work.tracked or (self.optional and not self.inputs(work))),
            noting(out.record.notes),
            memory_explained(),
        ):
            try:
                self.run(work, out)
            except Skipped as reason:
                out.record.skipped = str(reason)
            out.publish()
        out.record.notes[:] = [(level, without_secrets(text)) for level, text in out.record.notes]
        out.record.seconds = time.perf_counter() - began
        return out.record
