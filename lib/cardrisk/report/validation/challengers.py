"""The section that sets other methods' forecasts beside the run's own, today and from past dates."""

from collections.abc import Iterator, Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cardrisk import words
from cardrisk.report.blocks import COLOURS, Block, Chart, Table, Text, missing, table
from cardrisk.report.drawing import ACTUAL, PERCENT, chart, legend, panel
from cardrisk.report.validation.federal_reserve import federal_reserve
from cardrisk.results import Results
from cardrisk.words import CHALLENGERS, percent, signed, whole

#: The steps whose notes say which challengers were left out, and why.
STEPS = ("paper_models", "challengers", "challenger_backtest")
OURS = "cardrisk"
LABELS = {name: words.capitalised(text.removeprefix("the ")) for name, text in CHALLENGERS.items()} | {
    OURS: OURS
}


def challengers(results: Results) -> Iterator[Block]:
    if "challengers" in results:
        yield _chart(results["challengers"])
        yield _figures(results["challengers"])
    elif reason := results.skipped("challengers"):
        yield missing("No other method is set beside this run's", reason)
    if "challenger_backtest" in results:
        yield Text(where_it_loses(results["challenger_backtest"]), "lead")
        yield _backtest(results["challenger_backtest"])
    elif "challengers" in results:
        yield missing("The methods are not back-tested", results.skipped("challenger_backtest"))
    notes = results["notes"]
    for text in notes.loc[notes["step"].isin(STEPS) & (notes["level"] == "note"), "text"].unique():
        yield Text(text, "note")
    if "challengers" in results or "federal_reserve_rates" in results:
        yield from federal_reserve(results)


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
    caption = "Each method values today's accounts. The simple methods know no scenario, and stand under the baseline."
    if rows["low"].notna().any():
        caption += (
            " A black line spans what the rounding of the Federal Reserve's printed coefficients allows."
            " Its allowance covers only the next four quarters."
        )
    return chart("Each method's losses", caption, *panels)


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
        "Both are shares of today's balance. The allowance is before overlays and recoveries on past charge-offs."
        + " The Federal Reserve's covers only the next four quarters." * bool(rows["low"].notna().any()),
    )


def where_it_loses(test: pd.DataFrame) -> str:
    """A sentence for each past book, which names the methods that came closer than the run's own."""
    sentences = []
    for (day, count), rows in test.groupby(["as_of", "months"]):
        ours = rows[rows["method"] == OURS].set_index("economy")["error"]
        # A method that is tested in both economies is judged without hindsight.
        others = rows[rows["method"] != OURS].drop_duplicates("method")
        if ours.isna().all() or others.empty:
            continue
        closer = [
            f"{CHALLENGERS[row.method]} ({signed(row.error)}"
            + f", against {signed(ours[row.economy])} when both know the economy"
            * (row.economy != ours.index[0])
            + ")"
            for row in others[others["beats_cardrisk"]].itertuples()
        ]
        listed = " and ".join(filter(None, [", ".join(closer[:-1]), *closer[-1:]]))
        sentences.append(
            f"In the back-test from {str(day)[:7]}, cardrisk missed {count} months' net charge-offs by "
            f"{signed(ours.iloc[0])}, "
            + (f"and lost to {listed}." if closer else "and no challenger came closer.")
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
        economy=test["economy"].map({"held": "held at the date's", "actual": "as it turned out"}),
    )
    return table(
        "Back-test from the same past dates",
        shown[["as_of", "months", "method", "economy", "predicted", "actual", "error"]],
        {"predicted": whole, "actual": whole, "error": signed},
        "Net charge-offs of the accounts that were on the book at each date. An error is predicted over actual, less "
        "one. No method is estimated on any later data of this book, and the two projections' models are fitted up to "
        "the first date. The Federal Reserve's coefficients are as printed."
        + f" Chance alone gives an actual figure a standard error of up to {noise:.1%}."
        * (noise > 0),
    )
