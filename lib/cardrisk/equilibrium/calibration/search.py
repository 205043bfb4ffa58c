"""A bounded search for a point whose misses are all within 1, where some points have no answer at all."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

#: Wide enough for a slope to show through the solver's own tolerance, as a share of the range.
STEP = 0.005
#: The scan of the whole box has 2 ** SCAN points.
SCAN = 3


class _Stop(Exception):
    pass


@dataclass
class Search:
    """`misses` maps a point of the unit cube to misses in units of their tolerance, or to None."""

    misses: Callable[[np.ndarray], np.ndarray | None]
    size: int
    budget: int
    tried: dict[tuple[float, ...], np.ndarray] = field(default_factory=dict)
    exhausted: bool = False

    @property
    def best(self) -> np.ndarray | None:
        """A point that meets every target, or else the one with the least sum of squared misses."""
        solved = {point: m for point, m in self.tried.items() if np.isfinite(m).all()}
        ranked = sorted(solved, key=lambda p: (np.abs(solved[p]).max() > 1, solved[p] @ solved[p]))
        return np.array(ranked[0]) if ranked else None

    def run(self, start: np.ndarray) -> None:
        """Moments need not be monotone, so a descent that ends short is followed by one from a scan's best."""
        with suppress(_Stop):
            self._descend(start)
            scan = qmc.Sobol(len(start), scramble=False).random_base2(SCAN)
            scan = np.vstack([scan, np.ones(len(start))])
            self._descend(min(scan, key=lambda p: np.nan_to_num(np.sum(self._at(p) ** 2), nan=np.inf)))

    def _descend(self, start: np.ndarray) -> None:
        # The trust region starts as wide as the point is far from the origin, hence the shift.
        start = np.clip(start, 1e-9, 1 - 1e-9) + 1
        if np.isfinite(self._at(start - 1)).all():
            least_squares(
                lambda x: self._at(x - 1),
                start,
                lambda x: self._slopes(x - 1),
                bounds=(1, 2),
                method="dogbox",
                ftol=1e-4,
                xtol=1e-5,
            )

    def _slopes(self, point: np.ndarray) -> np.ndarray:
        return np.column_stack([self._slope(point, axis) for axis in np.eye(len(point))])

    def _slope(self, point: np.ndarray, axis: np.ndarray) -> np.ndarray:
        for step in (STEP, -STEP):
            if 0 <= point @ axis + step <= 1 and np.isfinite(moved := self._at(point + step * axis)).all():
                return (moved - self._at(point)) / step
        return np.zeros(self.size)

    def _at(self, point: np.ndarray) -> np.ndarray:
        """NaN where there is no answer, which makes the optimiser shorten its step."""
        key = tuple(np.round(point, 8).tolist())
        if key not in self.tried:
            if len(self.tried) >= self.budget:
                self.exhausted = True
                raise _Stop
            found = self.misses(np.array(key))
            self.tried[key] = np.full(self.size, np.nan) if found is None else found
            if (np.abs(self.tried[key]) <= 1).all():
                raise _Stop
        return self.tried[key]
