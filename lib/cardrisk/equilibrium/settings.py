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
    """Amounts are in model units, in which the benchmark's average yearly earnings are 0.417."""

    discount: Number = Field(
        0.91812,
        gt=0,
        lt=1,
        description="How much next year's well-being counts against this year's (the paper's beta).",
    )
    risk_aversion: Number = Field(
        1.5,
        gt=0,
        description="How much households dislike ups and downs in their living standard (sigma). "
        "A value of 1 is log utility.",
    )
    consumption_weight: Number = Field(
        0.4,
        gt=0,
        lt=1,
        description="The weight of consumption in well-being (eta). The rest is the weight of leisure.",
    )
    stigma: Number = Field(
        0.96,
        ge=0,
        description="The well-being that a household loses in the year that it files, and in each flagged year (c_z).",
    )
    mean_productivity: Number = Field(
        1.0,
        gt=0,
        description="The average of high and low earners' productivity. "
        "A household earns its productivity times its hours times the wage.",
    )
    productivity_gap: Number = Field(
        1.5,
        gt=0,
        description="High productivity less low productivity (s1 - s2). A larger gap makes earnings less equal, at "
        "the same mean.",
    )
    productivity_persistence: Number = Field(
        0.9, gt=0, lt=1, description="The probability that a high or low earner is still one next year."
    )
    expense_size: Number = Field(
        0.5,
        ge=0,
        description="The size of the unavoidable expense (x2), in model units. "
        "The benchmark's average yearly earnings are 0.417 of those units.",
    )
    expense_prob: Number = Field(
        0.04, ge=0, lt=1, description="The yearly probability of the unavoidable expense."
    )
    flag_exit_prob: Number = Field(
        1 / 6,
        gt=0,
        le=1,
        description="The yearly probability that the bankruptcy flag is removed (rho). A value of 1/6 shuts a "
        "household out of credit for six years on average.",
    )
    means_test: Number | None = Field(
        None,
        gt=0,
        description="The most that a household may earn in the year that it files, as productivity times hours. "
        "If it is not set, there is no cap.",
    )
    exemption: Number = Field(
        6.0, ge=0, description="The most that a flagged household may save (b_ex), in model units."
    )
    fixed_cost: Number = Field(
        0.016253, ge=0, lt=1, description="Banks' fixed cost, as a share of promised repayments (c_F)."
    )
    loan_cost: Number = Field(
        0.05,
        ge=0,
        lt=1,
        description="Banks' yearly cost of a loan that is repaid, as a share of the loan (c_b).",
    )
    capital_share: Number = Field(0.3, gt=0, lt=1, description="Capital's share of output (alpha).")
    depreciation: Number = Field(
        0.1, ge=0, le=1, description="The share of capital that wears out in a year (delta)."
    )
    credit_limit: Number | None = Field(
        None,
        gt=0,
        description="Holds the credit limit at this many model units. "
        "If it is not set, competition among banks sets the limit.",
    )
    limit_case: Literal["a", "b", "c", "d"] | None = Field(
        None,
        description="Looks only for an equilibrium in which none (a), one (b), two (c) or three (d) of the four "
        "types of household would file if they owed the full limit. If it is not set, each case is tried in turn.",
    )
    max_assets: Number = Field(
        6.0,
        gt=0,
        description="The most that a household can save, in model units. "
        "Keep it above what any household wants to save.",
    )
    grid_size: int = Field(
        1000,
        ge=50,
        le=100_000,
        description="The number of levels of savings and debt at which the model is solved.",
    )

    def model_post_init(self, context: Any) -> None:
        if self.productivity_gap >= 2 * self.mean_productivity:
            raise ValueError(
                f"productivity_gap {self.productivity_gap:g} leaves low earners no productivity: "
                f"keep it below twice mean_productivity, {2 * self.mean_productivity:g}"
            )
        if self.credit_limit is not None and self.limit_case is not None:
            raise ValueError(
                "limit_case applies only when banks set the limit, and credit_limit fixes it: remove one of them"
            )

    @property
    def productivity(self) -> tuple[float, float]:
        """High and low: the paper's s1 and s2."""
        half = self.productivity_gap / 2
        return self.mean_productivity + half, self.mean_productivity - half
