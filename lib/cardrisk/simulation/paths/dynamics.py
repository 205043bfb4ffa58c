"""Two models of how quarterly series move together.

Both fit on a frame of quarters by series, with NaN wherever history is absent or left out. `recent` holds the
quarters up to today, and `trending` marks the series that grow. Both draw paths by quarters by series, today first.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.notes import SHORT_HISTORY
from cardrisk.scenarios.settings import GeneratorSettings

log = logging.getLogger(__name__)

FEWEST_QUARTERS, FEW_QUARTERS = 24, 60
#: A quarter this many standard deviations out decides the tail alone.
OUTLIER = 8
#: A root above this doubles a deviation within nine quarters.
EXPLOSIVE = 1.08


@dataclass(frozen=True)
class Autoregression:
    """Trending series enter as changes. The others enter as levels, and so return to their means."""

    intercept: np.ndarray
    #: Lags by equations by series.
    coefs: np.ndarray
    #: Scaled so that their covariance is the fit's, which allows for degrees of freedom.
    residuals: np.ndarray
    #: A square root of that covariance, if shocks are normal.
    factor: np.ndarray | None
    recent: np.ndarray
    trending: np.ndarray

    @classmethod
    def fit(
        cls, history: pd.DataFrame, recent: np.ndarray, trending: np.ndarray, settings: GeneratorSettings
    ) -> "Autoregression":
        lags, width = settings.lags, history.shape[1]
        values = pd.DataFrame(np.where(trending, history.diff(), history), history.index, history.columns)
        usable = values.notna().all(axis=1).rolling(lags + 1).sum() == lags + 1
        _check_length(values[usable], history, 3 * (lags * width + 1), "fewer lags")
        intercept, coefs, residuals = _least_squares(values.to_numpy(), usable.to_numpy(), lags)
        _check_roots(coefs, history)
        _check_outliers(pd.DataFrame(residuals, values.index[usable], values.columns))
        residuals = residuals * np.sqrt(len(residuals) / (len(residuals) - lags * width - 1))
        _, lengths, axes = np.linalg.svd(residuals / np.sqrt(len(residuals)), full_matrices=False)
        factor = lengths[:, None] * axes if settings.shocks == "normal" else None
        return cls(intercept, coefs, residuals, factor, recent, trending)

    def draw(self, rng: np.random.Generator, count: int, quarters: int) -> np.ndarray:
        lags, width = self.coefs.shape[:2]
        values = np.empty((count, lags + quarters, width))
        values[:, :lags] = np.where(self.trending, np.diff(self.recent, axis=0), self.recent[1:])
        if self.factor is None:
            shocks = self.residuals[rng.integers(len(self.residuals), size=(count, quarters))]
        else:
            shocks = np.einsum("pqs,se->pqe", rng.standard_normal((count, quarters, width)), self.factor)
        values[:, lags:] = self.intercept + shocks
        for t in range(quarters):
            values[:, lags + t] += np.einsum("pls,les->pe", values[:, t : t + lags], self.coefs[::-1])
        values = values[:, lags - 1 :]
        values[:, 0] = self.recent[-1]
        return np.where(self.trending, values.cumsum(axis=1), values)


@dataclass(frozen=True)
class Bootstrap:
    """Runs of past quarterly changes, of all series together, laid end to end from today's levels."""

    #: Blocks by quarters by series.
    blocks: np.ndarray
    start: np.ndarray

    @classmethod
    def fit(
        cls, history: pd.DataFrame, recent: np.ndarray, trending: np.ndarray, settings: GeneratorSettings
    ) -> "Bootstrap":
        changes, length = history.diff(), settings.block_quarters
        ends = changes.notna().all(axis=1).rolling(length).sum() == length
        covered = ends[::-1].rolling(length, min_periods=1).sum()[::-1] > 0
        _check_length(changes[covered], history, 3 * length, "shorter blocks")
        _check_outliers(changes[covered])
        blocks = sliding_window_view(changes.to_numpy(), length, axis=0)[ends.to_numpy()[length - 1 :]]
        blocks = blocks.transpose(0, 2, 1)
        # That a rate ended the window above or below where it began is no forecast.
        return cls(blocks - np.where(trending, 0, blocks.mean(axis=(0, 1))), recent[-1])

    def draw(self, rng: np.random.Generator, count: int, quarters: int) -> np.ndarray:
        choices, length, width = self.blocks.shape
        needed = -(-quarters // length)
        changes = self.blocks[rng.integers(choices, size=(count, needed))].reshape(
            count, needed * length, width
        )
        return self.start + np.pad(changes[:, :quarters].cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])


