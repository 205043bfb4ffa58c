"""How far chance alone moves a forecast of defaults: through the estimates, and through who defaults."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.reduce import Sums, sum_batches
from cardrisk.panels.states import DEFAULT, LIVE
from cardrisk.tidy import ALL
from cardrisk.transition.model import TransitionModel


def sampling_errors(
    transitions: DataFrame, model: TransitionModel, periods: Sequence[str], *, outcomes: bool = True
) -> pd.DataFrame:
    """The standard deviation of predicted less actual defaults, over predicted, if the model is right.

    One row for each period and starting state, and `all` of either. The model was not fitted on these periods.
    Without `outcomes`, it is the error of the estimates alone.
    """
    rows = transitions.withColumn("as_of", F.col("as_of").cast("string")).where(F.col("as_of").isin(*periods))
    cells = rows.groupBy(*dict.fromkeys(["as_of", "from_state", *model.columns])).agg(
        F.sum("weight").alias("accounts"), F.sum(F.col("weight") ** 2 * int(outcomes)).alias("squares")
    )
    groups = list(product(periods, filter(model.has_state, LIVE)))
    summed = sum_batches(cells, lambda batch: _sums(batch, model, groups))
    sums = dict(zip(groups, summed, strict=True))
    errors = [
        (period, state, _error(model, {g: s for g, s in sums.items() if {period, state} <= {*g, ALL}}))
        for period, state in product([*periods, ALL], [*LIVE, ALL])
    ]
    return pd.DataFrame(errors, columns=["as_of", "from_state", "sampling_error"])


def _sums(cells: pd.DataFrame, model: TransitionModel, groups: list[tuple[str, str]]) -> Sums:
    """For each group: expected defaults, their variance, and their gradient in the coefficients."""
    cells = cells.assign(probability=model.predict_default(cells)).dropna(subset="probability")
    sums = []
    for period, state in groups:
        rows = cells[(cells["as_of"] == period) & (cells["from_state"] == state)]
        p = rows["probability"]
        gradient = _gradient(model.fit_for(state), rows)
        sums.append(np.r_[rows["accounts"] @ p, rows["squares"] @ (p * (1 - p)), gradient])
    return tuple(sums)


def _gradient(fit: LogitFit, rows: pd.DataFrame) -> np.ndarray:
    if rows.empty:
        return np.zeros(fit.coef.size)
    p, free = fit.predict(rows), fit.outcomes[1:]
    slopes = (np.array(free) == DEFAULT) - p[free].to_numpy()
    return ((slopes.T * (rows["accounts"] * p[DEFAULT]).to_numpy()) @ fit.matrix(rows)).ravel()


def _error(model: TransitionModel, sums: dict[tuple[str, str], np.ndarray]) -> float:
    """The delta method. Fits are independent of each other, but groups that share one add their gradients."""
    expected, variance = (sum(group[k] for group in sums.values()) for k in (0, 1))
    for fit in model.fits.values():
        if fit.covariance is None:
            return np.nan
        shared = [group[2:] for (_, state), group in sums.items() if model.fit_for(state) is fit]
        gradient = sum(shared, np.zeros(fit.coef.size))
        variance += gradient @ fit.covariance.reshape(len(gradient), len(gradient)) @ gradient
    return float(np.sqrt(variance) / expected) if expected else np.nan
