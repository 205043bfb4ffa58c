"""Monte Carlo over whole paths: the Numba loop against vectorised NumPy, and two Dask workers against one."""

from itertools import product

import numpy as np
from harness import Comparison, chosen_size, local_spark, report, synthetic_config, timed
from scipy import sparse
from threadpoolctl import threadpool_limits

import cardrisk
from cardrisk.runtime.cluster import connect, map_blocks
from cardrisk.runtime.settings import DaskSettings
from cardrisk.simulation.paths.draws import Simulation, block_losses
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace

SIZES = {"quick": (10_000, 16), "full": (30_000, 96)}


def vectorised(ready, paths):
    """Gross loss by period and path, from the same cells, graph and tables, with no loop over cells."""
    graph, groups, nodes = ready.graph, len(ready.group_region), len(ready.graph.nodes)
    junctions, amounts = len(graph.first_edge) - 1, ready.amounts
    source = np.repeat(np.arange(junctions), np.diff(graph.first_edge))
    onward = {
        (kind, stressed, q): sparse.csr_array(
            (ready.shares.table[kind, ready.shares.move, stressed, q], (graph.target, source)),
            (nodes, junctions),
        )
        for kind, stressed, q in product(np.unique(ready.move_class), (0, 1), (0, 1))
    }
    meet = [
        sparse.csr_array((np.ones(nodes), (graph.junction[:, k], np.arange(nodes))), (junctions, nodes))
        for k in range(3)
    ]
    economy = ready.economy(paths, ready.period_ends)
    downturn = ready.downturn_weight(paths, ready.period_ends, economy)
    economy, start = economy * ready.period_multipliers[..., None], np.zeros((2, nodes, groups))
    for q, today in enumerate((ready.cells["accounts"].to_numpy(float), amounts.today)):
        np.add.at(start[q], (ready.node, ready.group), today)
    held, gross = start[..., None], []
    for t in range(ready.periods):
        row = ready.odds.node_offset[:, None] + ready.odds.group_offset[:, t]
        of_accounts = (
            ready.odds.cell[row][..., None] * economy[ready.group_region, t, ready.odds.row_class[row]]
        )
        both = of_accounts, of_accounts * amounts.relative_odds[row][..., None]
        flows = [
            np.moveaxis(odds[:, :, :4] * (own / odds.sum(axis=2))[:, :, None], 2, 0)
            for odds, own in zip(both, held, strict=True)
        ]
        gross.append(np.einsum("ngp,ng->p", flows[1][3], amounts.ratios.cell[row, 3]))
        if t + 1 < ready.periods:
            held = np.empty((2, nodes, groups, len(paths)))
            for q, flow in enumerate(flows):
                met = sum(meet[k] @ flow[k].reshape(nodes, -1) for k in range(3)).reshape(
                    junctions, groups, -1
                )
                for kind in np.unique(ready.move_class[:, t]):
                    own = ready.move_class[:, t] == kind
                    part = met[:, own].reshape(junctions, -1)
                    calm, stressed = (
                        (onward[kind, h, q] @ part).reshape(nodes, own.sum(), -1) for h in (0, 1)
                    )
                    held[q][:, own] = calm + (stressed - calm) * downturn[t]
    return np.array(gross)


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
        cardrisk.run(config, "calibration")
        prepared = Call(Workspace(config)).get(Simulation)
    ready, paths = prepared.book.live, prepared.paths(0)
    with threadpool_limits(1):
        ready.run(paths)
        ours, baseline = timed("Numba", lambda: ready.run(paths), 5), best_vectorised(ready, paths)
    one, two = on_workers(1, prepared, blocks), on_workers(2, prepared, blocks)
    np.testing.assert_array_equal(one.result, two.result)
    cells = f"{len(ready.group_region)} groups by {len(ready.graph.nodes)} nodes, {ready.periods} periods, one core"
    comparisons = [
        Comparison(f"{len(paths)} paths against vectorised NumPy", ours.seconds, baseline, 20, cells),
        Comparison(
            f"{blocks * len(paths):,} paths on two workers against one", two.seconds, one.seconds, 1.7
        ),
    ]
    report("Monte Carlo over whole paths, on the synthetic bureau", size, comparisons)


if __name__ == "__main__":
    main()
