"""A fitted logit, whichever engine fitted it."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import scipy
from pydantic import BaseModel, ConfigDict

from cardrisk.errors import FitError
from cardrisk.estimation.arrays import Array
from cardrisk.estimation.design import Design
from cardrisk.estimation.logit.newton import log_probabilities

#: exp() of anything larger overflows.
LARGEST_LOG = 700


class LogitFit(BaseModel):
    model_config = ConfigDict(frozen=True)

    design: Design
    #: The outcomes that occurred, base first.
    outcomes: list[str]
    #: Outcomes that never occurred. They have probability zero and no coefficients.
    impossible: list[str]
    terms: list[str]
    #: Terms of the design that were left out, each with the reason.
    dropped: dict[str, str]
    #: Outcome and term of each coefficient that has a weak prior, because it would be infinite.
    penalised: list[tuple[str, str]]
    #: A row for each outcome but the base, and a column for each term.
    coef: Array
    #: Of the coefficients, read row by row. A lasso or ridge fit has none.
    covariance: Array | None
    log_likelihood: float
    null_log_likelihood: float
    rows: int
    method: str
    evaluations: int
    engine: str = "native"
    #: How the standard errors were computed, in words.
    errors: str = "classical"
    #: Terms whose clustered variance is in `covariance` but means nothing, so that no table shows it.
    without_errors: list[str] = []

    @property
    def beta(self) -> np.ndarray:
        return self.coef.reshape(len(self.outcomes) - 1, len(self.terms))

    def drawn_beta(self, rng: np.random.Generator) -> np.ndarray:
        """A draw from the estimates' normal distribution, given those under a weak prior, which have none."""
        if self.covariance is None:
            raise FitError("A lasso or ridge fit has no standard errors to draw coefficients from.")
        covariance = self.covariance.reshape(self.coef.size, self.coef.size)
        held = np.array([(o, t) in self.penalised for o in self.outcomes[1:] for t in self.terms], dtype=bool)
        size = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(size, size)
        given = correlation[:, held] @ np.linalg.pinv(correlation[np.ix_(held, held)]) @ correlation[held]
        spread, axes = np.linalg.eigh(correlation - given)
        # The symmetric root does not depend on which sign the library gives each axis.
        root = axes * np.sqrt(np.maximum(spread, 0)) @ axes.T
        return self.beta + (size * (root @ rng.standard_normal(len(size)))).reshape(self.beta.shape)

    def without(self, names: Collection[str]) -> "LogitFit":
        """The same estimates on `Design.without`."""
        design, free = self.design.without(names), len(self.outcomes) - 1
        kept = np.isin(self.terms, design.terms)
        each, size = np.tile(kept, free), self.coef.size
        covariance = (
            None if self.covariance is None else self.covariance.reshape(size, size)[np.ix_(each, each)]
        )
        terms = [term for term in self.terms if term in design.terms]
        return self.model_copy(
            update={"design": design, "terms": terms, "coef": self.beta[:, kept], "covariance": covariance}
        )

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return self.design.matrix(frame)[:, [self.design.terms.index(term) for term in self.terms]]

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The probability of each outcome, the impossible ones included."""
        p = np.exp(log_probabilities(self.matrix(frame), self.beta)).T
        return pd.DataFrame(p, frame.index, self.outcomes).assign(**dict.fromkeys(self.impossible, 0.0))

    def tidy(self) -> pd.DataFrame:
        pairs = [(outcome, term) for outcome in self.outcomes[1:] for term in self.terms]
        coef = self.coef.ravel()
        error = np.full(len(coef), np.nan)
        if self.covariance is not None:
            error = np.sqrt(np.diag(self.covariance.reshape(len(coef), len(coef))))
            error[[term in self.without_errors for _, term in pairs]] = np.nan
        return pd.DataFrame(pairs, columns=["outcome", "term"]).assign(
            coef=coef,
            std_err=error,
            odds_ratio=np.exp(np.minimum(coef, LARGEST_LOG)),
            t_value=coef / error,
            p_value=2 * scipy.special.ndtr(-np.abs(coef / error)),
            base_outcome=self.outcomes[0],
            penalised=np.array([pair in self.penalised for pair in pairs], dtype=bool),
        )

    def adjustments(self) -> pd.DataFrame:
        """Everything that was left out or held back, by name."""
        rows = [("impossible outcome", name, "never occurred: probability zero") for name in self.impossible]
        rows += [(f"{reason} term", term, "left out") for term, reason in self.dropped.items()]
        rows += [
            ("separated term", term, f"weak prior for outcome {outcome}") for outcome, term in self.penalised
        ]
        rows += [
            (
                "thin level" if name in self.design.fallbacks else "young level",
                f"{name}[{lv}]",
                f"merged with {into}",
            )
            for name, lv, into in self.design.merges
        ]
        rows += [("term of a cluster", term, "no standard error") for term in self.without_errors]
        return pd.DataFrame(rows, columns=["kind", "name", "action"])
