"""The section on how losses respond to unemployment, and on the level that the forecast starts from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Text, table
from cardrisk.report.drawing import as_months, chart, legend, month, panel
from cardrisk.results import Results
from cardrisk.results.products import AnchorSpan, CalibrationFit

SOURCES = {"own": "This book alone", "anchor": "The anchor", "used": "Used"}
HEADINGS = SOURCES | {"own_std_err": "Its std. error", "weight_on_anchor": "Weight on the anchor"}
TERMS = ("Level of unemployment", "Its rise over a year")


def response(results: Results) -> Iterator[Block]:
    if "calibration_history" not in results:
        return
    fit = CalibrationFit.of(results, "calibration")
    if "macro_response" in results:
        rows, multiples = (
            results["macro_response"],
            results["recession_multiples"].set_index("response")["multiple"],
        )
        yield Text(_in_words(rows.iloc[-1], multiples, fit.anchor))
        caption = (
            "What one more point of unemployment adds to charge-offs. A line spans two standard errors each way, and "
            "the anchor's allows for real differences between lenders."
        )
        panels = [_estimates(title, row) for title, (_, row) in zip(TERMS, rows.iterrows(), strict=True)]
        yield chart("Own, anchor and used response", caption, *panels)
        shown = rows.assign(term=TERMS)[["term", "own", "own_std_err", "anchor", "used", "weight_on_anchor"]]
        formats = dict.fromkeys(shown, "{:.3f}".format) | {"weight_on_anchor": "{:.0%}".format}
        yield table("The response in figures", shown, formats, "In logs of charge-offs, per point.", HEADINGS)
    yield Text(
        f"Today's level multiplies the forecast's odds of default by {fit.level:.2f}. It is the last year's dots over "
        "the line in the chart below, shrunk toward 1 as far as chance could explain that gap."
    )
    caption = (
        "For like accounts, with the season taken out. Bars are the 95% range of chance. Months that the estimates "
        "leave out are not drawn."
    )
    yield chart("Odds of default over time", caption, _history(results["calibration_history"]))


def _in_words(rise: pd.Series, multiples: pd.Series, anchor: AnchorSpan | None) -> str:
    recession = (
        "The standard recession adds 5.5 points to unemployment over 18 months, which then fade with a half-life of "
        "30 months. It multiplies the nine-quarter loss rate of today's accounts by"
    )
    if anchor is None:
        return f"{recession} {multiples['used']:.1f}. That rests on this book's own history alone, with no anchor."
    first, last = (quarter[:4] for quarter in anchor.quarters)
    return (
        f"{recession} {multiples['used']:.1f}. This book's own history would give {multiples['own']:.1f}, and "
        f"the anchor, {anchor.source} from {first} to {last}, gives {multiples['anchor']:.1f}. The anchor has "
        f"{rise['weight_on_anchor']:.0%} of the weight, which grows as the book's own history says less."
    )


def _estimates(title: str, row: pd.Series) -> Axes:
    axes, shown = panel(title, "Change in the log of charge-offs", "", 1.9), row[list(SOURCES)].dropna().index
    for place, (source, colour) in enumerate(zip(shown, COLOURS, strict=False)):
        axes.errorbar(row[source], place, xerr=2 * row[f"{source}_std_err"], fmt="o", color=colour, capsize=3)
    axes.axvline(0, color="#6b7280", linewidth=0.8)
    axes.set_yticks(range(len(shown)), [SOURCES[source] for source in shown])
    axes.set_ylim(len(shown) - 0.5, -0.5)
    return axes


def _history(rows: pd.DataFrame) -> Axes:
    axes, ends = panel("", "End of the period", "Multiple of the long-run odds"), month(rows["period_end"])
    period = int(np.diff(ends).min(initial=12))
    rows = rows.set_index(ends).reindex(range(ends.min(), ends.max() + 1, period))
    low, high = (np.exp(rows["actual"] + z * rows["std_err"]) for z in (-1.96, 1.96))
    axes.plot(np.exp(rows["actual"]), ".", color="black", markersize=4, label="Actual")
    axes.plot(np.exp(rows["explained"]), label="Explained by unemployment")
    # A period with hardly a default has a bar without end, which must not set the scale.
    bottom, top = axes.get_ylim()
    axes.vlines(rows.index, low, high, color="#9ca3af", linewidth=0.8, zorder=1)
    axes.set_ylim(np.clip(low.min(), 0.7 * bottom, bottom), np.clip(high.max(), top, 1.4 * top))
    as_months(axes)
    legend(axes)
    return axes
