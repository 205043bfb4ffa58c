"""Tests of a predicted default rate. Each gives the probability of so many defaults if the prediction were right."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(96)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
#: The factor is sought within twice this many standard deviations, beyond which its tail is zero in a double.
REACH = 20.0
HALVINGS = 50


def jeffreys_p(accounts: int, defaults: int, pd: float) -> float:
    if pd == 0 == defaults:
        # The formula would reject a prediction that was exactly right.
        return 1.0
    return float(scipy.special.betainc(defaults + 0.5, accounts - defaults + 0.5, min(pd, 1)))


def binomial_p(
    accounts: int, defaults: int, pd: ArrayLike, correlation: float = 0.0, shares: ArrayLike = 1.0
) -> float:
    """P(at least `defaults`), when defaults share one normal factor with this asset correlation.

    Accounts are drawn from grades with these `shares`, each with its own `pd`. The factor moves a mixed group's
    rate less than it would move one grade at their mean, so a test on the mean alone is too lenient.
    """
    pds, mix = np.atleast_1d(pd), np.atleast_1d(shares) / np.sum(shares)
    if correlation == 0 or defaults == 0 or np.isin(pds, (0, 1)).all():
        return (
            float(scipy.special.betainc(defaults, accounts - defaults + 1, min(mix @ pds, 1)))
            if defaults
            else 1.0
        )
    thresholds, loading, rest = scipy.special.ndtri(pds), np.sqrt(correlation), np.sqrt(1 - correlation)

    def rate(factor: np.ndarray) -> np.ndarray:
        return np.minimum(scipy.special.ndtr((thresholds + loading * factor[:, None]) / rest) @ mix, 1)

    # There are that many defaults when the rate given the factor exceeds a Beta variable. Integrating over
    # whichever of the two is narrower keeps the integrand smooth, at ten accounts or a hundred million.
    shape = defaults, accounts - defaults + 1
    needed = scipy.special.betaincinv(
        *shape, np.clip(scipy.special.ndtr(np.r_[-0.5, 0.5, NODES]), 1e-15, 1 - 1e-15)
    )
    factors = np.zeros(len(needed))
    for halving in range(HALVINGS):
        factors += np.where(rate(factors) < needed, REACH, -REACH) / 2**halving
    if factors[1] - factors[0] < 1:
        return float(WEIGHTS @ scipy.special.ndtr(-factors[2:]))
    return float(WEIGHTS @ scipy.special.betainc(*shape, rate(NODES)))
