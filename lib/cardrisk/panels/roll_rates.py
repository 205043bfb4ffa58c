"""Roll rates: how accounts and dollars move between 30-day buckets from one report to the next."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from cardrisk import months
from cardrisk.panels.bands import LATENESS
from cardrisk.panels.states import CHARGED_OFF, CLOSED, ON_BOOK

log = logging.getLogger(__name__)

#: Above this share of the book, the balances that went missing in its month are a reason for doubt.
MUCH_MISSING = 0.02
EXITS = {CHARGED_OFF: "charged off", CLOSED: "closed"}
NOT_REPORTED = "not reported"
BUCKETS = (*LATENESS.labels, *EXITS.values(), NOT_REPORTED)


def roll_rates(moves: pd.DataFrame, reported: Sequence[int]) -> pd.DataFrame:
    """The book at each report, `as_of`, by where it is `months` later, from `standings.moves`.

    Balances are those owed at the start.
    """
    rows = moves[moves["state"].isin(ON_BOOK) & (moves["month"] < reported[-1])]
    due = rows["month"].map(dict(pairwise(reported)))
    return _with_shares(
        rows.assign(
            as_of=rows["month"].map(months.end),
            to_bucket=rows["to_bucket"].replace(EXITS).where(rows["next_month"] == due, NOT_REPORTED),
            balance=rows["owed"],
            months=due - rows["month"],
        )
    )


def _with_shares(moves: pd.DataFrame) -> pd.DataFrame:
    keys = ["as_of", "from_bucket", "to_bucket"]
    table = moves.groupby(keys, as_index=False).agg({"accounts": "sum", "balance": "sum", "months": "first"})
    whole = table.groupby(keys[:2])[["accounts", "balance"]].transform("sum")
    return table.assign(
        balance=table["balance"].round(6),
        account_share=table["accounts"] / whole["accounts"],
        balance_share=table["balance"] / whole["balance"].where(whole["balance"] > 0),
    ).sort_values(keys, key=lambda c: c if c.name == "as_of" else c.map(BUCKETS.index), ignore_index=True)


def warn_of_missing(rates: pd.DataFrame, owed: float, month: int) -> None:
    """If much of a book that has `owed` this amount went missing in its month, by its `roll_rates`."""
    last = rates[(rates["as_of"] == rates["as_of"].max()) & (rates["to_bucket"] == NOT_REPORTED)]
    if last["balance"].sum() > MUCH_MISSING * last["months"].max() * owed:
        log.warning(
            "%s accounts that owed %s at the report before have no row in %s, and are not on the book. If that "
            "month is incomplete, set book.as_of to an earlier one.",
            f"{last['accounts'].sum():,}",
            f"{last['balance'].sum():,.0f}",
            months.label(month),
        )
