"""The projection's inner loop. It carries accounts through the graph, and an amount, which is their lines or balances.

A lane is one part of the book on one macro path. Lanes that have the same odds and migration, and differ only in their
economy and in where their accounts start, run side by side as a block, in `vectors`. Each node and each junction has
two vectors, of which the first holds accounts and the second the amount.
"""

from functools import partial
from typing import Any

import numpy as np

from cardrisk.runtime.kernels import compiled
from cardrisk.runtime.threads import on_all_cores
from cardrisk.runtime.vectors import LANES, add, load, store, vectors

#: Positions in the totals: live accounts at a period's start, their balance at its end, and what defaults in it.
ACCOUNTS, BALANCE, DEFAULTS, GROSS_LOSS = range(4)
#: The first three of `STATES` are live, and the fourth is default.
DEFAULT_OUTCOME, OUTCOMES = 3, 5
#: A run of more periods of blocks than this is cut into tasks for threads. The cuts do not depend on the machine.
TASK = 20_000
# Nothing here allocates, so Numba need not count references, which would take most of its time.
_compiled: Any = partial(compiled, _nrt=False)


def carry(
    alike: np.ndarray,
    parts: tuple,
    cells: tuple,
    graph: tuple,
    downturn: np.ndarray,
    odds: tuple,
    ratios: tuple,
    valued: tuple,
    totals: np.ndarray,
    with_amounts: bool,
) -> None:
    """Add the projection to `totals`. Parts may share a block if they have the same number in `alike`.

    `totals` is segments by periods by delinquency buckets by its four positions by paths. In place of buckets, the
    balance has the whole and its late parts. `downturn` is periods by paths. `odds` and `ratios` each end with their
    table of the economy. `valued` has the period and the state of each path's `Valuation`, and each node's state.
    """
    assert odds[-1].shape[-1] == ratios[-1].shape[-1] == downturn.shape[-1] == totals.shape[-1], (
        "The kernel checks no bounds."
    )
    *_, from_zero, _, enters = parts
    first_lane, *lanes = _blocks(alike, (enters[:, None] <= valued[0]) & (enters[:, None] < totals.shape[1]))
    nodes, junctions = len(graph[0]), len(graph[1])
    shapes = (nodes, 2), (junctions, 2), totals.shape[2:4], odds[-1].shape[2:4], ratios[-1].shape[2:4]
    odds, ratios = (tuple(map(np.ascontiguousarray, tables)) for tables in (odds, ratios))
    # Numba checks each signed position for a negative one, and edges are what the loop reads most.
    graph = *(positions.astype(np.uint32) for positions in graph[:4]), *map(np.ascontiguousarray, graph[4:])
    given = parts, cells, graph, np.ascontiguousarray(downturn), odds, ratios, valued

    def task(start: int) -> np.ndarray:
        own, blocks = np.zeros_like(totals), (first_lane[start : start + size + 1], *lanes)
        scratch = [vectors(*shape) for shape in (*shapes, from_zero.shape[1:], (), (DEFAULT_OUTCOME + 1,))]
        _carry(
            blocks, *given, own, with_amounts, (*scratch, np.zeros(nodes, bool), np.zeros(junctions, bool))
        )
        return own

    starts = range(0, len(first_lane) - 1, size := max(TASK // totals.shape[1], 1))
    for own in (on_all_cores if len(starts) > 1 else map)(task, starts):
        totals += own


def _blocks(alike: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's first lane, and each lane's part and path. `runs` says which parts run on which paths."""
    part, path = np.nonzero(runs)
    # Lanes of one path come together, since those are valued at the same date.
    order = np.argsort(alike[part] * runs.shape[1] + path, kind="stable")
    kind = alike[part[order]]
    within = np.arange(len(kind)) - np.searchsorted(kind, kind)
    return np.r_[np.flatnonzero(within % LANES == 0), len(kind)], part[order], path[order]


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
    with_amounts: bool,
    scratch: tuple,
) -> None:
    first_lane, part, path = blocks
    region, segment, all_from_zero, move_class, enters = parts
    first_cell, cell_node, cell_sums = cells
    junction, first_edge, target, edge_move, shares, closing, idle_state, bucket = graph
    # `a` has the odds of an account, and `c` those of a unit of the amount, which the ratios `b` then multiply.
    (group_a, node_a, class_a, a, c, all_macro_a), (group_b, node_b, class_b, b, all_macro_b) = odds, ratios
    nodes, junctions, sums, macro_a, macro_b, from_zero, weights, valued_in, occupied, reached = scratch
    valued_at, valued_state, node_state = valued
    periods, paths = totals.shape[1], totals.shape[-1]
    for block in range(len(first_lane) - 1):
        first, used = first_lane[block], first_lane[block + 1] - first_lane[block]
        g, last_valued = part[first], 0
        for lane in range(used):
            own, p = part[first + lane], path[first + lane]
            last_valued = max(last_valued, valued_at[p])
            _take(all_from_zero, own * from_zero.size // LANES, 1, from_zero, lane)
            for cell in range(first_cell[own], first_cell[own + 1]):
                n = cell_node[cell]
                occupied[n] = True
                if enters[g] < valued_at[p]:
                    nodes[n, 0, lane] += cell_sums[cell, 0]
                    nodes[n, 1, lane] += cell_sums[cell, 1] * with_amounts
                elif node_state[n] == valued_state[p]:
                    nodes[n, 0, lane] += cell_sums[cell, 2]
        for t in range(enters[g], periods):
            kind, has_amounts, is_valued = move_class[g, t], with_amounts and t < last_valued, False
            for lane in range(LANES):
                # Lanes that only fill up a vector have no accounts, and any economy will do for them.
                own, p = part[first + min(lane, used - 1)], path[first + min(lane, used - 1)]
                before = (region[own] * all_macro_a.shape[1] + t) * paths
                _take(all_macro_a, before * macro_a.size // LANES + p, paths, macro_a, lane)
                _take(all_macro_b, before * macro_b.size // LANES + p, paths, macro_b, lane)
                weights[lane] = downturn[t, p]
                # A one marks the state that a lane is valued in at the period's end. The last place is for none.
                state = valued_state[p] if valued_at[p] == t + 1 else DEFAULT_OUTCOME
                is_valued |= state < DEFAULT_OUTCOME
                for k in range(DEFAULT_OUTCOME + 1):
                    valued_in[k, lane] = k == state
            weight = load(weights, 0)
            for n in range(len(nodes)):
                if not occupied[n]:
                    continue
                row_a, row_b = group_a[g, t] + node_a[n], group_b[g, t] + node_b[n]
                a_at, b_at, occupied[n] = class_a[row_a] * OUTCOMES, class_b[row_b] * OUTCOMES, False
                accounts, amount = load(nodes, 2 * n), load(nodes, 2 * n + 1)
                store(nodes, 2 * n, 0.0)
                store(nodes, 2 * n + 1, 0.0)
                add(sums, bucket[n] * 4 + ACCOUNTS, accounts)
                accounts = accounts / _all_odds(a, row_a, macro_a, a_at)
                if has_amounts:
                    amount = amount / _all_odds(c, row_a, macro_a, a_at)
                for k in range(DEFAULT_OUTCOME + 1):
                    if a[row_a, k] == 0:
                        continue
                    if k == DEFAULT_OUTCOME:
                        into, at = sums, bucket[n] * 4 + DEFAULTS
                    else:
                        into, at = junctions, 2 * junction[n, k]
                        reached[junction[n, k]] = True
                    economy = load(macro_a, a_at + k)
                    moved = accounts * (economy * a[row_a, k])
                    add(into, at, moved)
                    if has_amounts:
                        ratio = load(macro_b, b_at + k) * (c[row_a, k] * b[row_b, k])
                        add(into, at + 1, amount * (economy * ratio))
                        if idle_state[n] >= 0:
                            add(into, at + 1, moved * load(from_zero, idle_state[n] * OUTCOMES + k))
            for j in range(len(junctions) - 1):
                if not reached[j]:
                    continue
                reached[j], accounts, amount = False, load(junctions, 2 * j), load(junctions, 2 * j + 1)
                store(junctions, 2 * j, 0.0)
                store(junctions, 2 * j + 1, 0.0)
                for late in range(closing.shape[2] if has_amounts else 0):
                    calm, worst = closing[kind, j, late, 0], closing[kind, j, late, 1]
                    add(sums, late * 4 + BALANCE, amount * (calm + (worst - calm) * weight))
                if t + 1 == periods:
                    continue
                edges = first_edge[j], first_edge[j + 1]
                if is_valued:
                    for e in range(*edges):
                        calm, worst = _share(shares, kind, edge_move[e], 2)
                        counted = load(valued_in, node_state[target[e]])
                        add(nodes, 2 * target[e], amount * counted * (calm + (worst - calm) * weight))
                    others = load(valued_in, DEFAULT_OUTCOME)
                    accounts, amount = accounts * others, amount * others
                # Each edge's share is a blend of that of calm times and that of downturns.
                calm_accounts, worst_accounts = accounts * (1.0 - weight), accounts * weight
                calm_amount, worst_amount = amount * (1.0 - weight), amount * weight
                for e in range(*edges):
                    to, (calm, worst) = target[e], _share(shares, kind, edge_move[e], 0)
                    occupied[to] = True
                    add(nodes, 2 * to, calm_accounts * calm + worst_accounts * worst)
                    if has_amounts:
                        calm, worst = _share(shares, kind, edge_move[e], 1)
                        add(nodes, 2 * to + 1, calm_amount * calm + worst_amount * worst)
            for lane in range(used):
                at = (segment[part[first + lane]] * periods + t) * paths * sums.size // LANES
                for row in range(sums.size // LANES):
                    totals.flat[at + row * paths + path[first + lane]] += sums.flat[row * LANES + lane]
            for row in range(sums.size // LANES):
                store(sums, row, 0.0)


@_compiled
def _take(source: np.ndarray, start: int, stride: int, into: np.ndarray, lane: int) -> None:
    """Fill one lane of all the vectors from a flattened array."""
    for row in range(into.size // LANES):
        into.flat[row * LANES + lane] = source.flat[start + row * stride]


@_compiled
def _share(shares: np.ndarray, kind: int, move: int, of: int) -> tuple[float, float]:
    """`shares[kind, move, :, of]`, without the checks of ordinary indexing."""
    at = (kind * shares.shape[1] + move) * 6 + of
    return shares.flat[np.uintp(at)], shares.flat[np.uintp(at + 3)]


@_compiled
def _all_odds(odds: np.ndarray, row: int, economy: np.ndarray, at: int) -> Any:
    total = odds[row, 0] * load(economy, at)
    for k in range(1, OUTCOMES):
        total = total + odds[row, k] * load(economy, at + k)
    return total
