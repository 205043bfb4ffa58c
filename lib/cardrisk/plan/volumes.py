"""How many accounts are opened in each month ahead: at last year's pace, or as the user plans."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import ConfigError, DataError, did_you_mean, some_of
from cardrisk.ingest.files.calendar import month_indices
from cardrisk.ingest.files.tables import Table
from cardrisk.plan.settings import MOST_LIMIT_MULTIPLE, MOST_SCORE_SHIFT, PlanFile, PlanSettings
from cardrisk.tidy import ALL, SEGMENT, segment_key, segment_keys

log = logging.getLogger(__name__)

KEY, YEAR = "plan.new_accounts", 12
#: Each has a setting, which a column of the file can take the place of.
SHIFTS = ["limit_multiple", "score_shift"]
COLUMNS = ["as_of", "segment", "level", "new_accounts", *SHIFTS]
VOLUME_NAMES = ("new_accounts", "accounts", "accounts_opened", "volume", "count", "number")
BOUNDS = {
    "new_accounts": (0, 1e9),
    "limit_multiple": (1e-9, MOST_LIMIT_MULTIPLE),
    "score_shift": (-MOST_SCORE_SHIFT, MOST_SCORE_SHIFT),
}
#: Each different shift of the scores takes its own copy of last year's new accounts.
MOST_SCORE_SHIFTS = 24


def planned_accounts(
    settings: PlanSettings, book_months: pd.DataFrame, origin: int, horizon: int
) -> pd.DataFrame:
    """The `COLUMNS` for each month of the horizon and of the year after it, whose losses the Board's allowance reads.

    A plan for the whole book has the level `all`.
    """
    length = horizon + YEAR
    choice, shifts = settings.new_accounts, settings.model_dump(include=set(SHIFTS))
    seen = book_months["as_of"].map(months.index)
    recent = book_months[seen > origin - YEAR]
    if isinstance(choice, PlanFile):
        rows = _read(choice, shifts, recent)
        rows = _carried_on(_ahead(rows, origin, Path(choice.path).name), origin + length)
    else:
        if choice == "recent":
            since = max([seen.min(), *seen[seen <= origin - YEAR]])
            choice = recent["new_accounts"].sum() / max(origin - since, 1)
            log.info("The plan opens %s accounts a month, as in the last year.", f"{choice:,.0f}")
        each = {"segment": ALL, "level": ALL, "new_accounts": 0.0 if choice == "none" else choice, **shifts}
        rows = pd.DataFrame({"month": origin + 1 + np.arange(length), **each})
    _require_mix(rows, recent)
    return rows.assign(as_of=rows["month"].map(months.end)).sort_values(["month", "level"])[COLUMNS]


def _read(file: PlanFile, shifts: dict[str, float], recent: pd.DataFrame) -> pd.DataFrame:
    if not (path := Path(file.path)).is_file():
        raise ConfigError(f"{KEY}: there is no file {path}. Give one, or recent, none or a number a month.")
    table = Table.read(path, file, KEY)
    when, used = table.periods(None, None)
    if when["quarterly"].any():
        raise DataError(f"{table.name} is by quarter. Give the new accounts of each month.")
    columns = {"new_accounts": table.find(*VOLUME_NAMES), **{name: table.find(name) for name in SHIFTS}}
    if columns["new_accounts"] is None:
        raise DataError(f"{table.name} needs a column new_accounts. {table.listing}")
    levels = {key.removeprefix(SEGMENT): set(recent[key]) for key in segment_keys(recent)}
    segment, column = _segment(table, list(levels))
    if others := [
        own for own in table.header if own not in (*used, *columns.values(), column, table.find("segment"))
    ]:
        raise DataError(
            f"{table.name} has a column '{others[0]}'. A plan has a month, new_accounts, and at most one of the "
            f"segments ({', '.join(levels) or 'there are none'}), {' and '.join(SHIFTS)}. Rename or remove it."
        )
    rows = pd.DataFrame({"month": month_indices(when["date"]), "segment": segment})
    labels = table.text(column) if column else [ALL] * len(rows)
    rows["level"] = _known(labels, levels.get(segment, {ALL}), segment, table.name)
    for name, given in columns.items():
        rows[name] = table.numbers(given, percent=False) if given else np.nan
    rows = rows.fillna(shifts)
    _check_values(rows, table.name)
    return rows


def _segment(table: Table, segments: list[str]) -> tuple[str, str | None]:
    """The segment that the file is by, and the column of its levels."""
    if (column := table.find("level")) is None:
        return next(((name, own) for name in segments if (own := table.find(name))), (ALL, None))
    named = set(table.text(own)) if (own := table.find("segment")) else set(segments[:1])
    if set(table.text(column)) == {ALL}:
        return ALL, column
    if len(named) != 1 or not named <= set(segments):
        raise DataError(
            f"{table.name} must give the levels of one of the segments ({', '.join(segments) or 'there are none'})"
            + (f", and names {some_of(sorted(named))}." if named else ".")
        )
    return named.pop(), column


def _known(labels: list[str], levels: set[str], segment: str, file: str) -> list[str]:
    """As the book spells them."""
    spelt = {level.casefold(): level for level in sorted(levels)}
    found = [label if label in levels else spelt.get(label.casefold(), label) for label in labels]
    if unknown := [label for label in found if label not in levels]:
        hint = did_you_mean(unknown[0], levels) or f" It has {some_of(sorted(levels), 8)}."
        raise DataError(f"{file} plans for the {segment} '{unknown[0]}', which the book does not have.{hint}")
    return found


def _check_values(rows: pd.DataFrame, file: str) -> None:
    for name, (low, high) in BOUNDS.items():
        for row in rows[~rows[name].between(low, high)][:1].itertuples():
            value = getattr(row, name)
            fault = "is empty" if np.isnan(value) else f"is {'negative, ' * (low >= 0 > value)}{value:g}"
            raise DataError(
                f"{file}: {name} {fault} in {_place([row.month], row.level)}. "
                f"Give a number from {low:.0f} to {high:,.0f}."
            )
    for row in rows[rows.duplicated(["month", "level"])][:1].itertuples():
        raise DataError(f"{file} has two rows for {_place([row.month], row.level)}. Keep one.")
    if rows["score_shift"].nunique() > MOST_SCORE_SHIFTS:
        raise DataError(f"{file} has over {MOST_SCORE_SHIFTS} different values of score_shift. Round them.")


def _place(wanted: Iterable[int], level: str) -> str:
    return months.spans(wanted) + f" for '{level}'" * (level != ALL)


def _ahead(rows: pd.DataFrame, origin: int, file: str) -> pd.DataFrame:
    """The rows after the book's month, which must run on from it with no gap."""
    if (ahead := rows[rows["month"] > origin]).empty:
        raise DataError(f"{file} has no month after the book's, {months.label(origin)}. Extend it.")
    if len(ahead) < len(rows):
        log.info("The months of %s up to %s are past, and are not used.", file, months.label(origin))
    for level, own in ahead.groupby("level"):
        if gaps := set(range(origin + 1, ahead["month"].max() + 1)) - set(own["month"]):
            raise DataError(
                f"{file} has a gap: no row for {_place(gaps, str(level))}. Give every month from "
                f"{months.label(origin + 1)}, with 0 where no account is opened."
            )
    return ahead


