"""The macro history that draws are based on, and the distribution that is fitted to it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import Macro
from cardrisk.notes import ASIDE
from cardrisk.simulation.default_rate.economy import BoxCox, Economy, Probit
from cardrisk.simulation.settings import MonteCarloSettings

log = logging.getLogger(__name__)

FEWEST_MONTHS, FEW_MONTHS = 24, 120
POWERS = (-2.0, 3.0)
#: How far a Box-Cox draw may go beyond history, as a share of history's range.
REACH = 0.5
#: Regions that move as one, or outnumber the months, have no Cholesky factor without this on the diagonal.
RIDGE = 1e-10


@dataclass(frozen=True)
class History:
    #: A row per month. A column per series, named by its driver and its region's column in the macro table.
    table: pd.DataFrame
    #: For each driver, the position in `table` of each region's series.
    columns: dict[str, np.ndarray]
    regions: list[str]
    #: The drivers that are changes, and so may be of either sign.
    changes: frozenset[str]

    @property
    def reference(self) -> dict[str, float]:
        """A typical value of each driver."""
        return {name: float(np.median(self.table[name])) for name in self.columns}


def macro_history(
    macro: Macro, drivers: Sequence[str], regions: Sequence[str], until: int, settings: MonteCarloSettings
) -> History:
    """The months up to `until` in which every series that these regions read has a value."""
    named = macro.among(drivers)
    changes = frozenset(name for name, driver in named.items() if driver.transform.is_change)
    series: dict[tuple[str, str], pd.Series] = {}
    columns = {}
    for name, driver in named.items():
        dated = macro.series[driver.series].index
        when = dated[dated <= until]
        read = [macro.column_for(driver.series, region) for region in regions]
        for column in dict.fromkeys(read):
            series[name, column] = pd.Series(macro.driver(driver, column, when.to_numpy()), when)
        columns[name] = np.array([list(series).index((name, column)) for column in read])
    table = pd.DataFrame(series).dropna().sort_index()
    return History(_within(table, until, settings), columns, list(regions), changes)


def _within(table: pd.DataFrame, until: int, settings: MonteCarloSettings) -> pd.DataFrame:
    month = table.index.to_series()
    wanted = month.between(*settings.history.bounds)
    for period in settings.exclude:
        wanted &= ~month.between(*period.bounds)
    if (count := int(wanted.sum())) < FEWEST_MONTHS:
        raise DataError(
            f"It needs {FEWEST_MONTHS} months, up to {months.label(until)}, in which every macro driver has a "
            f"value, and there are {count}. Give longer series, or widen stress.monte_carlo.history."
        )
    if count < FEW_MONTHS:
        log.warning(
            "The simulated default rate draws on only %d usable months of macro history up to %s, which may "
            "include no recession. Give series that start earlier.",
            count,
            months.label(until),
            extra=ASIDE,
        )
    return table[wanted]


def fit_economy(history: History, transform: str) -> Economy:
    transforms: list[BoxCox | Probit] = []
    scores = []
    for (driver, _), series in history.table.items():
        values = series.to_numpy(float)
        # Differences of a steady trend are constant but for rounding.
        varies = np.ptp(values) > 1e-9 * np.abs(values).max()
        fitted = (
            _box_cox(values, driver in history.changes)
            if varies and transform == "box_cox"
            else _probit(values)
        )
        transforms.append(fitted)
        centred = (normal := fitted.scores(values)) - normal.mean()
        scores.append(centred / np.linalg.norm(centred) if varies else np.zeros(len(values)))
    correlation = np.array(scores) @ np.array(scores).T
    np.fill_diagonal(correlation, 1 + RIDGE)
    return Economy(transforms, np.linalg.cholesky(correlation))


def _probit(values: np.ndarray) -> Probit:
    return Probit(np.sort(values), scipy.special.ndtri((np.arange(len(values)) + 0.5) / len(values)))


def _box_cox(values: np.ndarray, signed: bool) -> BoxCox:
    """A series that can be negative is shifted, to put its least value one standard deviation above zero."""
    low, high = values.min(), values.max()
    origin = low - values.std() if signed or low <= 0 else 0.0
    unit = values.mean() - origin
    scaled = (values - origin) / unit
    power = scipy.optimize.minimize_scalar(
        lambda p: _box_cox_deviance(p, scaled), bounds=POWERS, method="bounded"
    ).x
    reach = REACH * (high - low)
    bounds = max(low - reach, origin + (low - origin) / 100), high + reach
    normal = scipy.special.boxcox(scaled, power)
    return BoxCox(origin, unit, float(power), normal.mean(), normal.std(ddof=1), bounds)


def _box_cox_deviance(power: float, values: np.ndarray) -> float:
    """Minus the profile log likelihood."""
    spread = np.var(scipy.special.boxcox(values, power))
    return float(len(values) / 2 * np.log(spread) - (power - 1) * np.log(values).sum())
