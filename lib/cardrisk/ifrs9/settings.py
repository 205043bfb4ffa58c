"""Settings of IFRS 9. Weights, reversion and overlays are those under `allowance`."""

from pydantic import Field

from cardrisk.settings import Settings


class Ifrs9Settings(Settings):
    pd_multiple: float = Field(
        3.0,
        ge=1,
        description="An account's PD puts it in stage 2 if its 12-month PD is this many times what it was at the "
        "account's start.",
    )
    pd_rise: float = Field(
        0.005,
        ge=0,
        le=1,
        description="That PD must also have risen by this much, where 0.005 is half a percentage point.",
    )
    backstop_days: int = Field(30, ge=1, description="Days past due from which an account is in stage 2.")
    probation_months: int = Field(
        3, ge=0, le=60, description="How long an account stays in stage 2 after its last reason to be there."
    )
    life_months: int = Field(
        120,
        ge=12,
        le=600,
        description="Accounts are projected until they close or default, but for no more than this many months.",
    )
    effective_rate: float | None = Field(
        None,
        ge=0,
        le=2,
        description="The yearly discount rate, such as 0.2. Default: each stage's mean `apr`.",
    )

    def staging(self) -> dict[str, float]:
        return self.model_dump(exclude={"life_months", "effective_rate"})
