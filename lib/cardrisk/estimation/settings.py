"""Settings of the estimators."""

from typing import Any, Literal

from pydantic import Field

from cardrisk.settings import Settings


class EngineSettings(Settings):
    engine: Literal["native", "sparkml", "statsmodels"] = Field(
        "native", description="The code that fits the model."
    )
    l1: float = Field(0.0, ge=0, description="Lasso penalty of the `sparkml` engine.")
    l2: float = Field(0.0, ge=0, description="Ridge penalty of the `sparkml` engine.")

    def model_post_init(self, context: Any) -> None:
        if (self.l1 or self.l2) and self.engine != "sparkml":
            raise ValueError("l1 and l2 need engine: sparkml")
