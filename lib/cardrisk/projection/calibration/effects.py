"""Fit what the transition model leaves unexplained: a multinomial logit with its odds as the offset.

Each effect has a normal prior, so a thin level stays near zero, and a thin vintage near its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.estimation.arrays import Sums
from cardrisk.estimation.logit.newton import maximise
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import DEFAULT, LIVE, STATES
from cardrisk.projection.calibration.model import (
    BY_PRODUCT,
    SHIFT,
    Effects,
    age_label,
    multipliers,
    with_terms,
)
from cardrisk.projection.calibration.outcomes import ACTUAL, ACTUAL_LINES, EXPECTED, EXPECTED_LINES, EXPOSURE
from cardrisk.projection.cells import main_products
from cardrisk.projection.migration import FEWEST_YEARS, recency
from cardrisk.runtime.threads import one_blas_thread
from cardrisk.tidy import ALL, MISSING

#: The priors' standard deviations, in log odds. Those of a vintage and of an age past the first year are of the change
#: from the one before.
PRIORS = {
    ALL: 5.0,
    "position": 1.0,
    "age": 1.0,
    "old age": 0.2,
    "vintage": 0.08,
    "product": 0.5,
    "product_position": 0.2,
    "product_age": 0.1,
    "product_vintage": 0.05,
    "month": 0.2,
    "period": 0.15,
    "economy": 0.5,
    "anchored": 0.06,
}
#: Ratios of dollars are corrected by these terms in turn, and each correction is shrunk as if by so many accounts.
#: Positions differ several times over, so they are hardly shrunk, and come last again so that their dollars add up.
CORRECTIONS = ((ALL, 20), ("position", 2), ("age", 200), ("position_age", 200), ("position", 2))
PRODUCT_CORRECTIONS = ((PRODUCT, 50), ("product_position", 100))
#: The level that the lesser products share.
OTHER_PRODUCTS = "other products"
#: The variance of an effect in a period that says nothing of it.
NO_INFORMATION = 100.0


@dataclass(frozen=True)
class PeriodEffects:
    #: The months in which the periods end.
    ends: np.ndarray
    #: Periods by states by outcomes: the log odds that position, age, vintage and season leave unexplained.
    values: np.ndarray
    #: Periods by states by outcomes by outcomes: their sampling covariance.
    covariance: np.ndarray

    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A weighted sum over states and outcomes in each period, and its variance."""
        variance = np.einsum("so,tsoq,sq->t", weights, self.covariance, weights)
        return np.einsum("so,tso->t", weights, self.values), variance


@dataclass(frozen=True)
class FittedEffects:
    odds: Effects
    #: Calendar months by states by outcomes.
    seasons: np.ndarray
    periods: PeriodEffects
    #: The rows of the sums by outcomes: what all the effects together multiply the odds by.
    fitted: np.ndarray


def period_ends(sums: pd.DataFrame, period_months: int) -> np.ndarray:
    return sums["as_of"].map(months.index).to_numpy() + period_months


