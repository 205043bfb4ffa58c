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
    horizon_months: int = Field(
        12,
        ge=1,
        description="Exposure is predicted from the account as it stood this many months before its default.",
    )
    default_days: int | None = Field(
        None,
        gt=0,
        description="The days past due from which an account is in default, for this model. Default: the panel's. "
        "Qi uses 180.",
    )
    default_rule: Literal["any_month", "step_end"] | None = Field(
        None, description="As `panel.default_rule`, for this model. Default: the panel's."
    )
    min_undrawn: float = Field(
        50,
        ge=0,
        description="LEQ is modelled only for accounts that have more than this amount left to draw.",
    )
    drivers: list[Name] | None = Field(
        None,
        description="Candidate drivers of LEQ. Default: those of Qi's appendix that the data gives, and the product.",
    )
    extra_drivers: list[Name] = Field(
        [], description="Further numeric tradeline columns to try, such as a count of inquiries."
    )
    periods: dict[Name, Period] = Field(
        {},
        description="Named spans of months, such as those under a new law. Each becomes a driver that is 1 for the "
        "defaults within it.",
    )
    enter: float = Field(
        0.15,
        gt=0,
        lt=1,
        description="In stepwise selection, a driver is added if the p-value of its F test is below this.",
    )
    stay: float = Field(
        0.15,
        gt=0,
        lt=1,
        description="In stepwise selection, a driver is dropped if the p-value of its F test is above this.",
    )
    outlier_residual: float = Field(
        20.0,
        gt=0,
        description="Regressions 2 and 4 leave out the accounts whose residual in LEQ is larger than this.",
    )
    leq_model: Annotated[Literal[1, 2, 3, 4, 5], BeforeValidator(int)] = Field(
        4, description="Which of Qi's five regressions is the candidate for the measure `leq_model`."
    )
    measure: Literal["best", "leq_model", "dollar_leq", "dollar_eadf"] = Field(
        "best",
        description="How EAD is predicted for open accounts with room to draw. `best` takes the measure with the "
        "least error in dollars.",
    )
    min_defaults: int = Field(
        30,
        ge=1,
        description="A group with fewer defaults than this uses a factor that is measured together with similar "
        "groups.",
    )
    downturn: Period | None = Field(
        None,
        description="The downturn's months. Default: the 25% of months that have the highest default rates.",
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
