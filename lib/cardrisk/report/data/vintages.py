"""The section on what each year's new accounts have lost, and are forecast to lose."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from cardrisk.report.blocks import Block, lead, missing, table
from cardrisk.report.drawing import chart, from_zero, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import percent, whole

#: A panel has at most this many curves.
MOST_CURVES = 6
#: The months on book at which the table compares the vintages.
AGES = (12, 24, 36, 48, 60)
#: A curve's label can fall on an older curve, so it has a white ground.
LABEL: dict[str, Any] = {"fontsize": 8, "va": "center", "bbox": {"color": "white", "alpha": 0.8, "pad": 0}}


def vintages(results: Results) -> Iterator[Block]:
    if "vintage_losses" not in results:
        yield missing("No vintage curves are drawn", results.skipped("vintage_losses"))
        return
    rows = results["vintage_losses"]
    years = rows["vintage"].unique()[::-1]
    parts = np.array_split(years, -(-len(years) // MOST_CURVES))
    caption = (
        "Each curve is one year's new accounts. It shows their charge-offs so far, before recoveries, as a "
        "share of their credit limits at opening. For an account with no limit, its highest balance is used. "
        "A curve is solid up to the age that all of its accounts have reached. The dashed part is the "
        "baseline forecast."
    )
    panels = (_curves(rows[rows["vintage"].isin(part)]) for part in parts)
    yield lead(_finding(rows))
    yield chart("Cumulative loss by months on book", caption, *panels)
    yield _at_ages(rows)


def _finding(rows: pd.DataFrame) -> str:
    text, age = "A vintage is all the accounts that were opened in one year.", AGES[0]
    seen = rows[(rows["months_on_book"] == age) & (rows["basis"] == "actual")]
    rates = seen.set_index("vintage")["cumulative_loss_rate"].dropna()
    if rates.empty:
        return f"{text} No vintage has a loss rate for its first {age} months yet."
    text += (
        f" In its first {age} months, the {rates.index[-1]} vintage lost {percent(rates.iloc[-1])} of its "
        "credit limits."
    )
    if len(earlier := rates.iloc[:-1]):
        span = " to ".join(dict.fromkeys(map(percent, (earlier.min(), earlier.max()))))
        text += f" At the same age, earlier vintages had lost {span}."
    return text


@drawn
def _curves(rows: pd.DataFrame) -> Axes:
    span = " to ".join(dict.fromkeys(rows["vintage"].iloc[[0, -1]]))
    axes = panel(f"Opened in {span}", "Months on book", "Share of credit lines at opening")
    for place, (vintage, curve) in enumerate(rows.groupby("vintage")):
        rate, colour = curve.set_index("months_on_book")["cumulative_loss_rate"], f"C{place}"
        seen = (curve["basis"] == "actual").sum()
        axes.plot(rate.iloc[:seen], color=colour)
        axes.plot(rate.iloc[seen - 1 :], "--o", color=colour, linewidth=1.1, markersize=3, markevery=[-1])
        end = rate.index[-1], rate.iloc[-1]
        axes.annotate(vintage, end, (4, 0), textcoords="offset points", color=colour, **LABEL)
    last = max(rows["months_on_book"].max(), 1)
    axes.set_xlim(0, 1.12 * last)
    axes.xaxis.set_major_locator(MultipleLocator(12 * -(-last // 96) if last > 24 else 3))
    from_zero(axes)
    return axes


def _at_ages(rows: pd.DataFrame) -> Block:
    points = rows[rows["months_on_book"].isin(AGES)]
    cells = points["cumulative_loss_rate"].map(percent, na_action="ignore").astype(object) + np.where(
        points["basis"] == "actual", "", "*"
    )
    wide = points.assign(cell=cells).pivot_table("cell", "vintage", "months_on_book", "first")
    shown = rows.groupby("vintage")[["accounts_opened", "credit_lines"]].first()
    shown = shown.join(wide.rename(columns="{} months".format)).reset_index()
    caption = (
        "Each cell is a vintage's charge-offs up to that age, as a share of its credit limits at opening. A "
        "star marks a figure that is partly forecast."
    )
    formats = {"accounts_opened": whole, "credit_lines": whole}
    return table("Vintages at the same age", shown, formats, caption).aligned(*range(3, shown.shape[1]))
