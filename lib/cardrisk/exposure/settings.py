"""Settings of the model of exposure at default. Defaults follow Qi, but for the definition of default."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cardrisk.ingest.tradelines.schema import COLUMNS
from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Name, Period

KEY = "models.exposure"
#: The drivers of Qi's appendix that tradelines can give.
DRIVERS = (
    "score",
    "consumer_balance",
    "consumer_utilization",
    "consumer_accounts",
    "utilization",
    "utilization_zero",
    "utilization_over_95",
    "months_late_2",
    "months_late_3",
    "months_late_4",
    "months_late_5",
    "age_years",
    "credit_limit",
    "balance",
    "past_due_amount",
    "payment",
    "high_balance",
    "charge_off_amount",
    "portfolio_default_rate",
)
#: The columns of the defaults panel that are not drivers.
RESERVED = (
    "default_on",
    "horizon_months",
    "ead",
    "default_credit_limit",
    "segment",
    "status",
    "undrawn",
    "leq",
    "ccf",
    "eadf",
)


class ExposureSettings(FitSettings):
    enabled: bool = Field(True, description="Whether to build the defaults panel and fit this model.")
    horizon_months: int = Field(12, ge=1, description="Months from the observed account to its default.")
    default_days: int | None = Field(
        None, gt=0, description="Days past due of a default. Default: the panel's. Qi's is 180."
    )
    default_rule: Literal["any_month", "step_end"] | None = Field(
        None, description="`any_month` or `step_end`. Default: the panel's."
    )
    min_undrawn: float = Field(50, ge=0, description="LEQ is modelled where more than this is undrawn.")
    drivers: list[Name] | None = Field(
        None,
        description="Candidate drivers of LEQ. Default: those of Qi's appendix that the data gives, and the product.",
    )
    extra_drivers: list[Name] = Field(
        [], description="Further numeric tradeline columns to try, such as a count of inquiries."
    )
    periods: dict[Name, Period] = Field(
        {}, description="Policy periods by name. Each is a driver that marks the defaults within it."
    )
    enter: float = Field(0.15, gt=0, lt=1, description="Significance level of the F test to enter.")
    stay: float = Field(0.15, gt=0, lt=1, description="Significance level of the F test to stay.")
    outlier_residual: float = Field(20.0, gt=0, description="Refits leave out LEQ residuals beyond this.")
    leq_model: Annotated[Literal[1, 2, 3, 4, 5], BeforeValidator(int)] = Field(
        4, description="Which of Qi's five regressions competes for use."
    )
    measure: Literal["best", "leq_model", "dollar_leq", "dollar_eadf"] = Field(
        "best", description="The measure for open lines with room. `best` has the least dollar error."
    )
    min_defaults: int = Field(30, ge=1, description="A group with fewer defaults takes a pooled factor.")
    downturn: Period | None = Field(
        None, description="Default: the quarter of the months that have the highest default rates."
    )
    floor: bool = Field(False, description="Whether predicted exposure is at least today's balance.")

    def model_post_init(self, context: Any) -> None:
        barred = {*RESERVED, *COLUMNS} - {*DRIVERS, "days_past_due"}
        if wrong := [name for name in self.named if name in barred]:
            raise ValueError(f"{wrong[0]} is an identifier, an outcome or not a number, so not a driver")
        if taken := [name for name in self.periods if name in (*DRIVERS, *RESERVED, *COLUMNS)]:
            raise ValueError(f"the period {taken[0]} has the name of a column: rename it")

    @property
    def named(self) -> list[str]:
        """The drivers that the user asks for by name, other than periods."""
        names = dict.fromkeys([*(self.drivers or ()), *self.extra_drivers])
        return [name for name in names if name not in self.periods]

    def formulas(self) -> list[str]:
        return [name for name in self.named if name not in DRIVERS]
