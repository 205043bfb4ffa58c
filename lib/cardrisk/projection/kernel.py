"""The projection's inner loop. The last axis of every array is the macro path, so it runs on vector units.

It carries two quantities through the graph: accounts, and an amount, which is their credit lines or their balances.
Names that end in `_at` are positions in a flattened array, where the accounts of each path precede their amounts.
Flat unsigned positions let Numba vectorise the loops over paths well. Ordinary indexing takes a third longer.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import njit

from cardrisk.runtime.kernels import compiled

#: Positions in the totals: live accounts at a period's start, their balance at its end, and what defaults in it.
ACCOUNTS, BALANCE, DEFAULTS, GROSS_LOSS = range(4)
#: The first three of `STATES` are live, and the fourth is default.
DEFAULT_OUTCOME, OUTCOMES = 3, 5
# Nothing here allocates, so Numba need not count references, which would take most of its time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}
_compiled: Any = partial(compiled, **_OPTIONS)
_inlined = njit(forceinline=True, **_OPTIONS)


def carry(
    groups: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    valued: tuple,
    totals: np.ndarray,
) -> None:
    """Add the projection to `totals`, one group of accounts at a time, so that its arrays stay in the cache.

    `totals` is segments by periods by delinquency buckets by its four positions by paths. In place of buckets, the
    balance has the whole and its late parts. `downturn` is periods by paths. `odds` and `ratios` each end with their
    table of the economy. `valued` has the period and the state of each path's `Valuation`, and each node's state.
    """
    assert odds[-1].shape[-1] == ratios[-1].shape[-1] == downturn.shape[-1] == totals.shape[-1], (
        "The kernel checks no bounds."
    )
    nodes, junctions = (np.zeros((len(places), 2, totals.shape[-1])) for places in graph[:2])
    scratch = nodes, junctions, np.zeros(len(nodes), bool), np.zeros(len(junctions), bool)
    odds, ratios = (tuple(map(np.ascontiguousarray, tables)) for tables in (odds, ratios))
    _carry(groups, cells, graph, np.ascontiguousarray(downturn), odds, ratios, valued, totals, scratch)


@_compiled
def _carry(
    groups: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    valued: tuple,
    totals: np.ndarray,
    scratch: tuple,
) -> None:
    region, segment, from_zero, move_class, enters = groups
    first_cell, cell_node, cell_sums = cells
    junction, first_edge, target, edge_move, shares, closing, idle_state, bucket = graph
    # `a` has the odds of an account, and `c` those of a unit of the amount, which the ratios `b` then multiply.
    (group_a, node_a, class_a, a, c, macro_a), (group_b, node_b, class_b, b, macro_b) = odds, ratios
    periods, buckets, paths = totals.shape[1], totals.shape[2], totals.shape[4]
    nodes, junctions, occupied, reached = scratch
    valued_at, valued_state, node_state = valued
    for g in range(len(region)):
        for cell in range(first_cell[g], first_cell[g + 1] if enters[g] < periods else 0):
            n = cell_node[cell]
            occupied[n] = True
            for p in range(paths):
                if enters[g] < valued_at[p]:
                    nodes[n, 0, p] += cell_sums[cell, 0]
                elif enters[g] == valued_at[p] and node_state[n] == valued_state[p]:
                    nodes[n, 0, p] += cell_sums[cell, 2]
                nodes[n, 1, p] += cell_sums[cell, 1]
        for t in range(enters[g], periods):
            is_valued = False
            for p in range(paths):
                is_valued |= valued_at[p] == t + 1
            period_at, kind = (segment[g] * periods + t) * buckets * 4 * paths, move_class[g, t]
            for n in range(len(nodes)):
                if not occupied[n]:
                    continue
                row_a, row_b = group_a[g, t] + node_a[n], group_b[g, t] + node_b[n]
                a_at = ((region[g] * periods + t) * macro_a.shape[2] + class_a[row_a]) * OUTCOMES * paths
                b_at = ((region[g] * periods + t) * macro_b.shape[2] + class_b[row_b]) * OUTCOMES * paths
                total_at, node_at, occupied[n] = period_at + bucket[n] * 4 * paths, n * 2 * paths, False
                of_accounts = a[row_a, 0], a[row_a, 1], a[row_a, 2], a[row_a, 3], a[row_a, 4]
                of_amounts = c[row_a, 0], c[row_a, 1], c[row_a, 2], c[row_a, 3], c[row_a, 4]
                _open(nodes, node_at, of_accounts, of_amounts, macro_a, a_at, totals, total_at)
                for k in range(DEFAULT_OUTCOME + 1):
                    if a[row_a, k] == 0:
                        continue
                    drawn = from_zero[g, idle_state[n], k] if idle_state[n] >= 0 else 0.0
                    move = a[row_a, k], a_at + k * paths, c[row_a, k] * b[row_b, k], b_at + k * paths, drawn
                    if k == DEFAULT_OUTCOME:
                        _flow(nodes, node_at, move, macro_a, macro_b, totals, total_at + DEFAULTS * paths)
                    else:
                        reached[junction[n, k]] = True
                        _flow(nodes, node_at, move, macro_a, macro_b, junctions, junction[n, k] * 2 * paths)
                _clear(nodes, node_at)
            for j in range(len(junctions) - 1):
                if not reached[j]:
                    continue
                reached[j], from_at = False, j * 2 * paths
                for part in range(closing.shape[2]):
                    calm, worst = closing[kind, j, part, 0], closing[kind, j, part, 1]
                    if calm == 0 and worst == 0:
                        break
                    for p in range(paths):
                        owed = (calm + (worst - calm) * downturn[t, p]) * _get(junctions, from_at + paths + p)
                        _add(totals, period_at + (part * 4 + BALANCE) * paths + p, owed)
                if is_valued:
                    for p in range(paths):
                        junctions[j, 0, p] *= valued_at[p] != t + 1
                for e in range(first_edge[j], first_edge[j + 1] if t + 1 < periods else 0):
                    occupied[target[e]] = True
                    share = shares[kind, edge_move[e]]
                    _migrate(junctions, from_at, share, downturn[t], nodes, target[e] * 2 * paths)
                    if is_valued:
                        for p in range(paths):
                            if valued_at[p] == t + 1 and valued_state[p] == node_state[target[e]]:
                                owed = share[0, 2] + (share[1, 2] - share[0, 2]) * downturn[t, p]
                                nodes[target[e], 0, p] += owed * junctions[j, 1, p]
                _clear(junctions, from_at)


@_inlined
def _get(array: np.ndarray, at: int) -> float:
    return array.flat[np.uintp(at)]


@_inlined
def _set(array: np.ndarray, at: int, value: float) -> None:
    array.flat[np.uintp(at)] = value


@_inlined
def _add(array: np.ndarray, at: int, value: float) -> None:
    _set(array, at, _get(array, at) + value)


@_inlined
def _clear(array: np.ndarray, at: int) -> None:
    for p in range(2 * array.shape[2]):
        _set(array, at + p, 0.0)


@_inlined
def _open(
    nodes: np.ndarray,
    node_at: int,
    a: tuple,
    c: tuple,
    macro: np.ndarray,
    a_at: int,
    totals: np.ndarray,
    total_at: int,
) -> None:
    """Add a node's accounts to the totals, and divide its accounts and its amount by the sums of their odds."""
    paths = nodes.shape[2]
    for p in range(paths):
        of_accounts = of_amounts = 0.0
        for k in range(OUTCOMES):
            economy = _get(macro, a_at + k * paths + p)
            of_accounts, of_amounts = of_accounts + a[k] * economy, of_amounts + c[k] * economy
        accounts, amount = _get(nodes, node_at + p), _get(nodes, node_at + paths + p)
        _add(totals, total_at + p, accounts)
        _set(nodes, node_at + p, accounts / of_accounts)
        _set(nodes, node_at + paths + p, amount / of_amounts)


