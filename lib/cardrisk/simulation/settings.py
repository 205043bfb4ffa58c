"""Settings of the loss projection."""

from typing import Annotated, Any, Literal

from pydantic import Field

from cardrisk.scenarios.settings import GeneratorSettings
from cardrisk.settings import Month, Period, Settings

#: Draws of the method that is shown for comparison, unless more are needed to put this many in the tail.
COMPARED_DRAWS, COMPARED_TAIL = 2000, 20


class PathSettings(GeneratorSettings):
    draws: int = Field(
        2000, ge=0, le=10_000_000, description="Macro paths to simulate. 0 skips the simulation."
    )
    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.95, 0.99], min_length=1, description="Confidence levels of value at risk and expected shortfall."
    )
    parameter_uncertainty: bool = Field(
        False,
        description="Whether the paths also draw the response to unemployment and today's level of defaults from "
        "their errors. In the paper's method, they draw the transition model's coefficients.",
    )

    def model_post_init(self, context: Any) -> None:
        if 0 < self.draws * (1 - max(self.levels)) < 1 - 1e-9:
            raise ValueError("draws is too small to leave one draw beyond the highest level")

    def other_method(self) -> "PathSettings":
        """These settings for the method that was not chosen, with no more draws than a comparison needs."""
        enough = max(COMPARED_DRAWS, round(COMPARED_TAIL / (1 - max(self.levels))))
        method = "bootstrap" if self.method == "var" else "var"
        return self.model_copy(update={"method": method, "draws": min(self.draws, enough)})


class MonteCarloSettings(Settings):
    """The simulation of one month's default rate, after Bellotti and Crook."""

    enabled: bool = Field(
        True, description="Whether to simulate one month's default rate with the survival model."
    )
    draws: int = Field(25_000, ge=100, le=10_000_000, description="Economies to simulate.")
    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.95, 0.99, 0.999], min_length=1, description="Levels of value at risk and expected shortfall."
    )
    transform: Literal["box_cox", "probit"] = Field(
        "box_cox",
        description="How the macro history is transformed to a normal distribution. With `probit`, draws never "
        "leave the range of that history.",
    )
    book_date: Month | None = Field(
        None, description="Month whose accounts are simulated. Default: the book's."
    )
    horizon_months: int | None = Field(
        None,
        ge=1,
        description="The months from `book_date` to the month that is simulated. It cannot exceed "
        "`models.hazard.lag`, which is also the default.",
    )
    history: Period = Field(
        Period(), description="Macro history to draw from. Months after the observation date are never used."
    )
    exclude: list[Period] = Field(
        [], description="Months of macro history to leave out. Default: the top-level `exclude`."
    )
    bin_width: float = Field(
        0.1,
        ge=0.001,
        le=0.5,
        description="Accounts are simulated in bins of similar risk. This is the width of a bin, in log odds.",
    )
