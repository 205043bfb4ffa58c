"""Where an account can be, and where it goes once the transition model has chosen its next state.

A node is a state, bins of utilisation, lateness, score and lagged score, and the time since delinquency. Given
the next state, the first three move together as they did in the data. Nodes that would move alike meet in a
junction first, which keeps the graph small.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import DELINQUENT, LIVE
from cardrisk.projection.cells import MOVING
from cardrisk.projection.factors import distinct
from cardrisk.projection.migration import START, UNKNOWN, Migration


class Node(NamedTuple):
    from_state: str
    utilization: float
    idle: bool
    days_past_due: int
    score: float
    lagged_score: float
    months_since_delinquent: float


@dataclass(frozen=True)
class Graph:
    #: A row per node, with the columns `MOVING`.
    nodes: pd.DataFrame
    #: Nodes by live outcomes: the junction that each leads to.
    junction: np.ndarray
    #: The edges of junction j are first_edge[j] up to first_edge[j + 1].
    first_edge: np.ndarray
    target: np.ndarray
    #: The number of each edge's move in the `Migration`.
    move: np.ndarray

    def merged(self, *labels: np.ndarray) -> tuple["Graph", np.ndarray, np.ndarray]:
        """With one node for all that have the same labels and junctions, since their accounts fare alike.

        Most differ only in a lagged score that no model reads. It also gives the nodes kept, and where each node went.
        """
        keys = np.column_stack([self.junction, *labels])
        _, kept, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        nodes, place = self.nodes.iloc[kept].reset_index(drop=True), place.ravel()
        return Graph(nodes, self.junction[kept], self.first_edge, place[self.target], self.move), kept, place


def build_graph(cells: pd.DataFrame, migration: Migration, panel: PanelSettings) -> tuple[Graph, np.ndarray]:
    """The nodes that the book's cells can reach, and the node of each cell."""
    starts, start = distinct(cells, MOVING)
    nodes = [Node(*row) for row in starts.fillna(UNKNOWN).itertuples(index=False)]
    place = {node: i for i, node in enumerate(nodes)}
    junctions: dict[tuple, int] = {}
    leads_to, first_edge, edges = [], [0], []
    for node in nodes:  # The list grows as new nodes are reached.
        for state in LIVE:
            key = (node[: len(START)], state, *_carried(node, state, panel))
            if key not in junctions:
                junctions[key] = len(junctions)
                for move, used, idle, days, score, lapsed in migration.moves(*key[:2]):
                    since = panel.step_months if lapsed and state != DELINQUENT else key[3]
                    if (end := Node(state, used, idle, days, score, key[2], since)) not in place:
                        place[end] = len(nodes)
                        nodes.append(end)
                    edges.append((place[end], move))
                first_edge.append(len(edges))
            leads_to.append(junctions[key])
    target, moves = np.array(edges, int).reshape(-1, 2).T.copy()
    frame = pd.DataFrame(nodes, columns=MOVING).replace(UNKNOWN, np.nan)
    graph = Graph(frame, np.reshape(leads_to, (-1, len(LIVE))), np.array(first_edge), target, moves)
    return graph, start


def _carried(node: Node, to_state: str, panel: PanelSettings) -> tuple[float, float]:
    """The lagged score and the months since delinquency after a period in which no new payment is missed."""
    # With periods shorter than the lag, a delinquent account keeps the score that it had before the trouble.
    stays = node.from_state == DELINQUENT and panel.step_months < panel.score_lag_months
    since = node.months_since_delinquent + panel.step_months
    if not 0 < since <= panel.reperforming_months:
        since = UNKNOWN
    return node.lagged_score if stays else node.score, 0.0 if to_state == DELINQUENT else since
