"""What a step works with, and what a step is."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import pandas as pd
from pyspark.sql import DataFrame, SparkSession

from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.settings import TradelineSettings
from cardrisk.models.saved import SavedModel
from cardrisk.registry.client import BACKTEST, Registry
from cardrisk.registry.settings import MODELS
from cardrisk.results import LEDGER, Results
from cardrisk.runtime.files import text_columns, to_csv, write_text
from cardrisk.runtime.ledger import Ledger, Record
from cardrisk.runtime.places import local_folder, on_disk, open_folder
from cardrisk.runtime.spark import get_session
from cardrisk.runtime.tables import Rows, TableStore
from cardrisk.runtime.tracking import Tracker, without_secrets

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

#: In a model's MLflow run: which files its step made, with its facts and notes.
STEP_RECORD = "step.json"
#: A back-test that is off by more than this gets a warning.
DOUBTFUL = 0.15
M = TypeVar("M", bound=SavedModel)


class Skipped(Exception):
    """A step's inputs are absent. The message is the reason that the log and the report give."""


@dataclass
class Workspace:
    """One run's connections and its output folder. Spark, Dask and MLflow start on first use."""

    config: Config
    _opened: ExitStack = field(default_factory=ExitStack, init=False, repr=False)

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
        delta = self.config.storage.format == "delta" or self.tradeline_settings.format == "delta"
        return get_session(self.config.spark, delta=delta, log_file=self.local / "logs" / "spark.log")

    @cached_property
    def dask(self) -> "Client":
        from cardrisk.runtime.cluster import connect

        return self._opened.enter_context(connect(self.config.dask))

    def close(self) -> None:
        """Close the Dask client, and the cluster if this run started it."""
        self.__dict__.pop("dask", None)
        self._opened.close()

    @cached_property
    def tables(self) -> TableStore:
        storage = self.config.storage
        root = storage.schema or storage.path or f"{self.config.output.rstrip('/')}/tables"
        return TableStore(lambda: self.spark, root, storage.format, in_catalog=bool(storage.schema))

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

    def model_inputs(self, name: str) -> Any:
        """The `inputs` of a step that fits the model `models.<name>`."""
        models, registered = self.config.models, self.config.registry.model_dump(exclude={"thresholds"})
        store = "embedded" if self.tracker.is_embedded else without_secrets(self.tracker.uri)
        tracked = store, self.config.mlflow.model_dump(exclude={"tracking_uri"}), self.config.synthetic
        return getattr(models, name), name in models.model_fields_set, tracked, registered

    def require(self, step: str) -> None:
        """Skip, for the same reason, if `step` was skipped."""
        if reason := self.results.skipped(step):
            raise Skipped(reason)

    def cannot(self, section: str, reason: str) -> NoReturn:
        """Skip a step whose inputs are absent, unless the config has its section, such as `models.hazard`."""
        *parents, name = section.split(".")
        if name in reduce(getattr, parents, self.config).model_fields_set:
            raise DataError(f"{section}: {reason} Take that section out to run without it.") from None
        raise Skipped(reason) from None

    def is_intact(self, record: Record) -> bool:
        """Whether what a step wrote is still there, untouched."""
        tables = all(self.tables.version(name) == written for name, written in record.tables.items())
        return tables and all((self.output / file).exists() for file in record.files)


@dataclass
class Outputs:
    """What one step makes. Files wait here until the step has succeeded, so a failure keeps the old ones."""

    work: Workspace
    #: The step's last finished run if its tables are as that run left them, or else an empty record.
    previous: Record
    record: Record = field(default_factory=Record)
    texts: dict[str, str] = field(default_factory=dict)
    fitted: dict[str, SavedModel] = field(default_factory=dict)

    def table(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> DataFrame:
        """Store a table, and return it as stored."""
        if replacing is None or replacing.values:
            self.work.tables.write(name, frame, replacing)
        self.record.tables[name] = self.work.tables.version(name)
        return self.work.tables.read(name)

    def result(self, name: str, table: pd.DataFrame) -> None:
        self.file(f"results/{name}.csv", to_csv(table), text_columns(table))

    def file(self, path: str, text: str, text_columns: Sequence[str] = ()) -> None:
        self.texts[path] = text
        self.record.files[path] = list(text_columns)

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
        self.fitted[name] = model
        params = {**params, **inputs, "default_definition": model.definition}
        self.record.runs[name] = self.work.tracker.log_model(name, params, metrics, {})

    def publish(self) -> None:
        """Once the step is done, give its models' runs all that it made, and register them."""
        for name, model in self.fitted.items():
            record = self.record.model_dump_json(include={"files", "facts", "notes"})
            self.work.tracker.log_files(self.record.runs[name], self.texts | {STEP_RECORD: record})
            if name in MODELS and self.work.config.registry.enabled:
                registered = self.work.registry.register(name, model, self.record.runs[name])
                log.info("The %s model is registered as %s.", name.replace("_", " "), registered.uri)

    def backtest(self, model: str, metrics: Mapping[str, float]) -> None:
        """Keep a model's out-of-time figures, and add them to its MLflow run."""
        finite = {name: float(value) for name, value in metrics.items() if math.isfinite(value)}
        self.record.facts.setdefault("backtests", {})[model] = finite
        if abs((ratio := finite.get("actual_over_expected", 1.0)) - 1) > DOUBTFUL:
            log.warning(
                "In the back-test of the %s model, actual over expected is %.2f.",
                model.replace("_", " "),
                ratio,
            )
        if run := self.work.run_of(model):
            self.work.tracker.log_metrics(run, {BACKTEST + name: value for name, value in finite.items()})

    def write_files(self, replaced: Record) -> None:
        for path, text in self.texts.items():
            write_text(self.work.output / path, text)
        for stale in set(replaced.files) - set(self.texts):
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
