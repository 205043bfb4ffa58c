"""The logit's sums over rows that are mostly zeros. A row's cost grows with its entries, not its terms squared."""

from functools import partial

import numpy as np

from cardrisk.runtime.kernels import compiled


@compiled
def compress(columns: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Terms by rows, less `shift`, as the start of each row, and the term and value of each entry."""
    terms, rows = columns.shape
    starts = np.zeros(rows + 1, np.uint32)
    where, values = np.empty(columns.size, np.uint16), np.empty(columns.size)
    entry = 0
    for i in range(rows):
        for j in range(terms):
            where[entry], values[entry] = j, columns[j, i] - shift[j]
            entry += values[entry] != 0
        starts[i + 1] = entry
    return starts, where[:entry].copy(), values[:entry].copy()


@partial(compiled, fastmath={"contract"})
def sums(x: tuple, y: np.ndarray, beta: tuple) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood, and the lower triangle of X'WX and X'W for several weights W.

    The weights of X'WX are the information's, for each pair of outcomes j >= k, and then the row's count.
    Those of X'W are each outcome's residual, and then the row's count. `beta` is a tuple of rows, so that
    their number is known when it is compiled, and the inner loops unroll.
    """
    starts, where, values = x
    free, terms = len(beta), len(beta[0])
    width = free * (free + 1) // 2 + 1
    products, totals = np.zeros((terms, terms, width)), np.zeros((terms, free + 1))
    p, residuals, weights = np.empty(free), np.empty(free + 1), np.empty(width)
    likelihood = 0.0
    for i in range(len(y)):
        entries = range(np.uint64(starts[i]), np.uint64(starts[i + 1]))
        top, n, fitted = 0.0, y[i, 0], 0.0
        for j in range(free):
            eta = 0.0
            for e in entries:
                eta += beta[j][where[e]] * values[e]
            p[j], top, n, fitted = eta, max(top, eta), n + y[i, j + 1], fitted + y[i, j + 1] * eta
        total = np.exp(-top) if top else 1.0
        for j in range(free):
            p[j] = np.exp(p[j] - top)
            total += p[j]
        likelihood += fitted - n * (top + np.log(total))
        pair = 0
        for j in range(free):
            p[j] /= total
            residuals[j] = y[i, j + 1] - n * p[j]
            for k in range(j + 1):
                weights[pair] = n * p[j] * ((j == k) - p[k])
                pair += 1
        residuals[free] = weights[pair] = n
        for e in entries:
            term, value = where[e], values[e]
            for j in range(free + 1):
                totals[term, j] += value * residuals[j]
            for f in range(np.uint64(starts[i]), e + np.uint64(1)):
                both, other = value * values[f], where[f]
                for w in range(width):
                    products[term, other, w] += both * weights[w]
    return likelihood, products, totals
