"""Quarterly charge-offs and recoveries by issuer, from flows or year-to-date amounts."""

import logging
from pathlib import Path
from typing import TypeVar

import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError, some_of
from cardrisk.ingest.files.calendar import month_indices, period_months
from cardrisk.ingest.files.cells import find_files, plain
from cardrisk.ingest.files.tables import Table
from cardrisk.ingest.recoveries.basis import check_basis
from cardrisk.ingest.recoveries.settings import RecoverySettings
from cardrisk.tidy import ALL

log = logging.getLogger(__name__)

_KEY = "recoveries"
_AMOUNT_NAMES = {
    "charge_offs": ("charge_offs", "charge_off", "gross_charge_offs", "charge_off_amount"),
    "recoveries": ("recoveries", "recovery", "recovery_amount"),
}
_AMOUNTS = list(_AMOUNT_NAMES)
_ISSUER_NAMES = ("issuer", "issuer_id", "issuer_name", "bank", "bank_name", "lender", "institution")
_TOTALS = {ALL, "total", "grandtotal", "allissuers", "allbanks"}
_Months = TypeVar("_Months", pd.Series, pd.Index)


def recovery_files(settings: RecoverySettings) -> list[Path]:
    return find_files(settings.path, _KEY)


def read_recoveries(settings: RecoverySettings) -> pd.DataFrame:
    """Columns issuer, quarter_end, charge_offs and recoveries.

    Each issuer has a row for every quarter from its first to its last. An unknown flow is NaN.
    """
    rows = pd.concat([_read(file, settings) for file in recovery_files(settings)], ignore_index=True)
    period = _period(rows)
    rows = rows.assign(
        month=_quarter_end(rows["month"]) if period == 3 else rows["month"],
        issuer=rows.groupby(rows["issuer"].str.casefold())["issuer"].transform("first"),
    )
    rows = _distinct(_without_totals(rows))
    _check_signs(rows)
    reported = {
        str(issuer): own.set_index("month")[_AMOUNTS].sort_index() for issuer, own in rows.groupby("issuer")
    }
    check_basis(reported, period, settings.year_to_date)
    flows = {issuer: _flows(own, period, bool(settings.year_to_date)) for issuer, own in reported.items()}
    if all(own.dropna().empty for own in flows.values()):
        raise DataError(
            f"{rows['file'].iloc[0]} gives the flows of no whole quarter. Check its dates and amounts."
        )
    table = pd.concat(flows, names=["issuer", "month"]).reset_index()
    _warn_of_doubts(table)
    return table.assign(quarter_end=table["month"].map(months.end))[["issuer", "quarter_end", *_AMOUNTS]]


def _read(file: Path, settings: RecoverySettings) -> pd.DataFrame:
    table = Table.read(file, settings, _KEY)
    when, _ = table.periods(settings.columns.quarter, "columns.quarter")
    columns = {name: _amount_column(table, name, settings) for name in _AMOUNTS}
    if len(set(columns.values())) == 1:
        raise DataError(
            f"{_KEY}.columns: charge_offs and recoveries are both '{columns['recoveries']}'. Change one."
        )
    amounts = {name: table.numbers(column, percent=False) for name, column in columns.items()}
    issuers = _issuers(table, settings)
    return when.assign(month=month_indices(when["date"]), issuer=issuers, file=table.name, **amounts)


def _amount_column(table: Table, name: str, settings: RecoverySettings) -> str:
    column = table.column(getattr(settings.columns, name), f"columns.{name}", _AMOUNT_NAMES[name])
    if column is None:
        raise DataError(f"{table.name} has no column {name}. Set {_KEY}.columns.{name}. {table.listing}")
    return column


def _issuers(table: Table, settings: RecoverySettings) -> list[str]:
    column = table.column(settings.columns.issuer, "columns.issuer", _ISSUER_NAMES)
    if column is None:
        return [ALL] * len(table.rows)
    issuers = table.labels(column)
    if "" in issuers:
        row = ", ".join(table.rows[issuers.index("")])
        raise DataError(
            f"{table.name} has a row with no '{column}': {row[:100]}. Name its issuer, or remove it."
        )
    return issuers


def _quarter_end(month: _Months) -> _Months:
    return month + -month % 3


