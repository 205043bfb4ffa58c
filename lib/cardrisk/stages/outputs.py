"""Where a step writes."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.kinds import KINDS, model_title
from cardrisk.modelling.backtest import Backtest
from cardrisk.modelling.saved import SavedModel
from cardrisk.projection.verdict import Evidence
from cardrisk.registry.client import BACKTEST
from cardrisk.registry.steps import Made
from cardrisk.results.products import Product, Tested
from cardrisk.runtime.files import text_columns, to_csv
from cardrisk.runtime.state import Record
from cardrisk.runtime.tables.store import Rows
from cardrisk.runtime.tracking import without_secrets
from cardrisk.stages.wiring import Service, provide
from cardrisk.stages.workspace import Workspace
from cardrisk.validation.possible import require_possible

log = logging.getLogger(__name__)

M = TypeVar("M", bound=SavedModel)


class Judged(Product):
    """What a step found that bears on the projection's verdict."""

    projection: Evidence = Evidence()


@dataclass
class Outputs:
    """What one step makes. Files wait here until the step has succeeded, so a failure keeps the old ones."""

    _work: Workspace
    step: str
    #: The step's last finished run if its tables are as that run left them, or else an empty record.
    previous: Record = field(default_factory=Record)
    record: Record = field(default_factory=Record)
    texts: dict[str, str] = field(default_factory=dict)
    #: Files that are not text. Later steps do not rerun when one changes.
    blobs: dict[str, bytes] = field(default_factory=dict)

    def table(self, name: str, frame: DataFrame, replacing: Rows | None = None) -> DataFrame:
        """Store a table, and return it as stored."""
        tables = self._work.tables
        if replacing is None or replacing.values:
            tables.write(name, frame, replacing)
        self.record.tables[name], self.record.identities[name] = tables.version(name), tables.identity(name)
        return tables.read(name)

    def previous_table(self, name: str) -> DataFrame:
        assert name in self.previous.tables
        return self._work.tables.read(name)

    def location(self, table: str) -> str:
        return self._work.tables.location(table)

    def result(self, name: str, table: pd.DataFrame | None) -> None:
        """Write `results/<name>.csv`, unless there is no table."""
        if table is not None:
            require_possible(name, table)
            self.file(f"results/{name}.csv", to_csv(table), text_columns(table))

    def file(self, path: str, text: str, text_columns: Sequence[str] = ()) -> None:
        self.texts[path] = text
        self.record.files[path] = list(text_columns)

    def blob(self, path: str, content: bytes) -> None:
        self.blobs[path] = content
        self.record.files[path] = []

    @property
    def files(self) -> dict[str, bytes]:
        return {path: text.encode() for path, text in self.texts.items()} | self.blobs

    def count(self, rule: str, rows: int, action: str) -> None:
        """Add a line to data_quality.csv."""
        self.record.counts.append((rule, int(rows), action))

    def counts(self, lines: Iterable[tuple[str, int, str]]) -> None:
        for line in lines:
            self.count(*line)

    def hand_on(self, product: Product) -> None:
        """The runner does this with what a step returns."""
        self.record.facts |= product.facts()

    def run_of(self, model: str) -> str:
        """The MLflow run that fitted a model, if one did."""
        return self._work.run_of(model) or ""

    def backtest(self, model: str, test: Backtest) -> Tested:
        """Keep a model's out-of-time test, and add its metrics to the model's MLflow run and registered version."""
        for name, table in test.tables.items():
            self.result(name, table)
        self.counts(test.counts)
        if not test.metrics:
            return Tested()
        work, finite = (
            self._work,
            {name: float(value) for name, value in test.metrics.items() if math.isfinite(value)},
        )
        if run := work.run_of(model):
            work.tracker.log_metrics(run, {BACKTEST + name: value for name, value in finite.items()})
            if uri := work.state.steps[model].registered:
                work.registry.keep_backtest(uri, run, finite)
        return Tested(backtests={model: finite})

    def evidence(self, evidence: Evidence) -> Judged:
        """Add it to the versions that this run registered, for `promote` and for runs on champions."""
        for model in (name for name, kind in KINDS.items() if kind.projected):
            fit = self._work.state.steps.get(model, Record())
            if fit.registered and self._work.tracked:
                self._work.registry.keep_projection(fit.registered, fit.runs[model], evidence)
        return Judged(projection=evidence)


@dataclass
class FitOutputs(Outputs):
    """For a step that fits the model of its name. It also reruns when the place that tracks models changes."""

    _fitted: SavedModel | None = None

    def model(
        self, model: M, params: Mapping[str, Any], metrics: Mapping[str, float], tables: Sequence[str] = ()
    ) -> M:
        """Save a model, and track it with the versions of the tables that it read."""
        self.file(f"models/{self.step}.json", model.to_json())
        if self._work.tracked:
            store = self._work.tables
            inputs = {
                f"input.{t}.{fact.__name__}": fact(t)
                for t in tables
                for fact in (store.location, store.version)
            }
            params = {**params, **inputs, "default_definition": model.definition}
            self._fitted = model
            self.record.runs[self.step] = self._work.tracker.log_model(self.step, params, metrics, {})
        return model

    def publish(self) -> None:
        """Once the step is done, give its model's run all that it made, and register it."""
        if self._fitted is None:
            return
        work, name = self._work, self.step
        run, steps = self.record.runs[name], {name: Made(self.record, self.texts)}
        work.tracker.log_files(run, steps[name].files())
        if name in KINDS and work.config.registry.enabled:
            if (held := KINDS[name].holds) and work.run_of(held.name):
                steps[held.name] = work.made(held.name)
            self.record.registered = work.registry.register(name, self._fitted, run, steps).uri
            log.info("The %s is registered as %s.", model_title(name).lower(), self.record.registered)


def _tracking(work: Workspace) -> Any:
    if not work.tracked:
        return None
    config, store = work.config, "embedded" if work.tracker.is_embedded else without_secrets(work.tracker.uri)
    mlflow, registry = config.mlflow.model_dump(exclude={"tracking_uri"}), config.registry
    return store, mlflow, config.synthetic, registry.model_dump(exclude={"thresholds"})


provide(Outputs, Service(lambda call: call.supplied[Outputs]))
provide(FitOutputs, Service(lambda call: call.supplied[Outputs], lambda call: _tracking(call.work)))
