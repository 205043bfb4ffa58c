"""Many cells, held as the entries of their design matrix that are not zero."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cardrisk.estimation.logit import kernel
from cardrisk.estimation.logit.basis import Basis
from cardrisk.estimation.reduce import BATCH_ROWS, Sums, add
from cardrisk.runtime.threads import on_all_cores

#: Entries that are kept from one step to the next, at 10 bytes each. Any others are made again.
MOST_ENTRIES = 40_000_000


@dataclass(frozen=True)
class SparseCells:
    """Every `basis` that it is given must have the same shift and counts."""

    cells: pd.DataFrame
    _kept: dict[int, tuple] = field(default_factory=dict)

    def survey(self, basis: Basis, beta: np.ndarray | None) -> Sums:
        at = np.zeros((len(basis.counts) - 1, len(basis.terms))) if beta is None else beta
        return self._sums(basis, at)[: 3 if beta is None else None]

    def derivatives(self, basis: Basis, beta: np.ndarray) -> Sums:
        return self._sums(basis, beta)[3:]

    def _sums(self, basis: Basis, beta: np.ndarray) -> Sums:
        keep, free = basis.keep, len(beta)
        padded = np.zeros((free, len(keep)))
        padded[:, keep] = beta

        def batch(start: int) -> Sums:
            x, y = self._batch(basis, start)
            return y.sum(), *kernel.sums(x, y, tuple(padded))

        weight, likelihood, products, totals = add(on_all_cores(batch, range(0, len(self.cells), BATCH_ROWS)))
        lower = products[np.ix_(keep, keep)].transpose(2, 0, 1)
        blocks = lower + np.tril(lower, -1).transpose(0, 2, 1)
        pair, (j, k) = np.zeros((free, free), int), np.tril_indices(free)
        pair[j, k] = pair[k, j] = np.arange(len(j))
        information = blocks[pair].transpose(0, 2, 1, 3).reshape(beta.size, beta.size)
        return weight, totals[keep, -1], blocks[-1], likelihood, totals[keep, :-1].T.ravel(), information

    def _batch(self, basis: Basis, start: int) -> tuple:
        if start in self._kept:
            return self._kept[start]
        cells = self.cells.iloc[start : start + BATCH_ROWS]
        x = kernel.compress(basis.design.matrix(cells).T, basis.shift)
        y = np.column_stack([cells[name].to_numpy(float) * basis.per_row for name in basis.counts])
        if len(x[2]) / len(cells) <= MOST_ENTRIES / len(self.cells):
            self._kept[start] = x, y
        return x, y
