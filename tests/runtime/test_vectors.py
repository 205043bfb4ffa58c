"""Numba's type for floats side by side, against NumPy."""

import numpy as np
from numba import njit

from cardrisk.runtime.vectors import LANES, add, load, store, vectors


def test_vectors_are_worked_out_lane_by_lane():
    @njit
    def work(rows):
        a, b = load(rows, 0), load(rows, 1)
        store(rows, 2, (1.0 - a) * b / (a + 2.0) + 3.0 / b)
        store(rows, 3, 7.0)
        add(rows, 3, a - b * 0.5)

    rows = vectors(2, 2)
    a, b = rows[0] = np.random.default_rng(0).uniform(1, 2, (2, LANES))
    work(rows)
    np.testing.assert_allclose(rows[1], [(1 - a) * b / (a + 2) + 3 / b, 7 + a - b / 2], atol=1e-14)
    assert rows.ctypes.data % 64 == 0
