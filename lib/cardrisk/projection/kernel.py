"""The projection's inner loop. It carries accounts through the graph, and an amount, which is their lines or balances.

A lane is one part of the book on one macro path. Lanes that have the same odds and migration, and differ only in their
economy and in where their accounts start, run side by side as a block. The last axis of every array is the lane, so the
loops run on vector units. Names that end in `_at` are positions in a flattened array, where the accounts of each lane
precede the amounts. Flat unsigned positions let Numba vectorise well, and ordinary indexing takes a third longer.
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
#: A block has at most so many lanes, so that its arrays stay in the cache. It is filled up to whole vectors.
LANES, VECTOR = 32, 8
# Nothing here allocates, so Numba need not count references, which would take most of its time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy"}
_compiled: Any = partial(compiled, **_OPTIONS)
_inlined = njit(forceinline=True, **_OPTIONS)


def carry(
    parts: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    valued: tuple,
    totals: np.ndarray,
) -> None:
    """Add the projection to `totals`.

    `totals` is segments by periods by delinquency buckets by its four positions by paths. In place of buckets, the
    balance has the whole and its late parts. `downturn` is periods by paths. `odds` and `ratios` each end with their
    table of the economy. `valued` has the period and the state of each path's `Valuation`, and each node's state.
    """
    assert odds[-1].shape[-1] == ratios[-1].shape[-1] == downturn.shape[-1] == totals.shape[-1], (
        "The kernel checks no bounds."
    )
    *_, from_zero, move_class, enters = parts
    tables = np.c_[odds[0], ratios[0], move_class, enters, from_zero.reshape(len(enters), -1)]
    runs = (enters[:, None] <= valued[0]) & (enters[:, None] < totals.shape[1])
    blocks = _blocks(np.unique(tables, axis=0, return_inverse=True)[1].ravel(), runs)
    nodes, junctions = len(graph[0]), len(graph[1])
    shapes = (nodes, 2), (junctions, 2), totals.shape[2:4], odds[-1].shape[2:4], ratios[-1].shape[2:4], ()
    scratch = *map(_aligned, shapes), np.zeros(nodes, bool), np.zeros(junctions, bool)
    odds, ratios = (tuple(map(np.ascontiguousarray, tables)) for tables in (odds, ratios))
    _carry(blocks, parts, cells, graph, np.ascontiguousarray(downturn), odds, ratios, valued, totals, scratch)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros with a last axis of lanes, which start on a line of the cache. That saves a quarter of the time."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(*shape, LANES)


def _blocks(alike: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's first lane, and each lane's part and path. `runs` says which parts run on which paths."""
    order = np.argsort(alike, kind="stable")
    place, path = np.nonzero(runs[order])
    kind = alike[order[place]]
    within = np.arange(len(kind)) - np.searchsorted(kind, kind)
    return np.r_[np.flatnonzero(within % LANES == 0), len(kind)], order[place], path.copy()


