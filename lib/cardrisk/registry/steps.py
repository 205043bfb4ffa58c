"""What a fit's step made, kept with the model so that `registry.use` can stand in for the step."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import ValidationError

from cardrisk.errors import DataError
from cardrisk.registry.locations import Folder
from cardrisk.runtime.state import Record
from cardrisk.runtime.tracking import without_secrets

#: In a model's artifact. It has a folder for each step, laid out as that step's MLflow run is.
STEPS = "steps"
RECORD = "step.json"
FORMAT_VERSION = 1


class _Kept(Record):
    format_version: int = FORMAT_VERSION


@dataclass(frozen=True)
class Made:
    record: Record
    #: By path within the output folder.
    texts: Mapping[str, str]

    def files(self, prefix: str = "") -> dict[str, str]:
        notes = [(level, without_secrets(text)) for level, text in self.record.notes]
        kept = _Kept(files=self.record.files, facts=self.record.facts, runs=self.record.runs, notes=notes)
        record = kept.model_dump_json(include={*kept.model_fields_set, "format_version"})
        return {prefix + path: text for path, text in {**self.texts, RECORD: record}.items()}

    @classmethod
    def read(cls, folder: Folder, prefix: str = "") -> "Made":
        try:
            record = _Kept.model_validate_json(folder.read(prefix + RECORD))
        except ValidationError:
            raise DataError(f"The {RECORD} of {folder.title} is damaged.") from None
        if record.format_version > FORMAT_VERSION:
            raise DataError(
                f"The {RECORD} of {folder.title} has format version {record.format_version}: upgrade cardrisk."
            )
        if strays := [path for path in record.files if not re.fullmatch(r"(results|models)/\w+\.\w+", path)]:
            raise DataError(f"The {RECORD} of {folder.title} lists {strays[0]}, which no fit makes.")
        return cls(record, {path: folder.read(prefix + path) for path in record.files})
