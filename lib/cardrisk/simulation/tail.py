"""The upper tail of simulated losses: value at risk, expected shortfall, and their Monte Carlo error.

A `level` of 0.99 is a tail share q of 0.01 in Bellotti and Crook's equation 10. Of m draws the tail is the
ceil(qm) largest. Value at risk is the least of them, and expected shortfall is their mean.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cardrisk.errors import ConfigError, DataError

FIGURES = ["median", "mean", "var", "expected_shortfall", "var_multiple", "expected_shortfall_multiple"]
RESAMPLES = 200
CHECKPOINTS = 40
BARS = 60


def tail_size(draws: int, level: float) -> int:
    if not 0 < level < 1:
        raise ConfigError(f"A level must be between 0 and 1, such as 0.99, and not {level}.")
    # 1 - 0.99 is a little over 0.01, which would put one draw too many in the tail.
    return max(1, math.ceil(round((1 - level) * draws, 6)))


def tail_indices(draws: np.ndarray, level: float) -> np.ndarray:
    """Positions of the draws in the tail, worst first. Of equal draws the earlier counts as worse."""
    return np.argsort(-_checked(draws), kind="stable")[: tail_size(len(draws), level)]


def tail_table(draws: np.ndarray, levels: Sequence[float], blocks: np.ndarray | None = None) -> pd.DataFrame:
    """A row per level: the `FIGURES`, a `<figure>_std_err` for each, and `draws`.

    Errors are from a bootstrap, of whole blocks if `blocks` labels draws that depend on one another. They are
    empty with a single block or a single draw in the tail. So are multiples of a median that is not positive.
    """
    draws = _checked(draws)
    table = pd.DataFrame(_figures(np.sort(draws), levels), columns=FIGURES)
    errors = pd.DataFrame(_errors(draws, levels, blocks), columns=FIGURES)
    errors.loc[[tail_size(len(draws), level) < 2 for level in levels], FIGURES[2:]] = np.nan
    table.insert(0, "level", list(levels))
    return table.join(errors.add_suffix("_std_err")).assign(draws=len(draws))


def convergence(draws: np.ndarray, level: float) -> pd.DataFrame:
    """`draws`, `level` and the `FIGURES` on ever more of the draws, ending with all of them."""
    draws = _checked(draws)
    counts = np.unique(np.ceil(len(draws) * np.arange(1, CHECKPOINTS + 1) / CHECKPOINTS).astype(int))
    rows = [_figures(np.sort(draws[:count]), [level])[0] for count in counts]
    return pd.DataFrame({"draws": counts, "level": level}).join(pd.DataFrame(rows, columns=FIGURES))


def histogram(draws: np.ndarray) -> pd.DataFrame:
    """Bars of equal width that hold every draw: `lower`, `upper`, `draws` and `share`."""
    counts, edges = np.histogram(draws := _checked(draws), _edges(np.unique(draws)))
    return pd.DataFrame(
        {"lower": edges[:-1], "upper": edges[1:], "draws": counts, "share": counts / len(draws)}
    )


def _edges(values: np.ndarray) -> np.ndarray:
    """Default rates are multiples of 1/N. Bars that held unequal numbers of those would look like a comb."""
    if len(values) == 1:
        return values[0] + np.array([-1, 1]) * max(abs(values[0]) * 0.01, 1e-9)
    span = values[-1] - values[0]
    grain = max(np.diff(values).min(), span * 1e-9)
    points = round(span / grain) + 1
    per_bar = math.ceil(points / BARS)
    edges = values[0] + grain * (per_bar * np.arange(math.ceil(points / per_bar) + 1) - 0.5)
    return np.append(edges[:-1], max(edges[-1], values[-1]))


def _checked(draws: np.ndarray) -> np.ndarray:
    draws = np.asarray(draws, dtype=float)
    if draws.ndim != 1 or not len(draws) or not np.isfinite(draws).all():
        raise DataError("A loss distribution needs one or more draws, each a finite number.")
    return draws


def _figures(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    count = len(ordered)
    median, mean = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2, ordered.mean()
    unit = median if median > 0 else np.nan
    tails = [ordered[-tail_size(count, level) :] for level in levels]
    return np.array([[median, mean, t[0], t.mean(), t[0] / unit, t.mean() / unit] for t in tails])


def _errors(draws: np.ndarray, levels: Sequence[float], blocks: np.ndarray | None) -> np.ndarray:
    if blocks is not None and len(blocks) != len(draws):
        raise ValueError("blocks needs a label for each draw")
    labels = np.arange(len(draws)) if blocks is None else np.unique(blocks, return_inverse=True)[1]
    if (units := int(labels.max()) + 1) < 2:
        return np.full((len(levels), len(FIGURES)), np.nan)
    order, rng = np.argsort(draws, kind="stable"), np.random.default_rng(0)
    ordered, labels = draws[order], labels[order]
    times = (np.bincount(rng.integers(units, size=units), minlength=units) for _ in range(RESAMPLES))
    resampled = [_figures(np.repeat(ordered, picked[labels]), levels) for picked in times]
    return np.std(resampled, axis=0, ddof=1) * math.sqrt(units / (units - 1))
