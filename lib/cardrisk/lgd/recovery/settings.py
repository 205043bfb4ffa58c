"""Settings of the recovery model."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Name, Period


class RecoveryModelSettings(FitSettings):
    specification: Annotated[Literal[1, 2, 3, 4], BeforeValidator(int)] = Field(
        3,
        description="The terms beside last quarter's rate: none in 1, unemployment in 2, its change in 3, and both "
        "in 4.",
    )
    series: Name = Field("unemployment", description="The macro series that holds national unemployment.")
    errors: Literal["classical", "quarter"] = Field(
        "classical", description="Standard errors: classical, or clustered by quarter."
    )
    weights: Literal["charge_offs", "equal"] = Field(
        "charge_offs",
        description="Each issuer's weight in the fit: its total charge-offs, or equal as in the paper.",
    )
    pool_below: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Issuers with less than this share of charge-offs are summed into one. "
        "Default: 0.01, or 0 with equal weights.",
    )
    stress_periods: dict[Name, Period] = Field({}, description="Named periods to average the rates over.")

    @property
    def thin_share(self) -> float:
        if self.pool_below is not None:
            return self.pool_below
        return 0.01 if self.weights == "charge_offs" else 0.0