def _carried_on(rows: pd.DataFrame, last: int) -> pd.DataFrame:
    """Up to a month. Past its end, a plan keeps the mean volume of its last year and the shifts of its last month."""
    end = rows["month"].max()
    if end < last - YEAR:
        log.warning(
            "%s ends in %s, before the forecast does. Later months use the mean of its last 12 months. Extend it "
            "to %s.",
            KEY,
            months.label(end),
            months.label(last - YEAR),
        )
    pace = rows[rows["month"] > end - YEAR].groupby("level")["new_accounts"].mean()
    final = rows[rows["month"] == end].assign(new_accounts=lambda own: own["level"].map(pace))
    return pd.concat(
        [rows[rows["month"] <= last], *(final.assign(month=m) for m in range(end + 1, last + 1))]
    )


def _require_mix(rows: pd.DataFrame, recent: pd.DataFrame) -> None:
    """New accounts are like those of their level in the last year, so there must have been some."""
    segment = rows["segment"].iloc[0]
    opened = recent["new_accounts"].groupby(recent.get(segment_key(segment), lambda row: ALL)).sum()
    for level in rows.loc[rows["new_accounts"] > 0, "level"].unique():
        if not opened.get(level, 0):
            raise DataError(
                f"{KEY} opens accounts{f' of {segment} {level!r}' * (level != ALL)}, but none was opened in the "
                "last 12 months, so there is nothing to model them on. Set their number to 0."
            )
    if left_out := sorted(set(opened[opened > 0].index) - set(rows["level"])):
        log.warning(
            "%s has no rows for %s, so no such account is opened. Add them, with 0 if that is meant.",
            KEY,
            some_of(left_out),
        )
