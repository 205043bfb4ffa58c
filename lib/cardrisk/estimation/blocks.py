"""A design matrix and its outcomes, summed a block of rows at a time, wherever the rows are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from cardrisk.estimation.design import Design
from cardrisk.estimation.reduce import Sums, add, sum_partitions
from cardrisk.runtime.threads import on_all_cores

BLOCK_ROWS = 4096
Summarise = Callable[[np.ndarray, np.ndarray], Sums]


@dataclass(frozen=True)
class LocalBlocks:
    x: np.ndarray
    y: np.ndarray

    def total(self, summarise: Summarise) -> Sums:
        # Blocks that fit in the processor's cache are several times faster than one large product.
        starts = range(0, len(self.x), BLOCK_ROWS)
        return add(summarise(self.x[i : i + BLOCK_ROWS], self.y[i : i + BLOCK_ROWS]) for i in starts)


def local_blocks(frame: pd.DataFrame, design: Design, counts: list[str]) -> LocalBlocks:
    return LocalBlocks(design.matrix(frame), np.array([frame[name].to_numpy(float) for name in counts]).T)


class HeldBlocks:
    """The design matrix can be many times the size of the rows, so each pass makes it again."""

    def __init__(self, rows: pa.Table, design: Design, counts: list[str]):
        def read(batch: pa.RecordBatch) -> tuple[dict[str, Any], list[np.ndarray]]:
            typed = design.typed(batch.select(design.variables).to_pandas(split_blocks=True))
            return typed, [batch[name].to_numpy() for name in counts]

        self.design, self.batches = design, list(on_all_cores(read, filter(len, rows.to_batches())))

    def total(self, summarise: Summarise) -> Sums:
        def one(batch: tuple[dict[str, Any], list[np.ndarray]]) -> Sums:
            typed, y = batch
            return LocalBlocks(self.design.typed_matrix(typed, len(y[0])), np.array(y).T).total(summarise)

        return add(on_all_cores(one, self.batches))


@dataclass(frozen=True)
class SparkBlocks:
    frame: DataFrame
    design: Design
    counts: list[str]

    def total(self, summarise: Summarise) -> Sums:
        design, counts = self.design, self.counts
        return sum_partitions(
            self.frame.select(*design.variables, *counts),
            lambda batches: add(local_blocks(batch, design, counts).total(summarise) for batch in batches),
            size=(len(design.terms) * (len(counts) - 1)) ** 2,
        )
