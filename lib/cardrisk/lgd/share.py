"""The share of defaulted dollars that is charged off, from the cohorts of `panel.default_cohorts`."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cardrisk.lgd.cure_fit import CURE_MONTHS
from cardrisk.lgd.panel import CHARGED_OFF, CURED, IN_DEFAULT, NO_DOLLARS, UNTIMED
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.exclusions import PANDEMIC
from cardrisk.settings import touches

log = logging.getLogger(__name__)

TOO_RECENT, OUTSIDE = "too recent to follow", "outside the fit window or excluded"
LEFT_OUT = (UNTIMED, NO_DOLLARS, TOO_RECENT, OUTSIDE)
VANISHED_IN_DEFAULT, VANISHED_CURED = "vanished in default", "vanished after curing"
#: Counted as lost at their last balance, though no charge-off was seen.
PRESUMED_LOST = (IN_DEFAULT, VANISHED_IN_DEFAULT)


def classified(cohorts: pd.DataFrame, settings: LgdSettings, reported: Sequence[int]) -> pd.DataFrame:
    """Tell vanishing from the window's end, and name the defaults that cannot be used.

    A cohort whose window is unfinished, or cut short by an excluded period, goes whole: of its outcomes, only the
    quick ones would be seen.
    """
    start, outcome = cohorts["default_month"], cohorts["outcome"]
    end = start + settings.follow_up_months
    last_report = np.asarray(reported)[np.searchsorted(reported, end, side="right") - 1]
    vanished = start + cohorts["months_followed"] < last_report
    changes = {
        TOO_RECENT: (end > reported[-1]) | (last_report <= start),
        OUTSIDE: ~_is_fitted(start, settings, reported[-1]),
        VANISHED_IN_DEFAULT: vanished & (outcome == IN_DEFAULT),
        VANISHED_CURED: vanished & (outcome == CURED),
    }
    return cohorts.assign(outcome=np.select([*changes.values()], [*changes], outcome))


def followed(cohorts: pd.DataFrame) -> pd.DataFrame:
    """The classified cohorts that can be used, with the dollars that each has `lost`."""
    rows = cohorts[~cohorts["outcome"].isin(LEFT_OUT)]
    lost = rows["at_end"].where(rows["outcome"].isin([CHARGED_OFF, *PRESUMED_LOST]), 0.0)
    vanished, age = rows["outcome"] == VANISHED_CURED, rows["months_followed"]
    # Kaplan-Meier's rule: a censored cure fares as the cures that were followed for longer.
    for last_seen in sorted(age[vanished].unique(), reverse=True):
        if (longer := rows["ever_cured"] & (age > last_seen)).any():
            rate = lost[longer].sum() / rows.loc[longer, "at_default"].sum()
            lost = lost.mask(vanished & (age == last_seen), rate * rows["at_default"])
    return rows.assign(lost=lost)


def old_enough_to_cure(cohorts: pd.DataFrame, settings: LgdSettings, last_month: int) -> pd.DataFrame:
    """The unclassified cohorts that show how many defaults cure, even if not yet how many relapse."""
    start = cohorts["default_month"]
    timed = ~cohorts["outcome"].isin(LEFT_OUT) & (start + CURE_MONTHS <= last_month)
    return cohorts[timed & _is_fitted(start, settings, last_month)]


def _is_fitted(default_month: pd.Series, settings: LgdSettings, last_month: int) -> pd.Series:
    def is_fitted(start: int) -> bool:
        end = min(start + settings.follow_up_months, last_month)
        return settings.covers(start) and not touches(settings.inherited, end, end - start)

    return default_month.map(is_fitted).astype(bool)


def with_enough_defaults(
    cohorts: pd.DataFrame, settings: LgdSettings, reported: Sequence[int]
) -> LgdSettings:
    """These settings, or if leaving out the pandemic leaves too few defaults, the nearest that have enough."""

    def has_enough(tried: LgdSettings) -> bool:
        return share(followed(classified(cohorts, tried, reported)), tried) is not None

    if not settings.inherited or has_enough(settings):
        return settings
    for periods, used in (([PANDEMIC], "defaults of the months around it"), ([], "its defaults")):
        if has_enough(wider := settings.model_copy(update={"exclude": periods})):
            log.warning(
                "Too few defaults can be followed for %d months outside the pandemic and its lags, so the "
                "charge-off share also counts %s. To avoid that, try a shorter models.lgd.follow_up_months.",
                settings.follow_up_months,
                used,
            )
            return wider
    return settings


def share(rows: pd.DataFrame, settings: LgdSettings) -> float | None:
    """None if the followed rows hold too few defaults."""
    if rows["accounts"].sum() < settings.min_defaults:
        return None
    return float(rows["lost"].sum() / rows["at_default"].sum())
