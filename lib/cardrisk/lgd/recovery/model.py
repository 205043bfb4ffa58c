"""The recovery rate as an autoregression with issuer effects (Banerjee and Canals-Cerdá, section 3.3)."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.modelling.saved import SavedModel

KEY = "models.recovery"
LAGGED, LEVEL, CHANGE = "lagged_rate", "lagged_unemployment", "lagged_unemployment_change"
SPECIFICATIONS = {1: [LAGGED], 2: [LAGGED, LEVEL], 3: [LAGGED, CHANGE], 4: [LAGGED, LEVEL, CHANGE]}
#: The `specification` of a model that is no regression: one rate, dollars over dollars, in every quarter.
CONSTANT = 0
#: A rate that is more months old than this is no place to start a path from.
STALE = 12


class Issuer(BaseModel):
    model_config = ConfigDict(frozen=True)

    intercept: float
    #: Its share of the charge-offs that were fitted on.
    weight: float
    #: Observed rates by the quarter's last month, in the fit window or not.
    rates: dict[int, float]


class RecoveryModel(SavedModel):
    specification: int
    #: The name of the macro series that holds unemployment.
    series: str
    slopes: dict[str, float]
    issuers: dict[str, Issuer]

    @property
    def uses_unemployment(self) -> bool:
        return LEVEL in self.slopes or CHANGE in self.slopes

    @property
    def stationary(self) -> bool:
        return abs(self.slopes[LAGGED]) < 1

    def path(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, quarters: int
    ) -> np.ndarray:
        """The portfolio's rate in the calendar quarters that end after `origin`, along the last axis."""
        paths = (
            issuer.weight * self.issuer_path(name, unemployment, first_month, origin, quarters)
            for name, issuer in self.issuers.items()
        )
        return np.clip(sum(paths), 0, 1)

    def issuer_path(
        self, name: str, unemployment: np.ndarray | None, first_month: int, origin: int, quarters: int
    ) -> np.ndarray:
        self._require_stationary()
        issuer, last = self.issuers[name], origin - origin % 3
        start = max((month for month in issuer.rates if last - STALE <= month <= last), default=last)
        ends = np.arange(start + 3, last + 3 * quarters + 1, 3)
        level, change = self._macro_effects(unemployment, first_month, ends)
        steady = (issuer.intercept + level[..., 0]) / (1 - self.slopes[LAGGED])
        rate = np.clip(issuer.rates.get(start, steady), 0, 1)
        path = issuer.intercept + level + change
        for quarter in range(len(ends)):
            rate = path[..., quarter] = np.clip(path[..., quarter] + self.slopes[LAGGED] * rate, 0, 1)
        return path[..., -quarters:]

    def _macro_effects(
        self, unemployment: np.ndarray | None, first_month: int, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the level of unemployment, and its change, add to the rate of each quarter."""
        if not self.uses_unemployment:
            nothing = np.zeros((*np.shape(unemployment)[:-1], len(ends)))  # type: ignore[arg-type]
            return nothing, nothing
        if unemployment is None:
            raise DataError(
                f"Recovery specification {self.specification} needs a path of macro.{self.series}."
            )
        level = self._quarterly(unemployment, first_month, ends - 3)
        before = self._quarterly(unemployment, first_month, ends - 6) if CHANGE in self.slopes else level
        return self.slopes.get(LEVEL, 0.0) * level, self.slopes.get(CHANGE, 0.0) * (level - before)

    def _quarterly(self, monthly: np.ndarray, first_month: int, ends: np.ndarray) -> np.ndarray:
        monthly, wanted = np.asarray(monthly, dtype=float), ends[:, None] - np.arange(3)
        known = np.isfinite(monthly).all(axis=tuple(range(monthly.ndim - 1)))
        if len(lacking := np.setdiff1d(wanted, first_month + np.flatnonzero(known))):
            raise DataError(
                f"The recovery path needs macro.{self.series} for {months.spans(lacking)}. "
                "Give a series that covers those months."
            )
        return monthly[..., wanted - first_month].mean(axis=-1)

    def _require_stationary(self) -> None:
        if not self.stationary:
            raise DataError(
                f"The recovery model is not stationary (lagged rate {self.slopes[LAGGED]:.3f}), so it cannot be "
                f"projected. Change {KEY}.fit_window, exclude, weights or specification, or take out recoveries to use "
                "models.lgd.value."
            )
