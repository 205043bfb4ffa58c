"""The stationary distribution over [s, status, node] (Appendix B.2).

Saving between two nodes is split between them so that its mean is kept.
"""

import numpy as np

from cardrisk.equilibrium.bellman import CLEAN, EXPENSE, FLAGGED, HIGH, LOW, Model
from cardrisk.equilibrium.household import Households
from cardrisk.errors import FitError
from cardrisk.runtime.kernels import compiled

Moves = tuple[np.ndarray, np.ndarray, np.ndarray]
MAX_YEARS = 50_000
#: Years between checks of convergence.
STRIDE = 8


def stationary(h: Households, start: np.ndarray | None, tolerance: float) -> np.ndarray:
    mass = _newcomers(h.model) if start is None else start.copy()
    if not _settle(mass, _moves(h.filing, h.weight, h.node, h.t), h.model, tolerance) <= tolerance:
        raise FitError("The distribution of households did not settle.")
    return mass / mass.sum()


def imbalance(h: Households, mass: np.ndarray) -> float:
    """The total mass that one more year would move."""
    following = mass.copy()
    _year(following, _moves(h.filing, h.weight, h.node, h.t), h.model)
    return float(np.abs(following - mass).sum())


def regrid(mass: np.ndarray, old: Model, new: Model) -> np.ndarray:
    """A first guess on a finer grid: each node's mass goes to the nearest new node."""
    nearest = np.interp(old.b, new.b, np.arange(len(new.b))).round().astype(int)
    return np.array([[np.bincount(nearest, row, len(new.b)) for row in rows] for rows in mass])


def _newcomers(model: Model) -> np.ndarray:
    mass = np.zeros((2, 3, len(model.b)))
    mass[:, CLEAN, model.zero] = 0.5
    return mass


@compiled
def _moves(filing: np.ndarray, weight: np.ndarray, node: np.ndarray, t: np.ndarray) -> Moves:
    """Each move from a state to a place in the flat array of [outcome, s, node], as two shares.

    The outcomes are: clean, flagged, and just filed.
    """
    n, count = filing.shape[2], 0
    source, target, shares = np.empty(18 * n, np.uint32), np.empty(18 * n, np.uint32), np.empty((18 * n, 2))
    for i in range(n):
        for s in range(2):
            for k in range(3):
                for c in range(3):
                    if c < 2:
                        share, part = weight[c, s, k, i], t[s, k, c, i]
                        place = (2 * (k // FLAGGED) + s) * n + np.int64(node[s, k, c, i])
                    else:
                        share, part, place = filing[s, k, i], 0.0, 4 * n + s
                    if share > 0:
                        source[count], target[count] = (3 * s + k) * n + i, place
                        shares[count, 0], shares[count, 1] = share * (1 - part), share * part
                        count += 1
    return source[:count], target[:count], shares[:count]


@compiled
def _year(mass: np.ndarray, moves: Moves, p: Model) -> None:
    """Choices, then next year's shocks, in place. A filer is flagged next year for certain."""
    (source, target, shares), n, flat = moves, len(p.b), mass.ravel()
    after = np.zeros(4 * n + 3)
    for move in range(len(source)):
        moving = flat[source[move]]
        if moving:
            after[target[move]] += moving * shares[move, 0]
            after[target[move] + np.uint32(1)] += moving * shares[move, 1]
    saved = after[: 4 * n].reshape(2, 2, n)
    for s in range(2):
        high, low, pi_x, rho = p.pi_s[HIGH, s], p.pi_s[LOW, s], p.pi_x, p.rho
        for i in range(n):
            flagged = high * saved[1, HIGH, i] + low * saved[1, LOW, i]
            clean = high * saved[0, HIGH, i] + low * saved[0, LOW, i] + rho * flagged
            mass[s, CLEAN, i], mass[s, EXPENSE, i] = (1 - pi_x) * clean, pi_x * clean
            mass[s, FLAGGED, i] = (1 - rho) * flagged
        mass[s, FLAGGED, p.zero] += high * after[4 * n + HIGH] + low * after[4 * n + LOW]


@compiled
def _settle(mass: np.ndarray, moves: Moves, p: Model, tolerance: float) -> float:
    for _ in range(MAX_YEARS // STRIDE):
        for _ in range(STRIDE - 1):
            _year(mass, moves, p)
        before = mass.copy()
        _year(mass, moves, p)
        change = np.abs(mass - before).sum()
        if not change > tolerance:
            break
    return change