def _least_squares(values: np.ndarray, usable: np.ndarray, lags: int) -> tuple[np.ndarray, ...]:
    """Intercepts, coefficients, and the residuals of the usable rows."""
    # Workers unpickle this module's classes, and should not pay for the import.
    from statsmodels.tsa.api import VAR, AutoReg

    rows = np.flatnonzero(usable)
    span = slice(rows[0] - lags, rows[-1] + 1)
    values, kept = np.nan_to_num(values[span]), usable[span][lags:]
    # statsmodels takes no gaps, but a dummy of its own removes a row from least squares exactly.
    dummies = None if kept.all() else np.eye(len(values))[:, lags + np.flatnonzero(~kept)]
    if values.shape[1] == 1:
        fit = AutoReg(values[:, 0], lags, exog=dummies).fit()
        return fit.params[:1], fit.params[1 : lags + 1, None, None], fit.resid[kept, None]
    fit = VAR(values, exog=dummies).fit(lags)
    return fit.params[0], fit.coefs, fit.resid[kept]


def _check_length(used: pd.DataFrame, history: pd.DataFrame, needed: int, remedy: str) -> None:
    if len(used) < max(needed, FEWEST_QUARTERS):
        other = f", or ask for {remedy}" if needed > FEWEST_QUARTERS else ""
        raise DataError(
            f"Random macro paths need {max(needed, FEWEST_QUARTERS)} usable quarters up to "
            f"{months.label(history.index[-1])}, and there are {len(used)}. Give a longer "
            f"macro.{history.count().idxmin()}, or widen the generator's window{other}."
        )
    span = f"{len(used)} quarters from {months.label(used.index[0])} to {months.label(used.index[-1])}"
    if len(used) < FEW_QUARTERS:
        log.warning(
            "Random macro paths rest on only %s. That is too few recessions to trust the worst losses. Give "
            "longer macro series.",
            span,
            extra=SHORT_HISTORY.of("the tail of the loss distribution"),
        )
    else:
        log.info("Random paths of %s are learnt from %s.", " and ".join(history), span)


def _check_roots(coefs: np.ndarray, history: pd.DataFrame) -> None:
    lags, width = coefs.shape[:2]
    companion = np.vstack([np.hstack(list(coefs)), np.eye((lags - 1) * width, lags * width)])
    root = np.abs(np.linalg.eigvals(companion)).max()
    what = (
        f"The autoregression of {' and '.join(history)} does not return to a mean (largest root {root:.3f})."
    )
    remedy = "Give a longer history, set log on series that grow, or use the bootstrap."
    if root > EXPLOSIVE:
        raise DataError(f"{what} {remedy}")
    if root >= 1:
        log.warning("%s %s", what, remedy)


def _check_outliers(moves: pd.DataFrame) -> None:
    distance = ((moves - moves.mean()) / moves.std()).abs()
    for name in distance.columns[distance.max() > OUTLIER]:
        log.warning(
            "The move of macro.%s in the quarter to %s is %.0f standard deviations, and weighs heavily on the "
            "random paths. To leave that period out, list it under exclude in the simulation's settings.",
            name,
            months.label(distance[name].idxmax()),
            distance[name].max(),
        )
