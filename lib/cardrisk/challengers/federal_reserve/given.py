"""A user's own frame of accounts and path of unemployment, made ready for the model."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.challengers.federal_reserve import accounts, history, samples
from cardrisk.challengers.federal_reserve.unemployment import QUARTERS, READ, Unemployment
from cardrisk.errors import DataError
from cardrisk.ingest.macro.regions import is_national
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.tradelines.schema import match_key
from cardrisk.macro import NATIONAL
from cardrisk.scenarios.paths import Paths

Frame: TypeAlias = pd.DataFrame | DataFrame
#: The quarters of a path that is not labelled.
LISTED = range(READ[0], QUARTERS + 1)
#: A path must reach the quarter that the ninth reads.
LEAST_QUARTERS = 9
COLUMNS = ("account_id", "as_of", "payment", *accounts.COLUMNS, *samples.COLUMNS)


def known_columns(frame: Frame) -> Frame:
    """Those that the model reads, however they are spelt."""
    if not isinstance(frame, pd.DataFrame | DataFrame):
        raise DataError(f"accounts must be a pandas or Spark DataFrame, not {type(frame).__name__}.")
    keys = {match_key(name): name for name in COLUMNS}
    names = [keys.get(match_key(str(own)), f"_{place}") for place, own in enumerate(frame.columns)]
    if twice := [name for name in COLUMNS if names.count(name) > 1]:
        raise DataError(f"accounts has two columns for {twice[0]}. Keep one.")
    accounts.check_columns(kept := [name for name in names if name in COLUMNS])
    if isinstance(frame, pd.DataFrame):
        return frame.set_axis(names, axis=1)[kept].reset_index(drop=True)
    return frame.toDF(*names).select(*kept)


def reported_months(frame: Frame) -> list[int]:
    """Those in the column `as_of`, if there is one."""
    if "as_of" not in frame.columns:
        return []
    if isinstance(frame, DataFrame):
        frame = frame.select(F.col("as_of").cast("string").alias("as_of")).distinct().toArrow().to_pandas()
    if frame.empty:
        raise DataError("There are no accounts.")
    if np.isnan(found := accounts.months_of(frame, "as_of")).any():
        raise DataError("Every account needs a date in as_of.")
    return np.unique(found).astype(int).tolist()


def book_of(frame: Frame, month: int, reported: list[int]) -> Frame:
    """The rows of the `_month`, with what any earlier ones say of each account."""
    if len(reported) < 2:
        return (
            frame.assign(_month=month)
            if isinstance(frame, pd.DataFrame)
            else frame.withColumn("_month", F.lit(month))
        )
    if "account_id" not in frame.columns or samples.is_sample(frame.columns):
        raise DataError(
            "The accounts have rows for several months, which need account_id and the standard columns. Add those, "
            "or give one month."
        )
    if isinstance(frame, pd.DataFrame):
        book = history.with_history_in_pandas(frame.assign(_month=accounts.months_of(frame, "as_of")), month)
        _check_ids(len(book), book["account_id"].nunique(), month)
        return book
    day = F.col("as_of").cast("string")
    own = F.substring(day, 1, 4).cast("int") * 12 + F.substring(day, 6, 2).cast("int")
    amounts = {
        name: F.col(name).cast("double")
        for name in ("balance", "days_past_due", "payment")
        if name in frame.columns
    }
    rows = frame.withColumns({"_month": own, "account_id": F.col("account_id").cast("string"), **amounts})
    (counts,) = (
        rows.where(F.col("_month") == month).agg(F.count("*"), F.count_distinct("account_id")).collect()
    )
    _check_ids(counts[0], counts[1], month)
    return history.with_history(rows, [month])


def _check_ids(rows: int, ids: int, month: int) -> None:
    if rows != ids:
        raise DataError(
            f"{months.label(month)} has {rows:,} rows for {ids:,} values of account_id. Give one row for each account."
        )


def as_pandas(given: Any) -> pd.Series | pd.DataFrame:
    """Unemployment in any plain form. One number stands for every quarter."""
    if isinstance(given, int | float | np.number):
        given = [given] * len(LISTED)
    if isinstance(given, dict):
        given = pd.Series(given) if all(map(np.isscalar, given.values())) else pd.DataFrame(given)
    if isinstance(given, list | tuple | range | np.ndarray) and np.ndim(given) == 1:
        given = pd.Series(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise DataError(
            f"unemployment must be a list of quarterly rates, a Series, a frame or a path, not {type(given).__name__}."
        )
    return given


def by_quarter(given: pd.Series | pd.DataFrame) -> pd.DataFrame | None:
    """A row for each quarter's number and a column for each region, or None if `given` is dated."""
    table = given.to_frame(NATIONAL) if isinstance(given, pd.Series) else given.rename(columns=str)
    label = next((name for name in ("projection_quarter", "quarter") if name in table), None)
    if is_labelled := label is not None and "year" not in table and table[label].dtype.kind in "if":
        table = table.set_index(label)
    elif (
        isinstance(given, pd.DataFrame)
        and table.drop(columns="region", errors="ignore").select_dtypes(exclude="number").shape[1]
    ):
        return None
    if not pd.api.types.is_numeric_dtype(table.index) or "year" in table:
        return None
    if not (is_labelled or table.index.min() < 0):
        if len(table) != len(LISTED):
            raise DataError(
                f"unemployment has {len(table)} values, and without labels it needs {len(LISTED)}: the five quarters "
                f"up to the accounts' date, and then {QUARTERS}. Or index it by date, or by quarter from {LISTED[0]}."
            )
        table = table.set_axis(LISTED)
    return _wide(table)


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    regions, values = (
        table.get("region"),
        table.select_dtypes("number").drop(columns="region", errors="ignore"),
    )
    if not values.shape[1] or (regions is not None and values.shape[1] > 1):
        raise DataError("unemployment needs one column of numbers, in percent, or else one for each region.")
    if regions is not None:
        values = values.set_index(regions.fillna(NATIONAL).astype(str), append=True)
    if values.index.has_duplicates:
        raise DataError("unemployment has two values for one quarter. Give one scenario at a time.")
    if regions is not None:
        values = values.iloc[:, 0].unstack()
    elif values.shape[1] == 1:
        return values.set_axis([NATIONAL], axis=1)
    plain = SeriesSettings.model_construct(path=[])
    return values.rename(columns=lambda name: NATIONAL if is_national(name, plain) else name)


