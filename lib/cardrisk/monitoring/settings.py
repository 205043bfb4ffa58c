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
        description="The alias of the model versions to check. Default: that in `registry.use`, or else `champion`.",
    )
    months: int = Field(12, ge=1, le=120, description="How many of the newest months of outcomes to show.")
    actual_over_expected: Limits = Field(
        (0.15, 0.25), description="How far actual over expected must be from 1 for amber, and for red."
    )
    auc: Limits = Field(
        (0.05, 0.1),
        description="How far the AUC must be below the one that the model's own PDs imply, for amber and for red.",
    )
    stability_index: Limits = Field(
        (0.1, 0.25),
        description="The stability index for amber and for red, measured against the accounts that were fitted on.",
    )
    unscored_share: Limits = Field(
        (0.01, 0.1),
        description="The share of rows that have a level which the model never saw, for amber and for red.",
    )
    false_alarms: float = Field(
        0.01,
        gt=0,
        lt=1,
        description="The probability that noise turns a sound model amber in a run. For red it is a fifth of this.",
    )
