"""Monte Carlo over whole paths: the Numba loop against vectorised NumPy, and two Dask workers against one."""

from itertools import product

import numpy as np
import pandas as pd
from harness import Comparison, chosen_size, local_spark, report, synthetic_config, timed
from scipy import sparse
from threadpoolctl import threadpool_limits

import cardrisk
from cardrisk.runtime.cluster import connect, map_blocks
from cardrisk.runtime.settings import DaskSettings
from cardrisk.simulation.paths.draws import block_losses
from cardrisk.stages.simulation import path_simulation
from cardrisk.stages.workspace import Workspace

SIZES = {"quick": (10_000, 16), "full": (30_000, 96)}


def vectorised(ready, paths):
    """Gross loss by step and path, from the same cells, graph and factored tables, with no loop over cells."""
    graph, groups, nodes = ready.graph, len(ready.group_region), len(ready.graph.nodes)
    junctions = len(graph.first_edge) - 1
    source = np.repeat(np.arange(junctions), np.diff(graph.first_edge))
    onward = {
        (new, hard, q): sparse.csr_array(
            (ready.shares.table[new, :, hard, q], (graph.target, source)), (nodes, junctions)
        )
        for new, hard, q in product((0, 1), repeat=3)
    }
    meet = [
        sparse.csr_array((np.ones(nodes), (graph.junction[:, k], np.arange(nodes))), (junctions, nodes))
        for k in range(3)
    ]
    tables = [f.economy(paths, ready.regions, ready.period_ends) for f in (ready.odds, ready.ratios)]
    start = np.zeros((2, nodes, groups))
    for q, name in enumerate(("accounts", "balance")):
        np.add.at(start[q], (ready.node, ready.group), ready.cells[name].to_numpy(float))
    state = pd.Categorical(graph.nodes["from_state"], ["current_low", "current_high", "delinquent"]).codes
    grant = ready.from_zero[:, state].transpose(2, 1, 0) * graph.nodes["idle"].to_numpy()[:, None]
    held, gross, hardness = start[..., None], [], ready.shares.hardness(ready.strain(tables[0]))
    for t in range(ready.steps):
        odds, ratios = (
            weights(f, table[:, t], ready.group_region, t)
            for f, table in zip((ready.odds, ready.ratios), tables, strict=True)
        )
        chance = odds[:4] / odds.sum(axis=0)
        accounts, dollars = chance * held[0], chance * (ratios[:4] * held[1] + grant[:4, ..., None] * held[0])
        gross.append(dollars[3].sum(axis=(0, 1)))
        if t + 1 < ready.steps:
            held = np.empty((2, nodes, groups, len(paths)))
            for q, flow in enumerate((accounts, dollars)):
                met = sum(meet[k] @ flow[k].reshape(nodes, -1) for k in range(3)).reshape(
                    junctions, groups, -1
                )
                for new in np.unique(ready.is_new[:, t]):
                    own = ready.is_new[:, t] == new
                    part = met[:, own].reshape(junctions, -1)
                    calm, hard = ((onward[new, h, q] @ part).reshape(nodes, own.sum(), -1) for h in (0, 1))
                    held[q][:, own] = calm + (hard - calm) * hardness[t]
    return np.array(gross)


def weights(factors, economy, region, t):
    row = factors.node_offset[:, None] + factors.group_offset[:, t]
    return np.moveaxis(factors.cell[row][..., None] * economy[region, factors.row_class[row]], 2, 0)


def best_vectorised(ready, paths):
    """The baseline at whichever number of paths per call suits it best, scaled to a block."""
    runs = [
        timed(f"NumPy, {n} paths at once", lambda n=n: vectorised(ready, paths.take(range(n))), 3)
        for n in (1, 4, 16)
    ]
    np.testing.assert_allclose(runs[-1].result, ready.run(paths).gross_loss[0, :, :16], rtol=1e-9)
    return min(run.seconds / run.result.shape[1] for run in runs) * len(paths)


def on_workers(workers, prepared, blocks):
    with connect(DaskSettings(workers=workers)) as client:
        map_blocks(client, block_losses, prepared, 2 * workers, "Warm up")
        return timed(
            f"{workers} workers", lambda: map_blocks(client, block_losses, prepared, blocks, "Paths")
        )


def main():
    size = chosen_size(__doc__)
    accounts, blocks = SIZES[size]
    with local_spark() as (spark, folder):
        conf = synthetic_config(spark, folder, accounts, every=6)
        config = cardrisk.Config.load(conf, ["models.hazard.enabled=false", "models.exposure.enabled=false"])
        cardrisk.run(config, "book")
        prepared = path_simulation(Workspace(config))
    ready, paths = prepared.book.live, prepared.paths(0)
    with threadpool_limits(1):
        ready.run(paths)
        ours, baseline = timed("Numba", lambda: ready.run(paths), 5), best_vectorised(ready, paths)
    one, two = on_workers(1, prepared, blocks), on_workers(2, prepared, blocks)
    np.testing.assert_array_equal(one.result, two.result)
    cells = (
        f"{len(ready.group_region)} groups by {len(ready.graph.nodes)} nodes, {ready.steps} steps, one core"
    )
    comparisons = [
        Comparison(f"{len(paths)} paths against vectorised NumPy", ours.seconds, baseline, 20, cells),
        Comparison(
            f"{blocks * len(paths):,} paths on two workers against one", two.seconds, one.seconds, 1.7
        ),
    ]
    report("Monte Carlo over whole paths, on the synthetic bureau", size, comparisons)


if __name__ == "__main__":
    main()
