"""Correct the slopes of the log ratios so that they hold in dollars.

Least squares on logs counts a balance of 10 like one of 10,000, and small balances swing far more with the
season and the economy. The correction is Poisson pseudo-maximum likelihood: it makes fitted dollars equal actual
ones along every term.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.balance_ratio.model import TransitionRatio
from cardrisk.estimation.reduce import Sums, sum_batches

log = logging.getLogger(__name__)

#: Each slope is held to the log fit's as firmly as this many accounts would hold it. A number is held far more
#: firmly than a level, since a scenario takes it beyond the data.
PRIOR_ROWS, FIRMER = 100, 50
TOLERANCE, MOST_PASSES = 1e-7, 60
#: Gives each ratio's cells of a batch: `_start` is the dollars that it multiplies, and `_end` those that it must give.
Splitter = Callable[[pd.DataFrame], Iterable[pd.DataFrame]]


def corrections(
    cells: DataFrame | pd.DataFrame, ratios: Sequence[TransitionRatio], split: Splitter
) -> list[np.ndarray]:
    """Newton's method for all of `ratios` at once. Each has a `fit`, which stands as it is if it does not settle."""
    found = [np.zeros(len(ratio.fit.terms) if ratio.fit else 0) for ratio in ratios]
    penalties: list[np.ndarray] = []
    for _ in range(MOST_PASSES):
        sums = sum_batches(cells, partial(_derivatives, ratios, split, found))
        gradients, hessians = sums[::2], sums[1::2]
        penalties = penalties or [_penalty(h, ratio.rows) for h, ratio in zip(hessians, ratios, strict=True)]
        sizes = [_advance(*each) for each in zip(found, gradients, hessians, penalties, strict=True)]
        if not any(size >= TOLERANCE for size in sizes):
            break
    settled = [size < TOLERANCE for size in sizes]
    if names := [f"{r.from_state} to {r.to_state}" for r, ok in zip(ratios, settled, strict=True) if not ok]:
        log.warning(
            "These balance ratios do not settle when they are fitted to dollar amounts, so they keep the "
            "coefficients of their fit in logs: %s. Give models.balance_ratio.formula fewer terms.",
            ", ".join(names),
        )
    return [own if ok else np.zeros(len(own)) for own, ok in zip(found, settled, strict=True)]


def _advance(own: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, penalty: np.ndarray) -> float:
    """Take one damped step in place. Returns the size of the whole step, or NaN if there is none."""
    try:
        step = np.linalg.solve(hessian + np.diag(penalty), gradient - penalty * own)
    except np.linalg.LinAlgError:
        return np.nan
    size = np.sqrt(step @ (hessian + np.diag(penalty)) @ step / hessian[0, 0])
    # A rare level counts for little in the size, so its own step is bounded too.
    own += step / max(2 * size, np.abs(step[1:] * _is_level(hessian)[1:]).max(initial=0), 1)
    return float(size)


def _derivatives(
    ratios: Sequence[TransitionRatio],
    split: Splitter,
    found: Sequence[np.ndarray],
    cells: pd.DataFrame,
) -> Sums:
    sums = []
    for ratio, part, correction in zip(ratios, split(cells), found, strict=True):
        fit = ratio.fit
        assert fit is not None
        own = part[part["_start"] > 0]
        x = fit.design.matrix(own)[:, fit.positions]
        fitted = own["_start"].to_numpy() * ratio.scale * np.exp(x @ (fit.coef + correction))
        sums += [x.T @ (own["_end"].to_numpy() - fitted), (x.T * fitted) @ x]
    return tuple(sums)


def _is_level(hessian: np.ndarray) -> np.ndarray:
    """Which terms are only ever 0 or 1."""
    return np.isclose(np.diag(hessian), hessian[0])


def _penalty(hessian: np.ndarray, rows: int) -> np.ndarray:
    """None on the intercept. A rare level is held as firmly as a common one."""
    dollars = hessian[0, 0]
    variances = np.diag(hessian) / dollars - (hessian[0] / dollars) ** 2
    spreads = np.where(_is_level(hessian), 0.25, FIRMER * np.maximum(variances, 0.25))
    return np.r_[0, PRIOR_ROWS * dollars / rows * spreads[1:]]