def fit_effects(
    sums: pd.DataFrame, period_months: int, economy: np.ndarray, anchor: np.ndarray | None = None
) -> FittedEffects:
    """`sums` is from `outcome_sums`. `economy` is periods by drivers, centred, and `anchor` has their likely slopes.

    A steady trend could be one of age, of vintage or of the economy. The anchor helps to tell these apart.
    """
    ends, period = np.unique(period_ends(sums, period_months), return_inverse=True)
    by_product = [PRODUCT, *(f"{PRODUCT}_{term}" for term in BY_PRODUCT)] if _has_products(sums) else []
    levels = _levels(sums)[["position", "age", "vintage", *by_product, ALL]].assign(period=period)
    if len(ends) * period_months >= 12 * FEWEST_YEARS and period_months < 12:
        levels["month"] = (ends[period] - 1) % 12
    coded = {term: pd.factorize(levels[term], sort=True) for term in levels}
    blocks = [_dummies(codes, len(names)) for codes, names in coded.values()]
    design = scipy.sparse.hstack([*blocks, scipy.sparse.csr_array(economy[period])], "csr")
    priors = [_precision(term, names) for term, (_, names) in coded.items()]
    prior = scipy.linalg.block_diag(
        *priors, np.eye(economy.shape[1]) / PRIORS["economy" if anchor is None else "anchored"] ** 2
    )

    coef = np.zeros((len(prior), *SHIFT.shape))
    prior_mean = np.multiply.outer(np.zeros(len(ends)) if anchor is None else economy @ anchor, SHIFT)
    fitted = np.exp(prior_mean[period, pd.Categorical(sums["from_state"], LIVE).codes])
    expected = sums[EXPECTED].to_numpy() * fitted
    actual = sums[ACTUAL].to_numpy() * (expected > 0)
    noise = np.zeros((len(ends), *SHIFT.shape))
    covariance = np.zeros((len(ends), *SHIFT.shape, len(STATES)))
    for state, rows in sums.groupby("from_state").indices.items():
        own, s = _free_outcomes(expected[rows]), LIVE.index(state)
        with one_blas_thread():
            coef[:, s, own] = _posterior_mode(design[rows], actual[rows], expected[rows], own, prior)
        fitted[rows] *= (multiplier := np.exp(design[rows] @ coef[:, s]))
        odds = expected[rows] * multiplier
        noise[:, s, own], spread = _residuals(_dummies(period[rows], len(ends)), actual[rows], odds, own)
        covariance[np.ix_(range(len(ends)), [s], own, own)] = spread[:, None]

    parts = np.split(coef, np.cumsum([len(names) for _, names in coded.values()]))
    found = {
        term: dict(zip(coded[term][1], part, strict=True)) for term, part in zip(coded, parts, strict=False)
    }
    values = (
        np.array(list(found.pop("period").values()))
        + np.tensordot(economy, parts[-1], 1)
        + prior_mean
        + noise
    )
    seasons = _by_calendar_month(found.pop("month", {0: np.zeros(SHIFT.shape)}))
    return FittedEffects(found, seasons, PeriodEffects(ends, values, covariance), fitted)


def _has_products(sums: pd.DataFrame) -> bool:
    return PRODUCT in sums and len(main_products(sums, sums[ACTUAL].sum(axis=1))) > 1


def _levels(sums: pd.DataFrame) -> pd.DataFrame:
    """Each row's level of each term. The lesser products share one, which no projection reads."""
    products = sums.get(PRODUCT, pd.Series(MISSING, sums.index))
    is_main = products.isin(main_products(sums, sums[ACTUAL].sum(axis=1)))
    return with_terms(sums[list(BY_PRODUCT)].assign(**{PRODUCT: products.where(is_main, OTHER_PRODUCTS)}))


def _by_calendar_month(seen: dict[int, np.ndarray]) -> np.ndarray:
    """The effects of all twelve months, from January. A month in which no period ended lies between its neighbours."""
    return np.apply_along_axis(
        lambda values: np.interp(range(12), list(seen), values, period=12), 0, np.array(list(seen.values()))
    )


def _dummies(codes: np.ndarray, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), (len(codes), size))


def _precision(term: str, levels: pd.Index) -> np.ndarray:
    if term not in ("age", "vintage"):
        return np.eye(len(levels)) / PRIORS[term] ** 2
    chained = np.asarray((levels != MISSING) & (levels >= (age_label(12) if term == "age" else "")))
    changes = np.diff(np.eye(len(levels))[chained], axis=0) / PRIORS["old age" if term == "age" else term]
    return changes.T @ changes + np.eye(len(levels)) / PRIORS["age"] ** 2


def _free_outcomes(expected: np.ndarray) -> list[int]:
    """The outcomes that can happen, less the base, which is the commoner current state if either can."""
    totals = expected.sum(axis=0)
    base = (totals[:2] if totals[:2].any() else totals).argmax()
    return [outcome for outcome in range(len(STATES)) if totals[outcome] > 0 and outcome != base]


def _information(accounts: np.ndarray, probabilities: np.ndarray, j: int, k: int) -> np.ndarray:
    return accounts * probabilities[:, j] * ((j == k) - probabilities[:, k])


