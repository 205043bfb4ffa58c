"""Random macro paths, learnt from national history up to the origin. Drawing needs NumPy alone."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import NATIONAL, UNEMPLOYMENT, Macro
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import Today, history_of
from cardrisk.scenarios.settings import GeneratorSettings
from cardrisk.simulation.paths.dynamics import Autoregression, Bootstrap

log = logging.getLogger(__name__)

LEVEL, LOG, LOG_ODDS = "level", "log", "log odds"


@dataclass(frozen=True)
class PathGenerator:
    """Quarters are modelled, each by its last month counting back from the origin, and joined by straight lines.

    A quarterly series that was repeated to months is thus read once a quarter, and paths start at today's level.
    """

    today: Today
    #: The series that move, and the scale on which each is modelled.
    scales: dict[str, str]
    dynamics: Autoregression | Bootstrap

    @classmethod
    def fit(
        cls, macro: Macro, regions: Sequence[str], origin: int, last_month: int, settings: GeneratorSettings
    ) -> "PathGenerator":
        """Every series of `macro` is modelled, so pass `macro.only(drivers)` to leave out those not in use."""
        if not macro.series:
            raise DataError("Random macro paths need a macro series, and none is in use.")
        today = Today.of(macro, regions, origin, last_month)
        monthly = pd.DataFrame({name: history_of(macro, name, origin)[NATIONAL] for name in macro.series})
        quarters = monthly.sort_index().iloc[::-3].iloc[::-1]
        allowed = _allowed(quarters.index.to_numpy(), settings)
        scales = {name: _scale(name, today) for name in _moving(quarters[allowed])}
        values = pd.DataFrame({name: _to_scale(quarters[name], scale) for name, scale in scales.items()})
        usable = values.where(pd.Series(allowed, values.index), axis=0)
        trending = np.array([scale == LOG for scale in scales.values()])
        if settings.method == "bootstrap":
            return cls(today, scales, Bootstrap.fit(usable, _recent(today, scales, 1), trending, settings))
        recent = _recent(today, scales, settings.lags + 1)
        return cls(today, scales, Autoregression.fit(usable, recent, trending, settings))

    def draw(self, rng: np.random.Generator, count: int) -> Paths:
        before, into = np.divmod(np.arange(self.today.months), 3)
        quarters, share = self.dynamics.draw(rng, count, before[-1] + 1), (into + 1) / 3
        moved = {}
        for column, (name, scale) in enumerate(self.scales.items()):
            spread = self.today.spreads[name]
            ends = _from_scale(quarters[..., column], scale).clip(*spread.bounds)
            moved[name] = spread.continued((1 - share) * ends[:, before] + share * ends[:, before + 1])
        return self.today.paths(moved, count)


def _allowed(ends: np.ndarray, settings: GeneratorSettings) -> np.ndarray:
    first, last = settings.window.bounds
    allowed = (first <= ends) & (ends <= last)
    for start, end in (period.bounds for period in settings.exclude):
        allowed &= (ends < start) | (ends - 2 > end)
    return allowed


def _moving(quarters: pd.DataFrame) -> list[str]:
    still = [name for name in quarters if quarters[name].nunique() == 1 and quarters[name].count() > 1]
    if len(still) == quarters.shape[1]:
        raise DataError(f"macro.{still[0]} never moves in the history for random paths. Give a longer one.")
    for name in still:
        log.warning("macro.%s never moves in the history for random paths, so they hold it still.", name)
    return [name for name in quarters if name not in still]


def _recent(today: Today, scales: dict[str, str], quarters: int) -> np.ndarray:
    """The last quarters by series, oldest first. Paths start from them even if they are not learnt from."""
    columns = []
    for name, scale in scales.items():
        values = today.spreads[name].past[-1, ::-3][:quarters]
        if np.isnan(values).any():
            lacking = months.spans(today.origin - 3 * np.flatnonzero(np.isnan(values)))
            raise DataError(f"Random paths start from macro.{name} in {lacking}, which it lacks.")
        columns.append(_to_scale(values[::-1], scale))
    return np.column_stack(columns)


def _scale(name: str, today: Today) -> str:
    """In log odds, unemployment stays a rate, and moves by more points when it is high."""
    if not today.spreads[name].in_logs:
        return LEVEL
    if name in UNEMPLOYMENT and today.spreads[name].bounds[1] < 100:
        return LOG_ODDS
    return LOG


def _to_scale(values: np.ndarray, scale: str) -> np.ndarray:
    if scale == LEVEL:
        return values
    return np.log(values if scale == LOG else values / (100 - values))


def _from_scale(values: np.ndarray, scale: str) -> np.ndarray:
    if scale == LEVEL:
        return values
    return np.exp(values) if scale == LOG else 100 / (1 + np.exp(-values))
