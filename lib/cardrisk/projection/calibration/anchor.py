"""The anchor: how a long series of loss rates has responded to unemployment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import industry, months
from cardrisk.errors import DataError
from cardrisk.settings import Period, touches

#: The quarters in which relief cut the link between unemployment and losses, with the lags that follow them.
PANDEMIC = Period(start="2020-04", end="2022-12")
FEWEST_QUARTERS = 40
#: The standard errors allow for errors that are related over this many quarters.
NEWEY_WEST_LAGS = 6
#: Lenders' responses differ by this share of the anchor's, as a standard deviation.
BETWEEN_BANKS = 0.25
#: A series is the US one if its twelve-month means are this near to it, as a root mean square in points.
NEAR = 0.15
INDUSTRY = "the US card industry"


@dataclass(frozen=True)
class Anchor:
    source: str
    #: Of the log loss rate on the level of unemployment and on its change.
    slopes: np.ndarray
    errors: np.ndarray
    #: The months in which the quarters that it was fitted on end.
    quarters: Sequence[int]

    @property
    def spread(self) -> np.ndarray:
        """How far one bank's response may lie from it, as a standard deviation."""
        return np.hypot(self.errors, BETWEEN_BANKS * self.slopes)


def quarterly_drivers(unemployment: pd.Series) -> pd.DataFrame:
    """By the month in which a quarter ends: its mean rate two quarters earlier, and the yearly change one earlier."""
    mean = (
        unemployment.reindex(range(unemployment.index.min(), unemployment.index.max() + 7)).rolling(3).mean()
    )
    return pd.DataFrame({"level": mean.shift(6), "change": (mean - mean.shift(12)).shift(3)})


def relative_losses(unemployment: pd.Series, slopes: np.ndarray, ends: np.ndarray) -> float:
    """The loss rates that a regression gives the quarters with these ends, summed. Only a ratio of two has meaning."""
    return float(np.exp(quarterly_drivers(unemployment).loc[ends] @ slopes).sum())


def regress(
    rates: pd.Series, unemployment: pd.Series, terms: Sequence[str] = ("level", "change")
) -> pd.DataFrame:
    """Least squares of the log of quarterly loss rates. A row per term, with its `slope` and `std_err`."""
    from statsmodels.regression.linear_model import OLS

    drivers = quarterly_drivers(unemployment).reindex(rates.index)[list(terms)].assign(constant=1.0)
    fit = OLS(np.log(rates), drivers).fit(cov_type="HAC", cov_kwds={"maxlags": NEWEY_WEST_LAGS})
    return pd.DataFrame({"slope": fit.params, "std_err": fit.bse}).drop("constant")


@dataclass(frozen=True)
class LossHistory:
    source: str
    #: By the month in which a quarter ends, and by month.
    rates: pd.Series
    unemployment: pd.Series
    excluded: Sequence[Period] = ()

    @classmethod
    def of_industry(cls) -> "LossHistory":
        return cls(INDUSTRY, industry.charge_off_rates(), industry.unemployment(), [PANDEMIC])

    def anchor(self, until: int) -> Anchor:
        """From the quarters up to a month, so that an earlier book knows nothing of what followed it."""
        rates = self.rates[self.rates.index.isin(quarterly_drivers(self.unemployment).dropna().index)]
        rates = rates[[m <= until and not touches(self.excluded, m, 3) for m in rates.index]]
        if len(rates) < FEWEST_QUARTERS:
            raise DataError(
                f"The loss rate of {self.source} has {len(rates)} usable quarters up to {months.label(until)} with "
                f"unemployment for the 17 months before each. An anchor needs {FEWEST_QUARTERS}."
            )
        if (rates <= 0).any():
            raise DataError(
                f"The loss rate of {self.source} is not above zero in {months.spans(rates.index[rates <= 0])}, "
                "so it has no logarithm."
            )
        fit = regress(rates, self.unemployment)
        if fit.loc["level", "slope"] < 0:
            # That sign would make a long recession look like a cure.
            fit.loc["level", "slope"], fit.loc["change"] = (
                0.0,
                regress(rates, self.unemployment, ["change"]).iloc[0],
            )
        if fit.loc["change", "slope"] < 2 * fit.loc["change", "std_err"]:
            raise DataError(
                f"The loss rate of {self.source} shows no clear rise with unemployment up to {months.label(until)}. "
                "An anchor needs a history with a recession."
            )
        return Anchor(self.source, fit["slope"].to_numpy(), fit["std_err"].to_numpy(), list(rates.index))


def is_american(unemployment: pd.Series) -> bool:
    """Whether a national series, by month, is the US rate. It may be quarterly, revised or not seasonally adjusted."""
    gap = (unemployment - industry.unemployment()).dropna().rolling(12).mean().dropna()
    return len(gap) > 0 and bool(np.sqrt((gap**2).mean()) <= NEAR)
