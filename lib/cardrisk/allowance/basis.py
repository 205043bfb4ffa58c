"""All that a provision rests on. CECL and IFRS 9 share it, and a walk changes one part of it at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.allowance.losses import Reversion, scenario_weights
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import Paths


@dataclass(frozen=True)
class Basis:
    #: The `book_cells` at the origin.
    cells: pd.DataFrame
    experience: Experience
    models: Models
    origin: int
    #: Each has one path, of `stress_horizon` months. The first is the baseline.
    scenarios: Mapping[str, Paths]
    settings: AllowanceSettings
    stress_horizon: int
    recovery_lag_months: int

    @property
    def period_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def weights(self) -> dict[str, float]:
        return scenario_weights(self.settings.weights, list(self.scenarios))

    @property
    def reversion(self) -> Reversion:
        return Reversion.of(
            self.settings, self.experience, self.origin, self.period_months, self.stress_horizon
        )

    @property
    def paths(self) -> Paths:
        return Paths.side_by_side(list(self.scenarios.values()))

    def by_scenario(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """`values` starts with the `paths`. With no macro series there is one, however many scenarios are named."""
        each = np.broadcast_to(values, (len(self.scenarios), *values.shape[1:]))
        return dict(zip(self.scenarios, each, strict=True))
