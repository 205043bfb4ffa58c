"""Each cell's 12-month probability of default, by backward recursion through the projection's own models."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk.allowance.losses import Reversion, RevertingPaths
from cardrisk.panels.states import CURED, LIVE
from cardrisk.projection.book import Experience
from cardrisk.projection.live import Projection
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for, with_known_levels
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths
from cardrisk.settings import touches

YEAR = 12
#: The column of the month in whose economy a cell is judged.
ECONOMY = "_economy"


def default_probabilities(
    cells: pd.DataFrame, experience: Experience, models: Models, origin: int
) -> pd.Series:
    """The 12-month PD of `book_cells`, each with the economy held as it stood in its month `ECONOMY`."""
    pds, is_live = _by_curve(cells, experience, models), cells["from_state"].isin(LIVE)
    if is_live.any():
        pds[is_live] = _live_pds(cells[is_live].drop(columns="curve"), experience, models, origin)
    return pds


def scenario_probabilities(
    cells: pd.DataFrame, experience: Experience, models: Models, paths: Paths, reversion: Reversion
) -> np.ndarray:
    """The 12-month PD of today's `book_cells` along each of the paths, as cells by paths."""
    is_live, is_cured = cells["from_state"].isin(LIVE).to_numpy(), (cells["from_state"] == CURED).to_numpy()
    own = with_known_levels(cells[is_live].drop(columns="curve"), models).reset_index(drop=True)
    live = experience.projection(own, models, reversion.origin, periods_for(YEAR, reversion.period_months))
    paths = RevertingPaths(**vars(paths), reversion=reversion)
    economy = live.economy(paths, live.period_ends)
    downturn = live.downturn_weight(paths, live.period_ends, economy)
    pds = np.tile(_by_curve(cells, experience, models).to_numpy()[:, None], len(paths))
    for path in range(len(paths)):
        pds[is_live, path] = _of_cells(live, np.full(len(own), path), economy, downturn)
    # The curves are those of the average past economy, and cured accounts respond as in the projection.
    level = live.calibration.level if live.calibration else 1.0
    pds[is_cured] = 1 - (1 - pds[is_cured]) ** (live.run(paths).redefault_multiplier.mean(axis=0) / level)
    return pds


def _by_curve(cells: pd.DataFrame, experience: Experience, models: Models) -> pd.Series:
    """The PDs of the cells that have defaulted before, and 1 for the rest."""
    pds = pd.Series(1.0, cells.index)
    lag = experience.curves.months_to_charge_off(experience.curves.default_days)
    for curve, rows in cells[~cells["from_state"].isin(LIVE)].groupby("curve").groups.items():
        # A curve counts charge-offs, and some defaults cure before one.
        lost = experience.curves.curve(curve, YEAR + lag).charge_offs.sum()
        pds[rows] = min(lost / max(models.lgd.charge_off_share, 1e-9), 1)
    return pds


def _live_pds(cells: pd.DataFrame, experience: Experience, models: Models, origin: int) -> np.ndarray:
    period_months = models.transition.panel.step_months
    macro = models.macro_used(experience.macro).held(HISTORY_MONTHS)
    dated = (
        cells.pop(ECONOMY).clip(lower=experience.period_ends[0])
        if macro.series
        else cells.pop(ECONOMY) * 0 + origin
    )
    # The economy of an excluded month says nothing of risk then, so that of the last period before it stands in.
    left_out = [month for month in dated.unique() if month < origin and touches(experience.excluded, month)]
    earlier = np.array(experience.period_ends)[
        np.maximum(np.searchsorted(experience.period_ends, left_out) - 1, 0)
    ]
    dated = dated.replace(dict(zip(left_out, earlier, strict=True)))
    when, which = np.unique(dated.to_numpy(int), return_inverse=True)
    cells = with_known_levels(cells, models).reset_index(drop=True)
    live = replace(experience, macro=macro).projection(
        cells, models, origin, periods_for(YEAR, period_months)
    )
    paths = Paths.of(macro, live.regions, when[0], when[-1])
    economy = live.economy(paths, when)
    downturn = live.downturn_weight(paths, when, economy)
    # Each month becomes a path of its own, on which the economy stays as it was then.
    economy = np.swapaxes(economy, 1, -1)
    held = np.broadcast_to(economy, (len(economy), live.periods, *economy.shape[2:]))
    return _of_cells(live, which, held, downturn.T.repeat(live.periods, axis=0))


def _of_cells(live: Projection, path: np.ndarray, economy: np.ndarray, downturn: np.ndarray) -> np.ndarray:
    """Each cell's PD on its own `path` of a `Projection.economy` and its `downturn_weight`."""
    # Numba is slow to import.
    from cardrisk.projection.backward import expected_costs

    return expected_costs(live, path, economy, downturn, np.ones((len(LIVE), *downturn.shape)))
