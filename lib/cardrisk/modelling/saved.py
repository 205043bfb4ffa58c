"""What every saved model shares: versioned JSON, and the definition of default that it was fitted under."""

import json
import logging
from collections.abc import Collection
from itertools import pairwise
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, ValidationError, model_serializer

from cardrisk import words
from cardrisk.errors import DataError
from cardrisk.panels.settings import Materiality, PanelSettings
from cardrisk.panels.states import DEFAULT

log = logging.getLogger(__name__)

#: Version 2 adds the transitions' `lateness`, the ratios' corrections and LGD's `cures`. In version 1 they are nil.
#: Version 3 adds exposure's factors by product, which a reader of version 2 would silently ignore. A model is written
#: in the oldest version that holds it, so that earlier releases open all that they can score.
FORMAT_VERSION, USUAL_VERSION = 3, 2


class DefaultDefinition(BaseModel):
    """Days past due or charge-off, seen in any month, every few months, or only at the end of a step."""

    model_config = ConfigDict(frozen=True)

    days: int
    rule: str = "any_month"
    materiality: Materiality | None = None

    @model_serializer(mode="wrap")
    def _without_unset(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A definition without materiality is written as it was before there was any."""
        return {name: value for name, value in dump(self).items() if value is not None}

    @classmethod
    def of(cls, panel: PanelSettings, gap: int = 1) -> Self:
        """What the panel sees in data that is reported every `gap` months."""
        rule: str = panel.default_rule
        if rule == "any_month" and gap > 1:
            rule = "step_end" if gap >= panel.step_months else f"every_{gap}_months"
        return cls(days=panel.default_days, rule=rule, materiality=panel.materiality)

    def __str__(self) -> str:
        seen = {"any_month": "in any month", "step_end": "at the end of a step"}
        late = f"{self.days} days past due" + (f" on {self.materiality}," if self.materiality else "")
        return f"{late} or charged off, {seen.get(self.rule, self.rule.replace('_', ' '))}"


class SavedModel(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = USUAL_VERSION
    definition: DefaultDefinition
    #: What told an account's state in the data fitted on: `days_past_due`, `defaulted` and `paid_off`, or some.
    status_columns: list[str] = ["days_past_due"]

    @property
    def fallbacks(self) -> dict[str, str]:
        """The drivers that the user did not ask for, each with the level that scores rows without that column."""
        return {}

    def lacking(self, columns: Collection[str]) -> dict[str, str]:
        """Those of `fallbacks` that are not among the columns, with a warning."""
        absent = {name: level for name, level in self.fallbacks.items() if name not in columns}
        for name, level in absent.items():
            log.warning(
                "The rows have no %s, and are scored as the commonest, '%s'. Add the column to score each as its own.",
                name,
                level,
            )
        return absent

    def filled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows, with any of `fallbacks` that they lack."""
        return rows.assign(**absent) if (absent := self.lacking(rows.columns)) else rows

    def without(self, names: Collection[str]) -> Self:
        """The model for data that lacks some of `fallbacks`, so that no step looks for their columns."""
        return self

    def reads(self) -> list[str]:
        """The tradeline columns and drivers that `score` reads, beside `as_of`."""
        return []

    def score(self, accounts: pd.DataFrame) -> pd.DataFrame:
        """The columns that `predict` and the registered model give, for rows of tradelines."""
        raise TypeError(f"{type(self).__name__} does not score accounts.")

    def headline(self) -> str | None:
        """Its main figures, if it has any that say more than the count of its coefficients."""
        return None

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


def by_transition(terms: pd.DataFrame) -> pd.DataFrame:
    """For `terms_in_use`, which is a model's `tidy` with each row's `part` in words and whether it is `of_default`."""
    part = terms["from_state"].map(words.name) + " to " + terms["to_state"].map(words.name)
    return terms.assign(part=part, of_default=terms["to_state"] == DEFAULT)


def require_same_definition(*models: SavedModel) -> None:
    """PD, exposure and LGD can be multiplied only if they mean the same by default."""
    for first, other in pairwise(models):
        if first.definition != other.definition:
            raise DataError(
                f"{type(first).__name__} takes default as {first.definition}, but {type(other).__name__} takes it "
                f"as {other.definition}. Fit both under one definition (panel.default_days, default_rule and "
                "materiality), on data that is reported equally often."
            )
