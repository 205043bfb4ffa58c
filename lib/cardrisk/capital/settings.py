"""Settings of regulatory capital. The floors are those of Basel III for qualifying revolving exposures."""

from typing import Any, Literal

from pydantic import Field

from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Name

#: The columns of a snapshot that describe an account in a few levels.
POOLABLE = (
    "state",
    "score_band",
    "current_score_band",
    "lagged_score_band",
    "utilization_band",
    "limit_band",
    "age_band",
    "vintage",
    "reperforming",
    "region",
    "issuer",
    "product",
)


class CapitalSettings(FitSettings):
    enabled: bool = Field(True, description="Whether to compute capital.")
    segments: list[Name] | None = Field(
        None, description="Columns that define the pools, coarsest first. Default: state and score_band."
    )
    min_defaults: int = Field(
        20,
        ge=1,
        description="A pool with fewer defaults than this has its PD blended with that of a wider pool.",
    )
    pd_floor: float = Field(
        0.001,
        ge=0,
        lt=1,
        description="The lowest PD of a revolver, which is any account that is not a transactor.",
    )
    transactor_pd_floor: float = Field(0.0005, ge=0, lt=1, description="The lowest PD of a transactor.")
    transactors: Literal["paid_in_full", "none"] = Field(
        "paid_in_full",
        description="Which accounts count as transactors: those that paid each of their last 12 statements in full, "
        "or none.",
    )
    lgd_floor: float = Field(0.5, ge=0, le=1, description="The lowest LGD.")
    ead_floor: float | None = Field(
        0.05, ge=0, le=1, description="EAD is at least the balance plus this share of the undrawn line."
    )

    def model_post_init(self, context: Any) -> None:
        names = self.segments or []
        if wrong := [name for name in names if name not in POOLABLE]:
            raise ValueError(f"segments cannot hold {wrong[0]}: choose from {', '.join(POOLABLE)}")
        if len(set(names)) < len(names):
            raise ValueError("segments names a column twice")
