"""Bellotti and Crook's equation 9, on bins of accounts.

An account defaults if its log odds plus a logistic residual exceed zero. Given the economy, the defaults among
n accounts of equal log odds are therefore one binomial draw. Dask's workers import this module: keep it light.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from cardrisk.errors import DataError
from cardrisk.runtime.blocks import Workers, block_rng
from cardrisk.simulation.default_rate.economy import Economy

#: Draws per random stream. Changing it changes what a seed gives.
BLOCK = 1000
BINS_AT_ONCE = 256

#: The expressions in macro drivers whose product is the economy's part of a term.
Factor = tuple[str, ...]


@dataclass(frozen=True)
class Bins:
    """A bin's log odds are `log_odds` plus its `loadings` times each factor's distance from its reference."""

    accounts: np.ndarray
    log_odds: np.ndarray
    #: Bins by factors.
    loadings: np.ndarray
    #: Position among the regions.
    region: np.ndarray


@dataclass(frozen=True)
class Simulation:
    bins: Bins
    factors: list[Factor]
    #: The drivers' values at which the bins' log odds hold.
    reference: dict[str, float]
    economy: Economy
    #: For each driver, the position among the economy's series of each region's.
    columns: dict[str, np.ndarray]
    draws: int
    seed: int


def factor_moves(
    factors: Sequence[Factor],
    series: np.ndarray,
    columns: Mapping[str, np.ndarray],
    reference: Mapping[str, float],
) -> np.ndarray:
    """Each factor less its reference value, as factors by rows of `series` by regions."""
    drivers = {name: series[:, positions] for name, positions in columns.items()}
    typical = {name: np.full((1, 1), value) for name, value in reference.items()}
    return np.array([_product(factor, drivers) - _product(factor, typical) for factor in factors])


def _product(factor: Factor, drivers: Mapping[str, np.ndarray]) -> np.ndarray:
    if len(factor) == 1 and factor[0] in drivers:
        return drivers[factor[0]]
    # Slow to import, and plain drivers do without it.
    from cardrisk.estimation.columns import Recipe, fill

    out = np.empty((1, *next(iter(drivers.values())).shape))
    fill(out, [Recipe("", 1.0, tuple((part, None) for part in factor), frozenset())], drivers)
    if not np.isfinite(out).all():
        raise DataError(
            f"models.hazard.macro: {':'.join(factor)} is infinite or undefined in some past or simulated "
            "economies. Guard it in the formula, as in log(maximum(x, 0.01))."
        )
    return out[0]


def bin_log_odds(bins: Bins, moves: np.ndarray, part: slice = slice(None)) -> np.ndarray:
    """Bins by draws."""
    log_odds = bins.log_odds[part, None]
    for loading, move in zip(bins.loadings[part].T, moves, strict=True):
        log_odds = log_odds + loading[:, None] * move.T[bins.region[part]]
    return log_odds


def simulate_block(simulation: Simulation, block: int) -> np.ndarray:
    bins, draws = simulation.bins, min(BLOCK, simulation.draws - block * BLOCK)
    series = simulation.economy.draw(block_rng(simulation.seed, "default_rate.economy", block), draws)
    moves = factor_moves(simulation.factors, series, simulation.columns, simulation.reference)
    rng = block_rng(simulation.seed, "default_rate.accounts", block)
    defaults = np.zeros(draws, dtype=np.int64)
    for start in range(0, len(bins.accounts), BINS_AT_ONCE):
        part = slice(start, start + BINS_AT_ONCE)
        defaults += rng.binomial(
            bins.accounts[part, None], scipy.special.expit(bin_log_odds(bins, moves, part))
        ).sum(axis=0)
    return defaults / bins.accounts.sum()


def simulate(workers: Workers, simulation: Simulation) -> np.ndarray:
    """The default rate of each draw."""
    blocks = -(-simulation.draws // BLOCK)
    return np.concatenate(workers.map(simulate_block, simulation, blocks, "Default-rate draws"))
