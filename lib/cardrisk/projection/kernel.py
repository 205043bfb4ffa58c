"""The projection's inner loop. The last axis of every array is the macro path, so it runs on vector units.

Names that end in `_at` are flat positions. There, an array has the accounts of each path, and then their dollars.
"""

from functools import partial

import numpy as np
from numba import njit

from cardrisk.projection.lanes import LANES, load, store
from cardrisk.runtime.kernels import compiled

#: Positions in the totals: live accounts and dollars at a step's start, and those that default in it.
ACCOUNTS, DOLLARS, DEFAULTS, GROSS_LOSS = range(4)
#: The first three of `STATES` are live, and the fourth is default.
DEFAULT_OUTCOME, OUTCOMES = 3, 5


def carry(
    groups: tuple,
    cells: tuple,
    graph: tuple,
    hardness: np.ndarray,
    odds: tuple,
    ratios: tuple,
    totals: np.ndarray,
) -> None:
    """Take one group of accounts at a time through every step, so that its arrays stay in the cache.

    `totals` is segments by steps by buckets of lateness by its four positions by paths. One step more than is
    projected holds what is left at the end. `hardness` is steps by paths.
    """
    assert odds[4].shape[-1] == ratios[4].shape[-1] == hardness.shape[-1] == totals.shape[-1], (
        "The kernel checks no bounds."
    )
    wide = _whole_lanes(totals)
    held, met = (np.zeros((len(places), 2, wide.shape[-1])) for places in graph[:2])
    room = held, met, np.zeros(len(held), bool), np.zeros(len(met), bool)
    macro_a, macro_b, hardness = map(_whole_lanes, (odds[4], ratios[4], hardness))
    _carry(groups, cells, graph, hardness, odds[:4], macro_a, ratios[:4], macro_b, wide, room)
    totals[:] = wide[..., : totals.shape[-1]]


def _whole_lanes(array: np.ndarray) -> np.ndarray:
    """The last path is repeated to fill the last vector."""
    paths = array.shape[-1]
    return np.ascontiguousarray(array.take(np.arange(paths + -paths % LANES), -1, mode="clip"))


# It allocates nothing, so Numba need not count references, which would take most of its time.
@partial(compiled, _nrt=False)
def _carry(
    groups: tuple,
    cells: tuple,
    graph: tuple,
    hardness: np.ndarray,
    odds: tuple,
    macro_a: np.ndarray,
    ratios: tuple,
    macro_b: np.ndarray,
    totals: np.ndarray,
    room: tuple,
) -> None:
    region, segment, from_zero, is_new = groups
    first_cell, cell_node, cell_sums = cells
    junction, first_edge, target, shares, idle_state, bucket = graph
    (group_a, node_a, class_a, a), (group_b, node_b, class_b, b) = odds, ratios
    steps, buckets, paths = totals.shape[1] - 1, totals.shape[2], totals.shape[4]
    held, met, occupied, reached = room
    for g in range(len(region)):
        for c in range(first_cell[g], first_cell[g + 1]):
            occupied[cell_node[c]] = True
            for p in range(paths):
                held[cell_node[c], 0, p] += cell_sums[c, 0]
                held[cell_node[c], 1, p] += cell_sums[c, 1]
        end_at = (segment[g] * (steps + 1) + steps) * buckets * 4 * paths
        for t in range(steps):
            for n in range(len(held)):
                if not occupied[n]:
                    continue
                row_a, row_b = group_a[g, t] + node_a[n], group_b[g, t] + node_b[n]
                a_at = ((region[g] * steps + t) * macro_a.shape[2] + class_a[row_a]) * OUTCOMES * paths
                b_at = ((region[g] * steps + t) * macro_b.shape[2] + class_b[row_b]) * OUTCOMES * paths
                total_at = ((segment[g] * (steps + 1) + t) * buckets + bucket[n]) * 4 * paths
                here_at, occupied[n] = n * 2 * paths, False
                weights = a[row_a, 0], a[row_a, 1], a[row_a, 2], a[row_a, 3], a[row_a, 4]
                _open(held, here_at, weights, macro_a, a_at, totals, total_at, paths)
                for k in range(DEFAULT_OUTCOME + 1):
                    if a[row_a, k] == 0:
                        continue
                    grant = from_zero[g, idle_state[n], k] if idle_state[n] >= 0 else 0.0
                    move = a[row_a, k], a_at + k * paths, b[row_b, k], b_at + k * paths, grant
                    if k == DEFAULT_OUTCOME or t + 1 == steps:
                        into_at = total_at + DEFAULTS * paths if k == DEFAULT_OUTCOME else end_at
                        _flow(held, here_at, move, macro_a, macro_b, totals, into_at, paths)
                    else:
                        reached[junction[n, k]] = True
                        _flow(held, here_at, move, macro_a, macro_b, met, junction[n, k] * 2 * paths, paths)
                _clear(held, here_at, paths)
            _migrate(met, reached, first_edge, target, shares[is_new[g, t]], hardness, t, held, occupied)


