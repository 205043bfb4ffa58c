"""The section that sets other methods' forecasts beside the run's own, today and from past dates."""

from collections.abc import Iterator, Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cardrisk import words
from cardrisk.report.blocks import COLOURS, Block, Chart, Table, Text, lead, missing, table
from cardrisk.report.drawing import ACTUAL, PERCENT, chart, legend, panel
from cardrisk.report.redraw import drawn
from cardrisk.report.stress.losses import gross_miss
from cardrisk.report.validation.federal_reserve import federal_reserve
from cardrisk.results import Results
from cardrisk.results.products import MeasuredPaydown
from cardrisk.words import CHALLENGERS, percent, signed, whole

#: The steps whose notes say which challengers were left out, and why.
STEPS = ("paper_models", "challengers", "challenger_backtest")
OURS = "cardrisk"
LABELS = {name: words.capitalised(text.removeprefix("the ")) for name, text in CHALLENGERS.items()} | {
    OURS: OURS
}
#: How each challenger works, to follow its name.
HOW = {
    "paper": "uses the transition model as it was fitted, with no calibration, as Banerjee and Canals-Cerdá do",
    "federal_reserve": "applies the Board's printed coefficients, from large US issuers, to this book's accounts",
    "roll_rate": "moves balances through the buckets of days past due at the last year's rates",
    "vintage": "expects each month's new accounts to lose, at each age, what older ones lost at that age",
    "warm": "(weighted-average remaining maturity) is a past annual charge-off rate times the balance's life in years",
}
SIMPLE = ["roll_rate", "vintage", "warm"]
ECONOMIES = {"held": "held still", "actual": "as it turned out"}


def how_it_works(method: str) -> str:
    named = CHALLENGERS[method]
    return f"{words.capitalised(named)} {HOW[method]}."


def challengers(results: Results) -> Iterator[Block]:
    if "challengers" in results:
        rows = results["challengers"]
        yield lead(_finding(rows))
        yield from (
            Text(how_it_works(method), "note") for method in rows["method"].unique() if method != OURS
        )
        yield _chart(rows)
        yield _figures(rows)
        if MeasuredPaydown.of(results, "paydown").rule != "fixed":
            yield from _above_the_simple_methods(rows)
    elif reason := results.skipped("challengers"):
        yield missing("No other method is set beside this run's", reason)
    if "challenger_backtest" in results:
        yield lead(misses(results))
        yield _backtest(results["challenger_backtest"])
    elif "challengers" in results:
        yield missing("The methods are not back-tested", results.skipped("challenger_backtest"))
    notes = results["notes"]
    for text in notes.loc[notes["step"].isin(STEPS) & (notes["level"] == "note"), "text"].unique():
        yield Text(text, "note")
    if "challengers" in results or "federal_reserve_rates" in results:
        yield from federal_reserve(results)


def _finding(rows: pd.DataFrame) -> str:
    text = "A challenger is another method of estimating the same losses."
    first = rows[(rows[["measure", "scenario"]] == rows[["measure", "scenario"]].iloc[0]).all(axis=1)]
    values = first.set_index("method")["value"].dropna()
    if OURS not in values or len(others := values.drop(OURS)) == 0:
        return text
    span = " to ".join(dict.fromkeys(map(percent, (others.min(), others.max()))))
    return (
        f"{text} In the {first['scenario'].iloc[0]} scenario, cardrisk puts the {_measure(first).lower()} at "
        f"{percent(values[OURS])} of today's balance, and the challengers at {span}."
    )


def _above_the_simple_methods(rows: pd.DataFrame) -> Iterator[Text]:
    baseline = rows[(rows["measure"] == "allowance_rate") & (rows["scenario"] == rows["scenario"].iloc[0])]
    rates = baseline.set_index("method")["value"]
    if rates.get(OURS, np.nan) > rates.reindex(SIMPLE).max():
        yield Text(
            "The model's allowance is above that of every simple method. One reason is pay-down. The simple methods "
            "let every balance be repaid at the book's average pace, and the model measures the pace of the accounts "
            "that go on to default, which usually repay more slowly."
        )


def _measure(rows: pd.DataFrame) -> str:
    """In words, for the rows of one measure."""
    measure, count = rows[["measure", "months"]].iloc[0]
    if measure == "allowance_rate":
        return "Allowance"
    return "Net charge-offs in " + (
        "nine quarters" if measure == "nine_quarter_loss_rate" else f"{count:.0f} months"
    )


def _chart(rows: pd.DataFrame) -> Chart:
    methods, scenarios = list(rows["method"].unique()), list(rows["scenario"].unique())
    panels = [_panel(own, methods, scenarios) for _, own in rows.groupby("measure", sort=False)]
    caption = (
        "Every method is applied to today's accounts. The simple methods take no account of the economy, so "
        "they are shown under the baseline scenario only."
    )
    if rows["low"].notna().any():
        caption += (
            " The Federal Reserve prints its coefficients rounded, and a black line spans the results that this "
            "rounding allows. Its allowance covers only the next four quarters."
        )
    return chart("Each method's losses", caption, *panels)


