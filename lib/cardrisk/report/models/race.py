"""The race to default: how limits and balances move on the way there."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Chart, table
from cardrisk.report.drawing import chart, month, over_counts, over_months, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.tidy import ALL
from cardrisk.words import percent

BEFORE = "Months before default"
LIMITS = {"limit_rise_share": "Limit raised", "limit_cut_share": "Limit cut"}
SHARES = {**LIMITS, "balance_rise_share": "Balance rose"}


def race(results: Results, horizon: int) -> Iterator[Block]:
    rows = results["exposure_race"].astype({"year": str})
    shares = dict.fromkeys((name for name in rows if name.endswith(("_share", "_change"))), percent)
    overall, changes = rows[rows["year"] == ALL], ["defaults", *shares]
    by_horizon = overall[overall["segment"] == ALL].iloc[::-1]
    if len(by_horizon) > 1:
        yield _race(by_horizon)
    caption = (
        "Each row compares accounts at default with the same accounts so many months earlier. A limit is "
        "counted only where it is known and above zero at both dates. If no limit ever changes, the data may "
        "hold only one limit for each account."
    )
    yield table(
        "The race to default, by horizon", by_horizon[["horizon_months", *changes]], shares, caption, SHARES
    )
    by_segment = overall.loc[overall["segment"] != ALL, ["segment", "status", *changes]]
    caption = f"Each row compares accounts at default with the same accounts {horizon} months earlier."
    yield table("The race to default, by segment", by_segment, shares, caption, SHARES)
    yearly = rows[(rows["year"] != ALL) & (rows["horizon_months"] == horizon)]
    if len(yearly) > 1:
        yield _cycle(results["exposure_default_rates"], yearly.astype({"year": int}))


def _race(rows: pd.DataFrame) -> Chart:
    caption = (
        "Before a default, the borrower may draw more while the lender tries to cut the limit. Each point "
        "compares accounts at default with the same accounts that many months earlier. Borrowers are winning "
        "this race if balances rise far more often than limits are cut."
    )
    return chart("The race to default", caption, _by_horizon(rows))


@drawn
def _by_horizon(rows: pd.DataFrame) -> Axes:
    axes = _lines(panel("", BEFORE, "Share of defaulted accounts", 2.5), rows, "horizon_months", SHARES)
    axes.set_xticks(rows["horizon_months"])
    axes.invert_xaxis()
    return axes


def _cycle(rates: pd.DataFrame, yearly: pd.DataFrame) -> Chart:
    caption = (
        "EADF is the balance at default as a share of the earlier limit. If it rises when the default rate "
        "does, then defaulters owe more in a downturn. Cuts in limits hold it down."
    )
    return chart(
        "Exposure over the cycle",
        caption,
        _default_rate(rates),
        _by_year(
            yearly, "EADF", "EAD over the earlier limit", {"mean_eadf": "Mean", "median_eadf": "Median"}
        ),
        _by_year(yearly, "Limits changed before default", "Share of defaulted accounts", LIMITS),
    )


@drawn
def _default_rate(rates: pd.DataFrame) -> Axes:
    axes = panel("Default rate", "Date", "Share of accounts per quarter")
    axes.plot(month(rates["as_of"]), rates["portfolio_default_rate"])
    return over_months(axes)


@drawn
def _by_year(yearly: pd.DataFrame, title: str, unit: str, labels: dict[str, str]) -> Axes:
    return _lines(panel(title, "Year of default", unit), yearly, "year", labels)


def _lines(axes: Axes, rows: pd.DataFrame, across: str, labels: dict[str, str]) -> Axes:
    for column, label in labels.items():
        axes.plot(rows[across], rows[column], "o-", markersize=4, label=label)
    return over_counts(axes)
