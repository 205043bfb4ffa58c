"""Where a scenario takes a model's macro drivers outside the values that it was fitted on."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk import words
from cardrisk.errors import some_of
from cardrisk.lgd.recovery.model import CHANGE, LEVEL, RecoveryModel
from cardrisk.macro import Lags, Macro
from cardrisk.macro_transforms import standard_names
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths

log = logging.getLogger(__name__)

COLUMNS = ["scenario", "model", "driver", "fitted_low", "fitted_high", "low", "high", "outside"]
#: A driver is outside once it passes the fitted range by this share of the range's width.
MARGIN = 0.02
#: An anchor speaks for a level of unemployment, and a yearly change, within these: half again what 2008 brought.
ANCHORED_LEVEL, ANCHORED_CHANGE = (0.0, 15.0), (-3.0, 6.0)


@dataclass(frozen=True)
class Reach:
    """The values of one driver in the fit, and in each scenario."""

    model: str
    driver: str
    fitted: np.ndarray
    scenarios: dict[str, np.ndarray]


def transition_reach(
    macro: Macro,
    variables: Collection[str],
    regions: Sequence[str],
    scenarios: Mapping[str, Paths],
    fitted_ends: np.ndarray,
    period_ends: np.ndarray,
) -> list[Reach]:
    """Regions are pooled, as they share the model's coefficients. The ends are those of periods, as month indices."""
    found, lags = [], Lags()
    # The standard drivers come first, in the order of their series.
    named = [name for name in [*standard_names(macro.series), *variables] if name in variables]
    for name, driver in macro.among(named).items():
        # NaN is left in, for a region that joined the book after the fit window began.
        fitted = np.array([macro.driver(driver, region, fitted_ends - lags.of(driver)) for region in regions])
        ahead = {key: paths.driver(name, regions, period_ends, lags) for key, paths in scenarios.items()}
        found.append(Reach("transition", name, fitted, ahead))
    return found


def recovery_reach(
    model: RecoveryModel, rates: pd.DataFrame, scenarios: Mapping[str, Paths], last_month: int
) -> list[Reach]:
    """`rates` holds quarters with their drivers, and a `fitted_rate` where the model was fitted on them."""
    fitted = rates.dropna(subset="fitted_rate")
    drivers = [driver for driver in (LEVEL, CHANGE) if driver in model.slopes]
    if not drivers:
        return []
    ahead = {name: _quarterly(paths, model.series, last_month) for name, paths in scenarios.items()}
    return [
        Reach("recovery", d, fitted[d].to_numpy(float), {name: both[d] for name, both in ahead.items()})
        for d in drivers
    ]


def range_table(
    reaches: Sequence[Reach], regional: bool = False, anchored: Collection[str] = ()
) -> pd.DataFrame:
    """A row per scenario and driver. It warns once, of the driver that leaves its range furthest.

    The transition model's `anchored` level and change have a wider range, since a longer history stands behind them.
    """
    rows = []
    for reach in reaches:
        least, most = np.nanmin(reach.fitted), np.nanmax(reach.fitted)
        margin = MARGIN * (most - least)
        for name, values in reach.scenarios.items():
            low, high = values.min(), values.max()
            outside = bool(low < least - margin or high > most + margin)
            rows.append((name, reach.model, reach.driver, least, most, low, high, outside))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"outside": bool})
    least, most = np.where(
        table["driver"].isin(list(anchored)[:1]).to_numpy()[:, None], ANCHORED_LEVEL, ANCHORED_CHANGE
    ).T
    borrowed = (table["model"] == "transition") & table["driver"].isin(anchored)
    if len(
        beyond := table[table["outside"] & ~(borrowed & (table["low"] >= least) & (table["high"] <= most))]
    ):
        past = np.maximum(beyond["high"] - beyond["fitted_high"], beyond["fitted_low"] - beyond["low"])
        worst = beyond.loc[(past / (beyond["fitted_high"] - beyond["fitted_low"])).idxmax()]
        reached = worst["high"] if worst["high"] - worst["fitted_high"] >= past[worst.name] else worst["low"]
        where = " in some region" * (regional and worst["model"] == "transition")
        alike = beyond[(beyond["model"] == worst["model"]) & (beyond["driver"] == worst["driver"])]
        log.warning(
            "Losses under %s rest on an economy outside the range that the models were fitted on: %s reaches %s, "
            "while in the data it lies between %.3g and %.3g. Read them as extrapolations, or fit on a longer "
            "history.",
            some_of(alike["scenario"].unique()),
            words.name(worst["driver"]),
            f"{reached:.3g}{where}",
            worst["fitted_low"],
            worst["fitted_high"],
        )
    return table


def _quarterly(paths: Paths, series: str, last_month: int) -> dict[str, np.ndarray]:
    origin, monthly = paths.first_month + HISTORY_MONTHS, pd.Series(paths.national(series)[0])
    ends = np.arange(origin - origin % 3 + 3, last_month + 3, 3) - paths.first_month
    means = monthly.rolling(3).mean().to_numpy()
    return {LEVEL: means[ends - 3], CHANGE: means[ends - 3] - means[ends - 6]}
