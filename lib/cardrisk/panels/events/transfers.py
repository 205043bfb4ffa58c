"""Sales and purchases: months in which far more of the book leaves, or arrives, than in the months around them."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.states import CHARGED_OFF, CLOSED, ON_BOOK

log = logging.getLogger(__name__)

#: A flow is large if it passes the usual one by this share of the book, and is this many times the usual one.
LARGE, TIMES = 0.1, 1.5
#: The usual flow is the median of so many reports on either side, and at least this share of the book a month.
NEIGHBOURS, ORDINARY = 6, 0.01
#: Fewer accounts than this beyond the usual are no portfolio, whatever they owe.
FEW = 10
#: The months that a warning spells out.
SHOWN = 3
SIZES = ["accounts", "owed"]


def flows(moves: pd.DataFrame, reported: Sequence[int]) -> dict[str, pd.DataFrame]:
    """The `SIZES` by month, from `standings.moves`: of the `book`, and of those that `entered`, `vanished` or `ended`.

    An account ended if it was closed, or its balance went to zero. Those that left count at what they owed before.
    """
    rows = moves[moves["state"].isin(ON_BOOK)]
    due = rows["month"].map(dict(pairwise(reported)))
    is_seen, is_closed = rows["next_month"] == due, rows["to_bucket"] == CLOSED
    stays = is_seen & ~rows["to_bucket"].isin([CLOSED, CHARGED_OFF])

    def by(month: pd.Series, wanted: pd.Series, columns: Sequence[str] = SIZES) -> pd.DataFrame:
        sums = rows.loc[wanted, list(columns)].groupby(month[wanted]).sum().set_axis(SIZES, axis=1)
        return sums.reindex(reported, fill_value=0).astype(float)

    book = by(rows["month"], rows["month"].notna())
    emptied = by(due, stays, ["emptied", "emptied_owed"])
    stayed = by(due, stays, ["accounts", "next_owed"])
    return {
        "book": book,
        "entered": book - stayed,
        "vanished": by(due, ~is_seen & due.notna()),
        "ended": by(due, is_seen & is_closed) + emptied,
    }


def large(flow: pd.DataFrame, book: pd.DataFrame, lengths: pd.Series) -> pd.DataFrame:
    """The months of a flow that stand out, with its shares of the `book`. Each report covers `lengths` months."""
    if flow.empty:
        return flow
    book = book.where(book > 0)
    pace = flow.div(lengths, axis=0)
    # A young book grows by the same number each month, and an older one by the same share.
    usual = np.fmax(_around(pace), _around(pace / book).fillna(0).clip(lower=ORDINARY) * book).mul(
        lengths, axis=0
    )
    excess = flow - usual
    stands_out = ((excess >= LARGE * book) & (flow >= TIMES * usual)).any(axis=1)
    is_many = excess["accounts"] >= np.maximum(FEW, 3 * np.sqrt(usual["accounts"]))
    return (flow / book)[stands_out & is_many]


def _around(values: pd.DataFrame) -> pd.DataFrame:
    """The lower median of each month's neighbours, so that one large flow does not hide the next."""
    near = pd.concat([values.shift(k) for k in range(-NEIGHBOURS, NEIGHBOURS + 1) if k])
    return near.groupby(level=0).quantile(0.5, interpolation="lower").reindex(values.index)


def warn_of_transfers(moves: pd.DataFrame, reported: Sequence[int]) -> None:
    found = flows(moves, reported)
    book, lengths = found["book"], pd.Series(np.diff(reported), reported[1:])
    before, vanished, ended = book.shift().iloc[1:], found["vanished"].iloc[1:], found["ended"].iloc[1:]
    # Many balances go to zero in any month, which would hide a sale whose accounts vanish.
    exits = [large(flow, before, lengths) for flow in (vanished, ended, vanished + ended)]
    if len(sales := exits[0].add(exits[1], fill_value=0).combine_first(exits[2])):
        effects = []
        if len(exits[0]) or not len(exits[1]):
            effects.append(
                "Those that vanish are taken to be like the rest, or as charged off if in default."
            )
        if len(exits[1]) or not len(exits[0]):
            effects.append(
                "Those closed or set to zero count as repaid, which overstates pay-down and attrition, and so "
                "understates losses."
            )
        log.warning(
            "A large part of the book leaves at once, as in a sale: %s. %s %s",
            _in_words(sales),
            " ".join(effects),
            _remedy(sales, reported[-1]),
        )
    if len(purchases := large(found["entered"].iloc[1:], book.iloc[1:], lengths)):
        log.warning(
            "A large part of the book arrives at once, as in a purchase: %s. These accounts have no history, so "
            "their earlier defaults are not seen, and models fitted on the other accounts may misjudge them. %s",
            _in_words(purchases),
            _remedy(purchases, reported[-1], "Load their earlier months if you have them. "),
        )


def _largest(shares: pd.DataFrame) -> pd.DataFrame:
    return shares.loc[shares.max(axis=1).nlargest(SHOWN).index].sort_index()


def _in_words(shares: pd.DataFrame) -> str:
    shown = _largest(shares)
    parts = []
    for month, accounts, owed in shown[SIZES].itertuples():
        balances = "" if np.isnan(owed) else f"{owed:.0%} of balances and "
        parts.append(f"{balances}{accounts:.0%} of accounts in {months.label(int(month))}")
    if len(rest := shares.index.difference(shown.index)):
        parts.append(f"and more in {months.spans(map(int, rest))}")
    return "; ".join(parts)


def _remedy(shares: pd.DataFrame, book_month: int, first: str = "") -> str:
    month = months.label(int(_largest(shares).index[-1]))
    remedy = (
        f"{first}To keep such a month out of the estimates, list {{start: {month}, end: {month}}} in exclude, "
        "beside the pandemic if that is to stay out."
    )
    if book_month in shares.index:
        remedy += " Forecasts start from the book after it: for the one before, set book.as_of."
    return remedy
