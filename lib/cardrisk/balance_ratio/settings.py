"""Settings of the balance-ratio models."""

from pydantic import Field

from cardrisk.modelling.settings import FitSettings, Formula


class BalanceRatioSettings(FitSettings):
    formula: Formula | None = Field(
        None, description="Your own terms. Default: those of the paper's drivers that the data has."
    )
    min_rows: int = Field(
        200,
        ge=1,
        description="A transition with fewer rows than this is fitted together with all those that end in the same "
        "state.",
    )
    period_dummies: bool = Field(False, description="Also report a fit with a dummy for each starting date.")

    def formulas(self) -> list[str]:
        return [self.formula] if self.formula else []
