"""Settings of the model registry, and of scoring from it."""

import math
from typing import Final, Literal, get_args

from pydantic import Field, field_validator

from cardrisk.settings import Settings

ModelName = Literal["transition", "hazard", "balance_ratio", "exposure", "lgd"]
MODELS: tuple[ModelName, ...] = get_args(ModelName)
#: The projection is judged too, though it is not registered. Its evidence is kept on the models that it rests on.
Judged = Literal[ModelName, "projection"]
PROJECTION: Final = "projection"
PROJECTED_WITH: tuple[ModelName, ...] = ("transition", "balance_ratio")
JUDGED: tuple[Judged, ...] = (PROJECTION, *MODELS)
CHALLENGER, CHAMPION = "challenger", "champion"
Bounds = dict[str, tuple[float | None, float | None]]
THRESHOLDS: dict[Judged, Bounds] = {
    "transition": {"actual_over_expected": (0.85, 1.15), "auc": (0.7, None)},
    "hazard": {"actual_over_expected": (0.85, 1.15)},
    "balance_ratio": {"actual_over_expected": (0.85, 1.15), "at_default": (0.85, 1.15)},
    "exposure": {"actual_over_expected": (0.85, 1.15)},
    "lgd": {"rmse": (None, 0.05)},
    PROJECTION: {"losses": (0.85, 1.15), "balance": (0.9, 1.1)},
}
#: These are judged only where a back-test gives them. It may hold no default, or be of an earlier release.
WHERE_GIVEN = {"at_default"}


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
        description="An alias, such as `champion`. Its models are used, and none is fitted.",
    )
    thresholds: dict[Judged, Bounds] = Field(
        {},
        description="For the verdicts and `promote`: by model and back-test metric, `[lowest, highest]`. "
        "Replaces that model's defaults. `projection` takes `losses` and `balance`, as projected over actual.",
    )
    requirement: str | None = Field(
        None,
        description="One more pip requirement for each model to list. Scoring needs none, not even cardrisk.",
    )

    @field_validator("thresholds")
    @classmethod
    def _known_to_the_projection(cls, given: dict[Judged, Bounds]) -> dict[Judged, Bounds]:
        if unknown := set(given.get(PROJECTION, ())) - set(THRESHOLDS[PROJECTION]):
            raise ValueError(f"projection is judged by losses and balance, and not by {min(unknown)}")
        return given

    def bounds(self, model: Judged) -> Bounds:
        return self.thresholds.get(model, THRESHOLDS[model])

    def tolerance(self, model: ModelName) -> float:
        """The smallest miss in actual over expected that fails a model."""
        limits = self.bounds(model).get("actual_over_expected", ())
        return min((abs(limit - 1) for limit in limits if limit is not None), default=math.inf)

    def uri(self, model: str, alias: str) -> str:
        return f"models:/{self.prefix}{model}@{alias}"


class ScoreSettings(Settings):
    alias: str = Field(
        CHAMPION, pattern=r"^[\w-]+$", description="Which version of each registered model scores."
    )
    ead: Literal["balance_ratio", "exposure"] = Field(
        "balance_ratio", description="The EAD model. The balance ratio's horizon is the PD's."
    )
    models: dict[ModelName, str] = Field(
        {}, description="Other URIs for some models: `models:/name@alias` or `models:/name/version`."
    )
