"""A series that is listed only on the days it changed, as policy rates are. It is a step function."""

import logging
import re

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files.calendar import distinct, month_indices

log = logging.getLogger(__name__)

#: Dates in no order of the calendar show nothing until there are this many.
_FEWEST = 4


def lists_changes(rows: pd.DataFrame, heading: str, source: str, key: str) -> bool:
    """Whether one region's columns date, quarterly and value list changes. `heading` names the dates."""
    known = rows.dropna(subset="value").drop_duplicates("date").sort_values("date")
    days = pd.DatetimeIndex(known["date"])
    gaps = np.diff([day.toordinal() for day in known["date"]])
    if known.empty or rows["quarterly"].any() or (len(days) >= _FEWEST and np.median(gaps) <= 7):
        return False
    if re.search(r"(?<!ex)change", heading, re.IGNORECASE):
        return True
    if len(days) < _FEWEST or _are_even(gaps) or _share_a_week_of_the_month(days):
        return False
    if re.search("effect|decision", heading, re.IGNORECASE) or _moves_in_quarter_points(known["value"]):
        return True
    log.warning(
        "%s has irregular dates, and is read as observations. Set %s.changes_only to true if each value holds "
        "until the next, or else to false.",
        source,
        key,
    )
    return False


def _are_even(gaps: np.ndarray) -> bool:
    """Give or take weekends, the lengths of months and a few holes."""
    usual = np.median(gaps)
    return bool(np.mean(abs(gaps - usual) <= max(3, usual / 10)) >= 0.75)


def _share_a_week_of_the_month(days: pd.DatetimeIndex) -> bool:
    """As month ends, first working days and second Fridays do, however many months are missing."""
    return bool(min(np.ptp(days.day), np.ptp(days.days_in_month - days.day)) < 7)


def _moves_in_quarter_points(values: pd.Series) -> bool:
    quarters = 4 * values.diff().dropna().loc[lambda moves: moves != 0]
    return len(quarters) > 0 and bool(np.isclose(quarters, quarters.round()).mean() >= 0.6)


def time_weighted(rows: pd.DataFrame, source: str, key: str) -> pd.Series:
    """Each month's mean over its days, from the first whole month to the first that is all at the last value."""
    if rows["quarterly"].any():
        raise DataError(
            f"{source} is dated by quarter, not by the day of a change. Unset {key}.changes_only."
        )
    known = rows.dropna(subset="value")
    if blank := len(rows) - len(known):
        log.warning("%s: %d dates have no value, and are read as no change. Check them.", source, blank)
    known = distinct(known.assign(month=month_indices(known["date"])), "date", source, key).sort_values(
        "date"
    )
    first, last = (months.index(day) + (day.day > 1) for day in known["date"].iloc[[0, -1]])
    days = pd.date_range(months.end(first).replace(day=1), months.end(last))
    daily = known["value"].set_axis(pd.DatetimeIndex(known["date"])).reindex(days, method="ffill")
    log.info(
        "%s is read as a list of changes (%s.changes_only). From %s, each month has the mean over its days. "
        "The last value, %g from %s, holds through the last month of the tradelines.",
        source,
        key,
        months.label(first),
        known["value"].iloc[-1],
        known["date"].iloc[-1],
    )
    return daily.groupby((12 * days.year + days.month).astype(int)).mean()
