"""What a calibration may change, and what it must match."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cardrisk.equilibrium.ranges import Ranges
from cardrisk.equilibrium.settings import Number, Parameters
from cardrisk.equilibrium.units import INCOME, Income
from cardrisk.settings import Location, Period, Settings

Measure = Literal["net_loss_rate", "balance_default_rate", "account_default_rate"]
#: The measures of a book that can stand for a moment of the model. The first is the default.
MEASURES: dict[str, tuple[Measure, ...]] = {
    "default_rate": ("net_loss_rate", "balance_default_rate"),
    "filing_share": ("account_default_rate",),
}


class BookSettings(Settings):
    """An annual rate from the results of a pipeline run."""

    path: Location = Field(description="The run's output folder.")
    measure: Measure | None = Field(
        None, description="Default: net_loss_rate for default_rate, account_default_rate for filing_share."
    )
    scenario: str | None = Field(None, description="Take this scenario's projection, and not the history.")
    period: Period = Field(Period(), description="Use only the periods that end in these months.")
    scale: float = Field(
        1, gt=0, description="Multiplies the rate: the share of defaults that are bankruptcies, say."
    )

    def model_post_init(self, context: Any) -> None:
        if self.scenario and self.measure == "balance_default_rate":
            raise ValueError("a scenario has no balance_default_rate: take net_loss_rate, or drop scenario")


class Target(Settings):
    """A bare number is short for `value`."""

    value: Number | None = Field(None, description="The value to match.")
    book: BookSettings | None = Field(
        None, description="Read the value from a run of cardrisk. You can give its path alone."
    )
    tolerance: float = Field(0.002, gt=0, lt=1, description="The largest miss, as a share of the target.")

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if not isinstance(given, dict | Target):
            return {"value": given}
        if isinstance(given, dict) and isinstance(given.get("book"), str | Path):
            return given | {"book": {"path": given["book"]}}
        return given

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.value is None) == (self.book is None):
            raise ValueError("give either value or book")
        if self.value == 0:
            raise ValueError("misses are measured as a share of the target, so it cannot be zero")
        return self


class CalibrationSettings(Settings):
    free: Ranges = Field(min_length=1, description="The parameters to choose, each with its [low, high].")
    targets: dict[str, Target] = Field(
        min_length=1, description="The figures to match, each under its name in the results."
    )
    max_solves: int = Field(150, ge=1, description="The search stops after this many equilibria.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        for moment, target in self.targets.items():
            if target.book and moment not in MEASURES:
                raise ValueError(f"a book has no counterpart of {moment}, only of {' and '.join(MEASURES)}")
            if target.book and target.book.measure not in (None, *MEASURES[moment]):
                raise ValueError(f"the measure for {moment} must be {' or '.join(MEASURES[moment])}")
        return self


class EquilibriumConfig(Parameters):
    """The parameters as plain keys. A calibration starts from them."""

    calibration: CalibrationSettings | None = Field(None, description="Choose parameters to match targets.")
    income: Income = INCOME

    @property
    def parameters(self) -> Parameters:
        return Parameters(**self.model_dump(exclude={"calibration", "income"}))
