"""The binned Monte Carlo against Bellotti and Crook's equation 9 in NumPy, both on the same Dask workers."""

from contextlib import closing

import numpy as np
import pandas as pd
from harness import Comparison, chosen_size, report, timed
from scipy.special import ndtri

from cardrisk.runtime.blocks import Workers, block_rng
from cardrisk.runtime.cluster import map_blocks
from cardrisk.runtime.settings import DaskSettings
from cardrisk.simulation.default_rate.bins import Grid
from cardrisk.simulation.default_rate.draws import Simulation, simulate
from cardrisk.simulation.default_rate.history import History, fit_economy
from cardrisk.simulation.settings import MonteCarloSettings
from cardrisk.simulation.tail import tail_table

#: Accounts, draws, and the draws that the baseline is timed on.
SIZES = {"quick": (20_000, 5_000, 200), "full": (150_000, 25_000, 600)}
SHIFT = 0.2
BASELINE_BLOCK = 50


def equation_9(log_odds, block):
    rng, count = block_rng(0, "direct", block), len(log_odds)
    shifts = rng.normal(0, SHIFT, BASELINE_BLOCK)
    return [np.count_nonzero(log_odds + shift + rng.logistic(size=count) > 0) / count for shift in shifts]


def binned(cluster, log_odds, draws):
    """From the accounts' log odds and the macro history to the draws."""
    past = pd.DataFrame({("z", ""): SHIFT * ndtri((np.arange(228) + 0.5) / 228)})
    history = History(past, {"z": np.array([0])}, [""], frozenset("z"))
    grid = Grid.over([("z",)], history, MonteCarloSettings().bin_width)
    entries = pd.DataFrame(grid.entries(log_odds, np.ones((len(log_odds), 1))))
    bins, economy = grid.bins(entries, np.zeros(len(log_odds), int)), fit_economy(history, "box_cox")
    return simulate(
        cluster, Simulation(bins, [("z",)], history.reference, economy, history.columns, draws, 0)
    )


def main():
    size = chosen_size(__doc__)
    accounts, draws, sampled = SIZES[size]
    log_odds = np.random.default_rng(0).normal(-5.5, 1, accounts)
    with closing(Workers(DaskSettings())) as cluster:
        client = cluster.client
        workers = len(client.nthreads())

        def direct():
            return map_blocks(client, equation_9, log_odds, sampled // BASELINE_BLOCK, "Equation 9")

        binned(cluster, log_odds, draws)
        direct()
        ours = timed("binned", lambda: binned(cluster, log_odds, draws), repeats=5)
        baseline = timed("equation 9", direct, repeats=5)
    tail = tail_table(ours.result, [0.99]).iloc[0]
    note = (
        f"baseline scaled from {sampled} draws; 99% VaR {tail.var_multiple:.2f} and "
        f"shortfall {tail.expected_shortfall_multiple:.2f} times the median"
    )
    name = f"{draws:,} draws, {accounts:,} accounts, {workers} workers"
    scaled = baseline.seconds * draws / sampled
    report("Default-rate Monte Carlo", size, [Comparison(name, ours.seconds, scaled, 50, note)])


if __name__ == "__main__":
    main()
