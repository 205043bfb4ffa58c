"""The `sparkml` engine: Spark ML's LogisticRegression on all rows, rebased to the first outcome."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.ml.classification import LogisticRegression, LogisticRegressionModel
from pyspark.ml.functions import array_to_vector

from cardrisk.errors import FitError, some_of
from cardrisk.estimation.logit.basis import Basis
from cardrisk.estimation.logit.newton import Solution, solve_definite
from cardrisk.estimation.logit.problem import Problem
from cardrisk.estimation.reduce import as_task
from cardrisk.estimation.samples import Sample
from cardrisk.estimation.settings import EngineSettings

MOST_ITERATIONS = 1000
#: Spark ML stops on a small gain in likelihood, which can be far from the maximum. So we ask for all that
#: it can give, and then judge its answer ourselves.
TOLERANCE = 1e-13
LARGEST_STEP = 1e-3
LARGEST_GRADIENT = 1e-5


def solve_with_sparkml(sample: Sample, problem: Problem, settings: EngineSettings) -> Solution:
    penalised = bool(settings.l1 or settings.l2)
    if not penalised:
        _refuse_separation(problem)
    mixing = _mixing(problem, penalised)
    model = _fit(sample, problem.basis, mixing, settings)
    own = model.coefficientMatrix.toArray() @ mixing.T
    own = own + np.outer(model.interceptVector.toArray(), problem.basis.is_intercept)
    beta = own if len(own) == 1 else own[1:] - own[0]
    likelihood, gradient, information = problem.derivatives(beta)
    if penalised:
        covariance = None
        converged = _is_stationary(problem, settings, own, gradient.reshape(beta.shape) / sample.profile.rows)
    else:
        covariance = solve_definite(information, np.eye(beta.size))
        converged = np.abs((covariance @ gradient).reshape(beta.shape) * problem.scale).max() < LARGEST_STEP
    if not converged:
        raise FitError("Spark ML did not converge. Simplify the formula, raise l2, or use engine: native.")
    return Solution(beta, float(likelihood), covariance, np.zeros(beta.shape), model.summary.totalIterations)


def _refuse_separation(problem: Problem) -> None:
    held = problem.solve().prior.sum(axis=0)
    if terms := [term for term, separated in zip(problem.basis.terms, held, strict=True) if separated]:
        raise FitError(
            f"An outcome never occurs in some level, so Spark ML has no finite coefficient for "
            f"{some_of(terms, 3)}. Set a small l2, such as 0.0001, or use engine: native or statsmodels."
        )


def _mixing(problem: Problem, penalised: bool) -> np.ndarray:
    """Turns columns into features. Uncorrelated ones have the same maximum, and reach it far sooner."""
    slopes = ~problem.basis.is_intercept
    chosen = np.eye(len(slopes))[:, slopes]
    if not slopes.any():
        return np.zeros((1, 1))
    if penalised or slopes.all():
        return chosen
    covariance = (problem.products - np.outer(problem.means, problem.means))[np.ix_(slopes, slopes)]
    return chosen @ np.linalg.inv(np.linalg.cholesky(covariance)).T


def _fit(
    sample: Sample, basis: Basis, mixing: np.ndarray, settings: EngineSettings
) -> LogisticRegressionModel:
    rows = sample.frame.select(*sample.variables, *basis.counts).mapInArrow(
        as_task(partial(_features, basis=basis, mixing=mixing)),
        "label double, weight double, features array<double>",
    )
    penalty = settings.l1 + settings.l2
    estimator = LogisticRegression(
        family="binomial" if len(basis.counts) == 2 else "multinomial",
        weightCol="weight",
        fitIntercept=bool(basis.is_intercept.any()),
        regParam=penalty,
        elasticNetParam=settings.l1 / penalty if penalty else 0.0,
        maxIter=MOST_ITERATIONS,
        tol=TOLERANCE,
    )
    return estimator.fit(rows.withColumn("features", array_to_vector(rows["features"])))


def _features(
    batches: Iterator[pa.RecordBatch], basis: Basis, mixing: np.ndarray
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        frame = batch.to_pandas(strings_to_categorical=True)
        x, y = basis.columns(basis.design.matrix(frame)) @ mixing, frame[basis.counts].to_numpy(float)
        features = pa.ListArray.from_arrays(np.arange(len(x) + 1, dtype=np.int32) * x.shape[1], x.ravel())
        columns = [y.argmax(axis=1).astype(float), y.sum(axis=1) * basis.per_row, features]
        yield pa.record_batch(columns, ["label", "weight", "features"])


def _is_stationary(problem: Problem, settings: EngineSettings, own: np.ndarray, gradient: np.ndarray) -> bool:
    """Whether the mean likelihood's gradient balances the penalty on Spark ML's standardised coefficients."""
    if len(own) > 1:
        gradient = np.vstack([-gradient.sum(axis=0), gradient])
    slopes = ~problem.basis.is_intercept
    spread = np.sqrt(np.maximum(np.diag(problem.products) - problem.means**2, 0))
    spread = np.where(slopes & (spread > 0), spread, 1.0)
    pull = slopes * (settings.l2 * own * spread + settings.l1 * np.sign(own))
    excess = np.abs(gradient / spread - pull) - settings.l1 * (slopes & (own == 0))
    # Spark ML's standard deviations are the unbiased ones, which differ a little from ours.
    return bool((excess < LARGEST_GRADIENT + 0.05 * (np.abs(pull) + settings.l1)).all())
