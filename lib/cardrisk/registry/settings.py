"""Settings of the model registry, and of scoring from it."""

import math
from collections.abc import Collection, Mapping
from typing import Literal

from pydantic import Field, field_validator

from cardrisk.errors import did_you_mean
from cardrisk.kinds import KINDS, PROJECTION, Bounds, judged
from cardrisk.settings import Settings

CHALLENGER, CHAMPION = "challenger", "champion"


def _require_known(given: Mapping[str, object], known: Collection[str]) -> None:
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"'{unknown[0]}' is not one of {', '.join(known)}.{did_you_mean(unknown[0], known)}")


class RegistrySettings(Settings):
    enabled: bool = Field(True, description="Register each fitted model, with the alias `challenger`.")
    prefix: str = Field(
        "cardrisk_",
        pattern=r"^[\w.-]*$",
        description="Start of each registered name. For Unity Catalog, `catalog.schema.cardrisk_`.",
    )
    use: str | None = Field(
        None,
        pattern=r"^[\w-]+$",
        description="An alias, such as `champion`. The run then uses the registered models that have it, and does "
        "not fit its own.",
    )
    thresholds: dict[str, Bounds] = Field(
        {},
        description="The limits that back-tests must meet, for the verdicts and for `promote`. Give `[lowest, "
        "highest]` for each model and figure. They replace all of that model's defaults. `projection` "
        "takes `losses` and `balance`, each as projected over actual.",
    )
    requirement: str | None = Field(
        None,
        description="A pip requirement to add to those that each registered model lists. Scoring needs no more, not "
        "even cardrisk.",
    )

    @field_validator("thresholds")
    @classmethod
    def _judged(cls, given: dict[str, Bounds]) -> dict[str, Bounds]:
        _require_known(given, judged())
        if unknown := set(given.get(PROJECTION.name, ())) - set(PROJECTION.thresholds):
            raise ValueError(f"projection is judged by losses and balance, and not by {min(unknown)}")
        return given

    def bounds(self, model: str) -> Bounds:
        return self.thresholds.get(model, judged()[model].thresholds)

    def tolerance(self, model: str) -> float:
        """The smallest miss in actual over expected that fails a model."""
        limits = self.bounds(model).get("actual_over_expected", ())
        return min((abs(limit - 1) for limit in limits if limit is not None), default=math.inf)

    def uri(self, model: str, alias: str) -> str:
        return f"models:/{self.prefix}{model}@{alias}"


class ScoreSettings(Settings):
    alias: str = Field(
        CHAMPION, pattern=r"^[\w-]+$", description="The alias of the model versions to score with."
    )
    ead: Literal["balance_ratio", "exposure"] = Field(
        "balance_ratio",
        description="The model that gives EAD. `balance_ratio` looks one period ahead, as the PD does.",
    )
    models: dict[str, str] = Field(
        {},
        description="The URI of a version to use in place of `alias`, for each model that you name: "
        "`models:/name@alias` or `models:/name/version`.",
    )

    @field_validator("models")
    @classmethod
    def _registered(cls, given: dict[str, str]) -> dict[str, str]:
        _require_known(given, KINDS)
        return given
