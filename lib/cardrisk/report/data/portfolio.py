"""The section that describes the portfolio."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, by_date, missing
from cardrisk.report.drawing import AMOUNT, WHOLE, chart, month, over_months, panel
from cardrisk.results import Results
from cardrisk.words import in_band_order, name, percent, whole

MEANS = {"mean age_years": "{:.1f}".format, "mean reperforming": percent, "mean utilization": percent}


def portfolio(results: Results) -> Iterator[Block]:
    summary = results["portfolio_summary"].dropna(subset="value")
    is_share = summary["measure"].str.startswith("share")
    means, shares = summary[~is_share], summary[is_share]
    yield by_date(
        "Size and means",
        means.assign(measure=[" ".join(map(name, text.split())) for text in means["measure"]]),
        ["measure", "level"],
        means["measure"].combine(means["value"], lambda measure, value: MEANS.get(measure, whole)(value)),
        "Live accounts at each snapshot. Mean utilisation is over accounts with a balance. "
        "A reperforming account is current, and was recently delinquent.",
    )
    yield by_date(
        "Mix of accounts",
        shares.assign(segment=shares["measure"].str.removeprefix("share by ")),
        ["segment", "level"],
        shares["value"].map(percent),
        "Shares of live accounts. Each segment adds up to 100%.",
    )
    if "originations" not in results:
        yield missing(
            "No originations are shown", "That needs the column opened_on, which the data does not have."
        )
    elif len(new := results["originations"]):
        yield _originations(new.assign(as_of=month(new["as_of"])))


def _originations(new: pd.DataFrame) -> Block:
    segments = dict(list(new.groupby("segment")))
    units = {"accounts": "Accounts", "balance": AMOUNT}
    sizes = [_size(segments["all"], column, unit) for column, unit in units.items() if new[column].any()]
    mixes = [_mix(segments[band], band) for band in ("score_band", "limit_band") if band in segments]
    caption = (
        "Accounts opened in the period before each snapshot. "
        "A shift to high scores or low limits is tighter lending."
    )
    return chart("Originations", caption, *sizes, *mixes)


def _size(rows: pd.DataFrame, column: str, unit: str) -> Axes:
    axes = panel(f"New {column}", "Snapshot", unit)
    axes.plot(rows["as_of"], rows[column], marker="o", markersize=4)
    return over_months(axes, WHOLE)


def _mix(rows: pd.DataFrame, segment: str) -> Axes:
    axes = panel(f"By {name(segment)}", "Snapshot", "Share of new accounts")
    shares = rows.pivot_table("share", "as_of", "level", fill_value=0)
    for level in in_band_order(shares):
        axes.plot(shares.index, shares[level], label=level)
    return over_months(axes)
