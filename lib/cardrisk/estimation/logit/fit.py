"""Fit a multinomial logit exactly on all rows of a sample. Two outcomes make it the ordinary logit."""

from collections.abc import Sequence

import numpy as np

from cardrisk.errors import DataError, FitError
from cardrisk.estimation.design import Design
from cardrisk.estimation.logit.clusters import clustered_covariance, terms_within_clusters
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.logit.newton import Solution, Undetermined
from cardrisk.estimation.logit.problem import Problem, pose
from cardrisk.estimation.samples import Sample
from cardrisk.estimation.settings import EngineSettings
from cardrisk.runtime.spark import require_jvm
from cardrisk.runtime.threads import one_blas_thread
from cardrisk.words import terms_named

NATIVE = EngineSettings()
#: For each term that was dropped as collinear, the terms that explain it.
Collisions = dict[str, list[str]]


def fit_logit(
    sample: Sample,
    design: Design,
    outcomes: Sequence[str],
    settings: EngineSettings = NATIVE,
    spare: Sequence[str] | None = None,
) -> tuple[LogitFit, Collisions]:
    """The fit, and which terms explain those that it dropped. The base is the first of `outcomes` that occurs.

    Weights are rescaled to add up to the number of rows, so that they do not pass for more data.

    `spare` is given for a formula that the user did not write, and so must fit. Of collinear terms, those of these
    variables go first, from the end of the list. Coefficients that the data cannot determine are shrunk.
    """
    if settings.engine == "sparkml":
        require_jvm(sample.frame.sparkSession, "engine: sparkml")
    profile = sample.profile
    if not profile.rows:
        raise DataError("There are no rows to fit on. Widen the fit window.")
    occurs = np.flatnonzero(profile.outcome_weights > 0).tolist()
    seen, weights = [outcomes[k] for k in occurs], profile.outcome_weights[occurs]
    # The products are of small blocks, on which more threads only spin.
    with one_blas_thread():
        problem = pose(sample, design, [sample.counts[k] for k in occurs], weights, spare)
        try:
            solution = _solve(sample, problem, settings)
        except Undetermined as error:
            raise FitError(_blame(problem, error.flat)) from None
        covariance, errors = _covariance(sample, problem, solution)
    terms, uncentring = problem.basis.terms, problem.basis.uncentring()
    each = np.kron(np.eye(len(seen) - 1), uncentring)
    fit = LogitFit(
        design=design,
        outcomes=seen,
        impossible=[name for name in outcomes if name not in seen],
        terms=terms,
        dropped=problem.dropped,
        penalised=[(seen[k + 1], terms[j]) for k, j in np.argwhere(solution.prior > 0)],
        coef=solution.beta @ uncentring.T,
        covariance=None if covariance is None else each @ covariance @ each.T,
        log_likelihood=solution.log_likelihood,
        null_log_likelihood=float(problem.basis.per_row * weights @ np.log(weights / weights.sum())),
        rows=profile.rows,
        method="rows" if settings.engine != "native" else "passes" if sample.cells is None else "cells",
        evaluations=solution.evaluations,
        engine=settings.engine,
        errors=errors,
        without_errors=[] if covariance is None else terms_within_clusters(design, terms, sample.clusters),
    )
    return fit, problem.collisions


def _blame(problem: Problem, flat: np.ndarray) -> str:
    terms = [problem.basis.terms[j] for j in np.flatnonzero(flat.any(axis=0))]
    return (
        f"The fit did not converge: the data cannot tell apart the effects of {terms_named(terms, 8)}. They are "
        "nearly collinear, or some outcome hardly occurs with them. Take one out of the formula."
    )


def _solve(sample: Sample, problem: Problem, settings: EngineSettings) -> Solution:
    if settings.engine == "native" or not problem.starts[0].size:
        return problem.solve()
    # Imported here, since each takes a second or so to load.
    if settings.engine == "sparkml":
        from cardrisk.estimation.logit.sparkml import solve_with_sparkml

        return solve_with_sparkml(sample, problem, settings)
    from cardrisk.estimation.logit.mnlogit import solve_with_statsmodels

    return solve_with_statsmodels(sample, problem)


def _covariance(sample: Sample, problem: Problem, solution: Solution) -> tuple[np.ndarray | None, str]:
    if solution.covariance is None:
        return None, "none: the fit is penalised"
    if not sample.clusters or not solution.beta.size:
        return solution.covariance, "classical"
    return clustered_covariance(sample, problem.basis, solution.beta, solution.covariance, solution.prior)
