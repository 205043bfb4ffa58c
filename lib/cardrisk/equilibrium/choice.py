"""One year's choice of leisure and saving, given the value W of each level of next year's assets.

With cash m and saving b', the household has y = m - b' besides its wage ws. Leisure follows from y in
closed form (Appendix B.1), which leaves a concave utility U(y). W is linear between the nodes b and,
because of the option to file, not concave.
"""

from typing import NamedTuple

import numpy as np

from cardrisk.runtime.kernels import compiled


class Earner(NamedTuple):
    ws: float
    eta: float
    sigma: float
    #: For someone who works, c^eta l^(1-eta) = kappa (ws + y).
    kappa: float
    #: The y from which the household stops working.
    idle: float


@compiled
def earner(ws: float, eta: float, sigma: float) -> Earner:
    return Earner(ws, eta, sigma, eta**eta * ((1 - eta) / ws) ** (1 - eta), ws * eta / (1 - eta))


@compiled
def crra(bundle: float, sigma: float) -> float:
    return np.log(bundle) if sigma == 1 else bundle ** (1 - sigma) / (1 - sigma)


@compiled
def utility(y: float, e: Earner) -> float:
    if y <= -e.ws:
        return -np.inf
    return crra(e.kappa * (e.ws + y) if y < e.idle else y**e.eta, e.sigma)


@compiled
def marginal_utility(y: float, e: Earner) -> float:
    if y < e.idle:
        return e.kappa * (e.kappa * (e.ws + y)) ** -e.sigma
    return e.eta * y ** (e.eta * (1 - e.sigma) - 1)


@compiled
def _cost_of(u: float, e: Earner) -> float:
    """The least y that gives utility u."""
    if e.sigma != 1 and u * (1 - e.sigma) <= 0:
        return np.inf if e.sigma > 1 else -e.ws
    bundle = np.exp(u) if e.sigma == 1 else (u * (1 - e.sigma)) ** (1 / (1 - e.sigma))
    y = bundle / e.kappa - e.ws
    return y if y < e.idle else bundle ** (1 / e.eta)


@compiled
def euler(b: np.ndarray, W: np.ndarray, e: Earner) -> tuple[np.ndarray, np.ndarray]:
    """For each segment of W, the y at which U'(y) equals its slope, and U(y). The last node has none."""
    y, u = np.full(len(b), np.inf), np.zeros(len(b))
    at_idle = marginal_utility(e.idle, e)
    for j in range(len(b) - 1):
        slope = (W[j + 1] - W[j]) / (b[j + 1] - b[j])
        if slope > at_idle:
            y[j] = (slope / e.kappa) ** (-1 / e.sigma) / e.kappa - e.ws
            u[j] = slope * (e.ws + y[j]) / (1 - e.sigma)
        elif slope > 0:
            y[j] = (slope / e.eta) ** (1 / (e.eta * (1 - e.sigma) - 1))
            u[j] = slope * y[j] / (e.eta * (1 - e.sigma))
        if e.sigma == 1:
            u[j] = utility(y[j], e)
    return y, u


@compiled
def envelope(
    m: np.ndarray, b: np.ndarray, W: np.ndarray, y: np.ndarray, u: np.ndarray, e: Earner
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best and second-best local maxima of U(m - b') + W(b') at each m, which must be increasing.

    Each segment is a local maximum over a known range of m (its endogenous grid points), so one pass
    finds them all. Returns their values, and b' as a node and a fraction of the way to the next.
    """
    V, node, t = np.full((2, len(m)), -np.inf), np.zeros((2, len(m)), np.uint32), np.zeros((2, len(m)))
    i = 0
    for j in range(len(b)):
        after = min(j + 1, len(b) - 1)
        start = b[j] + min(y[j - 1], y[j]) if j else -np.inf
        while i > 0 and m[i - 1] >= start:
            i -= 1
        while i < len(m) and m[i] < b[after] + y[j]:
            if m[i] >= start:
                part = max((m[i] - y[j] - b[j]) / (b[after] - b[j]), 0.0)
                value = W[j] + (u[j] + part * (W[after] - W[j]) if part else utility(m[i] - b[j], e))
                if value > V[0, i]:
                    V[1, i], node[1, i], t[1, i] = V[0, i], node[0, i], t[0, i]
                    V[0, i], node[0, i], t[0, i] = value, j, part
                elif value > V[1, i]:
                    V[1, i], node[1, i], t[1, i] = value, j, part
            i += 1
    return V, node, t


@compiled
def between(values: np.ndarray, j: int, t: float) -> float:
    return values[j] + t * (values[min(j + 1, len(values) - 1)] - values[j])


@compiled
def mix(
    m: np.ndarray, b: np.ndarray, V: np.ndarray, node: np.ndarray, t: np.ndarray, e: Earner
) -> tuple[np.ndarray, np.ndarray]:
    """Both choices of b', and the share of each node's households that makes each.

    Saving jumps where two local maxima tie. A node stands for the cell around it, so where the tie falls
    inside the cell, the part beyond takes the second. This keeps aggregates continuous in prices.
    """
    chosen, weight = np.empty_like(t), np.zeros_like(t)
    for i in range(len(m)):
        first, second = between(b, node[0, i], t[0, i]), between(b, node[1, i], t[1, i])
        if V[1, i] > -np.inf and first != second:
            slopes = abs(marginal_utility(m[i] - first, e) - marginal_utility(m[i] - second, e))
            cell = min((m[min(i + 1, len(m) - 1)] - m[max(i - 1, 0)]) / 2, abs(first - second) / 2)
            if V[0, i] - V[1, i] < slopes * cell / 2:
                weight[1, i] = 0.5 - (V[0, i] - V[1, i]) / (slopes * cell)
        chosen[0, i], chosen[1, i], weight[0, i] = first, second, 1 - weight[1, i]
    return chosen, weight


@compiled
def least_cash(target: float, b: np.ndarray, W: np.ndarray, y: np.ndarray, u: np.ndarray, e: Earner) -> float:
    """The m at which the best choice is worth `target`: exact, and on no grid."""
    least = np.inf
    for j in range(len(b)):
        if b[j] - e.ws >= least:
            break
        least = min(least, b[j] + _cost_of(target - W[j], e))
        if y[j] < np.inf and W[j] < target - u[j] < W[j + 1]:
            least = min(least, b[j] + y[j] + (b[j + 1] - b[j]) * (target - u[j] - W[j]) / (W[j + 1] - W[j]))
    return least
