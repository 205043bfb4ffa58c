"""Tests of a predicted default rate. Each gives the chance of so many defaults if the prediction were right."""

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, roots_hermitenorm

NODES, WEIGHTS = roots_hermitenorm(96)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def jeffreys_p(accounts: int, defaults: int, pd: float) -> float:
    if pd == 0 == defaults:
        # The formula would reject a prediction that was exactly right.
        return 1.0
    return float(stats.beta.cdf(pd, defaults + 0.5, accounts - defaults + 0.5))


def binomial_p(accounts: int, defaults: int, pd: float, correlation: float = 0.0) -> float:
    """P(at least `defaults`), when defaults share one normal factor with this asset correlation."""
    if correlation == 0 or defaults == 0 or pd in (0, 1):
        return float(stats.binom.sf(defaults - 1, accounts, pd))
    loading, rest = np.sqrt(correlation), np.sqrt(1 - correlation)
    # There are that many defaults when the PD given the factor exceeds a Beta variable. Integrating over
    # whichever of the two is narrower keeps the integrand smooth, at ten accounts or a hundred million.
    needed = stats.beta(defaults, accounts - defaults + 1)
    if np.diff(ndtri(needed.ppf(ndtr([-0.5, 0.5]))))[0] * rest < loading:
        quantiles = needed.ppf(np.clip(ndtr(NODES), 1e-15, 1 - 1e-15))
        return float(WEIGHTS @ ndtr((ndtri(pd) - rest * ndtri(quantiles)) / loading))
    return float(WEIGHTS @ needed.cdf(ndtr((ndtri(pd) + loading * NODES) / rest)))
