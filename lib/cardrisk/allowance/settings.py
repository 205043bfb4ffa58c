"""Settings of the allowance for expected credit losses."""

import math
import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StringConstraints

from cardrisk import months
from cardrisk.settings import Period, Settings

USUAL_FORECAST_MONTHS = 24
TYPICAL_RATE = 0.18
#: The settings that say how long the scenarios hold, and what follows them.
REVERSION = {"forecast_months", "reversion", "reversion_months", "long_run"}


def _day(value: Any) -> Any:
    is_month = isinstance(value, str) and re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", value)
    if isinstance(value, int | float):
        raise ValueError("write a month or a day, like 2026-06 or 2026-06-30")
    return months.end(months.index(value)) if is_month else value


def _levels(value: Any) -> list[Any]:
    listed = value if isinstance(value, list) else [value]
    return [str(level).lower() if isinstance(level, bool) else level for level in listed]


Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Overlay(Settings):
    amount: float | None = Field(None, description="What to add. A release is negative.")
    rate: float | None = Field(
        None, ge=-1, le=1, description="Instead of `amount`: a share of the segment's balance, such as 0.005."
    )
    segment: dict[str, Annotated[list[str], BeforeValidator(_levels), Field(min_length=1)]] = Field(
        {},
        description="The accounts that it applies to: columns of the book, each with one value or a list. Default: "
        "the whole book.",
    )
    reason: Words = Field(description="What the models miss.")
    owner: Words = Field(description="Who answers for it.")
    expires: Annotated[date, BeforeValidator(_day)] = Field(
        description="The last month or day that it holds."
    )

    def model_post_init(self, context: Any) -> None:
        if (self.amount is None) == (self.rate is None):
            raise ValueError("give one of amount and rate")
        if named := {"account_id", "consumer_id"} & set(self.segment):
            raise ValueError(f"a segment cannot name {min(named)}, since reports hold no identifiers")


class AllowanceSettings(Settings):
    enabled: bool = Field(True, description="Whether to compute the allowance.")
    paydown: Literal["fifo", "lifo", "fixed"] | None = Field(
        None, description="How today's balance is repaid. Default: `fifo` with monthly payments, else `lifo`."
    )
    monthly_rate: float | None = Field(
        None, ge=0, le=1, description="For `fixed`: the share of what is left that is repaid each month."
    )
    finance_charge_rate: float | None = Field(
        None,
        ge=0,
        le=1,
        description="For `fifo`: yearly interest and fees, where the data has no `finance_charge` or `apr`. "
        f"Default: {TYPICAL_RATE}, with a warning.",
    )
    min_defaults: int = Field(
        30,
        ge=1,
        description="Where a month of a state's pay-down curve rests on fewer defaults than this, the curve for all "
        "accounts is used.",
    )
    forecast_months: int | None = Field(
        None,
        ge=1,
        description="For how many months the allowance follows the scenarios, before they revert. Default: 24, or "
        "`stress.horizon_months` if that is less.",
    )
    reversion: Literal["straight_line", "immediate"] = Field(
        "straight_line", description="How the macro drivers and LGD then return to their long-run means."
    )
    reversion_months: int = Field(12, ge=1, description="The months that a straight-line reversion takes.")
    long_run: Period = Field(
        Period(),
        description="The span of months over which the macro drivers' long-run means are taken. Default: that of "
        "the panel.",
    )
    life_months: int = Field(120, ge=1, le=600, description="No loss is counted after this many months.")
    weights: dict[str, Annotated[float, Field(ge=0)]] | None = Field(
        None, description="Weight of each scenario, summing to 1. Default: all on the baseline."
    )
    expected_recoveries: bool = Field(
        True,
        description="Whether expected recoveries on past charge-offs reduce the booked allowance. "
        "Turn it off if charged-off debt is sold.",
    )
    overlays: list[Overlay] = Field([], description="Management's additions to the modelled figure.")

    def model_post_init(self, context: Any) -> None:
        if (self.paydown == "fixed") != (self.monthly_rate is not None):
            raise ValueError("paydown: fixed and monthly_rate go together: set both or neither")
        if self.finance_charge_rate and self.paydown in ("lifo", "fixed"):
            raise ValueError("finance_charge_rate applies only to paydown: fifo")
        if self.weights is not None and not math.isclose(sum(self.weights.values()), 1, abs_tol=1e-6):
            raise ValueError(f"weights sum to {sum(self.weights.values()):.7g}, and must sum to 1")

    def paydown_rule(self) -> dict[str, Any]:
        """The settings that shape the pay-down curves."""
        return self.model_dump(include={"paydown", "finance_charge_rate", "monthly_rate"})

    def forecast(self, stress_horizon: int) -> int:
        return self.forecast_months or min(USUAL_FORECAST_MONTHS, stress_horizon)
