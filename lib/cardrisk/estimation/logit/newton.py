"""The multinomial logit's likelihood, and Newton's method on it. Pure array functions.

X is rows by terms. Y is rows by outcomes and holds weighted counts, with the base outcome first. Beta has
a row for each outcome but the base.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from cardrisk.errors import FitError
from cardrisk.estimation.arrays import Sums

#: Standard deviation of the normal prior on a coefficient that would be infinite, per typical change.
PRIOR_SD = 5.0
MOST_EVALUATIONS = 300
#: The last step, in log odds per typical change. It is still taken, which leaves the coefficients off by
#: about its square. The information matrix is the one from before it, and off by about this share.
LAST_STEP = 1e-6
#: A direction is flat if its curvature is under this share of the largest.
FLAT = 1e-12
COLLINEAR = "The fit did not converge: its terms are nearly collinear. Simplify the formula."

Objective = Callable[[np.ndarray], Sums]


class Undetermined(FitError):
    """A search broke down. `flat` marks the coefficients along which the likelihood hardly changes."""

    def __init__(self, flat: np.ndarray):
        super().__init__(COLLINEAR)
        self.flat = flat


@dataclass(frozen=True)
class Solution:
    beta: np.ndarray
    log_likelihood: float
    covariance: np.ndarray | None
    #: The precision of each coefficient's prior: zero, unless it would be infinite.
    prior: np.ndarray
    evaluations: int
    #: Where each search ended. They are good starts for a like problem.
    stops: Sequence[np.ndarray] = ()


def log_probabilities(x: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Outcomes by rows."""
    eta = np.vstack([np.zeros(len(x)), beta @ x.T])
    eta -= eta.max(axis=0)
    return eta - np.log(np.exp(eta).sum(axis=0))


def derivatives(x: np.ndarray, y: np.ndarray, beta: np.ndarray) -> Sums:
    """The log likelihood, its gradient, and the information matrix (minus the Hessian)."""
    log_p, n = log_probabilities(x, beta), y.sum(axis=1)
    p = np.exp(log_p[1:])
    free, terms = beta.shape
    information = np.empty((free, terms, free, terms))
    for j in range(free):
        for k in range(j + 1):
            # A matrix times its own transpose costs half of a general product.
            root = x * np.sqrt(n * p[j] * (1 - p[j] if j == k else p[k]))[:, None]
            information[j, :, k] = information[k, :, j] = (1 if j == k else -1) * (root.T @ root)
    gradient = (y.T[1:] - n * p) @ x
    return np.asarray((y.T * log_p).sum()), gradient.ravel(), information.reshape(beta.size, beta.size)


