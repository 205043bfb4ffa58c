"""An output folder or a frozen close, opened so that the steps that need no Spark can run on it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from cardrisk.close.seal import check_close
from cardrisk.config import Config
from cardrisk.errors import DataError, some_of
from cardrisk.results import Results
from cardrisk.results.products import Provenance, edited_files
from cardrisk.runtime.files import MANIFEST, SUMS
from cardrisk.runtime.state import Record
from cardrisk.runtime.tracking import without_secrets
from cardrisk.stages.workspace import Workspace

#: The entry in state.json that marks its folder as a frozen close.
FROZEN = "frozen"


@dataclass
class Stored(Workspace):
    """Its steps always run, on what is stored, and what they make is not written."""

    #: By step: its record, and its files.
    recomputed: dict[str, tuple[Record, Mapping[str, bytes]]] = field(default_factory=dict)
    tracked = False

    def recall(self, step: str, fingerprint: str) -> bool:
        return False

    def begin(self, step: str) -> Record:
        return Record()

    def keep(self, step: str, record: Record, files: Mapping[str, bytes]) -> None:
        self.recomputed[step] = record, files

    def start_spark(self) -> NoReturn:
        raise RuntimeError("A stored run has no tables to read.")


@dataclass(frozen=True)
class Run:
    location: str
    results: Results

    @classmethod
    def open(cls, folder: str | Path) -> "Run":
        """It must be as it was written."""
        if sealed := any(Path(folder, name).exists() for name in (MANIFEST, SUMS)):
            check_close(Path(folder))
        run = cls(str(folder), Results.open(str(folder)))
        if not sealed and run.results.is_current(FROZEN):
            check_close(run.results.folder)
        if not sealed and (edited := edited_files(run.results)):
            raise DataError(f"{some_of(edited)} in {run} changed after the run wrote it. Run it again first.")
        return run

    def __str__(self) -> str:
        return without_secrets(self.location)

    def under(self, step: str) -> Stored:
        """With the settings that a step last ran under."""
        if not self.results.is_current(step):
            raise DataError(
                f"{self} is out of date: a step has changed or failed since {step} ran. Run it again."
            )
        if (provenance := Provenance.of(self.results, step)).config is None:
            raise DataError(f"{self} was written by an earlier release, which kept too little. Run it again.")
        return Stored(Config.load(as_it_ran(provenance) | {"output": self.location}))


def as_it_ran(provenance: Provenance) -> dict[str, Any]:
    """A stored config, with the defaults of its time written out where they have changed since."""
    config = dict(provenance.config or {})
    if provenance.config_version < 2:
        config |= {"exclude": [], "stress": config.get("stress", {}) | {"method": "paper"}}
    if provenance.config_version < 3:
        config["allowance"] = config.get("allowance", {}) | {"expected_recoveries": False}
        config["macro"] = {
            name: own | {"follow_nation": False} for name, own in config.get("macro", {}).items()
        }
    if provenance.config_version < 4:
        config["segments"] = []
    return config
