"""The `statsmodels` engine: MNLogit on rows that are collected to the driver."""

import warnings

import numpy as np
from statsmodels.discrete.discrete_model import MNLogit

from cardrisk.errors import ConfigError, FitError
from cardrisk.estimation.logit.newton import Solution
from cardrisk.estimation.logit.problem import Problem
from cardrisk.estimation.samples import Sample

MOST_ROWS = 1_000_000
MOST_ITERATIONS = 100


class WeightedMNLogit(MNLogit):
    """MNLogit with row weights and a normal prior, neither of which it takes itself."""

    def __init__(self, endog: np.ndarray, exog: np.ndarray, weights: np.ndarray, prior: np.ndarray):
        super().__init__(endog, exog)
        self.row_weights, self.prior = weights, prior

    def log_likelihood(self, params: np.ndarray) -> float:
        return float(self.row_weights @ self.loglikeobs(params).sum(axis=1))

    def loglike(self, params: np.ndarray) -> float:
        return self.log_likelihood(params) - 0.5 * self.prior @ params.ravel("F") ** 2

    def score(self, params: np.ndarray) -> np.ndarray:
        residuals = (self.wendog - self._probabilities(params))[:, 1:] * self.row_weights[:, None]
        return (residuals.T @ self.exog).ravel() - self.prior * params.ravel("F")

    def hessian(self, params: np.ndarray) -> np.ndarray:
        p, x = self._probabilities(params).T[1:], self.exog
        free = range(len(p))
        blocks = [[x.T * (self.row_weights * p[j] * (p[k] - (j == k))) @ x for k in free] for j in free]
        return np.block(blocks) - np.diag(self.prior)

    def _probabilities(self, params: np.ndarray) -> np.ndarray:
        return self.cdf(self.exog @ params.reshape(self.K, -1, order="F"))


def solve_with_statsmodels(sample: Sample, problem: Problem) -> Solution:
    if sample.profile.rows > MOST_ROWS:
        raise ConfigError(
            f"engine: statsmodels takes at most {MOST_ROWS:,} rows, and this fit has {sample.profile.rows:,}. "
            "Use engine: native or sparkml, or narrow the fit window."
        )
    # The native fit only names the coefficients that would be infinite. statsmodels starts from zero.
    prior = problem.solve().prior
    scale = np.tile(problem.scale, len(prior))
    model = _model(sample, problem, prior.ravel() / scale**2)
    failure = FitError("statsmodels did not converge. Simplify the formula, or use engine: native.")
    try:
        with warnings.catch_warnings(action="ignore"):
            result = model.fit(method="newton", maxiter=MOST_ITERATIONS, disp=False)
    except np.linalg.LinAlgError:
        raise failure from None
    params = np.asarray(result.params)
    if not (result.mle_retvals["converged"] and np.isfinite(params).all()):
        raise failure
    return Solution(
        beta=params.T / problem.scale,
        log_likelihood=model.log_likelihood(params) if isinstance(model, WeightedMNLogit) else result.llf,
        covariance=np.asarray(result.normalized_cov_params) / np.outer(scale, scale),
        prior=prior,
        evaluations=result.mle_retvals["iterations"],
    )


def _model(sample: Sample, problem: Problem, prior: np.ndarray) -> MNLogit:
    basis = problem.basis
    rows = (
        sample.frame.select(*sample.variables, *basis.counts).toArrow().to_pandas(strings_to_categorical=True)
    )
    x, y = basis.columns(basis.design.matrix(rows)) / problem.scale, rows[basis.counts].to_numpy(float)
    weights = y.sum(axis=1) * basis.per_row
    if np.ptp(weights) == 0 and not prior.any():
        return MNLogit(y.argmax(axis=1), x)
    return WeightedMNLogit(y.argmax(axis=1), x, weights, prior)
