"""What only whole columns show: codes, signs and units. Each is put right, or stops the run."""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from datetime import date

import pandas as pd
from pydantic import BaseModel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.frames import with_columns
from cardrisk.ingest.tradelines.checks import codes, scales
from cardrisk.ingest.tradelines.checks.codes import Suspect
from cardrisk.ingest.tradelines.schema import AMOUNTS, LENIENT
from cardrisk.ingest.tradelines.settings import ALL, TradelineSettings

log = logging.getLogger(__name__)

#: Results stand without these, so a doubt about one is a warning.
_DISPENSABLE = ("credit_limit", "score", *LENIENT)


class Repairs(BaseModel):
    #: Values that are read as unknown, by column.
    unknown: dict[str, list[float]] = {}
    #: A column's factor, and the months in which it applies.
    factors: dict[str, tuple[float, list[date]]] = {}
    unusable: list[str] = []
    #: Rule, rows and action.
    counts: list[tuple[str, int, str]] = []

    def apply(self, tradelines: DataFrame, but: Collection[str] = ()) -> DataFrame:
        """The columns in `but` keep their sign and unit, and stay though they are unusable."""
        known = {name: F.when(~F.col(name).isin(found), F.col(name)) for name, found in self.unknown.items()}
        scaled = {
            # Adding zero keeps a negated zero from printing as -0.
            name: F.when(F.col("as_of").isin(days), F.col(name) * factor + 0.0).otherwise(F.col(name))
            for name, (factor, days) in self.factors.items()
            if name not in but
        }
        repaired = with_columns(with_columns(tradelines, known), scaled)
        return repaired.drop(*(name for name in self.unusable if name not in but))

    def is_unknown(self, counts: pd.DataFrame) -> pd.Series:
        """Which rows of the histograms hold a value that is read as unknown."""
        return _holding(counts, [(name, value) for name, found in self.unknown.items() for value in found])


def _holding(counts: pd.DataFrame, values: list[tuple[str, float]]) -> pd.Series:
    return pd.Series(
        [pair in values for pair in zip(counts["column"], counts["code"], strict=True)], counts.index
    )


def examine(
    tradelines: DataFrame, counts: pd.DataFrame, settings: TradelineSettings, scores: tuple[float, float]
) -> Repairs:
    """`counts` is `quality.histograms`. Scores outside the range `scores` count as missing already."""
    trusted = [name for name, values in settings.real.items() if ALL in values]
    counts = counts[counts["low"].notna() & ~counts["column"].isin(trusted)]
    counts = counts[
        ~((counts["column"] == "score") & ((counts["code"] < scores[0]) | (counts["code"] > scores[1])))
    ]
    repairs, kinds = Repairs(), dict(tradelines.dtypes)
    suspects = list(_suspects(tradelines, counts, settings))
    stops = [stop for found in suspects for stop in _settle(found, kinds[found.column], settings, repairs)]
    sound = counts[~_holding(counts, [(found.column, found.value) for found in suspects])]
    for name, column in sound.groupby("column"):
        if name == "balance":
            stops += _check_balance(column, settings.owed_is_negative)
        elif name in AMOUNTS:
            stops += _orient(str(name), column, settings.owed_is_negative, repairs)
        elif name == "days_past_due":
            stops += codes.in_another_unit(tradelines, column, settings)
        elif name == "apr":
            _to_percent(column, repairs)
    if stops:
        raise DataError("\n".join(stops))
    return repairs


def _suspects(tradelines: DataFrame, counts: pd.DataFrame, settings: TradelineSettings) -> Iterator[Suspect]:
    for name, kind in tradelines.dtypes:
        column = counts[counts["column"] == name]
        if column["code"].isna().all():
            continue
        if name != "days_past_due":
            yield from (codes.in_dates if kind == "date" else codes.in_numbers)(name, column)
        elif not settings.status_gives_days or settings.numbers_are_lateness:
            found = codes.in_days_past_due(tradelines, column)
            yield from (suspect for suspect in found if suspect.value not in settings.status_codes.values())


