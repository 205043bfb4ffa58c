"""Choose the survival model's macro terms, from its training rows alone.

While a series rises, its level and its change look alike, and a criterion picks between them by chance. They
part when it stops rising, so the leading series gets both. Further series tend to pass for the date, which a
test that takes accounts as independent cannot see. They must predict whole years that were left out.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.macro import UNEMPLOYMENT
from cardrisk.macro_transforms import change

log = logging.getLogger(__name__)

#: The cells' column of the defaults that the model without macro terms expects.
EXPECTED = "_expected"
#: With fewer months a level is not told from a change, and with fewer years nothing is validated.
FEWEST_MONTHS, FEWEST_YEARS = 24, 3
#: A further series must gain this many standard errors, and this much log likelihood.
STANDARD_ERRORS, LEAST_GAIN = 2, 2
#: A weak prior, which holds the coefficient of a vintage that is only seen in the year left out.
RIDGE = 1e-3


class Choice(NamedTuple):
    formula: str
    #: A row for each set of terms that was tried.
    trials: pd.DataFrame


class Trial(NamedTuple):
    series: str
    terms: tuple[str, ...]
    gain: float
    gain_std_err: float

    @property
    def is_clear(self) -> bool:
        return self.gain > LEAST_GAIN and self.gain > STANDARD_ERRORS * self.gain_std_err


def choose_macro_terms(cells: pd.DataFrame, candidates: Sequence[str], period: int = 1) -> Choice:
    """`cells` has `as_of`, `vintage`, the candidate drivers, and the sums `defaulted` and `EXPECTED`."""
    month = cells["as_of"].map(months.index).to_numpy()
    years = _years(month, period)
    options = _options(cells, candidates, period * len(set(month)) >= FEWEST_MONTHS)
    known = [name for name in options if name in UNEMPLOYMENT]
    leaders = _trials(cells, years, [], {name: options[name][-1:] for name in known[:1] or options})
    lead = max(leaders, key=lambda trial: np.nan_to_num(trial.gain))
    verdicts = [(lead, True, "the leading series")]
    terms = [*lead.terms]
    del options[lead.series]
    while options:
        trials = _trials(cells, years, terms, options)
        if not (clear := [trial for trial in trials if trial.is_clear]):
            reason = "too few years to test it" if math.isnan(lead.gain) else "no clear gain"
            verdicts += [(trial, False, reason) for trial in trials]
            break
        best = max(clear, key=lambda trial: trial.gain)
        verdicts.append((best, True, "a clear gain"))
        terms += best.terms
        del options[best.series]
    rows = [t._asdict() | {"terms": " + ".join(t.terms), "chosen": c, "reason": r} for t, c, r in verdicts]
    log.info("The survival model's macro terms, chosen on its training rows, are %s.", ", ".join(terms))
    return Choice(" + ".join(terms), pd.DataFrame(rows))


def _years(month: np.ndarray, period: int) -> np.ndarray:
    """Runs of twelve of the months fitted on, back from the last. A stub of under six joins its neighbour."""
    distinct, position = np.unique(-month, return_inverse=True)
    return np.minimum(position * period // 12, max((len(distinct) * period + 6) // 12 - 1, 0))


def _options(
    cells: pd.DataFrame, candidates: Sequence[str], with_levels: bool
) -> dict[str, list[tuple[str, ...]]]:
    """For each series that moves, its change, and then its level and change together."""
    changes = {
        name: driver.series
        for name in candidates
        if (driver := change.match(name)) and change.of(name).name not in candidates
    }
    options: dict[str, list[tuple[str, ...]]] = {}
    for name in [name for name in changes if np.ptp(cells[name]) > 1e-9] or list(changes)[:1]:
        series = changes[name]
        options[series] = [(name,)]
        if with_levels and series in candidates:
            options[series].append((series, name))
    return options


def _trials(
    cells: pd.DataFrame, years: np.ndarray, held: list[str], options: dict[str, list[tuple[str, ...]]]
) -> list[Trial]:
    """What each option adds to the terms already `held`. Years, not accounts, give the standard error."""
    tried = [(series, terms) for series, sets in options.items() for terms in sets]
    if years.max() + 1 < FEWEST_YEARS:
        return [Trial(series, terms, np.nan, np.nan) for series, terms in tried]
    before = _left_out(cells, years, held)
    gains = [_left_out(cells, years, [*held, *terms]) - before for _, terms in tried]
    return [
        Trial(series, terms, gain.sum(), gain.std(ddof=1) * math.sqrt(len(gain)))
        for (series, terms), gain in zip(tried, gains, strict=True)
    ]


def _left_out(cells: pd.DataFrame, years: np.ndarray, terms: list[str]) -> np.ndarray:
    """Each year's log likelihood, with the terms fitted on the other years.

    Vintages are fitted again, since without macro terms they stand in for the economy.
    """
    drivers = cells[terms].to_numpy(float)
    drivers = (drivers - drivers.mean(axis=0)) / np.maximum(drivers.std(axis=0), 1e-9)
    x = np.hstack([pd.get_dummies(cells["vintage"]).to_numpy(float), drivers])
    actual, expected = cells["defaulted"].to_numpy(float), cells[EXPECTED].to_numpy(float)
    scores = []
    for out in years == np.unique(years)[:, None]:
        shift = x[out] @ _poisson(x[~out], actual[~out], expected[~out])
        scores.append(actual[out] @ shift - expected[out] @ _exp(shift))
    return np.array(scores)


def _poisson(x: np.ndarray, actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Monthly defaults are rare, so a shift in log odds is a factor on a cell's expected count."""

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        mean = expected * _exp(shift := x @ beta)
        return mean.sum() - actual @ shift + RIDGE * beta @ beta / 2, (mean - actual) @ x + RIDGE * beta

    def curvature(beta: np.ndarray) -> np.ndarray:
        return (x.T * (expected * _exp(x @ beta))) @ x + RIDGE * np.eye(len(beta))

    return scipy.optimize.minimize(
        loss, np.zeros(x.shape[1]), jac=True, hess=curvature, method="trust-exact"
    ).x


def _exp(shift: np.ndarray) -> np.ndarray:
    """A driver that hardly moves in the other years can forecast more than a float holds."""
    return np.exp(np.minimum(shift, 50))
