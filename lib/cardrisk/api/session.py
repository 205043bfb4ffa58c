"""Run the pipeline's steps with no output folder and no MLflow, and remember what each has made."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from cardrisk import progress
from cardrisk.config import Config
from cardrisk.errors import DataError, DeltaUnavailableError
from cardrisk.modelling.saved import SavedModel
from cardrisk.runtime.ledger import Record, digest
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import get_session
from cardrisk.runtime.tables.memory import SessionTables
from cardrisk.stages.plan import STEPS, with_needs
from cardrisk.stages.registered import check_panel
from cardrisk.stages.summary import write_summary
from cardrisk.stages.workspace import Outputs, Step, Workspace


def start_spark() -> SparkSession:
    """With Delta Lake if it can be had, since a later `cardrisk.run` in this process gets the same session."""
    log_file = private_folder() / "spark.log"
    try:
        return get_session(SparkSettings(), delta=True, log_file=log_file)
    except DeltaUnavailableError:
        return get_session(SparkSettings(), delta=False, log_file=log_file)


class Scratch(Workspace):
    tracked = False
    remedy = ""

    @cached_property
    def spark(self) -> SparkSession:
        return start_spark()

    @cached_property
    def tables(self) -> SessionTables:
        return SessionTables()


@dataclass(frozen=True)
class Made:
    record: Record
    texts: dict[str, str]
    frames: dict[str, DataFrame]


@dataclass
class Session:
    #: A config, less its output.
    settings: dict[str, Any]
    #: By the fingerprint of a step's settings and of all that it needs.
    made: dict[str, Made] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)

    def config(self, *changes: Mapping[str, Any]) -> Config:
        return Config.load(merged(self.settings, *changes, {"output": private_folder()}))

    def run(
        self, *targets: str, changes: Mapping[str, Any] = {}, given: Mapping[str, SavedModel] = {}
    ) -> Scratch:
        """The steps under these further settings, with the `given` models in place of fits. None may be skipped."""
        work = Scratch(self.config(changes))
        for step in with_needs(targets, work.config):
            self._recall(_standing_in(step, given[step.name]) if step.name in given else step, work)
        write_summary(work, [step.name for step in STEPS])
        if reason := next(filter(None, map(work.results.skipped, targets)), None):
            raise DataError(reason)
        return work

    def _recall(self, step: Step, work: Scratch) -> None:
        needs = {
            need.name: work.ledger.steps[need.name].content for need in with_needs(step.needs, work.config)
        }
        # The tradelines are read once. Only a column that they do not hold yet has them read again.
        held = work.tradeline_settings.extra_types
        inputs = (
            sorted(set(work.config.extra_columns()) - set(held)) if step.name == "load" else step.inputs(work)
        )
        fingerprint = digest(step.name, inputs, needs)
        if fingerprint not in self.made:
            record = step.execute(work, out := Outputs(work, Record()))
            record.fingerprint, record.needs, record.content = fingerprint, needs, fingerprint
            self.made[fingerprint] = Made(
                record, out.texts, {name: work.tables.read(name) for name in record.tables}
            )
            progress.warn_once(record.notes, self.warned)
        made = self.made[fingerprint]
        Outputs(work, Record(), texts=made.texts).write_files(Record())
        work.tables.frames |= made.frames
        work.ledger.steps[step.name] = made.record


def merged(*parts: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, with later ones over earlier ones."""
    whole: dict[str, Any] = {}
    for key, value in (item for part in parts for item in part.items()):
        nested = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping)
        whole[key] = merged(whole[key], value) if nested else value
    return whole


def _standing_in(step: Step, model: SavedModel) -> Step:
    return replace(step, inputs=lambda work: model.to_json(), run=partial(_hand_over, step.name, model))


def _hand_over(name: str, model: SavedModel, work: Workspace, out: Outputs) -> None:
    check_panel(work, f"The {name.replace('_', ' ')} model", model)
    out.file(f"models/{name}.json", model.to_json())
