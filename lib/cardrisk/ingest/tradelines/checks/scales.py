"""Columns with the other sign, or in another unit, told month by month from `quality.histograms`."""

from datetime import date

import pandas as pd

#: A month with fewer values than this is read as the whole column is.
_ENOUGH = 10
#: Credit balances and reversed payments are far less than this share of the other side's money.
_MINOR = 0.25


def _sides(column: pd.DataFrame) -> pd.DataFrame:
    """Each month's rows and money below and above zero."""
    below, above = column["high"] < 0, column["low"] > 0
    sides = {
        "below": column["count"] * below,
        "above": column["count"] * above,
        "money_below": -column["total"] * below,
        "money_above": column["total"] * above,
    }
    return pd.DataFrame(sides).groupby(column["as_of"]).sum()


def _weighs(sides: pd.DataFrame, side: str, other: str) -> pd.Series:
    return (sides[side] >= _ENOUGH) & (sides[f"money_{side}"] > _MINOR * sides[f"money_{other}"])


def _mostly(found: pd.Series, others: pd.Series, least: int) -> list[date]:
    overall = found.sum() >= least and found.sum() > others.sum()
    return list(found.index[(found > others).where(found + others >= _ENOUGH, overall)])


def owing_negative(balance: pd.DataFrame) -> list[date]:
    """The months in which too much is below zero to be credit balances."""
    sides = _sides(balance)
    throughout = sides["below"].sum() >= max(3, 3 * sides["above"].sum())
    return list(sides.index[throughout | _weighs(sides, "below", "above")])


def negative(amount: pd.DataFrame, ledger: bool) -> list[date]:
    """The months in which an amount is written below zero. In a `ledger`, one value is enough to tell."""
    sides = _sides(amount)
    return _mostly(sides["below"], sides["above"], 1 if ledger else 3)


def two_signed(amount: pd.DataFrame) -> list[date]:
    sides = _sides(amount)
    return list(sides.index[_weighs(sides, "below", "above") & _weighs(sides, "above", "below")])


def fractions(apr: pd.DataFrame) -> list[date]:
    """The months in which no rate is above 1. Some cards charge under 1% a year, but no whole book does."""
    monthly = apr[apr["high"] > 0].groupby("as_of").agg(rows=("count", "sum"), high=("high", "max"))
    small = monthly["high"] <= 1
    return list(monthly.index[small & ((monthly["rows"] >= _ENOUGH) | small.all())])


def is_not_percent(apr: pd.DataFrame) -> bool:
    """Whether many rates are too low or too high to be percent a year: monthly rates, or basis points."""
    rates = apr[apr["high"] > 0]
    odd = rates.loc[(rates["high"] < 3) | (rates["low"] > 200), "count"].sum()
    return bool(odd > _MINOR * rates["count"].sum())
