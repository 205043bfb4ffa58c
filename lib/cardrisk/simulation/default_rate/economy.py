"""Draws of the economy, z* = Lu, on a scale where its history is close to normal."""

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class BoxCox:
    """(x - origin) / unit has a Box-Cox transform that is normal, with this mean and spread."""

    origin: float
    unit: float
    power: float
    mean: float
    spread: float
    #: Draws stay within these values. Unbounded, the inverse is undefined or infinite on part of the line.
    bounds: tuple[float, float]

    def scores(self, values: np.ndarray) -> np.ndarray:
        return (
            scipy.special.boxcox((values - self.origin) / self.unit, self.power) - self.mean
        ) / self.spread

    def values(self, scores: np.ndarray) -> np.ndarray:
        held = np.clip(scores, *self.scores(np.array(self.bounds)))
        return self.origin + self.unit * scipy.special.inv_boxcox(self.mean + self.spread * held, self.power)

    @property
    def capped(self) -> float:
        """The share of draws that are held at the upper bound."""
        return float(scipy.special.ndtr(-self.scores(np.array(self.bounds))[1]))


@dataclass(frozen=True)
class Probit:
    """History in ascending order, and the normal score of each rank. Draws stay within history's range."""

    ordered: np.ndarray
    ranks: np.ndarray

    def scores(self, values: np.ndarray) -> np.ndarray:
        distinct, which, counts = np.unique(self.ordered, return_inverse=True, return_counts=True)
        return np.interp(values, distinct, np.bincount(which, self.ranks) / counts)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.ranks, self.ordered)


@dataclass(frozen=True)
class Economy:
    """The joint distribution of some series. A series is one driver in one region, or in the nation."""

    transforms: list[BoxCox | Probit]
    #: L, where LL' is the correlation of the series' normal scores.
    cholesky: np.ndarray

    def draw(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Draws by series."""
        scores = self.cholesky @ rng.standard_normal((draws, len(self.transforms))).T
        return np.column_stack([t.values(row) for t, row in zip(self.transforms, scores, strict=True)])