@drawn
def _panel(rows: pd.DataFrame, methods: Sequence[str], scenarios: Sequence[str]) -> Axes:
    axes = panel(
        _measure(rows), "Share of today's balance", "", 1.1 + len(methods) * (0.15 + 0.12 * len(scenarios))
    )
    height, colours = 0.8 / len(scenarios), dict(zip(scenarios, COLOURS * len(scenarios), strict=False))
    for place, method in enumerate(methods):
        own = rows[rows["method"] == method].dropna(subset="value")
        if own.empty:
            axes.annotate(
                "not given", (0, place), (3, 0), textcoords="offset points", va="center", fontsize=7
            )
        for y, row in zip(
            place + height * (np.arange(len(own)) - (len(own) - 1) / 2), own.itertuples(), strict=True
        ):
            axes.barh(y, row.value, 0.9 * height, color=colours[row.scenario])
            label, end = f"{row.value:.1%}", np.nanmax([row.value, row.high, 0])
            if pd.notna(row.low):
                axes.plot([row.low, row.high], [y, y], color=ACTUAL, linewidth=1, marker="|", markersize=4)
                label += f" ({100 * row.low:.1f} to {100 * row.high:.1f})"
            axes.annotate(label, (end, y), (3, 0), textcoords="offset points", va="center", fontsize=7)
    axes.set_yticks(range(len(methods)), [fill(LABELS[method], 17) for method in methods])
    axes.set_ylim(len(methods) - 0.5, -0.5)
    axes.set_xlim(
        min(axes.dataLim.x0, 0), np.nanmax([1.18 * axes.dataLim.x1, 1.6 * rows["high"].max(), 0.001])
    )
    axes.xaxis.set_major_formatter(PERCENT)
    axes.grid(visible=False, axis="y")
    legend(axes, [Patch(color=colour) for colour in colours.values()], scenarios)
    return axes


def _figures(rows: pd.DataFrame) -> Table:
    wide = rows[["method", "scenario"]].drop_duplicates()
    for _, own in rows.groupby("measure", sort=False):
        wide = wide.merge(
            own[["method", "scenario", "value"]].rename(columns={"value": _measure(own)}), "left"
        )
    return table(
        "Each method's figures",
        wide.assign(method=wide["method"].map(LABELS)),
        dict.fromkeys(wide.columns[2:], percent),
        "Every figure is a share of today's balance. The allowance is before overlays, and before "
        "recoveries on past charge-offs."
        + " The Federal Reserve's allowance covers only the next four quarters."
        * bool(rows["low"].notna().any()),
    )


def misses(results: Results) -> str:
    """How far the run's own forecasts were off out of time, in every test that it has. It may be empty."""
    net = where_it_loses(results["challenger_backtest"]) if "challenger_backtest" in results else ""
    text = f"{net} {gross_miss(results)}".strip()
    return text + " A plus sign means that the forecast was too high." * ("%" in text)


def where_it_loses(test: pd.DataFrame) -> str:
    """For each past book: the run's own error in each economy, and the methods that came closer in either."""
    sentences = []
    for (day, count), rows in test.groupby(["as_of", "months"]):
        ours = rows[rows["method"] == OURS].set_index("economy")["error"].dropna()
        if ours.empty or (rows["method"] == OURS).all():
            continue
        errors = (
            f"by {signed(ours[key])} with the economy {said}"
            for key, said in ECONOMIES.items()
            if key in ours
        )
        closer = [CHALLENGERS[method] for method in rows.loc[rows["beats_cardrisk"], "method"].unique()]
        sentences.append(
            f"From {str(day)[:7]}, cardrisk missed {count} months' net charge-offs {', and '.join(errors)}. "
            + (
                f"Given the same information, {words.listed(closer)} came closer."
                if closer
                else "No challenger came closer."
            )
        )
    return (
        " ".join(sentences)
        or "No past book has both a loss and another method's forecast to judge cardrisk by."
    )


def _backtest(test: pd.DataFrame) -> Table:
    noise = float((test["actual_std_err"] / test["actual"]).max())
    shown = test.assign(
        as_of=test["as_of"].str[:7],
        method=test["method"].map(LABELS),
        economy=test["economy"].map(ECONOMIES),
    )
    return table(
        "Back-test from the same past dates",
        shown[["as_of", "months", "method", "economy", "predicted", "actual", "error"]],
        {"predicted": whole, "actual": whole, "error": signed},
        (
            "Each row forecasts the net charge-offs of the accounts that were on the book at a past date. An "
            "error of +10% means that the forecast was 10% above the actual figure. No method is estimated on "
            "this book's later data, and the models of the two projections are fitted only up to the first date. "
            "The Federal Reserve's coefficients are used as printed."
        )
        + f" Chance alone gives an actual figure a standard error of up to {noise:.1%}." * (noise > 0),
    )
