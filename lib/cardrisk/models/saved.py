"""What every saved model shares: versioned JSON, and the definition of default that it was fitted under."""

import json
from itertools import pairwise
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from cardrisk.errors import DataError
from cardrisk.panels.settings import PanelSettings

FORMAT_VERSION = 1


class DefaultDefinition(BaseModel):
    """Days past due or charge-off, seen in any month or only at the end of a step."""

    model_config = ConfigDict(frozen=True)

    days: int
    rule: str = "any_month"

    @classmethod
    def of(cls, panel: PanelSettings) -> Self:
        return cls(days=panel.default_days, rule=panel.default_rule)

    def __str__(self) -> str:
        seen = "in any month" if self.rule == "any_month" else "at the end of a step"
        return f"{self.days} days past due or charged off, {seen}"


class SavedModel(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    definition: DefaultDefinition

    def to_json(self) -> str:
        return self.model_dump_json()

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            values = json.loads(text)
            if (version := values["format_version"]) > FORMAT_VERSION:
                raise DataError(f"The model has format version {version}: upgrade cardrisk to open it.")
            return cls.model_validate(values)
        except (ValidationError, ValueError, KeyError, TypeError) as error:
            raise DataError(f"This is not a saved {cls.__name__}.") from error


def require_same_definition(*models: SavedModel) -> None:
    """PD, exposure and LGD can be multiplied only if they mean the same by default."""
    for first, other in pairwise(models):
        if first.definition != other.definition:
            raise DataError(
                f"{type(first).__name__} takes default as {first.definition}, but {type(other).__name__} takes it "
                f"as {other.definition}. Fit both under one definition (panel.default_days and default_rule)."
            )
