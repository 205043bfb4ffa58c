"""Least squares from a Gram matrix, with classical and robust standard errors."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.estimation.design import INTERCEPT
from cardrisk.estimation.gram import Gram, Regression, grams
from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.logit.newton import solve_definite
from cardrisk.estimation.rank import independent_columns
from cardrisk.estimation.reduce import Sums, sum_batches

__all__ = ["Gram", "Regression", "fit_linear", "grams", "robust"]


def fit_linear(gram: Gram, terms: Collection[str] | None = None) -> LinearFit:
    """Regress on the intercept and `terms`, by default all of the design's."""
    names = gram.design.terms
    asked = [j for j, name in enumerate(names) if name != INTERCEPT and (terms is None or name in terms)]
    varying = np.array([j for j in asked if gram.varies[j]], dtype=int)
    independent = varying[independent_columns(gram.products[np.ix_(varying, varying)])]
    used = independent[: max(gram.rows - 2, 0)]
    inverse = np.eye(len(used) + 1) / gram.rows
    slopes = np.empty(0)
    if len(used):
        solved = solve_definite(
            gram.products[np.ix_(used, used)], np.c_[gram.products[used, -1], np.eye(len(used))]
        )
        slopes, inverse[1:, 1:] = solved[:, 0], solved[:, 1:]
    return LinearFit(
        design=gram.design,
        terms=[INTERCEPT, *(names[j] for j in used)],
        dropped={
            names[j]: "too few rows" if j in independent else "collinear" if j in varying else "constant"
            for j in asked
            if j not in used
        },
        coef=np.r_[gram.mean[-1] - gram.mean[used] @ slopes, slopes],
        mean=np.r_[1.0, gram.mean[used]],
        inverse=inverse,
        rows=gram.rows,
        residual_ss=max(float(gram.products[-1, -1] - gram.products[used, -1] @ slopes), 0.0),
        total_ss=float(gram.products[-1, -1]),
    )


def robust(
    frame: DataFrame | pd.DataFrame, regressions: Mapping[str, Regression], fits: Mapping[str, LinearFit]
) -> dict[str, LinearFit]:
    """The fits with HC1 errors added, in one pass. Each fit has the regression of the same name."""

    def summarise(batch: pd.DataFrame) -> Sums:
        return tuple(_meat(fit, *regressions[name].rows_of(batch)) for name, fit in fits.items())

    found = {}
    for (name, fit), meat in zip(fits.items(), sum_batches(frame, summarise) if fits else (), strict=True):
        errors = fit.errors(fit.inverse @ meat @ fit.inverse * fit.rows / max(fit.degrees_of_freedom, 1))
        found[name] = fit.model_copy(update={"robust_errors": errors if fit.degrees_of_freedom else None})
    return found


def _meat(fit: LinearFit, x: np.ndarray, y: np.ndarray, count: np.ndarray, spread: np.ndarray) -> np.ndarray:
    x = x[:, fit.positions]
    root = (x - np.r_[0.0, fit.mean[1:]]) * np.sqrt(count * (y - x @ fit.coef) ** 2 + spread)[:, None]
    return root.T @ root
