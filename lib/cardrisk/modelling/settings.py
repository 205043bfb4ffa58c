"""Settings that the models share."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.estimation.settings import EngineSettings
from cardrisk.settings import Period, Settings, touches


def _readable(formula: str) -> str:
    from cardrisk.estimation.formula import parse

    try:
        parse(formula)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return formula


Formula = Annotated[str, AfterValidator(_readable)]


class FitSettings(Settings):
    fit_window: Period = Field(Period(), description="Fit only on outcomes in these months.")
    exclude: list[Period] = Field(
        [],
        description="Periods to leave out of this estimate. An outcome is left out if any of its months lies in "
        "one. Default: the top-level `exclude`.",
    )

    @property
    def inherited(self) -> list[Period]:
        """The periods that come from the top-level `exclude`. They also end follow-up, and back-tests skip them."""
        return [] if "exclude" in self.model_fields_set else self.exclude

    def until(self, month: int) -> Self:
        """These settings, with no outcome after a month index in the window."""
        end = min(months.label(month), self.fit_window.end or "9999")
        return self.model_copy(update={"fit_window": self.fit_window.model_copy(update={"end": end})})

    def covers(self, outcome_month: int, span: int = 1) -> bool:
        """Whether to fit on an outcome that came about over the `span` months up to a month index."""
        first, last = self.fit_window.bounds
        return first <= outcome_month <= last and not touches(self.exclude, outcome_month, span)

    def formulas(self) -> list[str]:
        """The user's own formulas, so that ingest can keep the columns that they name."""
        return []


class LogitSettings(EngineSettings, FitSettings):
    errors: Literal["classical", "account", "consumer", "date", "region_date"] = Field(
        "classical",
        description="Whether the standard errors are classical, or else what they are clustered by.",
    )
