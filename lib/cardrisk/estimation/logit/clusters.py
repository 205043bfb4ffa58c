"""Standard errors clustered one way or two. Each cluster's scores are summed in Spark, and stay there."""

import logging
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy
from pyspark.sql import functions as F

from cardrisk.errors import FitError
from cardrisk.estimation.design import Design
from cardrisk.estimation.logit.basis import Basis
from cardrisk.estimation.logit.newton import log_probabilities
from cardrisk.estimation.reduce import Sums, as_task, sum_partitions
from cardrisk.estimation.samples import Sample, cluster_keys
from cardrisk.notes import ASIDE
from cardrisk.runtime.operations.grouping import together

log = logging.getLogger(__name__)

FEW_CLUSTERS = 30
SCORES = "way int, key long, scores binary"


def clustered_covariance(
    sample: Sample, basis: Basis, beta: np.ndarray, classical: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, str]:
    """The sandwich around `classical`, with statsmodels' small-sample corrections, and its description."""
    sizes, meats = _meats(sample, basis, beta)
    described = _describe(sample, sizes)
    rows = sample.profile.rows
    meats = meats * (sizes / (sizes - 1) * (rows - 1) / max(rows - beta.size, 1))[:, None, None]
    meat = meats[0]
    if len(meats) > 1:
        meat, repaired = _two_way(meats, classical)
        if repaired:
            log.warning(
                "The covariance %s was not positive semi-definite, and is repaired. That can only make the "
                "standard errors larger. To check them, cluster by one key alone.",
                described,
                extra=ASIDE,
            )
            described += ", repaired to be positive semi-definite"
    # The scores of a separated term are all but zero, so it would look precise. It keeps its classical variance.
    held = prior.ravel() > 0
    kept = classical[:, held] @ np.linalg.solve(classical[np.ix_(held, held)], classical[held])
    return classical @ meat @ classical + kept, described


def terms_within_clusters(design: Design, terms: Collection[str], clusters: Collection[str]) -> list[str]:
    """Those of `terms` that are fitted to each cluster apart, such as region effects under errors by region.

    Their scores add up to zero in every cluster, which makes their clustered variance far too small. The
    intercept, or the main effect of an interaction, is the base cluster's own term.
    """
    keys = {key for key in clusters if key in design.levels}
    own = {expression for key in keys for expression in (key, f"C({key})")}
    rest = {r.name: {factor for factor in r.factors if factor[0] not in own} for r in design.recipes}
    apart = [rest[r.name] for r in design.recipes if r.variables & keys]
    return [name for name, factors in rest.items() if name in terms and factors in apart]


def _describe(sample: Sample, sizes: np.ndarray) -> str:
    counted = dict(zip(sample.clusters, sizes.tolist(), strict=False))
    for name, size in counted.items():
        if size < 2:
            raise FitError(
                f"Errors cannot be clustered by {name}, which has one value. Choose other `errors`."
            )
        if size < FEW_CLUSTERS:
            log.warning(
                "Only %d clusters by %s were found, so the standard errors are rough and may be too small. "
                "Cluster by something finer, or give a longer history.",
                size,
                name,
                extra=ASIDE,
            )
    if sample.profile.keyless:
        log.info(
            "%s is missing on some rows. For the standard errors, an account or row with no identifier is a "
            "cluster of its own. Rows that lack any other key form one cluster together.",
            " or ".join(sample.clusters),
        )
    return "clustered by " + " and ".join(f"{name} ({size:,})" for name, size in counted.items())


def _two_way(meats: np.ndarray, classical: np.ndarray) -> tuple[np.ndarray, bool]:
    """Negative eigenvalues become zero. They are relative to the classical covariance, so units do not matter."""
    meat = meats[0] + meats[1] - meats[2]
    root = np.linalg.cholesky(classical)
    values, vectors = np.linalg.eigh(root.T @ meat @ root)
    if values.max() <= 0:
        return meats[0] + meats[1], True
    if values.min() >= 0:
        return meat, False
    back = np.linalg.solve(root.T, vectors)
    return back * np.maximum(values, 0) @ back.T, True


def _meats(sample: Sample, basis: Basis, beta: np.ndarray) -> Sums:
    """The number of clusters and the sum of their scores' outer products: each way, then both at once."""
    names = cluster_keys(len(sample.clusters))
    keys = [F.coalesce(name, F.xxhash64(F.lit("row"), F.monotonically_increasing_id())) for name in names]
    ways = {f"_way{i}": key for i, key in enumerate([*keys, F.xxhash64(*keys)] if len(keys) > 1 else keys)}
    rows = sample.frame.withColumns(ways).select(*basis.design.variables, *basis.counts, *ways)
    task = as_task(partial(_batch_scores, basis=basis, beta=beta, ways=list(ways)))
    # Accounts are many and small, so their rows are cheaper to shuffle than their scores. Regions and
    # dates are few and huge, so summing first leaves next to nothing to shuffle, and no task with it all.
    if len(ways) == 1:
        scores = together(rows, *ways).mapInArrow(task, SCORES)
    else:
        scores = together(rows.mapInArrow(task, SCORES), "way", "key")
    return sum_partitions(scores, partial(_outer_products, ways=len(ways), size=beta.size), beta.size**2)


def _batch_scores(
    batches: Iterator[pa.RecordBatch], basis: Basis, beta: np.ndarray, ways: list[str]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        frame = batch.to_pandas(strings_to_categorical=True)
        x = np.ascontiguousarray(basis.columns(basis.design.matrix(frame)))
        y = frame[basis.counts].to_numpy(float).T * basis.per_row
        residuals = (y - y.sum(axis=0) * np.exp(log_probabilities(x, beta)))[1:]
        for way, name in enumerate(ways):
            codes, keys = pd.factorize(frame[name].to_numpy())
            sums = np.hstack([scipy.sparse.csr_array((r, (codes, np.arange(len(x))))) @ x for r in residuals])
            packed = pa.array([row.tobytes() for row in sums], pa.binary())
            yield pa.record_batch([np.full(len(keys), way, np.int32), keys, packed], ["way", "key", "scores"])


def _outer_products(batches: Iterator[pd.DataFrame], ways: int, size: int) -> Sums:
    sizes, meats = np.zeros(ways, int), np.zeros((ways, size, size))
    for labels, sums in _whole_clusters(batches, size):
        for way in range(ways):
            part = sums[labels[:, 0] == way]
            sizes[way] += len(part)
            meats[way] += part.T @ part
    return sizes, meats


def _whole_clusters(batches: Iterator[pd.DataFrame], size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each batch's last cluster is held back, because it may go on in the next."""
    labels, sums = np.empty((0, 2), np.int64), np.empty((0, size))
    for batch in batches:
        labels = np.vstack([labels[-1:], batch[["way", "key"]].to_numpy(np.int64)])
        sums = np.vstack([sums[-1:], np.frombuffer(b"".join(batch["scores"])).reshape(-1, size)])
        if ((labels[1:, 0] == labels[:-1, 0]) & (labels[1:, 1] < labels[:-1, 1])).any():
            raise RuntimeError("The engine did not keep each cluster's rows together.")
        starts = np.flatnonzero(np.r_[True, (labels[1:] != labels[:-1]).any(axis=1)])
        labels, sums = labels[starts], np.add.reduceat(sums, starts)
        yield labels[:-1], sums[:-1]
    yield labels[-1:], sums[-1:]