def _period(rows: pd.DataFrame) -> int:
    """Months between reports: 1 or 3."""
    dated = rows[~rows["quarterly"]]
    if dated["month"].nunique() < 2:
        return 3
    length = period_months(dated["month"])
    if length > 3 and len(dated) == len(rows):
        raise DataError(
            f"{rows['file'].iloc[0]} has dates {length} months apart. Give quarterly or monthly amounts."
        )
    # Issuers may date a quarter differently, so each one's own dates decide.
    if all(own.nunique() == 1 for _, own in dated.groupby("issuer")["month"]):
        return min(length, 3)
    return min(3, *(period_months(own) for _, own in dated.groupby("issuer")["month"] if own.nunique() > 1))


def _without_totals(rows: pd.DataFrame) -> pd.DataFrame:
    total = rows["issuer"].map(plain).isin(_TOTALS)
    if total.all() or not total.any():
        return rows
    issuer, file = rows.loc[total, ["issuer", "file"]].iloc[0]
    log.warning(
        "%s: %d rows of issuer '%s' are left out, because they look like totals of the others. Check that they "
        "are.",
        file,
        total.sum(),
        issuer,
    )
    return rows[~total]


def _distinct(rows: pd.DataFrame) -> pd.DataFrame:
    distinct = rows.drop_duplicates(["issuer", "month", *_AMOUNTS])
    clashing = distinct[distinct.duplicated(["issuer", "month"])]
    if len(clashing):
        issuer, month = clashing[["issuer", "month"]].iloc[0]
        same = distinct[(distinct["issuer"] == issuer) & (distinct["month"] == month)]
        raise DataError(
            f"{' and '.join(same['file'].unique())}: issuer '{issuer}' has two amounts for {months.label(month)}. "
            f"Keep one row for each issuer and period, or set {_KEY}.columns.issuer if these are several issuers."
        )
    if repeats := len(rows) - len(distinct):
        log.warning(
            "%s: %d rows repeat another's issuer, period and amounts, and count once. If they are separate "
            "amounts, add them up in the file.",
            _KEY,
            repeats,
        )
    return distinct


def _check_signs(rows: pd.DataFrame) -> None:
    for file, own in rows.groupby("file"):
        for name in _AMOUNTS:
            if (own[name] < 0).sum() > max(1, (own[name] > 0).sum()):
                raise DataError(f"{file}: most {name} are negative. Give both columns as positive amounts.")


def _flows(reported: pd.DataFrame, period: int, year_to_date: bool) -> pd.DataFrame:
    """One issuer's flows, by the last month of the quarter."""
    ends = _quarter_end(reported.index)
    quarters = pd.RangeIndex(ends.min(), ends.max() + 1, 3)
    if year_to_date:
        so_far = reported.reindex(quarters)
        before = so_far.shift()
        before.loc[quarters % 12 == 3] = 0.0
        return so_far - before
    return reported.groupby(ends).sum(min_count=3 // period).reindex(quarters)


def _warn_of_doubts(flows: pd.DataFrame) -> None:
    """Once for each kind of fault, with the largest issuers first."""
    sizes = (
        flows.groupby("issuer")["charge_offs"].sum().clip(lower=0).sort_values(ascending=False, kind="stable")
    )
    if len(unknown := flows[flows[_AMOUNTS].isna().any(axis=1)]):
        log.warning(
            "%s unknown charge-offs or recoveries in %s, because an amount that is needed to work them out is "
            "missing. Fill it in if you have it.",
            _issuers_have(unknown["issuer"], sizes),
            _quarters(unknown["month"]),
        )
    if len(negative := flows[(flows[_AMOUNTS] < 0).any(axis=1)]):
        log.warning(
            "%s negative charge-offs or recoveries in %s, as after a restatement. They are kept.",
            _issuers_have(negative["issuer"], sizes),
            _quarters(negative["month"]),
        )
    totals = flows.dropna().groupby("issuer")[_AMOUNTS].sum()
    if len(above := totals.index[totals["recoveries"] > totals["charge_offs"]]):
        log.warning(
            "%s more recoveries than charge-offs. Check the columns and their units.",
            _issuers_have(above, sizes),
        )


def _issuers_have(issuers: pd.Series | pd.Index, sizes: pd.Series) -> str:
    own = sizes[sizes.index.isin(issuers)]
    if len(own) == 1:
        return f"Issuer '{own.index[0]}' has"
    share = own.sum() / (sizes.sum() or 1)
    return f"{len(own):,} issuers with {share:.1%} of the charge-offs ({some_of(own.index, 3)}) have"


def _quarters(ends: pd.Series) -> str:
    return some_of(f"{day.year}Q{day.month // 3}" for day in map(months.end, sorted(set(ends))))
