"""Run the pipeline's steps with no output folder and no MLflow, and remember what each has made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pyspark.sql import DataFrame, SparkSession

from cardrisk.api.arguments import with_arguments
from cardrisk.config import Config
from cardrisk.errors import CardriskError, DataError, DeltaUnavailableError
from cardrisk.modelling.saved import SavedModel
from cardrisk.results import STATE_FILE, SUMMARY, Results
from cardrisk.runtime.files import writing
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import get_session
from cardrisk.runtime.state import Record
from cardrisk.runtime.tables.memory import SessionTables
from cardrisk.stages.data.panels import DatedPanel
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.plan import with_needs
from cardrisk.stages.registered import as_used, check_panel
from cardrisk.stages.sequence import running
from cardrisk.stages.summary import write_summary
from cardrisk.stages.wiring import Call, Service
from cardrisk.stages.workspace import Workspace


def start_spark() -> SparkSession:
    """With Delta Lake if it can be had, since a later `cardrisk.run` in this process gets the same session."""
    log_file = private_folder() / "spark.log"
    try:
        return get_session(SparkSettings(), delta=True, log_file=log_file)
    except DeltaUnavailableError:
        return get_session(SparkSettings(), delta=False, log_file=log_file)


@dataclass(frozen=True)
class Made:
    record: Record
    files: Mapping[str, bytes]
    frames: dict[str, DataFrame]


@dataclass
class Scratch(Workspace):
    """A new private folder for each run, and a memory of every step that the session has run."""

    #: By the fingerprint of a step's settings and of all that it needs.
    memory: dict[str | None, Made] = field(default_factory=dict)
    #: The models that stand in for fits.
    given: Mapping[str, SavedModel] = field(default_factory=dict)
    #: The function that was called, if it takes an argument in place of `project`.
    caller: str | None = None
    tracked = False
    remedy = ""

    @cached_property
    def spark(self) -> SparkSession:
        return start_spark()

    @cached_property
    def tables(self) -> SessionTables:
        return SessionTables()

    @property
    def results(self) -> Results:
        return Results(self.output, self.state, self.tables)

    def worded(self, message: str) -> str:
        return with_arguments(message, self.config.macro, self.caller)

    def inputs_of(self, step: str, declared: Callable[[], Any]) -> Any:
        if step == "load":
            # The tradelines are read once. Only a column that they do not hold yet has them read again.
            return sorted(set(self.config.extra_columns()) - set(self.tradeline_settings.extra_types))
        return declared()

    def write(self, file: Path, content: bytes) -> None:
        """The folder goes when the process ends, so no file need be safe from a crash."""
        with writing(str(file)):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)

    def save_state(self) -> None:
        """No later run builds on this folder, so the state is written once, after the summary."""
        if SUMMARY in self.state.steps:
            self.write(self.output / STATE_FILE, self.state.model_dump_json().encode())

    def recall(self, step: str, fingerprint: str) -> bool:
        if made := self.memory.get(fingerprint):
            self.tables.frames |= made.frames
            super().keep(step, made.record, made.files)
        return made is not None

    def keep(self, step: str, record: Record, files: Mapping[str, bytes]) -> None:
        super().keep(step, record, files)
        self.memory[record.fingerprint] = Made(
            record, files, {name: self.tables.read(name) for name in record.tables}
        )


@dataclass
class Session:
    #: A config, less its output.
    settings: dict[str, Any]
    memory: dict[str | None, Made] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)
    kept: dict[Callable[..., Any], tuple[str, Any]] = field(default_factory=dict)

    def config(self, *changes: Mapping[str, Any], caller: str | None = None) -> Config:
        with self._naming_arguments(caller):
            return Config.load(merged(self.settings, *changes, {"output": private_folder()}))

    @contextmanager
    def _naming_arguments(self, caller: str | None) -> Iterator[None]:
        try:
            yield
        except CardriskError as error:
            error.args = (with_arguments(str(error), self.settings.get("macro", ()), caller),)
            raise

    def run(
        self,
        *targets: str,
        also: Sequence[str] = (),
        changes: Mapping[str, Any] = {},
        given: Mapping[str, SavedModel] = {},
        caller: str | None = None,
    ) -> Scratch:
        """The steps under these further settings, with the `given` models in place of fits.

        No target may be skipped. Those under `also` may be.
        """
        work = Scratch(self.config(changes, caller=caller), self.memory, given, caller)
        work.warned, work.kept = self.warned, self.kept
        steps = with_needs([*targets, *also], work.config)
        with self._naming_arguments(caller), running(work, steps) as progression:
            for step in steps:
                progression.take(step.standing_in(_hand_over, work.config) if step.name in given else step)
            write_summary(work)
        if reason := next(filter(None, map(work.results.skipped, targets)), None):
            raise DataError(work.worded(reason))
        return work


def merged(*parts: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, with later ones over earlier ones."""
    whole: dict[str, Any] = {}
    for key, value in (item for part in parts for item in part.items()):
        nested = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping)
        whole[key] = merged(whole[key], value) if nested else value
    return whole


def _given(call: Call) -> SavedModel:
    assert isinstance(call.work, Scratch)
    return call.work.given[call.step]


def _hand_over(
    model: Annotated[SavedModel, Service(_given, _given)],
    panel: DatedPanel,
    tradelines: Tradelines,
    out: Outputs,
) -> None:
    check_panel(panel, f"The {out.step.replace('_', ' ')} model", model)
    out.file(f"models/{out.step}.json", as_used(model, tradelines).to_json())
