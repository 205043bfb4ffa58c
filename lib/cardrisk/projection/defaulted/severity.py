"""What a default costs in each period of a projection, along macro paths."""

from dataclasses import dataclass

import numpy as np

from cardrisk.lgd.model import LgdModel
from cardrisk.scenarios.paths import Paths


@dataclass(frozen=True)
class Severity:
    """Each array is periods by paths."""

    #: Dollars charged off per defaulted dollar, and the share of those that is recovered.
    share: np.ndarray
    recovery: np.ndarray
    #: The rate at which accounts in default fail to cure. Only its ratios between economies have a meaning.
    non_cure_hazard: np.ndarray

    @classmethod
    def of(
        cls, model: LgdModel, paths: Paths, origin: int, period_months: int, periods: int, *, net: bool = True
    ) -> "Severity":
        """Without `net`, nothing is recovered."""
        span = unemployment(model, paths), paths.first_month, origin, periods * period_months
        monthly = (
            model.monthly_shares(*span),
            model.monthly_recoveries(*span) if net else np.zeros(1),
            -np.log(model.cures.monthly(*span)) if model.cures else np.ones(1),
        )
        whole = (np.broadcast_to(values, (len(paths), periods * period_months)) for values in monthly)
        return cls(*(values.reshape(-1, periods, period_months).mean(axis=-1).T for values in whole))

    @property
    def lgd(self) -> np.ndarray:
        return self.share * (1 - self.recovery)


def unemployment(model: LgdModel, paths: Paths) -> np.ndarray | None:
    """The national paths that the model reads, if it reads any."""
    return next((paths.national(name) for name in model.macro_series), None)
