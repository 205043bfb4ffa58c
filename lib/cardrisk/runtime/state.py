"""What each step last did, kept in the output folder so that a rerun can skip what is current."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import to_jsonable_python

from cardrisk.errors import DataError
from cardrisk.runtime.files import write_text
from cardrisk.runtime.tracking import without_secrets

FORMAT_VERSION = 1


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(to_jsonable_python(parts), sort_keys=True).encode()).hexdigest()[:20]


class Record(BaseModel):
    """One step's last run. `fingerprint` is None from when a run of it starts until it has finished."""

    fingerprint: str | None = None
    #: Stands for what the step made. Later steps rerun only if this changes.
    content: str | None = None
    needs: dict[str, str | None] = {}
    skipped: str | None = None
    seconds: float = 0.0
    #: When it ended, in UTC. Earlier releases did not keep it.
    finished: str | None = None
    #: Table name to the version written.
    tables: dict[str, int | None] = {}
    #: Table name to what tells that write from any other of the same version.
    identities: dict[str, str | None] = {}
    #: Path within the output folder to the names of its text columns, if it is a CSV file.
    files: dict[str, list[str]] = {}
    #: The SHA-256 of each, as it was written.
    checksums: dict[str, str] = {}
    #: Model name to MLflow run id.
    runs: dict[str, str] = {}
    #: The URI of the version that it registered.
    registered: str | None = None
    #: Level and text.
    notes: list[tuple[str, str]] = []
    #: Rule, rows and action.
    counts: list[tuple[str, int, str]] = []
    #: The fields of the step's `Product`.
    facts: dict[str, Any] = {}

    def wrote(self, path: str, content: bytes) -> bool:
        """Whether this is the file as the step wrote it. The first release kept no checksums."""
        return path not in self.checksums or self.checksums[path] == hashlib.sha256(content).hexdigest()


class State(BaseModel):
    format_version: int = FORMAT_VERSION
    steps: dict[str, Record] = {}
    #: The hash of each local input, by the state of its files, so that an untouched one is not read to tell.
    hashes: dict[str, str] = {}
    #: The engine of the last run that needed one.
    engine: str | None = None

    @classmethod
    def load(cls, path: Path) -> "State":
        if not path.exists():
            return cls()
        shown = without_secrets(str(path))
        try:
            state = cls.model_validate_json(path.read_bytes())
        except ValidationError as error:
            raise DataError(
                f"{shown} is damaged: delete it, and the next run rebuilds everything."
            ) from error
        if state.format_version > FORMAT_VERSION:
            raise DataError(
                f"{shown} has format version {state.format_version}: upgrade cardrisk to open it."
            )
        return state

    def save(self, path: Path) -> None:
        write_text(path, self.model_dump_json(indent=1))

    def is_coherent(self, name: str) -> bool:
        """Whether a step finished, and was built from what its inputs hold now."""
        record = self.steps.get(name, Record())
        return record.fingerprint is not None and all(
            need in self.steps and self.steps[need].fingerprint and self.steps[need].content == seen
            for need, seen in record.needs.items()
        )
