"""The part of a comparison's page that sets the old close's forecast beside what happened."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Text, table
from cardrisk.report.drawing import AMOUNT, WHOLE, chart, month, over_months, panel
from cardrisk.tidy import ALL
from cardrisk.words import capitalised, name, whole

TITLE = "Forecast against actual"
AMOUNTS = ["forecast", "actual", "variance", "volume", "economy", "model"]
METHOD = (
    "The forecast is the old close's baseline scenario, and the variance is the actual figure less the "
    "forecast. The variance is split in three. 'Volume' is how far the old forecast moves when it is "
    "given the accounts that were really opened. 'Economy' is how far it then moves when it is given the "
    "economy that really followed. 'Model' is the rest, which includes chance."
)
MEASURES = {
    "accounts": "Closing accounts",
    "balance": "Closing balance",
    **{f"late_{days}": f"Closing balance {days}+ days late" for days in (30, 60, 90)},
    "allowance": "Closing allowance",
}
#: So many levels get a panel, the largest balances first.
MOST_PANELS = 5


def findings(summary: pd.DataFrame) -> Iterator[str]:
    """A sentence or two on the whole book's charge-offs, and on its balance."""
    rows = summary[summary["segment"] == ALL]
    for measure in ("charge_offs", "balance"):
        for row in rows[rows["measure"] == measure].itertuples():
            end, span = row.as_of[:7], f"{row.months} months" if row.months > 1 else "month"
            subject = (
                f"In the {span} to {end}, charge-offs were"
                if row.months
                else f"At the end of {end}, the balance was"
            )
            share = f" ({row.variance / row.forecast:+z.1%})" if row.forecast > 0 else ""
            yield (
                f"{subject} {whole(row.actual)} against a forecast of {whole(row.forecast)}. Of the variance of "
                f"{_signed(row.variance)}{share}, volume explains {_signed(row.volume)}, the economy "
                f"{_signed(row.economy)} and the model {_signed(row.model)}."
            )


def _signed(amount: float) -> str:
    return f"{amount:+,.0f}" if round(amount) else "0"


def variance_section(tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    rows, summary = tables["forecast_variance"], tables["forecast_variance_summary"]
    yield from map(Text, findings(summary))
    yield from _charts(rows, summary)
    span = f"Flows are added up over the months, and closing figures are those of {summary['as_of'].iloc[0][:7]}."
    is_whole = summary["segment"] == ALL
    yield _table("The whole book", summary[is_whole], ["measure"], f"{span} {METHOD}")
    for segment, own in summary[~is_whole].groupby("segment", sort=False):
        own = own.iloc[pd.factorize(own["measure"])[0].argsort(kind="stable")]
        yield _table(f"By {name(str(segment))}", own, ["measure", "level"], span)
    monthly = "The file forecast_variance.csv has the same figures for each segment."
    yield _table("By month", rows[rows["segment"] == ALL], ["as_of", "measure"], monthly)
    if (provisions := tables.get("provision_variance")) is not None:
        caption = (
            "The forecast is the baseline scenario of the old capital plan. The actual figures are the booked "
            "ones, which are a weighted average of the new close's scenarios. The provision covers all the "
            "quarters since the old close, and includes the change in expected recoveries."
        )
        yield _table("Allowance and provision", provisions, ["measure", "segment", "level"], caption)


def _title(measure: str) -> str:
    return MEASURES.get(measure, capitalised(name(measure)))


def _table(title: str, rows: pd.DataFrame, labels: list[str], caption: str) -> Block:
    shown = rows[[*labels, *(own for own in AMOUNTS if own in rows)]]
    shown = shown.assign(measure=shown["measure"].map(_title))
    return table(title, shown, dict.fromkeys(AMOUNTS, whole), caption)


def _charts(rows: pd.DataFrame, summary: pd.DataFrame) -> Iterator[Block]:
    """A panel for the whole book, and for the levels of the first segment."""
    first = [*summary["segment"].unique(), ALL][1]
    levels = summary[(summary["segment"] == first) & (summary["measure"] == "balance") & (first != ALL)]
    largest = levels.nlargest(MOST_PANELS, "actual")["level"] if len(levels) > 1 else []
    titles = {(ALL, ALL): "The whole book"} | {
        (first, own): f"{capitalised(name(first))}: {own}" for own in largest
    }
    fewer = f" Only the {MOST_PANELS} largest levels are drawn." * (len(levels) > MOST_PANELS)
    for measure in ("charge_offs", "balance"):
        if len(own := rows[rows["measure"] == measure]):
            groups = own.groupby(["segment", "level"])
            panels = (_panel(heading, groups.get_group(key)) for key, heading in titles.items())
            yield chart(
                _title(measure),
                (
                    "The solid line is what happened. The dashed line is what the old close forecast in its baseline "
                    f"scenario.{fewer}"
                ),
                *panels,
            )


def _panel(title: str, rows: pd.DataFrame) -> Axes:
    axes, when = panel(title, "", AMOUNT, 2.5), month(rows["as_of"])
    axes.plot(when, rows["actual"], "o-", markersize=3, label="Actual")
    axes.plot(when, rows["forecast"], "o--", markersize=3, label="Forecast")
    over_months(axes, WHOLE)
    if not rows["months"].any():
        # From zero, a balance's miss of a few percent could not be seen.
        axes.autoscale(axis="y")
    return axes
