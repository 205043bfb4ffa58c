"""The discrete-time survival model of Bellotti and Crook, as it is saved and scored."""

from collections.abc import Collection
from typing import Literal, Self

import numpy as np
import pandas as pd
import scipy
from pydantic import BaseModel, ConfigDict

from cardrisk.errors import DataError, did_you_mean
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.hazard.layout import BEHAVIOUR_MISSING, Layout
from cardrisk.macro import Lags
from cardrisk.modelling.saved import SavedModel
from cardrisk.tidy import stack


class Nested(BaseModel):
    """One special case of equation 1."""

    model_config = ConfigDict(frozen=True)

    fit: LogitFit
    #: The model that this one adds a group of terms to.
    base: str | None
    #: Of its behavioural variables, if it has any.
    lag: int | None
    #: Behavioural variables that, in the rows fitted on, were unknown only where the whole row was missing.
    always_reported: list[str]
    #: Groups of them that were only ever unknown together, and so share one indicator.
    unknown_together: list[list[str]] = []


class HazardModel(SavedModel):
    """The nested models. Methods use the fullest, `main`, unless they are given another's name."""

    kind: Literal["hazard"] = "hazard"
    layout: Layout
    macro_lag: int
    #: The macro drivers that the main model reads.
    macro_variables: list[str]
    #: The split of section 2.2: the last month fitted on, and which accounts were held out.
    observation_month: int
    test_share: float
    seed: int
    models: dict[str, Nested]
    main: str
    #: Set where duration counts from first sight. It then runs with the date, and its curve is not extrapolated.
    longest_duration: int | None = None

    @property
    def formula(self) -> str:
        return self._nested(None).fit.design.formula

    @property
    def fallbacks(self) -> dict[str, str]:
        return self._nested(None).fit.design.fallbacks

    def without(self, names: Collection[str]) -> Self:
        models = {key: m.model_copy(update={"fit": m.fit.without(names)}) for key, m in self.models.items()}
        static = [name for name in self.layout.static if name not in names]
        layout = self.layout.model_copy(update={"static": static, "by_product": False})
        return self.model_copy(update={"models": models, "layout": layout})

    @property
    def macro_lags(self) -> Lags:
        return Lags(level=self.macro_lag, change=self.macro_lag)

    @property
    def macro_terms(self) -> dict[str, float]:
        """The coefficient of each term of the main model's macro group."""
        main = self._nested(None)
        if not self.macro_variables:
            return {}
        before = self._nested(main.base).fit.design.terms
        coefficients = zip(main.fit.terms, main.fit.beta[0], strict=True)
        return {term: float(coef) for term, coef in coefficients if term not in before}

    def columns(self, name: str | None = None) -> list[str]:
        """The panel's columns that a model reads."""
        model = self._nested(name)
        return [self.layout.stored(variable, model.lag) for variable in model.fit.design.variables]

    def drivers(self, frame: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
        """The panel's rows, as a model's formula reads them."""
        model, columns = self._nested(name), self.columns(name)
        frame = self.filled(frame) if model.fit.design.fallbacks else frame
        if absent := [column for column in columns if column not in frame]:
            raise DataError(f"The survival model needs the columns {', '.join(absent)}.")
        rows = frame[columns].set_axis(model.fit.design.variables, axis=1)
        if self.longest_duration and "duration" in rows:
            rows = rows.assign(duration=rows["duration"].clip(upper=self.longest_duration))
        # No coefficient was fitted for such a value being unknown, and zero would pass for a real value.
        unknown = rows[model.always_reported].isna().any(axis=1)
        for names in model.unknown_together:
            gaps = rows[names].isna()
            unknown |= gaps.any(axis=1) & ~gaps.all(axis=1)
        if not unknown.any():
            return rows
        blanked = {v: rows[v].mask(unknown) for v in self.layout.behavioural_names if v in rows}
        return rows.assign(**blanked | {BEHAVIOUR_MISSING: rows[BEHAVIOUR_MISSING].mask(unknown, 1)})

    def log_odds(self, frame: pd.DataFrame, name: str | None = None) -> np.ndarray:
        fit = self._nested(name).fit
        return fit.matrix(self.drivers(frame, name)) @ fit.beta[0]

    def predict(self, frame: pd.DataFrame, name: str | None = None) -> pd.Series:
        """Equation 1: the probability of default in each row's period, given none before it."""
        return pd.Series(scipy.special.expit(self.log_odds(frame, name)), frame.index, name="hazard")

    def tidy(self) -> pd.DataFrame:
        """Table 2, for every model."""
        table = stack({name: model.fit.tidy() for name, model in self.models.items()}, "model")
        return table.drop(columns=["outcome", "base_outcome"])

    def terms_in_use(self) -> pd.DataFrame:
        rows = self.tidy()
        return rows[rows["model"] == self.main].assign(
            part=f"default in a {self.layout.period}", of_default=True
        )

    def adjustments(self) -> pd.DataFrame:
        return stack({name: model.fit.adjustments() for name, model in self.models.items()}, "model")

    def summary(self) -> pd.DataFrame:
        """Table 3: each model's fit, and its likelihood-ratio test against the one that it extends."""
        fields = {"rows", "log_likelihood", "null_log_likelihood", "method", "engine", "errors"}
        rows = [
            {"model": name, "base": model.base, "terms": len(model.fit.terms)}
            | self._likelihood_ratio(model)
            | model.fit.model_dump(include=fields)
            | {"formula": model.fit.design.formula}
            for name, model in self.models.items()
        ]
        return pd.DataFrame(rows)

    def _likelihood_ratio(self, model: Nested) -> dict[str, float]:
        if model.base is None:
            return dict.fromkeys(["added_terms", "likelihood_ratio", "p_value"], np.nan)
        base = self.models[model.base].fit
        added = len(model.fit.terms) - len(base.terms)
        ratio = 2 * (model.fit.log_likelihood - base.log_likelihood)
        return {
            "added_terms": added,
            "likelihood_ratio": ratio,
            "p_value": float(scipy.special.chdtrc(added, max(ratio, 0))),
        }

    def _nested(self, name: str | None) -> Nested:
        if name is not None and name not in self.models:
            raise DataError(f"There is no survival model '{name}'.{did_you_mean(name, self.models)}")
        return self.models[name or self.main]
