"""Settings of the models."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cardrisk.modelling.settings import Formula, LogitSettings


class TransitionSettings(LogitSettings):
    preset: Literal["spec1", "spec2", "region_effects"] | None = Field(
        None,
        description="A specification of the paper. Default: `spec1` on the drivers that the data has, "
        "and `product` unless `stress.method` is `paper`.",
    )
    formula: Formula | None = Field(None, description="Your own right-hand side, in place of a preset.")
    states: Annotated[Literal[3, 4], BeforeValidator(int)] = Field(
        4, description="With 3, the two current states are one."
    )

    lateness: bool = Field(True, description="Tell the 30-day buckets within a state apart, after the fit.")

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.preset and self.formula:
            raise ValueError("give a preset or a formula, not both")

    def formulas(self) -> list[str]:
        return [self.formula] if self.formula else []
