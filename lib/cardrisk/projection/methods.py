"""How the economy enters a projection: through the paper's logit alone, or through the calibration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cardrisk.panels.states import LIVE
from cardrisk.projection.calibration.model import Calibration
from cardrisk.projection.factors import transition_predictors
from cardrisk.projection.flows import Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.migration import Migration
from cardrisk.scenarios.paths import Paths

#: A downturn is a time in which unemployment is up by more than this many points in a year.
DOWNTURN_RISE = 0.5
#: In the paper's method it is one whose odds of default are above their mean, and this many times those of the rest.
DOWNTURN_ODDS = 1.1


class PaperProjection(Projection):
    """The transition model's own macro terms set the odds, and downturns are measured by the odds of default."""

    def with_drawn_coefficients(self, rng: np.random.Generator) -> Self:
        states = [predictor.from_state for predictor in self.odds.predictors]
        return replace(self, odds=self.odds.using(transition_predictors(self.models.transition, states, rng)))

    def _downturn_measure(self, paths: Paths, period_ends: np.ndarray, economy: np.ndarray) -> np.ndarray:
        return self.odds_multiplier(economy)

    def _past_downturns(self, migration: Migration, ends: pd.Series) -> tuple[pd.Series, list[float]]:
        odds = pd.Series(self.odds_multiplier(self.economy(self.history, ends.to_numpy()))[:, 0], ends.index)
        depth = 1.0 * (odds > migration.mean(odds))
        levels = migration.levels(odds, depth)
        return depth, levels if levels and levels[1] >= DOWNTURN_ODDS * levels[0] else []

    def _redefault_multiplier(self, paths: Paths, economy: np.ndarray) -> np.ndarray:
        return self.odds_multiplier(economy)


@dataclass(frozen=True)
class CalibratedProjection(Projection):
    """The calibration's response replaces the model's terms in unemployment, whose rise measures downturns."""

    calibration: Calibration

    @property
    def weight_on_anchor(self) -> float:
        return self.calibration.response.weight_on_anchor if self.calibration.response else 0.0

    @property
    def period_multipliers(self) -> np.ndarray:
        return self.calibration.period_multipliers(self.period_ends)[:, self._class_states]

    def with_drawn_coefficients(self, rng: np.random.Generator) -> Self:
        return replace(self, calibration=self.calibration.drawn(rng))

    def drawn_runs(self, paths: Paths, rng: np.random.Generator, draws: int) -> Iterator[Flows]:
        # A draw only multiplies the economy's odds, so all of them can run side by side.
        own, ends = self.calibration, self.period_ends
        drawn = [own.drawn(rng) for _ in range(draws)]
        shifts = np.stack([one.today - own.today for one in drawn], -1).repeat(len(paths), -1)[None, None]
        if own.response:
            slopes = [one.response.slopes - own.response.slopes for one in drawn if one.response]
            drivers = own.response.transition_drivers(paths, self.regions, ends)
            moved = np.einsum("ndso,sodprt->rtsonp", slopes, drivers)
            shifts = shifts + moved.reshape(*moved.shape[:4], -1)
        more_odds = np.exp(shifts)[:, :, self._class_states]
        yield self.run(Paths.side_by_side([paths] * draws), more_odds=more_odds)

    def economy(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        held, state = self.calibration.held, self._class_states
        table = self.odds.economy(paths, self.regions, period_ends, held)
        if not (response := self.calibration.response):
            return table
        if len(set(state)) < len(state):
            # A formula's interactions say which accounts respond more than others, and the calibration how much all do.
            fitted = (super().economy(paths, period_ends) / table) ** (1 - response.weight_on_anchor)
            past = self.odds.economy(self.history, self.regions, self.past_ends, held)
            weights = (state[:, None] == state) * (self._class_defaults(past).sum(axis=0) + 1e-12)
            weights /= weights.sum(axis=1, keepdims=True)
            table *= fitted / np.einsum("cd,rtdop->rtcop", weights, fitted)
        return table * np.exp(response.log_odds(paths, self.regions, period_ends))[:, :, state]

    def _downturn_measure(self, paths: Paths, period_ends: np.ndarray, economy: np.ndarray) -> np.ndarray:
        return self._rise(paths, period_ends)

    def _past_downturns(self, migration: Migration, ends: pd.Series) -> tuple[pd.Series, list[float]]:
        rise = pd.Series(self._rise(self.history, ends.to_numpy())[:, 0], ends.index)
        # The deeper a period lies in a downturn, the more it counts.
        depth = (rise - DOWNTURN_RISE).clip(lower=0)
        return depth, migration.levels(rise, depth)

    def _redefault_multiplier(self, paths: Paths, economy: np.ndarray) -> np.ndarray:
        if not (response := self.calibration.response):
            return self.calibration.level * self.odds_multiplier(economy)
        ahead = self._mean_over_regions(response.loss_multiplier(paths, self.regions, self.period_ends))
        past = self._mean_over_regions(response.loss_multiplier(self.history, self.regions, self.past_ends))
        # Cures are known only from the data's start, so their curves owe more to each later period.
        months_seen = self.past_ends - self.past_ends[0] + self.period_months
        return self.calibration.level * ahead / np.average(past[:, 0], weights=months_seen)

    def _rise(self, paths: Paths, period_ends: np.ndarray) -> np.ndarray:
        """The rise in unemployment over a year, as periods by paths. It is zero if the book does not respond."""
        if not (response := self.calibration.response):
            return np.zeros((len(period_ends), len(paths)))
        _, rise = response.drivers(paths, self.regions, period_ends)
        return self._mean_over_regions(rise)

    def _mean_over_regions(self, values: np.ndarray) -> np.ndarray:
        """Average paths by regions by periods over the book's accounts, which gives periods by paths."""
        return np.average(values, 1, np.bincount(self.group_region[self.group], self.accounts_today)).T

    @property
    def _class_states(self) -> np.ndarray:
        return pd.Categorical(self.odds.classes["from_state"], LIVE).codes