@_inlined
def _flow(
    nodes: np.ndarray,
    node_at: int,
    move: tuple,
    macro_a: np.ndarray,
    macro_b: np.ndarray,
    into: np.ndarray,
    into_at: int,
) -> None:
    """Add the part of a node that makes one transition to a junction, or to the defaults."""
    (a, a_at, b, b_at, drawn), paths = move, nodes.shape[2]
    for p in range(paths):
        economy = _get(macro_a, a_at + p)
        accounts = _get(nodes, node_at + p) * a * economy
        amount = _get(nodes, node_at + paths + p) * b * economy * _get(macro_b, b_at + p) + accounts * drawn
        _add(into, into_at + p, accounts)
        _add(into, into_at + paths + p, amount)


@_inlined
def _migrate(
    junctions: np.ndarray, from_at: int, share: np.ndarray, weight: np.ndarray, nodes: np.ndarray, to_at: int
) -> None:
    """Add one edge's share of a junction to a node. The share is a blend of that of calm times and of downturns."""
    paths, calm = len(weight), (share[0, 0], share[0, 1])
    rise = share[1, 0] - calm[0], share[1, 1] - calm[1]
    for p in range(paths):
        accounts = (calm[0] + rise[0] * weight[p]) * _get(junctions, from_at + p)
        amount = (calm[1] + rise[1] * weight[p]) * _get(junctions, from_at + paths + p)
        _add(nodes, to_at + p, accounts)
        _add(nodes, to_at + paths + p, amount)
