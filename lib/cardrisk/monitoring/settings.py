"""Settings of `cardrisk monitor`. Its segments are `validation.segments`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from cardrisk.settings import Settings


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= pair[0] <= pair[1]:
        raise ValueError("give [amber, red], with amber from zero up to red")
    return pair


Limits = Annotated[tuple[float, float], AfterValidator(_ordered)]


class MonitorSettings(Settings):
    alias: str | None = Field(
        None,
        pattern=r"^[\w-]+$",
        description="Which versions to check. Default: `registry.use`, or `champion`.",
    )
    months: int = Field(12, ge=1, le=120, description="How many of the newest months of outcomes to show.")
    actual_over_expected: Limits = Field(
        (0.15, 0.25), description="Its distance from 1 for amber, and for red."
    )
    auc: Limits = Field((0.05, 0.1), description="Its fall below the AUC that the model's own PDs imply.")
    stability_index: Limits = Field((0.1, 0.25), description="Against the accounts that were fitted on.")
    unscored_share: Limits = Field((0.01, 0.1), description="Of rows with a level that the model never saw.")
    false_alarms: float = Field(
        0.01,
        gt=0,
        lt=1,
        description="The probability that noise turns a sound model amber in a run. For red it is a fifth of this.",
    )
