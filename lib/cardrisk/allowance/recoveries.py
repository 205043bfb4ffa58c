"""Expected recoveries of amounts that are already written off (ASC 326-20-30-1).

The allowance nets the recoveries on charge-offs after the book's date. These are on those up to it.
"""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.losses import WEIGHTED
from cardrisk.projection.defaulted.severity import unemployment
from cardrisk.projection.defaulted.timing import recent_by_segment
from cardrisk.tidy import stack

log = logging.getLogger(__name__)


def recoveries_by_segment(basis: Basis, charge_offs: pd.DataFrame, collected: float = 0.0) -> pd.DataFrame:
    """By scenario and then weighted, on the finest cross of the segments. `charge_offs` is from `booked_charge_offs`.

    As in the projection, a charge-off yields one recovery, `recovery_lag_months` later, at that month's rate. The
    total is at most all that was charged off, less what is known to have been `collected`.
    """
    lag = basis.recovery_lag_months
    cells, waiting = recent_by_segment(charge_offs, basis.origin, lag, basis.experience.curves.gap)
    amounts = np.zeros((1, len(cells)))
    if basis.settings.expected_recoveries and lag:
        amounts = _rates(basis, lag) @ waiting.T
        whole, most = amounts.sum(axis=1, keepdims=True), max(charge_offs["charge_offs"].sum() - collected, 0)
        amounts = amounts / np.where(whole, whole, 1) * np.clip(whole, 0, most)
    if amounts.any():
        log.info(
            "The booked allowance is net of expected recoveries on the last %d months' charge-offs "
            "(stress.recovery_lag_months). If you sell charged-off debt, set allowance.expected_recoveries: false.",
            lag,
        )
    found = basis.by_scenario(amounts)
    found[WEIGHTED] = np.sum([weight * found[name] for name, weight in basis.weights.items()], axis=0)
    return stack({name: cells.assign(expected_recoveries=own) for name, own in found.items()}, "scenario")


def _rates(basis: Basis, months: int) -> np.ndarray:
    """The recovery rate as paths by months: the scenarios', and then the long-run one."""
    model, paths, ahead = basis.models.lgd, basis.paths, np.arange(months)
    reversion = replace(basis.reversion, period_months=1)
    known = min(months, reversion.forecast_months)
    forecast = model.monthly_recoveries(unemployment(model, paths), paths.first_month, basis.origin, known)
    held = np.atleast_2d(forecast)[:, np.minimum(ahead, known - 1)]
    share = reversion.scenario_share(basis.origin + 1 + ahead)
    return model.long_run_recovery + share * (held - model.long_run_recovery)
