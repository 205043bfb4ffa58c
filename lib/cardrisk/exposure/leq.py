"""Qi's five regressions of LEQ and her two averages, for current and for delinquent accounts."""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.estimation.design import INTERCEPT, Design
from cardrisk.estimation.least_squares import Gram, Regression, fit_linear, grams, robust
from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.stepwise import stepwise
from cardrisk.exposure.drivers import MORE, STATUSES
from cardrisk.exposure.settings import ExposureSettings
from cardrisk.exposure.terms import INDICATOR, MODELS, Drivers
from cardrisk.frames import with_columns
from cardrisk.panels.columns import numbers
from cardrisk.tidy import stack

Rows: TypeAlias = DataFrame | pd.DataFrame

REFITS = {"model_2": "model_1", "model_4": "model_3"}


@dataclass(frozen=True)
class Regressions:
    #: By status, and then by model.
    fits: dict[str, dict[str, LinearFit]]
    path: pd.DataFrame
    correlations: pd.DataFrame


def fit_leq(defaults: Rows, drivers: Drivers, settings: ExposureSettings, with_robust: bool) -> Regressions:
    """Two passes, and one more for robust errors."""
    rows, regressions = _filled(defaults, drivers), _first_regressions(drivers)
    found, paths, pairs = grams(rows, regressions), {}, {}
    fits: dict[str, LinearFit] = {}
    for status in (status for status in STATUSES if f"{status}/model_1" in found):
        raw, clipped = found[f"{status}/model_1"], found[f"{status}/model_5"]
        chosen, paths[status] = stepwise(raw, settings.enter, settings.stay)
        pairs[status] = found[f"{status}/pairs"].correlations("leq")
        fits |= {f"{status}/{name}": fit for name, fit in _first_fits(raw, clipped, chosen).items()}
        for name, like in (("model_3", 1), ("average_raw", 1), ("average_clipped", 5)):
            regressions[f"{status}/{name}"] = regressions[f"{status}/model_{like}"]
    refits = {f"{status}/{name}": f"{status}/{first}" for status in paths for name, first in REFITS.items()}
    for name, first in refits.items():
        response = partial(_inliers, regressions[first], fits[first], settings.outlier_residual)
        regressions[name] = Regression(fits[first].design, response)
    trimmed = grams(rows, {name: regressions[name] for name in refits})
    for name, first in refits.items():
        if name in trimmed:
            # As in Tables 8 and 9, Model 4 keeps the terms that Model 3 chose.
            fits[name] = fit_linear(trimmed[name], fits[first].terms if name.endswith("4") else None)
        else:
            fits[name], regressions[name] = fits[first], regressions[first]
    fits = robust(rows, regressions, fits) if with_robust else fits
    return Regressions(
        {status: {name: fits[f"{status}/{name}"] for name in MODELS} for status in paths},
        stack(paths, "status", ["step", "action", "term", "f_value", "p_value"]),
        stack(pairs, "status", ["first", "second", "correlation", "p_value"]),
    )


def _filled(rows: Rows, drivers: Drivers) -> Rows:
    if isinstance(rows, pd.DataFrame):
        return drivers.fill(rows)
    flags = {name + INDICATOR: F.col(name).isNull().cast("double") for name in drivers.incomplete}
    return with_columns(rows, flags | {n: F.coalesce(n, F.lit(drivers.means[n])) for n in drivers.incomplete})


def _first_regressions(drivers: Drivers) -> dict[str, Regression]:
    regressions: dict[str, Regression] = {}
    for status in STATUSES:
        terms, raw = drivers.terms(status), partial(_leq, status)
        design = drivers.design(status)
        regressions |= {
            f"{status}/model_1": Regression(design, raw),
            f"{status}/model_5": Regression(design, partial(_clipped, status)),
            f"{status}/pairs": Regression(Design(formula=" + ".join(["ead", *terms])), raw),
        }
    return regressions


def _first_fits(raw: Gram, clipped: Gram, chosen: list[str]) -> dict[str, LinearFit]:
    return {
        "model_1": fit_linear(raw),
        "model_3": fit_linear(raw, chosen),
        "model_5": fit_linear(clipped),
        "average_clipped": fit_linear(clipped, [INTERCEPT]),
        "average_raw": fit_linear(raw, [INTERCEPT]),
    }


def modelled(rows: pd.DataFrame, status: str) -> np.ndarray:
    return ((rows["segment"] == MORE) & (rows["status"] == status)).to_numpy()


def _leq(status: str, batch: pd.DataFrame) -> np.ndarray:
    return np.where(modelled(batch, status), numbers(batch, "leq"), np.nan)


def _clipped(status: str, batch: pd.DataFrame) -> np.ndarray:
    return np.clip(_leq(status, batch), 0, 1)


def _inliers(first: Regression, fit: LinearFit, most: float, batch: pd.DataFrame) -> np.ndarray:
    leq = np.array(first.response(batch))
    used = np.flatnonzero(~np.isnan(leq))
    leq[used[np.abs(leq[used] - fit.predict(batch.iloc[used])) > most]] = np.nan
    return leq