def solve_definite(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solved at unit diagonal, so that dollars and indicators can share a design."""
    size = np.sqrt(np.diag(matrix))
    try:
        with np.errstate(all="ignore"):
            factor = scipy.linalg.cho_factor(matrix / np.outer(size, size))
            return (scipy.linalg.cho_solve(factor, (right.T / size).T).T / size).T
    except (np.linalg.LinAlgError, ValueError):
        raise FitError(COLLINEAR) from None


def maximise(
    objective: Objective,
    starts: Sequence[np.ndarray],
    scale: np.ndarray,
    exempt: np.ndarray,
    guide: Objective | None = None,
    shrink: bool = False,
) -> Solution:
    """Maximum likelihood, with a weak prior on just those coefficients that would be infinite without it.

    `scale` is each term's typical change, and terms that are `exempt` (the intercept) never get the prior.
    Each search that finds such coefficients is followed by another, from the next of `starts` if there is one.
    A `guide` is a cheap likeness of the objective, which saves steps and does not change the answer.

    If a search breaks down, `shrink` gives the prior to the coefficients at fault, and as a last resort to all.
    Otherwise that raises `Undetermined`.
    """
    shape, size = starts[0].shape, starts[0].size
    if not size:
        return Solution(starts[0], 0.0, np.empty((0, 0)), np.zeros(shape), 0, starts)
    scale, exempt = np.broadcast_to(scale, shape).ravel(), np.broadcast_to(exempt, shape).ravel()
    penalised, spent = np.zeros(size, bool), 0
    stops: list[np.ndarray] = []
    while True:
        prior = penalised * (scale / PRIOR_SD) ** 2
        search = _Search(objective, starts[min(len(stops), len(starts) - 1)], scale, prior, guide)
        free = ~exempt & ~penalised
        try:
            diverging = search.run()
            if not diverging.any():
                beta = search.beta.reshape(shape)
                covariance = solve_definite(search.information, np.eye(size))
                spent += search.evaluations
                return Solution(
                    beta, search.likelihood, covariance, prior.reshape(shape), spent, [*stops, beta]
                )
            if not (diverging & free).any():
                raise FitError("A coefficient grows without bound.")
        except FitError:
            flat = search.flat()
            if not (shrink and free.any()):
                raise Undetermined(flat.reshape(shape)) from None
            diverging = flat if (flat & free).any() else free
        spent += search.evaluations
        stops.append(search.beta.reshape(shape))
        penalised = penalised | (diverging & free)


class _Search:
    """One damped Newton search under a fixed prior."""

    beta: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    def __init__(
        self,
        objective: Objective,
        start: np.ndarray,
        scale: np.ndarray,
        precision: np.ndarray,
        guide: Objective | None,
    ):
        self.objective, self.shape, self.scale, self.precision = objective, start.shape, scale, precision
        self.guide, self.evaluations = guide, 0
        self._move_to(start.ravel())

    def run(self) -> np.ndarray:
        """Search to the maximum, or until it is plain which coefficients have none. Returns those."""
        previous = np.inf
        while True:
            step = solve_definite(self.information, self.gradient)
            moves, gain = np.abs(step * self.scale), float(step @ self.gradient)
            if moves.max() < LAST_STEP or (gain < 1e-15 and moves.max() < 0.05):
                self.beta = self.beta + step
                return np.zeros(step.size, bool)
            # Near a maximum the gain falls quadratically. Without one it falls slowly and steps stay long.
            if (0.1 * previous < gain < 1e-4 or gain < 1e-15) and moves.max() > 0.05:
                return moves > 0.01 * moves.max()
            previous = gain
            reach = 2 + np.abs(self.beta * self.scale).max()
            if self.guide and moves.max() < reach:
                step = self._bent(step, self.guide)
            self._climb(step * min(1.0, reach / moves.max()))

    def flat(self) -> np.ndarray:
        """The coefficients that make up the directions in which the likelihood curves least."""
        curvatures, directions = np.linalg.eigh(
            np.nan_to_num(self.information / np.outer(self.scale, self.scale))
        )
        parts = np.abs(directions[:, curvatures <= max(curvatures[0], FLAT * curvatures[-1])])
        return (parts > 0.1 * parts.max(axis=0)).any(axis=1)

    def _bent(self, step: np.ndarray, guide: Objective) -> np.ndarray:
        """Newton's step takes the gradient to be linear. The guide shows by how much it is not."""
        _, before, information = guide(self.beta.reshape(self.shape))
        _, after, _ = guide((self.beta + step).reshape(self.shape))
        bend = solve_definite(self.information, after - before + information @ step)
        # A step toward an infinite coefficient bends by 1/e of its length, and so is left alone.
        is_slight = np.abs(bend * self.scale).max() < 0.25 * np.abs(step * self.scale).max()
        return step + bend if is_slight else step

    def _climb(self, step: np.ndarray) -> None:
        origin, floor = self.beta, self.value - 1e-11 * (1 + abs(self.value))
        self._move_to(origin + step)
        while not self.value >= floor:
            step = step / 2
            self._move_to(origin + step)

    def _move_to(self, beta: np.ndarray) -> None:
        self.evaluations += 1
        if self.evaluations > MOST_EVALUATIONS:
            raise FitError(f"The fit did not converge in {MOST_EVALUATIONS} steps. Simplify the formula.")
        likelihood, gradient, information = self.objective(beta.reshape(self.shape))
        self.beta, self.likelihood = beta, float(likelihood)
        self.value = self.likelihood - 0.5 * float(self.precision @ beta**2)
        self.gradient = gradient - self.precision * beta
        self.information = information + np.diag(self.precision)
