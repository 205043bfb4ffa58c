"""Values that look like codes for unknown, and stand apart from the rest of their column.

Looks alone prove nothing: in a large book someone owes 9,999. All but `leaps` works on `quality.histograms`.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.frames import among
from cardrisk.ingest.tradelines.schema import AMOUNTS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import lateness

_NINES = [10**digits - less for digits in range(2, 16) for less in (1, 2, 3)]
_CENTS = [float("9" * digits + cents) for digits in range(2, 14) for cents in (".9", ".99")]
_REPEATS = [int(digit * length) for digit in "78" for length in range(3, 16)]
_LARGEST = [255, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 99991231, 19000101]
_ROUND = [10**digits for digits in range(6, 19)]
_SIZES = [float(size) for size in (1, 7, 8, 9, *_NINES, *_CENTS, *_REPEATS, *_LARGEST, *_ROUND)]
#: As MMDD.
_DAYS = (101, 1231, 909, 1111)

#: Fewer accounts than this in any one month share a value by chance.
_CROWD = 5
#: A column with fewer values than this says little about its range.
_AMPLE = 100
_YEAR = 365
#: The most that days past due rise between half-yearly reports.
_AGEING = 200
#: Lenders count lateness from different days, and a returned payment adds a month.
_SLACK = 62


@dataclass(frozen=True)
class Suspect:
    column: str
    #: A date is its count of days from 1970.
    value: float
    rows: int

    def spelt(self, kind: str, sign: int = 1) -> str:
        if kind == "date":
            return str(date(1970, 1, 1) + timedelta(self.value))
        return np.format_float_positional(sign * self.value, trim="-")


def looks_like_code(value: Column, kind: str) -> Column:
    if kind == "date":
        return (100 * F.month(value) + F.dayofmonth(value)).isin(*_DAYS)
    return F.abs(value.cast("double")).isin(_SIZES)


def _candidates(column: pd.DataFrame) -> pd.DataFrame:
    """Each value that looks like a code, with its rows and the most accounts that have it in one month."""
    found = column.groupby("code")["count"].agg(rows="sum", accounts="max")
    return found.join(column.groupby("code")["bin"].first()).reset_index()


def in_numbers(name: str, column: pd.DataFrame) -> Iterator[Suspect]:
    """From small to large, so that a value that proves ordinary vouches for the next."""
    column = column[(column["low"] != 0) | (column["high"] != 0)]
    ordinary = column["code"].isna()
    for value, rows, accounts, place in _candidates(column).sort_values("code", key=abs).to_numpy():
        rest = column[ordinary]
        if (
            _is_far_out(name, value, rest)
            or _is_on_the_wrong_side(value, rows, rest)
            or _is_a_spike(value, rows, accounts, rest[rest["bin"] == place])
        ):
            yield Suspect(name, value, int(rows))
        else:
            ordinary |= column["code"] == value


def _reach(rest: pd.DataFrame) -> float:
    return float(np.abs(rest[["low", "high"]].to_numpy()).max(initial=0))


def _is_far_out(name: str, value: float, rest: pd.DataFrame) -> bool:
    if abs(value) in _ROUND:
        return len(rest) > 0 and abs(value) >= 100 * _reach(rest)
    # Whatever the others are, an amount under 1,000 is no surprise, nor a count under 50.
    reach = max(_reach(rest), 500 if name in AMOUNTS else 5)
    return abs(value) >= (2 if rest["count"].sum() >= _AMPLE else 10) * reach and abs(value) > 50


def _is_on_the_wrong_side(value: float, rows: int, rest: pd.DataFrame) -> bool:
    """Such as -1 among positive numbers, though not in a column of -1, 0 and 1."""
    beside = rest.loc[rest["low"] * value > 0, "count"].sum()
    opposite = rest["count"].sum() - beside
    return bool(min(rows, opposite) > beside and (rows >= 3 or abs(value) >= 997) and _reach(rest) >= 10)


def _is_a_spike(value: float, rows: int, accounts: int, neighbours: pd.DataFrame) -> bool:
    """A hundred times as common as the average whole number in its bin, and 1% of the bin at least."""
    if abs(value) < 997 or abs(value) in _ROUND:
        return False
    return bool(accounts >= _CROWD and rows > max(0.01, 150 / abs(value)) * neighbours["count"].sum())


def in_dates(name: str, column: pd.DataFrame) -> Iterator[Suspect]:
    """A date that many accounts share, ten years from all others; or, for closures, long before the data."""
    ordinary, found = column[column["code"].isna()], _candidates(column)
    start = (min(column["as_of"]) - date(1970, 1, 1)).days
    low, high = ordinary["low"].min(), ordinary["high"].max()
    for value, rows, accounts, _ in found.sort_values("code", key=lambda days: abs(days - start)).to_numpy():
        far = high - low > _YEAR and max(low - value, value - high) > 10 * _YEAR
        if name in ("closed_on", "charged_off_on"):
            far = value < start - _YEAR and (far or rows > 0.1 * column["count"].sum())
        if far and accounts >= _CROWD:
            yield Suspect(name, value, int(rows))
        else:
            low, high = np.fmin(low, value), np.fmax(high, value)


def in_days_past_due(tradelines: DataFrame, column: pd.DataFrame) -> Iterator[Suspect]:
    """Lateness grows with the calendar, so a true 999 is reached by ageing. Charged-off rows may say anything."""
    found = _candidates(column).query("code > 90").set_index("code")["rows"]
    ordinary = _reach(column[column["code"].isna()])
    for value, live, leapt, aged in leaps(tradelines, list(found.index)) if len(found) else []:
        if value > _YEAR:
            doubtful = leapt > 0 or (live > 0 and value > ordinary + _AGEING)
        else:
            doubtful = leapt >= 3 and leapt > aged
        if doubtful:
            yield Suspect("days_past_due", value, int(found[value]))


def in_another_unit(
    tradelines: DataFrame, column: pd.DataFrame, settings: TradelineSettings
) -> Iterator[str]:
    """Why the run must stop, if months are being read as days, or days as months."""
    rows = column.groupby("bin")["count"].sum()
    if settings.lateness_unit == "months":
        # Days that are read as months begin at 900, and few accounts are under six months late.
        far = column[column["bin"] == 6]
        if (
            rows.get(6, 0) > max(rows.loc[1:5].sum(), lateness.ENOUGH_LATE)
            and far["total"].sum() > 720 * rows[6]
        ):
            yield (
                "tradelines.lateness_unit is months, but most late rows would then be years behind. If the "
                "column counts days, remove the setting. If not, set tradelines.real: {days_past_due: all}."
            )
        return
    ones = column.loc[column["code"] == 1, "count"].sum()
    if (
        settings.lateness_unit
        or not column.loc[column["bin"] == 0, "total"].sum()
        or ones < rows.loc[1:2].sum()
    ):
        return
    days = F.col("days_past_due")
    late = dict(
        map(tuple, tradelines.where(days.between(1, lateness.FIRST_CODE)).groupBy(days).count().collect())
    )
    if lateness.counts_months(late):
        yield (
            "days_past_due seems to count months or cycles: most late rows have 1 to 6, and hardly any reach 30. "
            "Read as days, no account would be delinquent. Set tradelines.lateness_unit to months, or to days if "
            "they are days. If they number buckets, give each its days in tradelines.status_codes."
        )


def leaps(tradelines: DataFrame, values: Collection[float]) -> list[tuple[int, int, int, int]]:
    """Each value's rows that are not charged off, and those that came to it too fast or in good time."""
    days, listed = F.col("days_past_due"), F.col("days_past_due").isin(list(values))
    history = Window.partitionBy("account_id").orderBy("as_of")
    live = ~F.col("charged_off").eqNullSafe(True) if "charged_off" in tradelines.columns else F.lit(True)
    rows = among(tradelines, tradelines.where(listed).select("account_id")).select(
        days,
        live.alias("live"),
        (days - F.lag(days).over(history)).alias("rise"),
        (F.datediff("as_of", F.lag("as_of").over(history)) + _SLACK).alias("most"),
    )
    rise, most = F.col("rise"), F.col("most")
    counts = F.count("*"), F.count_if(rise > most), F.count_if(rise.between(1, most))
    found = rows.where(listed & F.col("live")).groupBy(days).agg(*counts).collect()
    return sorted((row[0], row[1], row[2], row[3]) for row in found)
