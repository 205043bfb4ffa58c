"""Settings of the models."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cardrisk.modelling.settings import Formula, LogitSettings


class TransitionSettings(LogitSettings):
    preset: Literal["spec1", "spec2", "region_effects"] | None = Field(
        None,
        description="One of the paper's sets of terms. Default: those terms of `spec1` that the data has, with "
        "`product` added unless `stress.method` is `paper`.",
    )
    formula: Formula | None = Field(
        None, description="Your own terms, such as `score_band + unemployment_change`, in place of a preset."
    )
    states: Annotated[Literal[3, 4], BeforeValidator(int)] = Field(
        4,
        description="The number of states, counting default. With 3, the two current states are fitted as one.",
    )

    lateness: bool = Field(
        True,
        description="Whether to adjust the fitted odds for each 30-day bucket of lateness within a state.",
    )

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.preset and self.formula:
            raise ValueError("give a preset or a formula, not both")

    def formulas(self) -> list[str]:
        return [self.formula] if self.formula else []
