"""What each cell's defaults come to, by backward recursion through the projection.

`kernel` carries accounts forward, and gives only the sums of segments. This works back from the last period, and gives
a figure for every cell: its PD if each default counts as 1, and its loss rate if each counts as what it loses.
"""

import numpy as np

from cardrisk.panels.states import LIVE
from cardrisk.projection.live import DEFAULT_OUTCOME, Projection
from cardrisk.runtime.kernels import compiled

#: Cases that migrate alike are worked out this many at a time, side by side on the vector units.
LANES = 32


def expected_costs(
    live: Projection, path: np.ndarray, economy: np.ndarray, downturn: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """The expected cost of an account of each cell, on its own `path` of a `Projection.economy`.

    `downturn` is that economy's `downturn_weight`. `costs` is live states by periods by paths: the cost of a default
    in that period, for an account that is in that state today.
    """
    graph, odds = live.graph, live.odds
    # States whose defaults cost the same are worked out together.
    costs, alike = np.unique(costs, axis=0, return_inverse=True)
    state = alike.ravel()[live.cells["from_state"].map(LIVE.index)]
    migration = np.unique(live.move_class, axis=0, return_inverse=True)[1].ravel()[live.group]
    cases, case = np.unique(np.c_[migration, live.group, path, state], axis=0, return_inverse=True)
    place = np.arange(len(cases)) - np.searchsorted(cases[:, 0], cases[:, 0])
    firsts, order = np.flatnonzero(place % LANES == 0), np.argsort(case := case.ravel())
    shares = np.ascontiguousarray(live.shares.table[..., 0])
    multipliers, expected = live.period_multipliers, np.empty(len(path))
    blocks = np.split(cases, firsts[1:]), np.split(order, np.searchsorted(case[order], firsts[1:]))
    for first, block, cells in zip(firsts, *blocks, strict=True):
        _, groups, paths, states = block.T
        by_node = _work_back(
            (graph.junction, graph.first_edge, graph.target, live.shares.move, shares),
            live.move_class[groups[0]],
            odds.tables(groups),
            np.ascontiguousarray(economy[live.group_region[groups], ..., paths] * multipliers),
            np.ascontiguousarray(downturn[:, paths]),
            np.ascontiguousarray(costs[states, :, paths].T),
        )
        expected[cells] = by_node[live.node[cells], case[cells] - first]
    return expected


@compiled
def _work_back(
    graph: tuple,
    move_class: np.ndarray,
    odds: tuple,
    economy: np.ndarray,
    downturn: np.ndarray,
    costs: np.ndarray,
) -> np.ndarray:
    """Nodes by lanes. `economy` is lanes by periods by classes by outcomes, and the last two are periods by lanes."""
    junction, first_edge, target, edge_move, shares = graph
    group_offset, node_offset, row_class, cell = odds
    periods, lanes = costs.shape
    nodes, junctions = np.zeros((len(junction), lanes)), np.zeros((len(first_edge) - 1, lanes))
    for t in range(periods - 1, -1, -1):
        for j in range(len(junctions) if t + 1 < periods else 0):
            junctions[j] = 0.0
            for e in range(first_edge[j], first_edge[j + 1]):
                to, calm = target[e], shares[move_class[t], edge_move[e], 0]
                rise = shares[move_class[t], edge_move[e], 1] - calm
                for lane in range(lanes):
                    junctions[j, lane] += (calm + rise * downturn[t, lane]) * nodes[to, lane]
        for n in range(len(nodes)):
            for lane in range(lanes):
                row, all_odds, cost = group_offset[lane, t] + node_offset[n], 0.0, 0.0
                for k in range(cell.shape[1]):
                    weight = cell[row, k] * economy[lane, t, row_class[row], k]
                    all_odds += weight
                    if k < DEFAULT_OUTCOME:
                        cost += weight * junctions[junction[n, k], lane]
                    elif k == DEFAULT_OUTCOME:
                        cost += weight * costs[t, lane]
                nodes[n, lane] = cost / all_odds
    return nodes
