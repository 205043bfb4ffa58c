"""Settings of the balance-ratio models."""

from pydantic import Field

from cardrisk.modelling.settings import FitSettings, Formula


class BalanceRatioSettings(FitSettings):
    formula: Formula | None = Field(
        None, description="Right-hand side. Default: the paper's drivers that the data has."
    )
    min_rows: int = Field(200, ge=1, description="A transition with fewer ratios uses a pooled estimate.")
    period_dummies: bool = Field(False, description="Also report a fit with a dummy for each starting date.")

    def formulas(self) -> list[str]:
        return [self.formula] if self.formula else []