@njit(inline="always")
def _open(
    held: np.ndarray,
    here_at: int,
    a: tuple,
    macro: np.ndarray,
    a_at: int,
    totals: np.ndarray,
    total_at: int,
    paths: int,
) -> None:
    """Add a node to the totals, and divide it by the sum of its odds."""
    for p in range(0, paths, LANES):
        odds = a[0] * load(macro, a_at + p)
        for k in range(1, OUTCOMES):
            odds = odds + a[k] * load(macro, a_at + k * paths + p)
        scale = 1.0 / odds
        for q in (p, paths + p):
            amount = load(held, here_at + q)
            store(totals, total_at + q, load(totals, total_at + q) + amount)
            store(held, here_at + q, amount * scale)


@njit(inline="always")
def _flow(
    held: np.ndarray,
    here_at: int,
    move: tuple,
    macro_a: np.ndarray,
    macro_b: np.ndarray,
    into: np.ndarray,
    into_at: int,
    paths: int,
) -> None:
    a, a_at, b, b_at, grant = move
    for p in range(0, paths, LANES):
        odds, accounts = a * load(macro_a, a_at + p), load(held, here_at + p)
        dollars = load(held, here_at + paths + p) * b * load(macro_b, b_at + p) + accounts * grant
        store(into, into_at + p, load(into, into_at + p) + odds * accounts)
        store(into, into_at + paths + p, load(into, into_at + paths + p) + odds * dollars)


@njit(inline="always")
def _clear(array: np.ndarray, at: int, paths: int) -> None:
    for p in range(0, 2 * paths, LANES):
        store(array, at + p, 0.0)


@njit(inline="always")
def _migrate(
    met: np.ndarray,
    reached: np.ndarray,
    first_edge: np.ndarray,
    target: np.ndarray,
    shares: np.ndarray,
    hardness: np.ndarray,
    t: int,
    held: np.ndarray,
    occupied: np.ndarray,
) -> None:
    paths = met.shape[2]
    for j in range(len(met) - 1):
        if reached[j]:
            from_at, reached[j] = j * 2 * paths, False
            for e in range(first_edge[j], first_edge[j + 1]):
                occupied[target[e]] = True
                to_at, calm = target[e] * 2 * paths, (shares[e, 0, 0], shares[e, 0, 1])
                rise = shares[e, 1, 0] - calm[0], shares[e, 1, 1] - calm[1]
                for p in range(0, paths, LANES):
                    q, hard = paths + p, load(hardness, t * paths + p)
                    accounts, dollars = calm[0] + rise[0] * hard, calm[1] + rise[1] * hard
                    store(held, to_at + p, load(held, to_at + p) + accounts * load(met, from_at + p))
                    store(held, to_at + q, load(held, to_at + q) + dollars * load(met, from_at + q))
            _clear(met, from_at, paths)
