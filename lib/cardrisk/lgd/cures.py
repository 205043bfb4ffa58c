"""How the share of defaults that cure falls as unemployment rises, and the charge-off share with it."""

import numpy as np
import pandas as pd
import scipy
from pydantic import BaseModel, ConfigDict

LEVEL, CHANGE = "unemployment", "unemployment_change"
CHANGE_MONTHS = 12


class Cures(BaseModel):
    model_config = ConfigDict(frozen=True)

    #: The macro series that holds national unemployment.
    series: str
    #: The share of defaulted dollars that cures when the drivers are at their `means`.
    share: float
    #: On the log odds of a cure.
    slopes: dict[str, float]
    std_errors: dict[str, float]
    means: dict[str, float]
    #: How much less is charged off per defaulted dollar if the account cures, relapses included.
    saving: float

    def monthly(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, months: int
    ) -> np.ndarray:
        """The share that cures of each month's defaults after `origin`. An unknown driver stands at its mean."""
        if unemployment is None:
            return np.full(months, self.share)
        found = cure_drivers(np.asarray(unemployment, float), origin + 1 - first_month + np.arange(months))
        shift = sum(
            slope * np.nan_to_num(found[name] - self.means[name]) for name, slope in self.slopes.items()
        )
        return scipy.special.expit(np.clip(scipy.special.logit(self.share) + shift, -30, 30))

    def tidy(self) -> pd.DataFrame:
        table = pd.DataFrame({"coef": self.slopes, "std_err": self.std_errors, "mean": self.means})
        return table.rename_axis("term").reset_index()


def cure_drivers(unemployment: np.ndarray, places: np.ndarray) -> dict[str, np.ndarray]:
    def at(wanted: np.ndarray) -> np.ndarray:
        inside = (wanted >= 0) & (wanted < unemployment.shape[-1])
        return np.where(inside, unemployment[..., np.where(inside, wanted, 0)], np.nan)

    return {LEVEL: at(places), CHANGE: at(places) - at(places - CHANGE_MONTHS)}
