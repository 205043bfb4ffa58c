"""Walks and roll-forwards by segment, in cents that add up both down the items and across the levels."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.tidy import ALL, segment_key, tied

#: The items that are not found by valuing the book again. Each is the difference of two reported figures.
REPORTED = ["expected_recoveries", "overlays"]
#: The `basis` of recoveries that are the book's own.
OWN = "the tradelines"


def shared_out(parts: pd.Series, total: float) -> pd.Series:
    """`tied`, in cents. Those left over go to the largest remainders, so a part of zero stays so."""
    exact = (100 * tied(parts, total)).round(4)
    cents = np.floor(exact)
    places = (exact - cents).rank(method="first", ascending=False)
    return (cents + (places <= round(100 * total - cents.sum()))) / 100


def split_walk(whole: pd.DataFrame, amounts: pd.DataFrame) -> pd.DataFrame:
    """A walk in cents, and then that of each level. `amounts` has a column for each item, by `segment` and `level`."""
    totals, parts = whole.set_index("item")["amount"], {}
    for segment, own in amounts.drop(ALL, level="segment").groupby("segment", sort=False):
        cents = own.droplevel("segment").apply(lambda item: shared_out(item, totals[item.name]))
        # One item takes every level's rounding, which leaves its total as it was.
        sizes = cents.iloc[:, 1:-1].abs().sum()
        valued = sizes.drop(REPORTED, errors="ignore")
        parts[segment] = _balanced(cents, (valued if valued.any() else sizes).idxmax())
    return _stacked(totals, parts)


def split_roll_forward(
    whole: pd.DataFrame, walks: pd.DataFrame, charge_offs: pd.DataFrame, book: pd.DataFrame, span: range
) -> pd.DataFrame:
    """A `roll_forward`, and then that of each level of `split_walk`.

    The frames of charge-offs and of the `book` are monthly. Estimated recoveries follow each level's charge-offs.
    """
    rows, parts = whole.set_index("item"), {}
    totals = rows["amount"]
    for segment, walk in walks[walks["segment"] != ALL].groupby("segment", sort=False):
        lost = _within(charge_offs, "charge_offs", segment, span)
        is_own = rows.loc["recoveries", "basis"] == OWN
        flows = {
            "charge_offs": -lost,
            "recoveries": _within(book, "recoveries", segment, span) if is_own else lost,
        }
        table = walk.set_index(["level", "item"])["amount"].unstack().join(pd.DataFrame(flows), how="outer")
        table = table.reindex(columns=totals.index).fillna(0.0)
        table = table.assign(**{item: shared_out(table[item], totals[item]) for item in flows})
        parts[segment] = _balanced(table, "provision")
    return _stacked(totals, parts).join(rows["basis"], on="item")


def _within(monthly: pd.DataFrame, name: str, segment: str, span: range) -> pd.Series:
    rows = monthly[monthly["as_of"].map(months.index).isin(span)]
    return rows.groupby(segment_key(segment))[name].sum().astype(float).loc[lambda sums: sums != 0]


def _balanced(cents: pd.DataFrame, item: str) -> pd.DataFrame:
    """With one item changed so that each level's items reach its closing figure."""
    short = cents["closing"] - cents.drop(columns="closing").sum(axis=1)
    return cents.assign(**{item: cents[item] + short}).round(2) + 0.0


def _stacked(totals: pd.Series, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat({ALL: totals.to_frame(ALL).T, **parts})
    return table.rename_axis(index=["segment", "level"], columns="item").stack().reset_index(name="amount")