def _posterior_mode(
    design: scipy.sparse.csr_array,
    actual: np.ndarray,
    expected: np.ndarray,
    free: list[int],
    prior: np.ndarray,
) -> np.ndarray:
    """The coefficients, as terms by `free` outcomes. `expected` is the offset, and `prior` a precision matrix."""
    accounts = actual.sum(axis=1)

    def log_posterior(coef: np.ndarray) -> Sums:
        odds = expected.copy()
        odds[:, free] *= np.exp(design @ coef.T)
        probabilities = odds / odds.sum(axis=1, keepdims=True)
        value = scipy.special.xlogy(actual, probabilities).sum() - (coef @ prior * coef).sum() / 2
        gradient = design.T @ (actual - accounts[:, None] * probabilities)[:, free] - prior @ coef.T
        blocks = {
            (j, k): (design.T @ (design * _information(accounts, probabilities, j, k)[:, None])).toarray()
            + prior * (j == k)
            for j, k in combinations_with_replacement(free, 2)
        }
        information = np.block([[blocks[min(j, k), max(j, k)] for k in free] for j in free])
        return value, gradient.T.ravel(), information

    # Every term has its prior already, so all are exempt from the solver's own.
    start = np.zeros((len(free), len(prior)))
    return maximise(log_posterior, [start], scale=np.ones(1), exempt=np.ones(1, bool)).beta.T


def _residuals(
    periods: scipy.sparse.csr_array, actual: np.ndarray, odds: np.ndarray, free: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """What each period's own outcomes would add to its log odds if there were no prior, and the covariance of that."""
    accounts, probabilities = actual.sum(axis=1), odds / odds.sum(axis=1, keepdims=True)
    information = np.zeros((periods.shape[1], len(free), len(free)))
    for j, k in np.ndindex(len(free), len(free)):
        information[:, j, k] = periods.T @ _information(accounts, probabilities, free[j], free[k])
    covariance = np.linalg.inv(information + np.eye(len(free)) / NO_INFORMATION)
    score = periods.T @ (actual - accounts[:, None] * probabilities)[:, free]
    return np.einsum("tjk,tk->tj", covariance, score), covariance


def fit_lines(sums: pd.DataFrame, fitted: np.ndarray) -> tuple[Effects, Effects]:
    """The `line_odds` and the `exposure` of a `Calibration`. `fitted` is that of `FittedEffects`."""
    weight, levels = recency(sums["as_of"])[:, None], _levels(sums)
    terms = CORRECTIONS + PRODUCT_CORRECTIONS * _has_products(sums)
    accounts, lines, expected_accounts, expected_lines = (
        weight * sums[names].to_numpy() for names in (ACTUAL, ACTUAL_LINES, EXPECTED, EXPECTED_LINES)
    )
    expected_accounts, expected_lines = (
        _summing_to(own * fitted, total)
        for own, total in ((expected_accounts, accounts), (expected_lines, lines))
    )
    line_odds = _ratios(lines, expected_lines, expected_accounts, levels, sums["from_state"], terms, 1.0)
    is_default = np.array(STATES) == DEFAULT
    owed, defaulted = weight * sums[[EXPOSURE]].to_numpy() * is_default, lines * is_default
    # A state that has seen no default yet owes what the others do.
    usual = np.where(is_default, max(owed.sum(), 1e-9) / max(defaulted.sum(), 1e-9), 1.0)
    return line_odds, _ratios(owed, defaulted, accounts, levels, sums["from_state"], terms, usual)


def _summing_to(shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    return shares * (totals.sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-300))[:, None]


def _ratios(
    above: np.ndarray,
    below: np.ndarray,
    accounts: np.ndarray,
    levels: pd.DataFrame,
    states: pd.Series,
    terms: Sequence[tuple[str, int]],
    start: np.ndarray | float,
) -> Effects:
    """The ratio of two sums by `terms` such as the `CORRECTIONS`, from a ratio to `start` with."""
    effects: Effects = {ALL: {ALL: np.log(start * np.ones(SHIFT.shape))}}
    state = pd.Categorical(states, LIVE).codes
    for term, prior in terms:
        codes, names = pd.factorize(levels[term], sort=True)
        groups = _dummies(codes * len(LIVE) + state, len(names) * len(LIVE)).T
        actual, so_far, seen = (
            groups @ own for own in (above, below * multipliers(effects, levels, states), accounts)
        )
        ratio = np.divide(actual, so_far, out=np.ones_like(actual), where=so_far > 0)
        shrunk = np.log1p((ratio - 1) * seen / (seen + prior)).reshape(len(names), *SHIFT.shape)
        effects[term] = {
            name: own + effects.get(term, {}).get(name, 0) for name, own in zip(names, shrunk, strict=True)
        }
    return effects
