"""Put observations of any frequency on a monthly calendar, and fill short holes."""

import logging

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError

log = logging.getLogger(__name__)

_PERIODS = {12: "year", 6: "half-year", 3: "quarter"}


def month_indices(dates: pd.Series) -> pd.Series:
    return dates.map(months.index).astype(int)


def period_months(indices: pd.Series) -> int:
    """1, 3, 6 or 12: the longest calendar period such that these months are whole periods apart."""
    step = int(np.gcd.reduce(np.diff(np.unique(indices)))) if indices.nunique() > 1 else 1
    return next((length for length in _PERIODS if step % length == 0), 1)


def monthly(rows: pd.DataFrame, source: str, key: str) -> pd.Series:
    """Values by month index, from one region's columns date, quarterly and value. Missing ones are left out."""
    rows = rows.assign(month=month_indices(rows["date"]))
    known = rows.dropna(subset="value")
    if known.empty:
        return pd.Series(dtype=float, index=pd.Index([], dtype=int))
    if known.groupby("month")["date"].nunique().median() > 1:
        return _averaged(distinct(known, "date", source, key), source)
    values = distinct(known, "month", source, key).set_index("month")["value"]
    # A quarterly column in a monthly table shows only in which of its cells are filled.
    spaced = known if len(values) > 3 else rows
    length = 3 if rows["quarterly"].all() else period_months(spaced["month"])
    return values if length == 1 else _repeated(values, length, source)


def distinct(rows: pd.DataFrame, by: str, source: str, key: str) -> pd.DataFrame:
    once = rows.drop_duplicates([by, "value"])
    clashing = once[once.duplicated(by, keep=False)].sort_values(by, kind="stable")
    if len(clashing):
        first, second = clashing["value"].iloc[:2]
        raise DataError(
            f"{source} has both {first:g} and {second:g} for {months.label(clashing['month'].iloc[0])}. "
            f"If these are regions, set {key}.region_column. Otherwise choose the rows of one series or scenario "
            "with its setting `where`."
        )
    if repeats := len(rows) - len(once):
        log.info("%s: %d rows repeat another and count once.", source, repeats)
    return once


def _averaged(rows: pd.DataFrame, source: str) -> pd.Series:
    by_month = rows.groupby("month")["value"]
    log.info("%s has several dates a month, which are averaged.", source)
    counts = by_month.count()
    if len(thin := counts.index[counts <= counts.median() / 2]):
        log.warning(
            "%s: the mean for %s rests on half the usual dates or fewer. Check that the file is complete.",
            source,
            months.spans(thin),
        )
    return by_month.mean()


def _repeated(values: pd.Series, length: int, source: str) -> pd.Series:
    period = _PERIODS[length]
    into = (values.index.to_numpy() - 1) % length
    if length > 3 and into[0] not in (0, length - 1):
        raise DataError(
            f"{source} has one value a {period}, dated like {months.label(values.index[0])}, so the months that it "
            f"covers are unclear. Date it in the first or last month of the calendar {period}, or give monthly data."
        )
    level = logging.INFO if length == 3 else logging.WARNING
    log.log(
        level,
        "%s has one value a %s, which is used for each month of that calendar %s.",
        source,
        period,
        period,
    )
    covered = (values.index.to_numpy() - into)[:, None] + np.arange(length)
    return pd.Series(values.to_numpy().repeat(length), covered.ravel())


def fill_holes(table: pd.DataFrame, longest: int, key: str) -> pd.DataFrame:
    """Interpolate runs of up to `longest` missing months. Longer runs and both ends stay missing."""
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    filled = table.interpolate(limit_area="inside")
    regions_by_months: dict[str, list[str]] = {}
    for region, values in table.items():
        run = values.isna().groupby(values.notna().cumsum()).transform("sum")
        filled[region] = filled[region].where(values.notna() | (run <= longest))
        if len(holes := table.index[values.isna() & filled[region].notna()]):
            regions_by_months.setdefault(months.spans(holes), []).append(str(region))
    for spans, regions in regions_by_months.items():
        where = f" in {', '.join(region or 'the nation' for region in regions)}" if any(regions) else ""
        log.warning(
            "%s has no value for %s%s: interpolated in a straight line. Fill it in if you have the values.",
            key,
            spans,
            where,
        )
    return filled
