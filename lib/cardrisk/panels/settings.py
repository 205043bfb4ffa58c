"""Settings of the snapshots and the transition panel. Defaults follow Banerjee and Canals-Cerdá, Table 1."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from cardrisk.settings import Month, Name, Settings

#: Known only once the period is over, so never drivers.
OUTCOME_COLUMNS = (
    "to_state",
    "months_followed",
    "weight",
    "end_balance",
    "end_credit_limit",
    "end_score",
    "end_days_past_due",
    "end_months_since_delinquent",
)
#: The columns, other than drivers, that the panels make themselves.
MADE = (*OUTCOME_COLUMNS, "state", "from_state", "follow_up", "curve", "horizon_months", "owed", "exit")


def _rising(edges: list[float]) -> list[float]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("the edges must rise")
    return edges


Edges = Annotated[list[float], Field(min_length=1), AfterValidator(_rising)]


class SampleSettings(Settings):
    """The paper's sample rules. All are off by default."""

    drop_inactive: bool = Field(
        False, description="Leave out accounts with no balance or payment for 6 months."
    )
    newest_accounts: int | None = Field(
        None, ge=1, description="Keep only this many of each consumer's accounts, the newest ones."
    )
    consumer_share: float = Field(
        1.0,
        gt=0,
        le=1,
        description="Keep only this share of the consumers. The same ones are chosen in every run.",
    )


class Materiality(Settings):
    """Lateness is a default only if the overdue amount passes both thresholds."""

    absolute: float = Field(0.0, ge=0, description="The overdue amount must be above this.")
    relative: float = Field(0.0, ge=0, lt=1, description="It must also be above this share of the balance.")

    def __str__(self) -> str:
        return f"over {self.absolute:,.12g} and over {100 * self.relative:.12g}% of the balance"


class PanelSettings(Settings):
    step_months: Annotated[Literal[1, 2, 3, 4, 6, 12], BeforeValidator(int)] = Field(
        6, description="The length of the models' period, which is the months between two snapshots."
    )
    default_days: int = Field(90, gt=0, description="Days past due from which an account is in default.")
    delinquent_days: int = Field(30, gt=0, description="Days past due from which an account is delinquent.")
    materiality: Materiality | None = Field(
        None,
        description="Thresholds that the overdue amount must pass for lateness to count as a default. That amount "
        "is `past_due_amount`, or else the balance.",
    )
    default_rule: Literal["any_month", "step_end"] = Field(
        "any_month",
        description="`any_month` counts a default in any month of the period. `step_end` counts only one at the "
        "period's end, as the paper does.",
    )
    censoring: Literal["weights", "ignore"] = Field(
        "weights", description="Whether fits and rates correct for accounts that vanish within a period."
    )
    medium_utilization: float = Field(
        0.35, gt=0, description="Utilisation counts as medium from this share of the limit up."
    )
    high_utilization: float = Field(
        0.8, gt=0, description="Utilisation counts as high above this share of the limit."
    )
    score_edges: Edges = Field(
        [560, 620, 700],
        description="The highest score of each band. A last band has all the scores above them.",
    )
    limit_edges: Edges = Field(
        [1500, 7500], description="The highest limit of each band. A last band has all the limits above them."
    )
    age_edges: Edges = Field(
        [1, 2, 3, 4, 5], description="The account ages, in years, at which a new age band starts."
    )
    first_vintage: int | None = Field(
        None,
        description="Accounts that were opened in this year or earlier form one vintage. Default: the data's first "
        "year.",
    )
    valid_scores: tuple[float, float] = Field(
        (100, 990), description="Scores outside this range are codes for 'no score', and count as missing."
    )
    score_lag_months: int = Field(
        6, ge=1, description="A delinquent account is banded by its score of this many months earlier."
    )
    reperforming_months: int = Field(
        24,
        ge=1,
        description="A current account counts as `reperforming` for this many months after it was delinquent.",
    )
    drivers: dict[Name, str] = Field(
        {}, description="Your own drivers: each name with its rule, such as `payment / lag(balance, 1)`."
    )
    sample: SampleSettings = SampleSettings()

    @model_serializer(mode="wrap")
    def _without_empty_drivers(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A model with no driver of the user's is saved so that releases that have none can open it."""
        return {name: value for name, value in dump(self).items() if value or name != "drivers"}

    @property
    def default_every(self) -> int:
        """A default counts in the months whose index divides by this."""
        return self.step_months if self.default_rule == "step_end" else 1

    def model_post_init(self, context: Any) -> None:
        if self.delinquent_days >= self.default_days:
            raise ValueError("delinquent_days must be below default_days")
        if self.medium_utilization >= self.high_utilization:
            raise ValueError("medium_utilization must be below high_utilization")
        if self.valid_scores[0] >= self.valid_scores[1]:
            raise ValueError("valid_scores must be [lowest, highest]")
        if self.drivers:
            # It loads pandas, which other configs are checked without.
            from cardrisk.panels.own_drivers import drivers_of

            drivers_of(self)


class LargeAccountSettings(Settings):
    """Accounts whose size alone would decide an estimate. Today's book always holds them in full."""

    treatment: Literal["scale", "leave_out", "keep"] = Field(
        "scale",
        description="What dollar-weighted estimates do with a large account: `scale` its amounts down, `leave_out` "
        "its rows, or `keep` it at full size.",
    )
    cap: float | None = Field(
        None,
        gt=0,
        description="An account is large if its balance or limit was ever above this amount, and it is then scaled "
        "down to it. Default: only accounts that are far larger than all others are large, and they are "
        "scaled to the mean size.",
    )


class BookSettings(Settings):
    as_of: Month | None = Field(
        None,
        description="The book's month. No later tradeline or recovery is used. Default: the data's last.",
    )
    min_rows: int = Field(
        50,
        ge=1,
        description="A charge-off curve needs this many account-months that were followed for a year. With fewer, "
        "it is pooled with its neighbours.",
    )
    cured_charge_off_share: float = Field(
        0.2,
        ge=0,
        le=1,
        description="The share of cured balances that is assumed to be charged off within 36 months, if the history "
        "is too short to estimate it.",
    )
