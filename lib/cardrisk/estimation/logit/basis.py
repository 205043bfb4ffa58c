"""The columns that a logit is fitted on, and its sums over a block of them."""

from dataclasses import dataclass

import numpy as np

from cardrisk.estimation.design import INTERCEPT, Design
from cardrisk.estimation.logit.newton import derivatives
from cardrisk.estimation.reduce import Sums


@dataclass(frozen=True)
class Basis:
    """The columns that are fitted, centred so that a year or its square does not pass for the intercept."""

    design: Design
    counts: list[str]
    #: Rescales the weights to add up to the number of rows, so that they do not pass for more data.
    per_row: float
    shift: np.ndarray
    keep: np.ndarray

    @property
    def terms(self) -> list[str]:
        return [term for term, kept in zip(self.design.terms, self.keep, strict=True) if kept]

    @property
    def is_intercept(self) -> np.ndarray:
        return np.array([term == INTERCEPT for term in self.terms], dtype=bool)

    def columns(self, x: np.ndarray) -> np.ndarray:
        return x - self.shift if self.keep.all() else (x - self.shift)[:, self.keep]

    def uncentring(self) -> np.ndarray:
        """The matrix that turns one outcome's coefficients into those of the design's own columns."""
        return np.eye(len(self.terms)) - np.outer(self.is_intercept, self.shift[self.keep])

    def derivatives(self, x: np.ndarray, y: np.ndarray, beta: np.ndarray) -> Sums:
        return derivatives(self.columns(x), y * self.per_row, beta)

    def survey(self, x: np.ndarray, y: np.ndarray, beta: np.ndarray | None) -> Sums:
        """The columns' moments, and in the same pass the derivatives at `beta`."""
        x, y = self.columns(x), y * self.per_row
        n = y.sum(axis=1)
        root = x * np.sqrt(n)[:, None]
        return np.asarray(n.sum()), n @ x, root.T @ root, *(() if beta is None else derivatives(x, y, beta))