def _settle(found: Suspect, kind: str, settings: TradelineSettings, repairs: Repairs) -> Iterator[str]:
    """Why the run must stop, if it must."""
    name = found.column
    value = found.spelt(kind, -1 if name == "balance" and settings.owed_is_negative else 1)
    if any(_is_same(value, real) for real in settings.real.get(name, [])):
        return
    doubt = f"{name} is {value} in {found.rows:,} rows, which looks like a code for unknown"
    fix = (
        f"If it is one, set tradelines.missing: {{{name}: [{value}]}}. "
        f"If it is a true value, set tradelines.real: {{{name}: [{value}]}}."
    )
    if name == "days_past_due":
        fix = (
            "If it means charged off, map the column that says so in tradelines.columns.status, or set "
            f"tradelines.status_codes: {{{value}: charged_off}}. {fix.replace('is one', 'means unknown')}"
        )
    if name in _DISPENSABLE:
        log.warning("%s, and is read as one. %s", doubt, fix)
        repairs.unknown.setdefault(name, []).append(found.value)
        repairs.counts.append(
            (f"likely code for unknown: {name} {value}", found.rows, "kept: read as unknown")
        )
    else:
        yield f"{doubt}. {fix}"


def is_real(settings: TradelineSettings, name: str, value: float) -> bool:
    """Whether the config vouches for a value of a column."""
    return any(real == ALL or _is_same(str(value), real) for real in settings.real.get(name, []))


def _is_same(value: str, listed: str) -> bool:
    with suppress(ValueError):
        return float(value) == float(listed)
    return value == listed


def _spans(days: Iterable[date]) -> str:
    return months.spans({months.index(day) for day in days})


def _as_written(name: str) -> str:
    return f"If the values are true as they stand, set tradelines.real: {{{name}: {ALL}}}."


def _check_balance(column: pd.DataFrame, ledger: bool) -> Iterator[str]:
    if not (days := scales.owing_negative(column)):
        return
    lowest = column.loc[column["as_of"].isin(days), "low"].min()
    if ledger:
        yield (
            f"tradelines.owed_is_negative is set, but much of balance is positive in {_spans(days)}, such as "
            f"{-lowest:.15g}. Remove the setting, or give all rows the same signs. {_as_written('balance')}"
        )
    else:
        yield (
            f"Much of balance is negative in {_spans(days)}, such as {lowest:.15g}. If money owed is negative in "
            f"all rows, set tradelines.owed_is_negative: true; if in some, give all the same signs. "
            f"{_as_written('balance')}"
        )


def _orient(name: str, column: pd.DataFrame, ledger: bool, repairs: Repairs) -> Iterator[str]:
    """Ledgers differ on the sign of a payment or a limit, but neither is negative by nature."""
    if days := scales.two_signed(column):
        doubt = (
            f"{name} has both signs in {_spans(days)}, from {column['low'].min():.15g} to "
            f"{column['high'].max():.15g}, which tradelines.owed_is_negative cannot settle. Give all rows one sign."
        )
        if name in LENIENT:
            log.warning("%s Until then it is not used. %s", doubt, _as_written(name))
            repairs.unusable.append(name)
        else:
            yield f"{doubt} {_as_written(name)}"
    elif days := scales.negative(column, ledger):
        log.info("%s is written below zero in %s, and its sign is reversed.", name, _spans(days))
        _scale(name, column, -1, days, repairs, "negative amounts", "sign turned")


def _to_percent(column: pd.DataFrame, repairs: Repairs) -> None:
    days = scales.fractions(column)
    if scales.is_not_percent(rest := column[~column["as_of"].isin(days)]):
        log.warning(
            "apr runs from %g to %g. Much of that cannot be a yearly rate in percent, so it is not used to work "
            "out interest. %s",
            rest.loc[rest["high"] > 0, "low"].min(),
            rest["high"].max(),
            _as_written("apr"),
        )
        repairs.unusable.append("apr")
    elif days:
        highest = column.loc[column["as_of"].isin(days), "high"].max()
        log.info("apr is a fraction in %s: %g is read as %g%% a year.", _spans(days), highest, 100 * highest)
        _scale("apr", column, 100, days, repairs, "fractions", "read as percent")


def _scale(
    name: str, column: pd.DataFrame, factor: int, days: list[date], repairs: Repairs, rule: str, action: str
) -> None:
    changed = column["as_of"].isin(days) & (column["total"] != 0)
    repairs.factors[name] = factor, days
    repairs.counts.append((f"{rule}: {name}", int(column.loc[changed, "count"].sum()), f"kept: {action}"))
