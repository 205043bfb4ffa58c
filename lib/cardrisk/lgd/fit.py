"""Put the charge-off share and the recoveries together, in the long run and in a downturn."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.lgd.cure_fit import fit_cures
from cardrisk.lgd.cures import Cures
from cardrisk.lgd.model import FIGURES, LgdModel
from cardrisk.lgd.recovery.model import RecoveryModel
from cardrisk.lgd.recovery.rates import between, in_window, pooled_rate
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import LEFT_OUT, PRESUMED_LOST, classified, followed, old_enough_to_cure, share
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import SHORT_HISTORY

log = logging.getLogger(__name__)

KEY = "models.lgd"
#: Above this share of the losses, those that were presumed rather than seen are a reason for doubt.
MANY_PRESUMED = 0.2


@dataclass(frozen=True)
class Fitted:
    model: LgdModel
    #: The followed defaults' accounts, dollars `at_default` and dollars `lost`, by `outcome`.
    outcomes: pd.DataFrame | None = None
    #: Each outcome, the defaults that had it, and what was done with them.
    counts: Sequence[tuple[str, int, str]] = ()

    @property
    def metrics(self) -> dict[str, float]:
        return {name: getattr(self.model, name) for name in FIGURES}

    @property
    def sources(self) -> dict[str, str]:
        recovery = "fitted" if self.model.recovery else "configured"
        return {"share_source": self.model.share_source, "recovery_source": recovery}

    def overview(self) -> pd.DataFrame:
        """One row: the `metrics`, their `sources` and the downturn's months."""
        downturn = self.model.downturn_months
        first, last = map(months.label, downturn) if downturn else (None, None)
        return pd.DataFrame([self.metrics | self.sources | {"downturn_start": first, "downturn_end": last}])


def fit_lgd(
    cohorts: pd.DataFrame | None,
    reported: Sequence[int],
    settings: LgdSettings,
    definition: DefaultDefinition,
    recovery: RecoveryModel | None = None,
    rates: pd.DataFrame | None = None,
    unemployment: pd.Series | None = None,
) -> Fitted:
    """`cohorts` are from `collect_cohorts`, on tradelines that have the `reported` months.

    `rates` are the quarterly rates behind `recovery`. With `unemployment`, by month index, cures can move with it.
    """
    if recovery and "value" in settings.model_fields_set:
        log.warning(
            "%s.value is not used, because there is a recovery model. Take it out, or take out the recovery "
            "data.",
            KEY,
        )
    if cohorts is None:
        return Fitted(combine(None, recovery, rates, settings, definition))
    named = classified(cohorts, settings, reported)
    defaults, timed = followed(named), old_enough_to_cure(cohorts, settings, reported[-1])
    cures = None if unemployment is None else fit_cures(timed, defaults, unemployment)
    counts = [
        (
            f"defaults: {outcome}",
            accounts,
            "left out of the charge-off share" if outcome in LEFT_OUT else "followed",
        )
        for outcome, accounts in named.groupby("outcome")["accounts"].sum().items()
    ]
    outcomes = defaults.groupby("outcome", as_index=False)[["accounts", "at_default", "lost"]].sum()
    return Fitted(combine(defaults, recovery, rates, settings, definition, cures), outcomes, counts)


def combine(
    defaults: pd.DataFrame | None,
    recovery: RecoveryModel | None,
    rates: pd.DataFrame | None,
    settings: LgdSettings,
    definition: DefaultDefinition,
    cures: Cures | None = None,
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
                "Too few defaults of the downturn could be followed, so the downturn LGD uses the long-run "
                "charge-off share."
            )
    if low is None and high is None:
        log.info("No data shows a downturn, so the downturn LGD is the long-run one.")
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
        cures=cures if source == "estimated" else None,
    )


def _share(
    defaults: pd.DataFrame | None, settings: LgdSettings
) -> tuple[float, Literal["estimated", "configured", "assumed"]]:
    if settings.charge_off_share is not None:
        log.info(
            "A share of %.4g of each defaulted balance is charged off, as set in %s.charge_off_share.",
            settings.charge_off_share,
            KEY,
        )
        return settings.charge_off_share, "configured"
    if defaults is not None and (found := share(defaults, settings)) is not None:
        presumed = defaults.loc[defaults["outcome"].isin(PRESUMED_LOST), "lost"].sum()
        if presumed > MANY_PRESUMED * defaults["lost"].sum():
            log.warning(
                "%.0f%% of the amount taken as charged off comes from accounts that were last seen in default, "
                "and never show a charge-off. LGD may be too high. Check the data's charge-off flag and "
                "%s.follow_up_months.",
                100 * presumed / defaults["lost"].sum(),
                KEY,
            )
        if not found:
            log.warning("No default was charged off, so every loss is zero. Set %s.charge_off_share.", KEY)
        return found, "estimated"
    reason, remedy = "the data has no balance, or flags defaults and shows no charge-off", ""
    if defaults is not None:
        remedy = ", or a shorter follow_up_months"
        reason = (
            f"{defaults['accounts'].sum():,} defaults can be followed for {settings.follow_up_months} months, "
            f"and it takes {settings.min_defaults}"
        )
    log.warning(
        "The share of defaults that is charged off cannot be estimated: %s. It is taken as 100%%, so even "
        "accounts that would recover from default count as losses. Set %s.charge_off_share%s.",
        reason,
        KEY,
        remedy,
        extra=SHORT_HISTORY.of("the share of defaults that is charged off (taken as 100%)")
        if defaults is not None
        else None,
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
        log.warning(
            "No recovery rate falls in %s.downturn, so the downturn LGD uses the long-run rate. Choose months "
            "that the recovery data covers.",
            KEY,
        )
        return None
    return pooled_rate(rows)
