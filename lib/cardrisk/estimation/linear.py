"""A fitted linear regression. `least_squares` fits one."""

import numpy as np
import pandas as pd
import scipy
from pydantic import BaseModel, ConfigDict

from cardrisk.estimation.arrays import Array
from cardrisk.estimation.design import Design


class LinearFit(BaseModel):
    model_config = ConfigDict(frozen=True)

    design: Design
    #: The intercept first.
    terms: list[str]
    #: Terms that were asked for and left out, each with the reason.
    dropped: dict[str, str]
    coef: Array
    #: The mean of each term.
    mean: Array
    #: The inverse of X'X, for the terms measured from their means.
    inverse: Array
    rows: int
    residual_ss: float
    total_ss: float
    #: HC1, once `robust` has made its pass.
    robust_errors: Array | None = None

    @property
    def degrees_of_freedom(self) -> int:
        return self.rows - len(self.terms)

    @property
    def r_squared(self) -> float:
        return 1 - self.residual_ss / self.total_ss if self.total_ss > 0 else 0.0

    @property
    def adjusted_r_squared(self) -> float:
        return 1 - (1 - self.r_squared) * (self.rows - 1) / max(self.degrees_of_freedom, 1)

    @property
    def f_value(self) -> float:
        """NaN where there is no slope to test, or no residual to test it against."""
        if len(self.terms) == 1 or self.residual_ss == 0:
            return np.nan
        return (self.total_ss / self.residual_ss - 1) * self.degrees_of_freedom / (len(self.terms) - 1)

    @property
    def positions(self) -> list[int]:
        return [self.design.terms.index(term) for term in self.terms]

    def predict(self, frame: pd.DataFrame) -> np.ndarray:
        return self.design.matrix(frame)[:, self.positions] @ self.coef

    def errors(self, centred_covariance: np.ndarray) -> np.ndarray:
        """Standard errors of `coef`, whose intercept is at zero and not at the means."""
        shift = np.eye(len(self.terms))
        shift[0, 1:] = -self.mean[1:]
        return np.sqrt(np.maximum(np.diag(shift @ centred_covariance @ shift.T), 0))

    def tidy(self) -> pd.DataFrame:
        """Errors are empty for a fit on a single row."""
        free = self.degrees_of_freedom or np.nan
        error = self.errors(self.inverse * self.residual_ss / free)
        t = self.coef / np.where(error > 0, error, np.nan)
        table = pd.DataFrame({"term": self.terms, "coef": self.coef, "std_err": error, "t_value": t})
        robust_errors = np.nan if self.robust_errors is None else self.robust_errors
        return table.assign(p_value=2 * scipy.special.stdtr(free, -np.abs(t)), robust_std_err=robust_errors)