@_compiled
def _carry(
    blocks: tuple,
    parts: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    valued: tuple,
    totals: np.ndarray,
    scratch: tuple,
) -> None:
    first_lane, part, path = blocks
    region, segment, from_zero, move_class, enters = parts
    first_cell, cell_node, cell_sums = cells
    junction, first_edge, target, edge_move, shares, closing, idle_state, bucket = graph
    # `a` has the odds of an account, and `c` those of a unit of the amount, which the ratios `b` then multiply.
    (group_a, node_a, class_a, a, c, all_macro_a), (group_b, node_b, class_b, b, all_macro_b) = odds, ratios
    nodes, junctions, sums, macro_a, macro_b, weight, occupied, reached = scratch
    valued_at, valued_state, node_state = valued
    periods = totals.shape[1]
    for block in range(len(first_lane) - 1):
        first, used = first_lane[block], first_lane[block + 1] - first_lane[block]
        g, lanes, last_valued = part[first], -(-used // VECTOR) * VECTOR, 0
        for lane in range(used):
            own, p = part[first + lane], path[first + lane]
            last_valued = max(last_valued, valued_at[p])
            for cell in range(first_cell[own], first_cell[own + 1]):
                n = cell_node[cell]
                occupied[n] = True
                if enters[g] < valued_at[p]:
                    nodes[n, 0, lane] += cell_sums[cell, 0]
                    nodes[n, 1, lane] += cell_sums[cell, 1]
                elif node_state[n] == valued_state[p]:
                    nodes[n, 0, lane] += cell_sums[cell, 2]
        for t in range(enters[g], periods):
            kind, has_amounts, is_valued = move_class[g, t], t < last_valued, False
            width = lanes, has_amounts
            for lane in range(lanes):
                # Lanes that only fill up a vector have no accounts, and any economy will do for them.
                own, p = part[first + min(lane, used - 1)], path[first + min(lane, used - 1)]
                _take_path(all_macro_a[region[own], t], p, macro_a, lane)
                _take_path(all_macro_b[region[own], t], p, macro_b, lane)
                weight[lane] = downturn[t, p]
                is_valued |= valued_at[p] == t + 1
            for n in range(len(nodes)):
                if not occupied[n]:
                    continue
                row_a, row_b = group_a[g, t] + node_a[n], group_b[g, t] + node_b[n]
                a_at, b_at = class_a[row_a] * OUTCOMES * LANES, class_b[row_b] * OUTCOMES * LANES
                sum_at, node_at, occupied[n] = bucket[n] * 4 * LANES, n * 2 * LANES, False
                of_accounts = a[row_a, 0], a[row_a, 1], a[row_a, 2], a[row_a, 3], a[row_a, 4]
                of_amounts = c[row_a, 0], c[row_a, 1], c[row_a, 2], c[row_a, 3], c[row_a, 4]
                _add_lanes(nodes, node_at, sums, sum_at, lanes)
                _divide_by_odds(nodes, node_at, of_accounts, macro_a, a_at, lanes)
                if has_amounts:
                    _divide_by_odds(nodes, node_at + LANES, of_amounts, macro_a, a_at, lanes)
                for k in range(DEFAULT_OUTCOME + 1):
                    if a[row_a, k] == 0:
                        continue
                    drawn = from_zero[g, idle_state[n], k] if idle_state[n] >= 0 else 0.0
                    move = a[row_a, k], a_at + k * LANES, c[row_a, k] * b[row_b, k], b_at + k * LANES, drawn
                    if k == DEFAULT_OUTCOME:
                        _flow(nodes, node_at, move, macro_a, macro_b, sums, sum_at + DEFAULTS * LANES, width)
                    else:
                        j = junction[n, k]
                        reached[j] = True
                        _flow(nodes, node_at, move, macro_a, macro_b, junctions, j * 2 * LANES, width)
                _clear(nodes, node_at, width)
            for j in range(len(junctions) - 1):
                if not reached[j]:
                    continue
                reached[j], from_at = False, j * 2 * LANES
                for late in range(closing.shape[2] if has_amounts else 0):
                    calm, worst = closing[kind, j, late, 0], closing[kind, j, late, 1]
                    if calm == 0 and worst == 0:
                        break
                    for lane in range(lanes):
                        owed = (calm + (worst - calm) * weight[lane]) * _get(
                            junctions, from_at + LANES + lane
                        )
                        _add(sums, (late * 4 + BALANCE) * LANES + lane, owed)
                edges = first_edge[j], first_edge[j + 1] if t + 1 < periods else 0
                for lane in range(used if is_valued else 0):
                    if valued_at[path[first + lane]] == t + 1:
                        for e in range(*edges):
                            if node_state[target[e]] == valued_state[path[first + lane]]:
                                share = shares[kind, edge_move[e]]
                                owed = share[0, 2] + (share[1, 2] - share[0, 2]) * weight[lane]
                                nodes[target[e], 0, lane] += owed * junctions[j, 1, lane]
                        junctions[j, 0, lane] = junctions[j, 1, lane] = 0.0
                for e in range(*edges):
                    occupied[target[e]] = True
                    share = shares[kind, edge_move[e]]
                    _migrate(junctions, from_at, share, weight, nodes, target[e] * 2 * LANES, width)
                _clear(junctions, from_at, width)
            for lane in range(used):
                _hand_in(sums, lane, totals[segment[part[first + lane]], t], path[first + lane])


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
def _take_path(by_path: np.ndarray, path: int, by_lane: np.ndarray, lane: int) -> None:
    for row in range(by_lane.size // LANES):
        _set(by_lane, row * LANES + lane, _get(by_path, row * by_path.shape[-1] + path))


@_inlined
def _hand_in(by_lane: np.ndarray, lane: int, by_path: np.ndarray, path: int) -> None:
    for row in range(by_lane.size // LANES):
        _add(by_path, row * by_path.shape[-1] + path, _get(by_lane, row * LANES + lane))
        _set(by_lane, row * LANES + lane, 0.0)


@_inlined
def _clear(array: np.ndarray, at: int, width: tuple) -> None:
    """Here and below, `width` is the number of lanes, and whether any of them still carries an amount."""
    lanes, has_amounts = width
    for lane in range(LANES * has_amounts + lanes):
        _set(array, at + lane, 0.0)


@_inlined
def _add_lanes(array: np.ndarray, at: int, into: np.ndarray, into_at: int, lanes: int) -> None:
    for lane in range(lanes):
        _add(into, into_at + lane, _get(array, at + lane))


@_inlined
def _divide_by_odds(
    nodes: np.ndarray, at: int, odds: tuple, macro: np.ndarray, macro_at: int, lanes: int
) -> None:
    for lane in range(lanes):
        of_all = 0.0
        for k in range(OUTCOMES):
            of_all += odds[k] * _get(macro, macro_at + k * LANES + lane)
        _set(nodes, at + lane, _get(nodes, at + lane) / of_all)


@_inlined
def _flow(
    nodes: np.ndarray,
    node_at: int,
    move: tuple,
    macro_a: np.ndarray,
    macro_b: np.ndarray,
    into: np.ndarray,
    into_at: int,
    width: tuple,
) -> None:
    """Add the part of a node that makes one transition to a junction, or to the defaults."""
    (a, a_at, b, b_at, drawn), (lanes, has_amounts) = move, width
    for lane in range(lanes):
        economy = _get(macro_a, a_at + lane)
        accounts = _get(nodes, node_at + lane) * a * economy
        _add(into, into_at + lane, accounts)
        if has_amounts:
            amount = _get(nodes, node_at + LANES + lane) * b * economy * _get(macro_b, b_at + lane)
            _add(into, into_at + LANES + lane, amount + accounts * drawn)


@_inlined
def _migrate(
    junctions: np.ndarray,
    from_at: int,
    share: np.ndarray,
    weight: np.ndarray,
    nodes: np.ndarray,
    to_at: int,
    width: tuple,
) -> None:
    """Add one edge's share of a junction to a node. The share is a blend of that of calm times and of downturns."""
    (lanes, has_amounts), calm = width, (share[0, 0], share[0, 1])
    rise = share[1, 0] - calm[0], share[1, 1] - calm[1]
    for lane in range(lanes):
        downturn = _get(weight, lane)
        _add(nodes, to_at + lane, (calm[0] + rise[0] * downturn) * _get(junctions, from_at + lane))
        if has_amounts:
            amount = (calm[1] + rise[1] * downturn) * _get(junctions, from_at + LANES + lane)
            _add(nodes, to_at + LANES + lane, amount)
