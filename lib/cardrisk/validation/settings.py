"""Settings of the back-tests."""

from pydantic import Field

from cardrisk.settings import Settings


class ValidationSettings(Settings):
    holdout_months: int = Field(
        12,
        ge=1,
        description="A back-test holds out the outcomes of this many last months, but never more than half of the "
        "dates.",
    )
    segments: list[str] | None = Field(
        None,
        description="Columns to validate by. Default: `score_band`, `limit_band` and `region`, if present.",
    )
    correlation: float = Field(
        0.04, ge=0, lt=1, description="Asset correlation of the correlated binomial test."
    )
