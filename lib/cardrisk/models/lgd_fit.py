"""Put the charge-off share and the recoveries together, in the long run and in a downturn."""

import logging
from typing import Literal

import numpy as np
import pandas as pd

from cardrisk.models.lgd import LgdModel
from cardrisk.models.lgd_share import PRESUMED_LOST, share
from cardrisk.models.recovery import RecoveryModel
from cardrisk.models.recovery_rates import between, in_window, pooled_rate
from cardrisk.models.recovery_settings import LgdSettings
from cardrisk.models.saved import DefaultDefinition

log = logging.getLogger(__name__)

KEY = "models.lgd"
#: Above this share of the losses, those that were presumed rather than seen are a reason for doubt.
MANY_PRESUMED = 0.2


def fit_lgd(
    defaults: pd.DataFrame | None,
    recovery: RecoveryModel | None,
    rates: pd.DataFrame | None,
    settings: LgdSettings,
    definition: DefaultDefinition,
) -> LgdModel:
    """`defaults` are the followed cohorts, and `rates` the quarterly rates behind the recovery fit."""
    overall, source = _share(defaults, settings)
    long_run = 1 - settings.value if rates is None else min(pooled_rate(in_window(rates)), 1.0)
    downturn = settings.downturn.bounds if settings.downturn else _worst_run(rates, settings)
    low = _downturn_recovery(rates, downturn)
    high = None
    if downturn and defaults is not None and source == "estimated":
        high = share(defaults[defaults["default_month"].between(*downturn)], settings)
        if high is None:
            log.info(
                "Too few defaults of the downturn could be followed, so it has the long-run charge-off share."
            )
    if low is None and high is None:
        log.warning(
            "No data shows a downturn, so the downturn LGD is the long-run one. See %s.downturn.", KEY
        )
    return LgdModel(
        definition=definition,
        charge_off_share=overall,
        share_source=source,
        value=settings.value,
        recovery=recovery,
        long_run_recovery=long_run,
        downturn_months=None if low is None and high is None else downturn,
        downturn_recovery=long_run if low is None else min(low, long_run),
        downturn_share=overall if high is None else max(high, overall),
    )


def _share(
    defaults: pd.DataFrame | None, settings: LgdSettings
) -> tuple[float, Literal["estimated", "configured", "assumed"]]:
    if settings.charge_off_share is not None:
        log.info(
            "%.4g of each defaulted balance is charged off, as %s.charge_off_share says.",
            settings.charge_off_share,
            KEY,
        )
        return settings.charge_off_share, "configured"
    if defaults is not None and (found := share(defaults, settings)) is not None:
        presumed = defaults.loc[defaults["outcome"].isin(PRESUMED_LOST), "lost"].sum()
        if presumed > MANY_PRESUMED * defaults["lost"].sum():
            log.warning(
                "%.0f%% of the amount taken as charged off is of accounts last seen in default, with no charge-off. "
                "The share may be too high: check the data's charge-off flag and %s.follow_up_months.",
                *(100 * presumed / defaults["lost"].sum(), KEY),
            )
        if not found:
            log.warning("No default was charged off, so every loss is zero. Set %s.charge_off_share.", KEY)
        return found, "estimated"
    reason = "the data has no balance"
    if defaults is not None:
        reason = (
            f"{defaults['accounts'].sum():,} defaults can be followed for {settings.follow_up_months} months, "
            f"and it takes {settings.min_defaults}"
        )
    log.warning(
        "The share of defaults that is charged off cannot be estimated: %s. It is taken as 100%%, so cures are booked "
        "as losses. Set %s.charge_off_share, or a shorter follow_up_months.",
        *(reason, KEY),
    )
    return 1.0, "assumed"


def _worst_run(rates: pd.DataFrame | None, settings: LgdSettings) -> tuple[int, int] | None:
    """The consecutive quarters of the recovery fit's window with the least recovered per dollar."""
    if rates is None:
        return None
    flows = in_window(rates).groupby("month")[["recoveries", "charge_offs"]].sum()
    calendar = np.arange(flows.index.min(), flows.index.max() + 1, 3)
    runs = flows.reindex(calendar).rolling(settings.downturn_quarters).sum().dropna()
    if runs.empty:
        return None
    last = int((runs["recoveries"] / runs["charge_offs"]).idxmin())
    return last - 3 * settings.downturn_quarters + 1, last


def _downturn_recovery(rates: pd.DataFrame | None, downturn: tuple[int, int] | None) -> float | None:
    if rates is None or downturn is None:
        return None
    if (rows := between(rates, *downturn)).empty:
        log.warning("No recovery rate falls in %s.downturn, so it has the long-run rate.", KEY)
        return None
    return pooled_rate(rows)
