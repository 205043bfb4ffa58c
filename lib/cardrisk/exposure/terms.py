"""Qi's regressions by name, and the terms that they read."""

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk.estimation.design import Design
from cardrisk.exposure.drivers import MONTHS_LATE
from cardrisk.panels.columns import numbers
from cardrisk.tidy import PRODUCT

MODELS = {
    "model_1": "all drivers",
    "model_2": "all drivers, without outliers",
    "model_3": "stepwise",
    "model_4": "stepwise, without outliers",
    "model_5": "all drivers, LEQ clipped to [0, 1]",
    "average_clipped": "mean of LEQ clipped to [0, 1]",
    "average_raw": "mean of LEQ",
}
#: Ends the name of the term that marks a driver as unknown.
INDICATOR = "_missing"


class Drivers(BaseModel):
    """An unknown value takes the driver's mean, so a driver still makes sense if its indicator is not chosen."""

    model_config = ConfigDict(frozen=True)

    means: dict[str, float]
    #: The drivers that had unknown values, and so have an indicator.
    incomplete: list[str]
    #: By status, the products that have a term, after the commonest, which stands for all the rest.
    products: dict[str, list[str]] = {}

    def terms(self, status: str) -> list[str]:
        names = [name for name in self.means if status == "delinquent" or name not in MONTHS_LATE]
        return [*names, *(name + INDICATOR for name in self.incomplete)]

    def design(self, status: str) -> Design:
        terms = ["1", *self.terms(status)]
        if not (levels := self.products.get(status)):
            return Design(formula=" + ".join(terms))
        return Design(
            formula=" + ".join([*terms, PRODUCT]), levels={PRODUCT: levels}, fallbacks={PRODUCT: levels[0]}
        )

    def fill(self, rows: pd.DataFrame) -> pd.DataFrame:
        values = {name: numbers(rows, name) for name in self.means}
        flags = {name + INDICATOR: np.isnan(values[name]).astype(float) for name in self.incomplete}
        return rows.assign(**flags, **{n: np.nan_to_num(v, nan=self.means[n]) for n, v in values.items()})
