"""The columns of the survival panel, and its periods."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from cardrisk.errors import ConfigError
from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.drivers import valid_score
from cardrisk.panels.settings import PanelSettings

BEHAVIOUR_MISSING = "behaviour_missing"
#: The periods that the model can be fitted in, by their months. Every lag is a whole number of each.
PERIODS = {1: "month", 3: "quarter"}


def cleaned(x: Rows, name: str) -> Value:
    """A column as the model reads it, be it at the lag or at application: a code for no score or limit is unknown."""
    column = name.removeprefix("lagged_").removeprefix("application_")
    if column == "score":
        return valid_score(x, name)
    return x.positive(x[name]) if column == "credit_limit" else x[name]


class Layout(BaseModel):
    """Which tradeline columns the panel carries, and as of when. It is saved with the model."""

    model_config = ConfigDict(frozen=True)

    #: `first_vintage` must be set.
    panel: PanelSettings
    #: The main lag comes first.
    lags: list[int]
    #: Each gives `lagged_<column>`.
    behavioural: list[str] = []
    #: Each gives `application_<column>`, which is null unless the account was seen soon after it opened.
    application: list[str] = []
    application_months: int = 2
    #: Each keeps its name, and its value on the account's first row.
    static: list[str] = []
    #: Whether `product` is in `static` because the data has several, and not because the user asked.
    by_product: bool = False
    #: The hazard is that of one period, and `duration` counts periods. Lags are in months all the same.
    period_months: int = 1
    #: What duration and vintage count from.
    start: Literal["opened_on", "first_seen"] = "opened_on"

    @property
    def period(self) -> str:
        return PERIODS[self.period_months]

    @property
    def months_ahead(self) -> range:
        """The end of each period that the main lag can forecast."""
        return range(self.period_months, self.lags[0] + 1, self.period_months)

    def check_horizon(self, horizon: int, key: str) -> None:
        if horizon % self.period_months:
            raise ConfigError(
                f"{key} must be a multiple of {self.period_months}: the rows are {self.period}ly."
            )

    @property
    def application_names(self) -> list[str]:
        return ["vintage", *self.static, *(f"application_{name}" for name in self.application)]

    @property
    def behavioural_names(self) -> list[str]:
        return [BEHAVIOUR_MISSING, *(f"lagged_{name}" for name in self.behavioural)]

    def stored(self, name: str, lag: int | None) -> str:
        """The panel's column for a formula's variable. Those of the main lag have no suffix."""
        suffixed = name in self.behavioural_names and lag not in (None, self.lags[0])
        return f"{name}__{lag}" if suffixed else name
