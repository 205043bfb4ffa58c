"""The section on how losses respond to unemployment, and on the level that the forecast starts from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Text, lead, table
from cardrisk.report.drawing import as_months, chart, legend, month, panel
from cardrisk.report.redraw import drawn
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
        yield from map(lead, _in_words(rows.iloc[-1], multiples, fit.anchor))
        caption = (
            "Each dot is how much one more point of unemployment raises charge-offs, in logs: 0.10 is a rise of "
            "about 10%. The line through a dot spans two standard errors each way. The anchor's line is widened "
            "to allow for real differences between lenders."
        )
        panels = [_estimates(title, row) for title, (_, row) in zip(TERMS, rows.iterrows(), strict=True)]
        yield chart("Own, anchor and used response", caption, *panels)
        shown = rows.assign(term=TERMS)[["term", "own", "own_std_err", "anchor", "used", "weight_on_anchor"]]
        formats = dict.fromkeys(shown, "{:.3f}".format) | {"weight_on_anchor": "{:.0%}".format}
        yield table(
            "The response in figures",
            shown,
            formats,
            "Each figure is the change in the log of charge-offs for one more point of unemployment.",
            HEADINGS,
        )
    else:
        yield lead(
            "This run has no estimate of how the book's losses respond to unemployment. The detail shows the "
            "level of defaults that its forecast starts from."
        )
    yield Text(
        (
            "The forecast starts from the level of defaults in the last year, which multiplies its odds of "
            f"default by {fit.level:.2f}. In the chart below, that is the ratio of the last year's dots to the "
            "line. The ratio is moved toward 1, as far as chance alone could explain the gap."
        ),
    )
    caption = (
        "Each dot is a period's odds of default, once the mix of accounts and the season are allowed for. The "
        "line is the part that unemployment explains. A bar is the range that chance gives 95% of the time. "
        "Months that the estimates leave out are not drawn."
    )
    yield chart("Odds of default over time", caption, _history(results["calibration_history"]))


def _in_words(rise: pd.Series, multiples: pd.Series, anchor: AnchorSpan | None) -> Iterator[str]:
    yield (
        "A standard recession multiplies the nine-quarter loss rate of today's accounts by "
        f"{multiples['used']:.1f}. That recession adds 5.5 points to unemployment over 18 months, which then "
        "fade with a half-life of 30 months."
    )
    if anchor is None:
        yield "The figure rests on this book's own history alone. Nothing is borrowed from a longer one."
        return
    first, last = (quarter[:4] for quarter in anchor.quarters)
    yield (
        f"This book's own history would give {multiples['own']:.1f}. It is blended with a longer history, "
        f"called the anchor, which gives {multiples['anchor']:.1f}. The anchor is {anchor.source} from {first} "
        f"to {last}, and has {rise['weight_on_anchor']:.0%} of the weight. The less the book's own history "
        "shows, the more weight the anchor gets."
    )


@drawn
def _estimates(title: str, row: pd.Series) -> Axes:
    axes, shown = panel(title, "Change in the log of charge-offs", "", 1.9), row[list(SOURCES)].dropna().index
    for place, (source, colour) in enumerate(zip(shown, COLOURS, strict=False)):
        axes.errorbar(row[source], place, xerr=2 * row[f"{source}_std_err"], fmt="o", color=colour, capsize=3)
    axes.axvline(0, color="#6b7280", linewidth=0.8)
    axes.set_yticks(range(len(shown)), [SOURCES[source] for source in shown])
    axes.set_ylim(len(shown) - 0.5, -0.5)
    return axes


@drawn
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
