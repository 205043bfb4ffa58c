"""Monte Carlo over whole macro paths, each run through the full projection.

A block of paths is a function of the seed and the block's number alone. So results do not depend on the
cluster, and the few paths in the tail can be drawn again to split their losses by segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.projection.book import Book
from cardrisk.projection.losses import SEGMENTS, net_charge_offs
from cardrisk.runtime.blocks import block_rng
from cardrisk.scenarios.paths import Paths
from cardrisk.simulation.paths.generator import PathGenerator

#: Paths in a block. They share one draw of the coefficients, so blocks are smaller when those are drawn.
BLOCK, BLOCK_WITH_DRAWN_COEFFICIENTS = 32, 8


@dataclass(frozen=True)
class Simulation:
    book: Book
    generator: PathGenerator
    seed: int
    horizon_months: int
    parameter_uncertainty: bool = False

    @property
    def block_size(self) -> int:
        return BLOCK_WITH_DRAWN_COEFFICIENTS if self.parameter_uncertainty else BLOCK

    def paths(self, block: int) -> Paths:
        return self.generator.draw(block_rng(self.seed, "macro paths", block), self.block_size)

    def net_losses(self, block: int, by: Sequence[str] = (), only: np.ndarray | None = None) -> pd.DataFrame:
        """Net charge-offs up to the horizon, with a row per segment and a column per path."""
        ready, paths = self.book, self.paths(block)
        if self.parameter_uncertainty:
            ready = ready.with_drawn_coefficients(block_rng(self.seed, "coefficients", block))
        paths = paths if only is None else paths.take(only)
        losses = ready.run(paths, by)
        index = pd.MultiIndex.from_frame(losses.segments) if by else None
        return pd.DataFrame(net_charge_offs(ready, losses, paths, self.horizon_months), index)


def block_losses(simulation: Simulation, block: int) -> np.ndarray:
    return simulation.net_losses(block).to_numpy()[0]


@dataclass(frozen=True)
class Tail:
    """The draws beyond the value at risk, to be split by the columns `by`."""

    simulation: Simulation
    draws: np.ndarray
    by: list[str]

    @property
    def blocks(self) -> np.ndarray:
        return np.unique(self.draws // self.simulation.block_size)


def tail_losses(tail: Tail, position: int) -> pd.Series:
    """Each segment's losses, summed over the tail's draws in one of its blocks."""
    block, place = np.divmod(tail.draws, tail.simulation.block_size)
    wanted = int(tail.blocks[position])
    return tail.simulation.net_losses(wanted, tail.by, np.sort(place[block == wanted])).sum(axis=1)


def shortfall_shares(tail: Tail, parts: Sequence[pd.Series]) -> pd.DataFrame:
    """Each segment's mean loss in the tail. Within one way of splitting, they add up to the expected shortfall."""
    cells, mean = tail.simulation.book.cells, pd.concat(parts) / len(tail.draws)
    tables = {
        SEGMENTS[name]: pd.DataFrame(
            {
                "expected_shortfall": (dollars := mean.groupby(name).sum()),
                "shortfall_share": dollars / dollars.sum(),
                "balance_share": cells.groupby(name)["balance"].sum() / cells["balance"].sum(),
            }
        )
        for name in tail.by
    }
    return pd.concat(tables, names=["segment", "level"]).reset_index()
