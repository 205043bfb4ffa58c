from dataclasses import replace

import numpy as np

from cardrisk.panels.states import LIVE
from cardrisk.projection import backward
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy


def test_each_cell_costs_what_it_does_when_carried_forward_alone():
    live = toy.varied_past(6.0).projection(toy.cells(), toy.cyclical_models(), toy.ORIGIN, toy.STEPS)
    live = replace(live, cells=live.cells.assign(number=range(len(live.cells))))
    paths, rng = Paths.side_by_side([toy.paths(0), toy.paths()]), np.random.default_rng(0)
    costs, path = rng.random((len(LIVE), toy.STEPS, 2)), rng.integers(0, 2, len(live.cells))
    economy = live.economy(paths, live.period_ends)
    downturn = live.downturn_weight(paths, live.period_ends, economy)
    forward = (live.run(paths, ["number"]).defaults * costs[live.cells["from_state"].map(LIVE.index)]).sum(
        axis=1
    )
    np.testing.assert_allclose(
        backward.expected_costs(live, path, economy, downturn, costs) * live.cells["accounts"],
        forward[live.cells["number"], path],
        rtol=1e-12,
    )
