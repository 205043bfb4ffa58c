"""Settings of the recovery model and of loss given default."""

from pydantic import Field

from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Period


class LgdSettings(FitSettings):
    value: float = Field(
        0.9,
        ge=0,
        le=1,
        description="The share of a charged-off dollar that is lost, if there is no data on recoveries.",
    )
    charge_off_share: float | None = Field(
        None,
        gt=0,
        le=2,
        description="The dollars that are charged off for each dollar that defaults. Default: it is estimated. The "
        "paper takes it to be 1.",
    )
    follow_up_months: int = Field(24, ge=3, le=120, description="How long each default is followed.")
    charge_off_days: int = Field(
        180, gt=0, description="Days past due that count as a charge-off, where the data has no flag."
    )
    min_defaults: int = Field(
        50, ge=1, description="The fewest defaults to estimate a charge-off share from."
    )
    downturn: Period | None = Field(
        None, description="The downturn's months. Default: the run of quarters with the lowest recoveries."
    )
    downturn_quarters: int = Field(4, ge=1, description="The number of quarters in the default downturn.")
