"""The projection's inner loop. The last axis of every array is the macro path, so it runs on vector units.

It carries two streams through the graph: accounts, and an amount, which is their credit lines or their balances.
Names that end in `_at` are flat positions. There, an array has the accounts of each path, and then their amounts.
"""

from functools import partial

import numpy as np
from numba import njit

from cardrisk.projection.lanes import LANES, load, store
from cardrisk.runtime.kernels import compiled

#: Positions in the totals: live accounts at a period's start, their balance at its end, and what defaults in it.
ACCOUNTS, BALANCE, DEFAULTS, GROSS_LOSS = range(4)
#: The first three of `STATES` are live, and the fourth is default.
DEFAULT_OUTCOME, OUTCOMES = 3, 5


def carry(
    groups: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    totals: np.ndarray,
) -> None:
    """Take one group of accounts at a time through every period, so that its arrays stay in the cache.

    `totals` is segments by periods by buckets of lateness by its four positions by paths. The balance is all in the
    first bucket. `downturn` is periods by paths. `odds` and `ratios` each end with their table of the economy.
    """
    assert odds[-1].shape[-1] == ratios[-1].shape[-1] == downturn.shape[-1] == totals.shape[-1], (
        "The kernel checks no bounds."
    )
    wide = _whole_lanes(totals)
    held, met = (np.zeros((len(places), 2, wide.shape[-1])) for places in graph[:2])
    room = held, met, np.zeros(len(held), bool), np.zeros(len(met), bool)
    macro_a, macro_b, downturn = map(_whole_lanes, (odds[-1], ratios[-1], downturn))
    _carry(groups, cells, graph, downturn, odds[:-1], macro_a, ratios[:-1], macro_b, wide, room)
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
    downturn: np.ndarray,
    odds: tuple,
    macro_a: np.ndarray,
    ratios: tuple,
    macro_b: np.ndarray,
    totals: np.ndarray,
    room: tuple,
) -> None:
    region, segment, from_zero, move_class = groups
    first_cell, cell_node, cell_sums = cells
    junction, first_edge, target, edge_move, shares, closing, idle_state, bucket = graph
    # `a` has the odds of an account, and `c` those of a unit of the amount, which `b` then multiplies.
    (group_a, node_a, class_a, a, c), (group_b, node_b, class_b, b) = odds, ratios
    periods, buckets, paths = totals.shape[1], totals.shape[2], totals.shape[4]
    held, met, occupied, reached = room
    for g in range(len(region)):
        for cell in range(first_cell[g], first_cell[g + 1]):
            occupied[cell_node[cell]] = True
            for p in range(paths):
                held[cell_node[cell], 0, p] += cell_sums[cell, 0]
                held[cell_node[cell], 1, p] += cell_sums[cell, 1]
        for t in range(periods):
            step_at, kind = (segment[g] * periods + t) * buckets * 4 * paths, move_class[g, t]
            for n in range(len(held)):
                if not occupied[n]:
                    continue
                row_a, row_b = group_a[g, t] + node_a[n], group_b[g, t] + node_b[n]
                a_at = ((region[g] * periods + t) * macro_a.shape[2] + class_a[row_a]) * OUTCOMES * paths
                b_at = ((region[g] * periods + t) * macro_b.shape[2] + class_b[row_b]) * OUTCOMES * paths
                total_at, here_at, occupied[n] = step_at + bucket[n] * 4 * paths, n * 2 * paths, False
                of_accounts = a[row_a, 0], a[row_a, 1], a[row_a, 2], a[row_a, 3], a[row_a, 4]
                of_amounts = c[row_a, 0], c[row_a, 1], c[row_a, 2], c[row_a, 3], c[row_a, 4]
                _open(held, here_at, of_accounts, of_amounts, macro_a, a_at, totals, total_at, paths)
                for k in range(DEFAULT_OUTCOME + 1):
                    if a[row_a, k] == 0:
                        continue
                    grant = from_zero[g, idle_state[n], k] if idle_state[n] >= 0 else 0.0
                    move = a[row_a, k], a_at + k * paths, c[row_a, k] * b[row_b, k], b_at + k * paths, grant
                    if k == DEFAULT_OUTCOME:
                        _flow(
                            held, here_at, move, macro_a, macro_b, totals, total_at + DEFAULTS * paths, paths
                        )
                    else:
                        reached[junction[n, k]] = True
                        _flow(held, here_at, move, macro_a, macro_b, met, junction[n, k] * 2 * paths, paths)
                _clear(held, here_at, paths)
            for j in range(len(met) - 1):
                if reached[j]:
                    reached[j], from_at = False, j * 2 * paths
                    _close(
                        met, from_at, closing[kind, j, 0], closing[kind, j, 1], downturn, t, totals, step_at
                    )
                    for e in range(first_edge[j], first_edge[j + 1] if t + 1 < periods else 0):
                        calm = shares[kind, edge_move[e], 0, 0], shares[kind, edge_move[e], 0, 1]
                        rise = (
                            shares[kind, edge_move[e], 1, 0] - calm[0],
                            shares[kind, edge_move[e], 1, 1] - calm[1],
                        )
                        occupied[target[e]] = True
                        _migrate(met, from_at, calm, rise, downturn, t, held, target[e] * 2 * paths)
                    _clear(met, from_at, paths)


