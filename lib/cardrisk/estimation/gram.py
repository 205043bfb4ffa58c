"""Centred Gram matrices: all that least squares needs of the rows, for many regressions in one pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from pyspark.sql import DataFrame

from cardrisk.errors import ConfigError
from cardrisk.estimation.design import INTERCEPT, Design
from cardrisk.estimation.reduce import Sums, sum_batches

#: Columns of a frame whose rows are cells: the rows in each, and their response's sum of squares about its mean.
COUNT, SPREAD = "_count", "_spread"


@dataclass(frozen=True)
class Regression:
    """`response` gives y for a batch, and NaN for the rows that are not in this regression."""

    design: Design
    response: Callable[[pd.DataFrame], np.ndarray | pd.Series]

    def rows_of(self, batch: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """X, y, and each cell's count and spread."""
        y = np.asarray(self.response(batch), dtype=float)
        rows = batch[~np.isnan(y)]
        count = rows[COUNT].to_numpy(float) if COUNT in rows else np.ones(len(rows))
        spread = rows[SPREAD].to_numpy(float) if SPREAD in rows else np.zeros(len(rows))
        return self.design.matrix(rows), y[~np.isnan(y)], count, spread


@dataclass(frozen=True)
class Gram:
    """Means and centred cross products of a design's columns, with the response last."""

    design: Design
    rows: int
    mean: np.ndarray
    products: np.ndarray

    @property
    def varies(self) -> np.ndarray:
        return np.diag(self.products) > 1e-24 * self.rows * self.mean**2

    def correlations(self, response: str = "response") -> pd.DataFrame:
        """Each pair of columns that vary, with its two-sided p-value."""
        used, names = np.flatnonzero(self.varies), np.array([*self.design.terms, response])
        first, second = (used[side] for side in np.tril_indices(len(used), -1))
        size = np.sqrt(np.diag(self.products))
        r = np.clip(self.products[first, second] / size[first] / size[second], -1, 1)
        shape = max(self.rows / 2 - 1, 1e-9)
        p = 2 * scipy.special.betainc(shape, shape, np.maximum(1 - np.abs(r), 0) / 2)
        return pd.DataFrame({"first": names[first], "second": names[second], "correlation": r, "p_value": p})


def grams(frame: DataFrame | pd.DataFrame, regressions: Mapping[str, Regression]) -> dict[str, Gram]:
    """One pass. A regression with no rows is left out of the result."""
    for regression in regressions.values():
        if INTERCEPT not in regression.design.terms:
            raise ConfigError(f"The formula '{regression.design.formula}' must keep its intercept.")

    def summarise(batch: pd.DataFrame) -> Sums:
        return tuple(part for one in regressions.values() for part in _centred(*one.rows_of(batch)))

    sums = sum_batches(frame, summarise, _merge) if regressions else ()
    return {
        name: Gram(regressions[name].design, round(float(rows)), mean, products)
        for name, (rows, mean, products) in zip(regressions, _triples(sums), strict=False)
        if rows > 0
    }


def _centred(x: np.ndarray, y: np.ndarray, count: np.ndarray, spread: np.ndarray) -> Sums:
    z = np.column_stack([x, y])
    # Measured from the first row, a column that never changes is exactly zero.
    origin = z[0].copy() if len(z) else np.zeros(z.shape[1])
    z -= origin
    offset = count @ z / max(count.sum(), 1)
    root = (z - offset) * np.sqrt(count)[:, None]
    products = root.T @ root
    products[-1, -1] += spread.sum()
    return np.asarray(count.sum()), origin + offset, products


def _triples(sums: Sums) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    return zip(sums[0::3], sums[1::3], sums[2::3], strict=True)


def _merge(parts: Iterable[Sums]) -> Sums:
    """Chan's update, which never subtracts two large sums of squares."""
    total: Sums = ()
    for part in filter(None, parts):
        merged: list[np.ndarray] = []
        for (m, mean, products), (n, other, more) in zip(_triples(total), _triples(part), strict=False):
            gap, share = other - mean, n / max(m + n, 1)
            merged += [m + n, mean + share * gap, products + more + m * share * np.outer(gap, gap)]
        total = tuple(merged) or part
    return total
