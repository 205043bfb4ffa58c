"""AUC and KS of many overlapping groups, from one sort of the rows.

Each model's rows in each PD band stream through a task in order of prediction. The task is told how many of
each group lie in the bands below, so its running totals are those of the whole group. Ties count half.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.estimation.reduce import Sums, sum_partitions
from cardrisk.tidy import ALL, over

GROUP = ["model", "period", "segment", "level"]
OUTCOMES = ["defaults", "survivors"]


def rank_statistics(rows: DataFrame, bands: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """The `auc` that each row of `bands` adds to its group, and the largest gap, `ks`, that it holds.

    `bands` has the `OUTCOMES` of each group in each `band`, in order. `columns` names each segment's column of
    levels in `rows`, unless it has only one level in a band.
    """
    groups = bands.groupby(GROUP)[OUTCOMES]
    below, whole = groups.cumsum() - bands[OUTCOMES], groups.transform("sum")
    # In single precision, predictions that differ only by rounding are tied.
    rank = F.col("pd").cast("float").alias("rank")
    ranked = rows.select("model", "band", rank, "as_of", *OUTCOMES, *columns.values()).withColumns(
        {
            "position": F.row_number().over(Window.partitionBy("model", "band").orderBy("rank")),
            "as_of": F.col("as_of").cast("string"),
        }
    )
    walk = partial(_walk, bands[[*GROUP, "band"]], columns, below.to_numpy(float).T, whole.to_numpy(float).T)
    area, gap = map(pd.Series, sum_partitions(ranked, walk, size=2 * len(bands)))
    pairs = whole["defaults"] * whole["survivors"]
    return pd.DataFrame({"auc": over(area, pairs), "ks": over(gap, pairs)})


def _walk(
    bands: pd.DataFrame,
    columns: Mapping[str, str],
    below: np.ndarray,
    whole: np.ndarray,
    batches: Iterable[pd.DataFrame],
) -> Sums:
    """Both statistics, counted in pairs of a default and a survivor. They are zero in other tasks' bands."""
    so_far, area, gap = below.copy(), np.zeros(len(bands)), np.zeros(len(bands))
    for (model, band), pieces in groupby(
        _pieces(batches), lambda rows: (rows["model"].iat[0], rows["band"].iat[0])
    ):
        own = bands[(bands["model"] == model) & (bands["band"] == band)]
        for group, counts in _ties(pieces, own, columns):
            starts = np.flatnonzero(np.diff(group, prepend=-1))
            each, sizes = group[starts], np.diff(starts, append=len(group))
            running = counts.cumsum(axis=1)
            running += (so_far[:, each] - running[:, starts] + counts[:, starts]).repeat(sizes, axis=1)
            so_far[:, each] = running[:, starts + sizes - 1]
            (bad, good), (all_bad, all_good) = running, whole[:, each].repeat(sizes, axis=1)
            area[each] += np.add.reduceat(counts[0] * (good - counts[1] / 2), starts)
            gaps = np.abs(bad * all_good - good * all_bad)
            gap[each] = np.maximum(gap[each], np.maximum.reduceat(gaps, starts))
    return area, gap


def _pieces(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The batches, cut wherever another model or band begins."""
    reached = 0
    for batch in batches:
        position = batch["position"].to_numpy()
        if ((np.diff(position, prepend=reached) != 1) & (position != 1)).any():
            raise RuntimeError("The engine did not keep the rows in order.")
        reached, cuts = position[-1], np.flatnonzero(position[1:] == 1) + 1
        yield from (batch.iloc[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))


def _ties(
    pieces: Iterable[pd.DataFrame], bands: pd.DataFrame, columns: Mapping[str, str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The `OUTCOMES` at each prediction in each group, in order of both. A group is its label in `bands`.

    A piece's last prediction is held back, because it may go on in the next.
    """
    labels = {
        segment: own.pivot(index="period", columns="level", values="index").fillna(-1).astype(int)
        for segment, own in bands.reset_index().groupby("segment")
    }
    group, rank, counts = np.empty(0, int), np.empty(0, np.float32), np.empty((2, 0))
    for rows in pieces:
        ways = []
        for segment, table in labels.items():
            level = (
                table.columns.get_indexer(rows[columns[segment]])
                if segment in columns
                else np.zeros(len(rows), int)
            )
            for period in (table.index.get_indexer(rows["as_of"]), table.index.get_loc(ALL)):
                ways.append(table.to_numpy()[period, level])
        group = np.concatenate([group, *ways])
        order = np.argsort(group.astype(np.min_scalar_type(bands.index[-1])), kind="stable")
        group, rank = group[order], np.concatenate([rank, *[rows["rank"]] * len(ways)])[order]
        counts = np.hstack([counts, *[rows[OUTCOMES].to_numpy(float).T] * len(ways)])
        is_new = np.r_[True, (group[1:] != group[:-1]) | (rank[1:] != rank[:-1])]
        tie = is_new.cumsum() - 1
        group, rank = group[is_new], rank[is_new]
        counts = np.array([np.bincount(tie, outcome[order]) for outcome in counts])
        done = rank != rows["rank"].iat[-1]
        yield group[done], counts.compress(done, axis=1)
        group, rank, counts = group[~done], rank[~done], counts.compress(~done, axis=1)
    yield group, counts
