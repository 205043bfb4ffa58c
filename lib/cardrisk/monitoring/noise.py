"""How far a fit's own error moves its forecast of all defaults, as a share of it, by `as_of` of `with_pool`.

It is largest in an economy unlike those fitted on, where a small book's macro effects are extrapolated.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.estimation.reduce import Sums, sum_batches
from cardrisk.hazard.model import HazardModel
from cardrisk.monitoring.cohorts import with_pool
from cardrisk.tidy import ALL
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.noise import sampling_errors


def _by_period(rows: DataFrame, pooled: Collection[int]) -> tuple[DataFrame, list[str]]:
    rows = with_pool(rows, pooled)
    return rows, sorted(row[0] for row in rows.select("as_of").distinct().collect())


def transition_errors(rows: DataFrame, model: TransitionModel, pooled: Collection[int]) -> dict[str, float]:
    rows, periods = _by_period(rows, pooled)
    errors = sampling_errors(rows, model, periods, outcomes=False)
    return errors[errors["from_state"] == ALL].set_index("as_of")["sampling_error"].to_dict()


def hazard_errors(rows: DataFrame, model: HazardModel, pooled: Collection[int]) -> dict[str, float]:
    """By the delta method, as for transitions."""
    fit, (rows, periods) = model.models[model.main].fit, _by_period(rows, pooled)
    if fit.covariance is None or not periods:
        return {}

    def sums(batch: pd.DataFrame) -> Sums:
        batch = batch[fit.design.can_score(model.drivers(batch))]
        p, own = model.predict(batch).to_numpy(), batch["as_of"].to_numpy(str) == np.array(periods)[:, None]
        return own @ p, (own * p * (1 - p)) @ fit.matrix(model.drivers(batch))

    expected, slopes = sum_batches(rows, sums)
    variances = np.einsum("pi,ij,pj->p", slopes, fit.covariance.reshape(slopes.shape[1], -1), slopes)
    return dict(zip(periods, np.sqrt(variances) / np.maximum(expected, 1e-12), strict=True))
