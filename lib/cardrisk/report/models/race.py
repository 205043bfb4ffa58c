"""The race to default: how limits and balances move on the way there."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Chart, table
from cardrisk.report.drawing import chart, month, over_counts, over_months, panel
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
        "From the earlier month to the default. Limits count where both are known and above zero. "
        "If none changes, the data may hold only one limit for each account."
    )
    yield table(
        "The race to default, by horizon", by_horizon[["horizon_months", *changes]], shares, caption, SHARES
    )
    by_segment = overall.loc[overall["segment"] != ALL, ["segment", "status", *changes]]
    yield table("The race to default, by segment", by_segment, shares, f"Over {horizon} months.", SHARES)
    yearly = rows[(rows["year"] != ALL) & (rows["horizon_months"] == horizon)]
    if len(yearly) > 1:
        yield _cycle(results["exposure_default_rates"], yearly.astype({"year": int}))


def _race(rows: pd.DataFrame) -> Chart:
    axes = _lines(panel("", BEFORE, "Share of defaulted accounts", 2.5), rows, "horizon_months", SHARES)
    axes.set_xticks(rows["horizon_months"])
    axes.invert_xaxis()
    caption = (
        "Each point compares accounts at default with themselves that many months before. "
        "Borrowers win the race when balances rise far more often than limits are cut."
    )
    return chart("The race to default", caption, axes)


def _cycle(rates: pd.DataFrame, yearly: pd.DataFrame) -> Chart:
    cycle = panel("Default rate", "Date", "Share of accounts per quarter")
    cycle.plot(month(rates["as_of"]), rates["portfolio_default_rate"])
    over_months(cycle)
    drawn = panel("EADF", "Year of default", "EAD over the earlier limit")
    limits = panel("Limits changed before default", "Year of default", "Share of defaulted accounts")
    _lines(drawn, yearly, "year", {"mean_eadf": "Mean", "median_eadf": "Median"})
    _lines(limits, yearly, "year", LIMITS)
    caption = (
        "If EADF rises with the default rate, exposure is worse in a downturn. Cuts in limits hold it down."
    )
    return chart("Exposure over the cycle", caption, cycle, drawn, limits)


def _lines(axes: Axes, rows: pd.DataFrame, across: str, labels: dict[str, str]) -> Axes:
    for column, label in labels.items():
        axes.plot(rows[across], rows[column], "o-", markersize=4, label=label)
    return over_counts(axes)
