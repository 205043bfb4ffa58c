"""Qi's five regressions of LEQ and her two averages, for current and for delinquent accounts."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict
from pyspark.sql import functions as F

from cardrisk.estimation.design import INTERCEPT, Design
from cardrisk.estimation.least_squares import Gram, LinearFit, Regression, fit_linear, grams, robust
from cardrisk.estimation.stepwise import stepwise
from cardrisk.frames import with_columns
from cardrisk.models.exposure_measures import Rows
from cardrisk.models.exposure_settings import ExposureSettings
from cardrisk.panels.exposure_drivers import MONTHS_LATE, MORE, STATUSES, numbers
from cardrisk.tidy import stack

MODELS = {
    "model_1": "all drivers",
    "model_2": "all drivers, without outliers",
    "model_3": "stepwise",
    "model_4": "stepwise, without outliers",
    "model_5": "all drivers, LEQ clipped to [0, 1]",
    "average_clipped": "mean of LEQ clipped to [0, 1]",
    "average_raw": "mean of LEQ",
}
REFITS = {"model_2": "model_1", "model_4": "model_3"}
#: Ends the name of the term that marks a driver as unknown.
INDICATOR = "_missing"


class Drivers(BaseModel):
    """An unknown value takes the driver's mean, so a driver still makes sense if its indicator is not chosen."""

    model_config = ConfigDict(frozen=True)

    means: dict[str, float]
    #: The drivers that had unknown values, and so have an indicator.
    incomplete: list[str]

    def terms(self, status: str) -> list[str]:
        names = [name for name in self.means if status == "delinquent" or name not in MONTHS_LATE]
        return [*names, *(name + INDICATOR for name in self.incomplete)]

    def fill(self, rows: pd.DataFrame) -> pd.DataFrame:
        values = {name: numbers(rows, name) for name in self.means}
        flags = {name + INDICATOR: np.isnan(values[name]).astype(float) for name in self.incomplete}
        return rows.assign(**flags, **{n: np.nan_to_num(v, nan=self.means[n]) for n, v in values.items()})

    def fill_all(self, rows: Rows) -> Rows:
        if isinstance(rows, pd.DataFrame):
            return self.fill(rows)
        flags = {name + INDICATOR: F.col(name).isNull().cast("double") for name in self.incomplete}
        return with_columns(rows, flags | {n: F.coalesce(n, F.lit(self.means[n])) for n in self.incomplete})


@dataclass(frozen=True)
class Regressions:
    #: By status, and then by model.
    fits: dict[str, dict[str, LinearFit]]
    path: pd.DataFrame
    correlations: pd.DataFrame


def fit_leq(defaults: Rows, drivers: Drivers, settings: ExposureSettings, with_robust: bool) -> Regressions:
    """Two passes, and one more for robust errors."""
    rows, regressions = drivers.fill_all(defaults), _first_regressions(drivers)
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


def _first_regressions(drivers: Drivers) -> dict[str, Regression]:
    regressions: dict[str, Regression] = {}
    for status in STATUSES:
        terms, raw = drivers.terms(status), partial(_leq, status)
        design = Design(formula=" + ".join(["1", *terms]))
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
