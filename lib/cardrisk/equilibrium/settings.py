"""The model's parameters. The defaults are the paper's benchmark (its Table 1), and a period is a year."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cardrisk.settings import Settings


def _fraction(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    if not isinstance(value, str) or "/" not in value:
        return value
    top, _, bottom = value.partition("/")
    try:
        return float(top) / float(bottom)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"'{value}' is not a number: write it like 0.25 or 1/4") from None


#: A number, or a fraction as text, such as 1/12.
Number = Annotated[float, BeforeValidator(_fraction)]


class Parameters(Settings):
    """Amounts are in goods: the benchmark's yearly output per household is about 0.6."""

    discount: Number = Field(0.91812, gt=0, lt=1, description="Yearly discount factor (beta).")
    risk_aversion: Number = Field(1.5, gt=0, description="Curvature of utility (sigma); 1 is log utility.")
    consumption_weight: Number = Field(
        0.4, gt=0, lt=1, description="Weight of consumption against leisure (eta)."
    )
    stigma: Number = Field(
        0.96, ge=0, description="Utility lost in the filing year and in each flagged year (c_z)."
    )
    mean_productivity: Number = Field(1.0, gt=0, description="Average of the two productivity levels.")
    productivity_gap: Number = Field(
        1.5,
        gt=0,
        description="High productivity less low productivity (s1 - s2). A larger gap makes earnings less equal, at "
        "the same mean.",
    )
    productivity_persistence: Number = Field(
        0.9, gt=0, lt=1, description="Probability of keeping the same productivity next year."
    )
    expense_size: Number = Field(0.5, ge=0, description="Size of the unavoidable expense (x2).")
    expense_prob: Number = Field(0.04, ge=0, lt=1, description="Yearly probability of that expense.")
    flag_exit_prob: Number = Field(
        1 / 6,
        gt=0,
        le=1,
        description="Yearly probability of losing the bankruptcy flag (rho). It is 1 over the average years without "
        "credit.",
    )
    means_test: Number | None = Field(
        None,
        gt=0,
        description="The most that a household may earn in the year that it files, as productivity times hours. "
        "Default: no cap.",
    )
    exemption: Number = Field(6.0, ge=0, description="Most that a flagged household may save (b_ex).")
    fixed_cost: Number = Field(
        0.016253, ge=0, lt=1, description="Banks' fixed cost, as a share of promised repayments (c_F)."
    )
    loan_cost: Number = Field(0.05, ge=0, lt=1, description="Banks' cost per unit of good loans (c_b).")
    capital_share: Number = Field(0.3, gt=0, lt=1, description="Capital's share of output (alpha).")
    depreciation: Number = Field(0.1, ge=0, le=1, description="Yearly depreciation of capital (delta).")
    credit_limit: Number | None = Field(
        None, gt=0, description="Hold the credit limit at this amount. Unset: competition sets it."
    )
    limit_case: Literal["a", "b", "c", "d"] | None = Field(
        None,
        description="Look only for the equilibrium in which none (a), one (b), two (c) or three (d) of the types of "
        "household file at the limit. Default: try them all.",
    )
    max_assets: Number = Field(
        6.0, gt=0, description="The most that a household can save. It should be higher than any wants to."
    )
    grid_size: int = Field(1000, ge=50, le=100_000, description="Number of asset levels.")

    def model_post_init(self, context: Any) -> None:
        if self.productivity_gap >= 2 * self.mean_productivity:
            raise ValueError(
                f"productivity_gap {self.productivity_gap:g} leaves low earners no productivity: "
                f"keep it below twice mean_productivity, {2 * self.mean_productivity:g}"
            )
        if self.credit_limit is not None and self.limit_case is not None:
            raise ValueError("limit_case chooses among limits that competition sets: drop it or credit_limit")

    @property
    def productivity(self) -> tuple[float, float]:
        """High and low: the paper's s1 and s2."""
        half = self.productivity_gap / 2
        return self.mean_productivity + half, self.mean_productivity - half