@njit(inline="always")
def _open(
    held: np.ndarray,
    here_at: int,
    a: tuple,
    c: tuple,
    macro: np.ndarray,
    a_at: int,
    totals: np.ndarray,
    total_at: int,
    paths: int,
) -> None:
    """Add a node's accounts to the totals, and divide each stream by the sum of its odds."""
    for p in range(0, paths, LANES):
        economy = load(macro, a_at + p)
        of_accounts, of_amounts = a[0] * economy, c[0] * economy
        for k in range(1, OUTCOMES):
            economy = load(macro, a_at + k * paths + p)
            of_accounts, of_amounts = of_accounts + a[k] * economy, of_amounts + c[k] * economy
        accounts = load(held, here_at + p)
        store(totals, total_at + p, load(totals, total_at + p) + accounts)
        store(held, here_at + p, accounts / of_accounts)
        store(held, here_at + paths + p, load(held, here_at + paths + p) / of_amounts)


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
        economy = load(macro_a, a_at + p)
        accounts = load(held, here_at + p) * a * economy
        amount = load(held, here_at + paths + p) * b * economy * load(macro_b, b_at + p) + accounts * grant
        store(into, into_at + p, load(into, into_at + p) + accounts)
        store(into, into_at + paths + p, load(into, into_at + paths + p) + amount)


@njit(inline="always")
def _clear(array: np.ndarray, at: int, paths: int) -> None:
    for p in range(0, 2 * paths, LANES):
        store(array, at + p, 0.0)


@njit(inline="always")
def _close(
    met: np.ndarray,
    from_at: int,
    calm: float,
    hard: float,
    downturn: np.ndarray,
    t: int,
    totals: np.ndarray,
    step_at: int,
) -> None:
    """Add what a junction's accounts owe at the period's end to the totals."""
    paths = met.shape[2]
    for p in range(0, paths, LANES):
        owed = (calm + (hard - calm) * load(downturn, t * paths + p)) * load(met, from_at + paths + p)
        store(totals, step_at + BALANCE * paths + p, load(totals, step_at + BALANCE * paths + p) + owed)


@njit(inline="always")
def _migrate(
    met: np.ndarray,
    from_at: int,
    calm: tuple,
    rise: tuple,
    downturn: np.ndarray,
    t: int,
    held: np.ndarray,
    to_at: int,
) -> None:
    paths = met.shape[2]
    for p in range(0, paths, LANES):
        q, weight = paths + p, load(downturn, t * paths + p)
        accounts, amounts = calm[0] + rise[0] * weight, calm[1] + rise[1] * weight
        store(held, to_at + p, load(held, to_at + p) + accounts * load(met, from_at + p))
        store(held, to_at + q, load(held, to_at + q) + amounts * load(met, from_at + q))
