"""Settings of the discrete-time survival model. Most defaults follow Bellotti and Crook."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cardrisk.modelling.settings import Formula, LogitSettings
from cardrisk.settings import Month, Name

#: In a formula, these prefixes give a tradeline column as it was at application, and at the lag.
APPLICATION, LAGGED = "application_", "lagged_"
GROUPS = ("duration", "application", "behaviour", "macro")

Lag = Annotated[Literal[3, 6, 9, 12], BeforeValidator(int)]


class HazardSettings(LogitSettings):
    enabled: bool = Field(True, description="Whether to build the survival panel and fit this model.")
    lag: Lag = Field(
        12,
        description="How many months old the account's behaviour is when the model reads it. The model cannot "
        "forecast further ahead than this.",
    )
    compare_lags: list[Lag] = Field([], description="Further values of `lag` to fit and compare.")
    macro_lag: int = Field(3, ge=0, description="Macro drivers are read this many months before the outcome.")
    static: list[Name] = Field(
        [], description="Columns that hold what was stated at application, on every row, such as income."
    )
    application_months: int = Field(
        2,
        ge=0,
        description="An account's first row gives its values at application, if it is at most this many months "
        "after the opening.",
    )
    duration: Formula | None = Field(None, description="Your own terms in `duration`.")
    application: Formula | None = Field(
        None, description="Your own terms in `vintage`, static columns and `application_<column>`."
    )
    behaviour: Formula | None = Field(None, description="Your own terms in `lagged_<column>`.")
    macro: Formula | None = Field(
        None,
        description="Your own terms in macro drivers, such as `<series>_change`. Default: they are chosen from the "
        "rows that are fitted on.",
    )
    observation_date: Month | None = Field(
        None,
        description="The last month that is fitted on. Default: 12 months before the data ends, or two thirds of "
        "the way through it if that is later.",
    )
    test_share: float = Field(1 / 3, ge=0, lt=1, description="Share of accounts held out for the back-test.")
    rolling: bool = Field(
        False,
        description="Let the back-test read behaviour from after the observation date, as the paper does.",
    )
    horizon_months: int | None = Field(
        None,
        ge=1,
        description="How many months after the observation date to back-test. Default: the shortest lag, or with "
        "`rolling` all the remaining months.",
    )

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if not self.rolling and (self.horizon_months or 0) > min(self.lags):
            raise ValueError(
                f"behaviour at lag {min(self.lags)} cannot forecast {self.horizon_months} months ahead: "
                "shorten horizon_months, or set rolling: true for a rolling back-test"
            )

    @property
    def lags(self) -> list[int]:
        """The main lag, then the others from longest to shortest."""
        return [self.lag, *sorted(set(self.compare_lags) - {self.lag}, reverse=True)]

    def columns_behind(self, prefix: str) -> list[str]:
        """The tradeline columns that the user's formulas name with a prefix."""
        from cardrisk.estimation.formula import variables

        named = [name for group in GROUPS if (own := getattr(self, group)) for name in variables(own)]
        prefixed = [name for name in named if name.startswith(prefix) and name not in self.static]
        return list(dict.fromkeys(name.removeprefix(prefix) for name in prefixed))

    def formulas(self) -> list[str]:
        return [*self.static, *self.columns_behind(APPLICATION), *self.columns_behind(LAGGED)]
