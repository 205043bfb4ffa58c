"""The section that describes the portfolio."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, by_date, lead, missing
from cardrisk.report.data.book import reconciliation
from cardrisk.report.drawing import AMOUNT, WHOLE, chart, month, over_months, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import in_band_order, name, percent, rounded, tenths, whole

MEANS = {"mean age_years": "{:.1f}".format, "mean reperforming": percent, "mean utilization": percent}


def portfolio(results: Results) -> Iterator[Block]:
    if "book_reconciliation" in results:
        yield lead(_finding(results["book_reconciliation"]))
        yield reconciliation(results)
    summary = results["portfolio_summary"].dropna(subset="value")
    is_share = summary["measure"].str.startswith("share")
    means, shares = summary[~is_share], summary[is_share]
    yield by_date(
        "Size and means",
        means.assign(measure=[" ".join(map(name, text.split())) for text in means["measure"]]),
        ["measure", "level"],
        means["measure"].combine(means["value"], lambda measure, value: MEANS.get(measure, whole)(value)),
        (
            "Each column describes the live accounts, which are open and have never defaulted, at one date. "
            "Utilisation is the balance as a share of the limit, and its mean is over accounts that have a "
            "balance. A reperforming account is current now, but was delinquent recently."
        ),
    )
    yield by_date(
        "Mix of accounts",
        shares.assign(segment=shares["measure"].str.removeprefix("share by ")),
        ["segment", "level"],
        shares["value"].map(percent),
        "Each cell is a share of the live accounts at that date. The rows of each segment add up to 100%.",
    )
    if "originations" not in results:
        yield missing(
            "No originations are shown", "That needs the column opened_on, which the data does not have."
        )
    elif len(new := results["originations"]):
        yield _originations(new.assign(as_of=month(new["as_of"])))


def _finding(groups: pd.DataFrame) -> str:
    book = groups[groups["on_book"]]
    accounts, owed = book["accounts"].sum(), book["owed"].sum()
    text = f"At the end of {groups['as_of'].iloc[0][:7]} the book has {whole(accounts)} accounts"
    text += f", which owe {rounded(owed)}." if owed else "."
    if accounts:
        clean = book.loc[book["group"] == "never defaulted", "accounts"].sum()
        text += f" Of these accounts, {tenths(clean / accounts)} have never defaulted."
    return text


def _originations(new: pd.DataFrame) -> Block:
    segments = dict(list(new.groupby("segment")))
    units = {"accounts": "Accounts", "balance": AMOUNT}
    sizes = [_size(segments["all"], column, unit) for column, unit in units.items() if new[column].any()]
    mixes = [_mix(segments[band], band) for band in ("score_band", "limit_band") if band in segments]
    caption = (
        "Each point describes the accounts that were opened in the period before that date. A shift toward "
        "higher scores or lower limits means that lending has become tighter."
    )
    return chart("Originations", caption, *sizes, *mixes)


@drawn
def _size(rows: pd.DataFrame, column: str, unit: str) -> Axes:
    axes = panel(f"New {column}", "Snapshot", unit)
    axes.plot(rows["as_of"], rows[column], marker="o", markersize=4)
    return over_months(axes, WHOLE)


@drawn
def _mix(rows: pd.DataFrame, segment: str) -> Axes:
    axes = panel(f"By {name(segment)}", "Snapshot", "Share of new accounts")
    shares = rows.pivot_table("share", "as_of", "level", fill_value=0)
    for level in in_band_order(shares):
        axes.plot(shares.index, shares[level], label=level)
    return over_months(axes)