def monthly(quarters: pd.DataFrame, month: int) -> pd.DataFrame:
    """A table `by_quarter` on the calendar of a month's book."""
    known = quarters.dropna().index
    if lacking := [quarter for quarter in range(READ[0], LEAST_QUARTERS) if quarter not in known]:
        raise DataError(
            f"unemployment has no value for quarter {', '.join(map(str, lacking))}. The model reads the change over a "
            f"year, so it needs quarters {READ[0]} to 0 as history, and then at least {LEAST_QUARTERS - 1} more."
        )
    ordered = quarters.reindex(READ)
    return ordered.loc[ordered.index.repeat(3)].set_axis(
        range(month + 3 * READ[0] - 2, month + 3 * READ[-1] + 1)
    )


def start_of(table: pd.DataFrame) -> int | None:
    """The book's month that a monthly table implies, if it has just the quarters `LISTED`."""
    return int(table.index.min()) + 2 - 3 * LISTED[0] if len(table) == 3 * len(LISTED) else None


def path_of(table: pd.DataFrame, month: int) -> tuple[Unemployment, dict[str, str]]:
    """From a row for each month and a column for each region, with what had to be assumed."""
    ahead = (table.dropna(how="all").index.max() - month) // 3
    quarters = int(np.clip(ahead + 1, LEAST_QUARTERS, QUARTERS))
    regions = sorted(table, key=lambda region: region == NATIONAL)
    span = range(month + 3 * READ[0] - 2, month + 3 * QUARTERS)
    paths = Paths(span.start, tuple(regions), {"": table.reindex(span)[regions].to_numpy(float).T[None]})
    held = {
        "unemployment": f"It stays as it is after quarter {ahead}. The nine-quarter rate does not read that far."
    }
    return Unemployment.of([paths], "", month, quarters), held if quarters < QUARTERS else {}
