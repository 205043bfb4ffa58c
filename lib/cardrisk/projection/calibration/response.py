"""The bank's own response to unemployment, estimated on its periods, and its blend with the anchor's.

Everything here is in points of `SHIFT`, and each pair is the level of unemployment and then its change.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from cardrisk.projection.calibration.effects import PeriodEffects
from cardrisk.projection.calibration.model import SHIFT

#: However many accounts it has, a book's log odds vary by at least this much for reasons other than unemployment,
#: and keep this share of that from one month to the next.
LEAST_NOISE, PERSISTENCE = 0.05, 0.95
#: It may also drift by this much a year. And it may be off by this much as the data begins, when no account's past
#: lateness is known yet, an error that fades over a year. Both are standard deviations.
DRIFT, START_UP = 0.02, 0.15
#: A response to small moves need not hold for large ones. A book that has seen no rise in unemployment has these
#: further errors, which fall to zero once it has seen a rise of `RECESSION` points in a year.
UNSEEN, RECESSION = np.array([0.06, 0.15]), 3.0
#: Standard deviations of priors around zero, which only keep a flat economy's slopes finite.
WIDE = np.array([0.2, 0.6])
#: How far one transition's slopes may lie from its part of the bank's response, as standard deviations.
BETWEEN_TRANSITIONS = np.array([0.03, 0.06])
#: A later response than the anchor's must raise the log likelihood by this much.
CLEAR_GAIN = 3.0
#: Today's level is that of this many last months.
YEAR = 12
#: The largest standard deviation, in log odds, of the prior on a change in level.
LARGEST_MOVE = 0.3


@dataclass(frozen=True)
class Regression:
    slopes: np.ndarray
    covariance: np.ndarray
    log_likelihood: float

    def given_prior(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The posterior mean of the slopes."""
        prior = np.diag(spread**2)
        return mean + prior @ np.linalg.solve(prior + self.covariance, self.slopes - mean)


def regress(values: np.ndarray, variance: np.ndarray, drivers: np.ndarray, ends: np.ndarray) -> Regression:
    """Weighted least squares of period effects on the drivers, with sampling error, AR(1) noise and a drift."""
    correlation, noise = PERSISTENCE ** np.abs(ends[:, None] - ends), LEAST_NOISE
    years = (ends - ends[0]) / YEAR
    design = np.c_[drivers, np.ones(len(ends)), years, np.exp(-years)]
    prior = np.diag([*WIDE**-2, 0, DRIFT**-2, START_UP**-2])
    for _ in range(2):
        weights, errors = 1 / (variance + noise**2), np.diag(variance) + noise**2 * correlation
        # Correlated errors say less than so many independent ones would, and must not outweigh the priors as those do.
        weights *= weights.sum() / (weights @ errors @ weights)
        inverse = np.linalg.inv(design.T * weights @ design + prior)
        residuals = values - design @ (coef := inverse @ design.T * weights @ values)
        excess = np.average(residuals**2 - variance, weights=weights**2)
        noise = np.sqrt(max(excess, LEAST_NOISE**2))
    errors = np.diag(variance) + noise**2 * correlation
    covariance = inverse @ ((design.T * weights) @ errors @ (design.T * weights).T + prior) @ inverse
    likelihood = scipy.stats.multivariate_normal.logpdf(residuals, cov=errors, allow_singular=True)
    unseen = UNSEEN * np.clip(1 - (drivers[:, 1].max() - np.median(drivers[:, 1])) / RECESSION, 0, 1)
    return Regression(coef[:2], covariance[:2, :2] + np.diag(unseen**2), float(likelihood))


def clearly_best(fits: Sequence[Regression]) -> int:
    """The position of the best fit. It is the first, unless the book's history clearly prefers another."""
    return int(np.argmax([fit.log_likelihood + CLEAR_GAIN * (fit is fits[0]) for fit in fits]))


@dataclass(frozen=True)
class Blend:
    own: np.ndarray
    own_errors: np.ndarray
    weight_on_anchor: np.ndarray
    used: np.ndarray
    errors: np.ndarray


def blend(own: Regression, anchor: np.ndarray | None, spread: np.ndarray | None) -> Blend:
    """Average the book's own slopes and the anchor's, weighted by precision.

    The slope on the level comes first and is floored at zero. The slope on the change is then fitted given it.
    """
    slopes, variances, weights, used, posterior = np.zeros((5, 2))
    link = own.covariance[1, 0] / own.covariance[0, 0]
    for term in range(2):
        slopes[term], variances[term] = own.slopes[term], own.covariance[term, term]
        if term:
            slopes[1] += link * (used[0] - own.slopes[0])
            variances[1] += link**2 * (posterior[0] - own.covariance[0, 0])
        used[term] = slopes[term]
        if anchor is not None and spread is not None:
            weights[term] = variances[term] / (variances[term] + spread[term] ** 2)
            used[term] += weights[term] * (anchor[term] - slopes[term])
        used[0], posterior[term] = max(used[0], 0), variances[term] * (1 - weights[term])
    return Blend(slopes, np.sqrt(variances), weights, used, np.sqrt(posterior))


def transition_slopes(
    periods: PeriodEffects, weights: np.ndarray, drivers: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Drivers by states by outcomes: each transition's own slopes, shrunk so that together they give those `used`."""
    slopes = np.zeros((2, *SHIFT.shape))
    for state, outcome, values, variance in _each(periods):
        own = regress(values, variance, drivers[:, state, outcome], periods.ends)
        slopes[:, state, outcome] = own.given_prior(used * SHIFT[state, outcome], BETWEEN_TRANSITIONS)
    return slopes + np.multiply.outer(used - (slopes * weights).sum(axis=(1, 2)), SHIFT)


def levels(
    periods: PeriodEffects, weights: np.ndarray, explained: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The long-run log odds that the economy has not `explained`, what the last year adds, and the error of that."""
    long_run, recent, variances = np.zeros((3, *SHIFT.shape))
    last_year = latest_year(periods.ends)
    for state, outcome, values, variance in _each(periods):
        left = values - explained[:, state, outcome]
        long_run[state, outcome] = np.average(left, weights=1 / (variance + LEAST_NOISE**2))
        recent[state, outcome] = np.average(left[last_year], weights=1 / variance[last_year])
        variances[state, outcome] = 1 / (1 / variance[last_year]).sum()
    gap, noise = recent - long_run, float((weights**2 * variances).sum())
    common = _shrunk((weights * gap).sum(), noise)
    today = common * SHIFT + _shrunk(gap - common * SHIFT, variances)
    return long_run, today + (common - (weights * today).sum()) * SHIFT, np.sqrt(noise)


def latest_year(ends: np.ndarray) -> np.ndarray:
    """Which of the periods make up the last twelve months that are not left out."""
    return np.arange(len(ends)) >= len(ends) - max(YEAR // int(np.diff(ends).min(initial=YEAR)), 1)


def _shrunk(gap: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Shrink a gap toward zero. A gap of one standard error is halved.

    A gap of three standard errors keeps nine tenths of its size, if it is under `LARGEST_MOVE`.
    """
    prior = np.minimum(gap**2, LARGEST_MOVE**2)
    return gap * prior / np.maximum(prior + variance, 1e-300)


def _each(periods: PeriodEffects) -> list[tuple[int, int, np.ndarray, np.ndarray]]:
    """The transitions that have effects of their own, with those and their variances."""
    variances = np.einsum("tsoo->tso", periods.covariance)
    return [
        (s, o, periods.values[:, s, o], variances[:, s, o]) for s, o in np.argwhere(variances.any(axis=0))
    ]
