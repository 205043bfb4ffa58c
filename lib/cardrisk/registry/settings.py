"""Settings of the model registry, and of scoring from it."""

from typing import Literal, get_args

from pydantic import Field

from cardrisk.settings import Settings

ModelName = Literal["transition", "hazard", "balance_ratio", "exposure", "lgd"]
MODELS: tuple[ModelName, ...] = get_args(ModelName)
CHALLENGER, CHAMPION = "challenger", "champion"
Bounds = dict[str, tuple[float | None, float | None]]
THRESHOLDS: dict[ModelName, Bounds] = {
    "transition": {"actual_over_expected": (0.85, 1.15), "auc": (0.7, None)},
    "hazard": {"actual_over_expected": (0.85, 1.15)},
    "balance_ratio": {"actual_over_expected": (0.85, 1.15)},
    "exposure": {"actual_over_expected": (0.85, 1.15)},
    "lgd": {"rmse": (None, 0.05)},
}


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
    thresholds: dict[ModelName, Bounds] = Field(
        {},
        description="For `promote`: by model and back-test metric, `[lowest, highest]`. "
        "Replaces that model's defaults.",
    )
    requirement: str | None = Field(
        None,
        description="One more pip requirement for each model to list. Scoring needs none, not even cardrisk.",
    )

    def bounds(self, model: ModelName) -> Bounds:
        return self.thresholds.get(model, THRESHOLDS[model])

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
