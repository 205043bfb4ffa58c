"""Loss per defaulted dollar: the share that is charged off, less what is recovered on it."""

from typing import Literal

import numpy as np
import pandas as pd

from cardrisk import words
from cardrisk.lgd.cures import Cures
from cardrisk.lgd.recovery.model import RecoveryModel
from cardrisk.modelling.saved import SavedModel

FIGURES = (
    "charge_off_share",
    "long_run_recovery",
    "long_run_lgd",
    "downturn_share",
    "downturn_recovery",
    "downturn_lgd",
)


class LgdModel(SavedModel):
    """In the paths, `unemployment[..., i]` is the national rate in the month `first_month + i`.

    It covers history and future, and may be None if the model does not use it. Leading axes are kept.
    """

    kind: Literal["lgd"] = "lgd"
    #: Dollars charged off per dollar at default. Interest and fees can take it above 1.
    charge_off_share: float
    share_source: Literal["estimated", "configured", "assumed"]
    #: The configured loss on a charged-off dollar, used where there is no recovery fit.
    value: float
    recovery: RecoveryModel | None
    long_run_recovery: float
    #: The downturn's first and last month, if there is one.
    downturn_months: tuple[int, int] | None
    downturn_recovery: float
    downturn_share: float
    #: None if the charge-off share does not move with the economy.
    cures: Cures | None = None

    @property
    def uses_unemployment(self) -> bool:
        return bool(self.macro_series)

    @property
    def macro_series(self) -> list[str]:
        if self.recovery and self.recovery.uses_unemployment:
            return [self.recovery.series]
        return [self.cures.series] if self.cures else []

    @property
    def long_run_lgd(self) -> float:
        return self.charge_off_share * (1 - self.long_run_recovery)

    @property
    def downturn_lgd(self) -> float:
        return max(self.downturn_share * (1 - self.downturn_recovery), self.long_run_lgd)

    def score(self, accounts: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"lgd": self.long_run_lgd, "downturn_lgd": self.downturn_lgd}, accounts.index)

    def tidy(self) -> pd.DataFrame:
        """A row per `part` and `term`. Only the cures are saved with a `std_err`."""
        slopes, cures = self.recovery.slopes if self.recovery else {}, self.cures
        rows = [("lgd", name, getattr(self, name), np.nan) for name in FIGURES]
        rows += [("recovery", term, slope, np.nan) for term, slope in slopes.items()]
        if cures:
            rows += [("cures", term, slope, cures.std_errors[term]) for term, slope in cures.slopes.items()]
        return pd.DataFrame(rows, columns=["part", "term", "coef", "std_err"])

    def terms_in_use(self) -> pd.DataFrame:
        rows = self.tidy()
        return rows.assign(part=rows["part"].map(words.name), of_default=rows["part"] == "lgd")

    def headline(self) -> str:
        return f"{self.long_run_lgd:.1%} in the long run, {self.downturn_lgd:.1%} in a downturn"

    def recovery_path(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, quarters: int
    ) -> np.ndarray:
        """The recovery on a charged-off dollar in each calendar quarter that ends after `origin`."""
        if self.recovery is None:
            return np.full((*np.shape(unemployment)[:-1], quarters), 1 - self.value)  # type: ignore[arg-type]
        return self.recovery.path(unemployment, first_month, origin, quarters)

    def monthly_recoveries(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, months: int
    ) -> np.ndarray:
        """Each month after `origin` has its quarter's recovery rate."""
        quarter = (origin % 3 + np.arange(months)) // 3
        return self.recovery_path(unemployment, first_month, origin, int(quarter[-1]) + 1)[..., quarter]

    def monthly_shares(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, months: int
    ) -> np.ndarray:
        """The charge-off share of the defaults of each month after `origin`."""
        if self.cures is None:
            return np.full(months, self.charge_off_share)
        fewer = self.cures.share - self.cures.monthly(unemployment, first_month, origin, months)
        return self.charge_off_share + self.cures.saving * fewer

    def step_lgd(
        self, unemployment: np.ndarray | None, first_month: int, origin: int, step_months: int, steps: int
    ) -> np.ndarray:
        """The loss per defaulted dollar in each period after `origin`."""
        span = unemployment, first_month, origin, steps * step_months
        share, recovery = (
            monthly.reshape(*monthly.shape[:-1], steps, step_months).mean(axis=-1)
            for monthly in (self.monthly_shares(*span), self.monthly_recoveries(*span))
        )
        return share * (1 - recovery)
