"""The section on how the allowance and the loss rates move with each assumption."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from cardrisk.report.blocks import COLOURS, Block, Text, lead, missing, table
from cardrisk.report.drawing import WIDTH, chart, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import capitalised, listed, percent, rounded, whole

ALLOWANCE, BASELINE, SEVERE = "allowance", "nine_quarter_loss_rate", "severe_nine_quarter_loss_rate"
#: A change of less than this share of the run's figure is rounding.
NEGLIGIBLE = 1e-9
#: In inches: a bar's row, the room for the assumptions' names, and a character of a bar's label.
ROW, NAMES, CHARACTER = 0.3, 1.05, 0.062
LONGEST_LABEL = 22
#: By assumption: what a reader needs to know to follow its bar.
MEANINGS = {
    "paydown": "The pay-down rule says which debt a payment repays: the oldest under FIFO, and the newest under LIFO.",
    "interest_rate": "The interest rate is the one charged on the cards.",
    "pandemic": "The pandemic's months are either kept in the estimates or left out of them.",
    "anchor": "The anchor is the longer history that the response to unemployment is borrowed from.",
}


def sensitivities(results: Results) -> Iterator[Block]:
    if "sensitivities" not in results:
        yield missing("No assumption was moved", results.skipped("sensitivities"))
        return
    rows = results["sensitivities"]
    rows[["value", "in_use"]] = rows[["value", "in_use"]].replace({"fifo": "FIFO", "lifo": "LIFO"})
    rows["phrase"] = rows["title"].str.lower()
    rows["title"] = rows["title"].str.removeprefix("The ").map(capitalised)
    base, tried = rows.iloc[0], rows[1:].dropna(subset=[ALLOWANCE, BASELINE], how="all")
    names = {
        ALLOWANCE: "modelled allowance",
        BASELINE: f"nine-quarter loss on today's book in the {base['scenario']} scenario",
        SEVERE: f"nine-quarter loss on today's book in the {base['severe_scenario']} scenario",
    }
    names = {figure: name for figure, name in names.items() if pd.notna(base[figure])}
    # Of the loss rates, the severe one says more.
    drawn = [figure for figure in names if figure != BASELINE or SEVERE not in names]
    if moves := {figure: own for figure in drawn if len(own := _ranked(rows, figure))}:
        yield from (lead(_lead(own, figure, names[figure], base)) for figure, own in moves.items())
        caption = (
            "Each bar shows how far the figure moves when one assumption is changed to the value written on the "
            "bar. All other assumptions stay as they are in the run. The assumption with the largest single "
            "effect comes first, and one that cannot affect the figure has no bar."
        )
        moved = {assumption for own in moves.values() for assumption in own["assumption"]}
        caption = " ".join([caption, *(text for key, text in MEANINGS.items() if key in moved)])
        panels = [_tornado(own, names[figure]) for figure, own in moves.items()]
        yield chart("What each assumption is worth (tornado chart)", caption, *panels)
    else:
        yield lead("No assumption that could be tried changes the allowance or the loss rate.")
    yield _figures(rows.loc[[0, *tried.index]], names)
    if base[SEVERE] > base[BASELINE]:
        yield from (_inverted(row) for _, row in tried[tried[SEVERE] < tried[BASELINE]].iterrows())
    notes = tried.dropna(subset="note").drop_duplicates(["title", "note"])
    if len(notes):
        yield table(
            "How the assumptions were moved", notes[["title", "note"]], headings={"title": "Assumption"}
        )
    if len(untried := rows[1:].drop(index=tried.index)):
        headings = {"title": "Assumption", "note": "Why"}
        yield table("What was not tried", untried[["title", "value", "note"]], headings=headings)


def _inverted(row: pd.Series) -> Text:
    why = (
        " The models then learn from months in which unemployment soared while losses fell."
        if (row["assumption"], row["value"]) == ("pandemic", "kept")
        else ""
    )
    return Text(
        f"With {row['phrase']} moved to '{row['value']}', {row['severe_scenario']} loses less than {row['scenario']}: "
        f"{percent(row[SEVERE])} against {percent(row[BASELINE])}.{why} That row shows how much the stress rests on "
        "this assumption, and is not itself a usable stress."
    )


def _ranked(rows: pd.DataFrame, figure: str) -> pd.DataFrame:
    """The values that move a figure, each with its relative `change`, the assumption of the largest move first."""
    if not rows[figure].iloc[0] > 0:
        return rows[:0]
    rows = rows.assign(change=rows[figure] / rows[figure].iloc[0] - 1)
    rows = rows[rows["change"].abs() > NEGLIGIBLE]
    largest = rows["change"].abs().groupby(rows["assumption"]).transform("max")
    return rows.assign(largest=largest).sort_values(
        ["largest", "assumption", "change"], ascending=[False, True, True]
    )


def _lead(rows: pd.DataFrame, figure: str, name: str, base: pd.Series) -> str:
    """The three assumptions that move a figure most, each with the value that moves it furthest."""
    largest = rows[rows["change"].abs() == rows["largest"]].drop_duplicates("phrase").head(3)
    count = {
        1: "assumption that matters",
        2: "two assumptions that matter",
        3: "three assumptions that matter",
    }
    effects = [f"by {_signed(row.change)} with {row.phrase} at '{row.value}'" for row in largest.itertuples()]
    shown = (rounded if figure == ALLOWANCE else percent)(base[figure])
    return (
        f"The {count[len(largest)]} most to the {name} {'is' if len(largest) == 1 else 'are'} "
        f"{listed(list(largest['phrase']))}. The run's figure of {shown} changes {listed(effects)}."
    )


def _signed(change: float) -> str:
    return f"{change:+z.0%}" if abs(change) >= 0.095 else f"{change:+z.1%}"


def _figures(rows: pd.DataFrame, names: dict[str, str]) -> Block:
    shown = rows[["title", "value", "in_use"]].copy()
    headings = {"title": "Assumption", "value": "Value tried"}
    for figure, name in names.items():
        shown[figure], headings[figure] = rows[figure], capitalised(name)
        if figure == ALLOWANCE and rows[figure].iloc[0] > 0:
            shown["change"] = (rows[figure] / rows[figure].iloc[0] - 1)[1:]
    formats = {ALLOWANCE: whole, "change": "{:+z.1%}".format, BASELINE: percent, SEVERE: percent}
    caption = (
        "The modelled allowance is the weighted average over the scenarios. It is before overlays, and before "
        "expected recoveries on past charge-offs. A nine-quarter loss is the net charge-offs of today's "
        "accounts, as a share of today's balance."
    )
    return table("The figures under each value", shown, formats, caption, headings)


@drawn
def _tornado(rows: pd.DataFrame, name: str) -> Axes:
    """An assumption's falls lie beside its rises, and take a further row if it has several of either."""
    rows = rows.assign(size=rows["change"].abs(), rises=rows["change"] > 0)
    line = rows.groupby(["title", "rises"])["size"].rank(method="first", ascending=False) - 1
    lines = (line.groupby(rows["title"], sort=False).max() + 1).astype(int)
    places = rows["title"].map(lines.cumsum() - lines) + line
    labels = [
        text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…" for text in rows["value"]
    ]
    title = fill(capitalised(name), 42)
    axes = panel(title, "Change from the run's figure", "", 1.0 + ROW * max(lines.sum(), 3))
    axes.barh(places, rows["change"], 0.72, color=np.where(rows["rises"], COLOURS[1], COLOURS[0]))
    low, high, inside = _room(
        rows["change"].to_numpy(), CHARACTER * np.array([len(text) + 1 for text in labels])
    )
    for place, change, label, is_inside in zip(places, rows["change"], labels, inside, strict=True):
        side = 1 if (change > 0) != is_inside else -1
        style: dict[str, Any] = {
            "ha": "left" if side > 0 else "right",
            "color": "white" if is_inside else "#111827",
        }
        axes.annotate(
            label, (change, place), (3 * side, 0), textcoords="offset points", va="center", size=8, **style
        )
    axes.axvline(0, color="#111827", linewidth=0.8)
    axes.set_yticks(lines.cumsum() - (lines + 1) / 2, [fill(title, 12) for title in lines.index], size=8)
    axes.set(xlim=(low, high), ylim=(max(lines.sum(), 3) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:+z.4g}%" if share else "0"))
    axes.locator_params("x", nbins=5)
    axes.grid(visible=False, axis="y")
    axes.tick_params("y", length=0)
    return axes


def _room(changes: np.ndarray, inches: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The ends of an axis that holds each bar and its label of so many inches, and which labels fit in their bars."""
    low, high = min(changes.min(), 0), max(changes.max(), 0)
    for _ in range(20):
        widths = inches * (high - low) / (WIDTH - NAMES)
        inside = np.abs(changes) > widths
        ends = changes + np.sign(changes) * widths * ~inside
        low, high = min(low, ends.min()), max(high, ends.max())
    return low - 0.01 * (high - low), high + 0.01 * (high - low), inside
