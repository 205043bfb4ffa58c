"""Charts, drawn as panels narrow enough to read on a phone."""

from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from cardrisk import months
from cardrisk.report.blocks import Chart
from cardrisk.report.redraw import Panel
from cardrisk.results import Results

#: In inches.
WIDTH, HEIGHT = 4.4, 2.8
#: About this many characters of a legend fit across a panel.
ACROSS = 63
#: A label at the end of a line is wrapped to this many characters, and each of its rows takes this many inches.
LABEL_WIDTH, LABEL_HEIGHT = 16, 0.135
#: The colour of what has happened, beside the scenarios' own.
ACTUAL = "#111827"
AMOUNT = "Amount (the data's currency)"
PERCENT = FuncFormatter(lambda share, _: f"{100 * share:.4g}%")
WHOLE = FuncFormatter(lambda value, _: f"{value:,.10g}")


def panel(title: str, xlabel: str, ylabel: str, height: float = HEIGHT) -> Axes:
    axes = Figure(figsize=(WIDTH, height)).subplots()
    # A title at a fixed height saves measuring every tick label on every draw.
    axes.set_title(title, y=1)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.locator_params(nbins=6)
    return axes


def stacked(
    title: str, count: int, labels: Iterable[str], height: float = 1.5, width: float = WIDTH
) -> list[Axes]:
    """One figure of panels that share an x axis, each high enough for `label_ends` to write these labels."""
    height = max(height, 0.5 + LABEL_HEIGHT * sum(_wrapped(label).count("\n") + 1 for label in labels))
    drawn = Figure(figsize=(width, count * height + 0.4))
    if title:
        drawn.suptitle(title, x=0.02, y=0.995, ha="left", fontsize=10, fontweight="bold")
    panels = list(drawn.subplots(count, sharex=True, squeeze=False).flat)
    for axes in panels:
        axes.locator_params("y", nbins=4)
        axes.margins(x=0.02)
    return panels


def _wrapped(label: str) -> str:
    return fill(label, LABEL_WIDTH, max_lines=3, placeholder="…")


def label_ends(axes: Axes, lines: Mapping[str, pd.Series]) -> None:
    """Name each line beside its end, in its colour, once the y axis is set. Labels that would overlap move apart."""
    (low, high), texts = axes.get_ylim(), list(map(_wrapped, lines))
    ends = np.nan_to_num([(line.ffill().iloc[-1] - low) / (high - low) for line in lines.values()])
    inches = axes.figure.bbox.height / axes.figure.dpi / len(axes.figure.axes) - 0.5
    order = np.argsort(ends, kind="stable")
    sizes = np.array([texts[place].count("\n") + 1 for place in order]) * LABEL_HEIGHT / inches
    # With the room of the labels below it taken off, no label may be lower than the one before.
    below = sizes.cumsum() - sizes / 2
    rest = ends[order] - below
    rest = (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2
    for place, y in zip(order, rest.clip(0, 1 - sizes.sum()) + below, strict=True):
        axes.text(1.01, y, texts[place], color=f"C{place}", fontsize=8, va="center", transform=axes.transAxes)


def in_units(axes: Axes) -> str:
    """Keep a y axis of amounts short, once its data is drawn. Returns the words for its title to end with."""
    power = min(int(np.log10(max(np.abs(axes.get_ylim()).max() / 2, 1))) // 3, 3)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value / 1000**power:z,.7g}")
    return ("", ", in thousands", ", in millions", ", in billions")[power]


def legend(axes: Axes, lines: Sequence[Artist] = (), labels: Iterable[str] = ()) -> None:
    """Under the panel, where it hides no data. Pass the user's labels: matplotlib drops its own that start with _."""
    if not lines:
        lines, labels = axes.get_legend_handles_labels()
    texts = [fill(str(label), ACROSS - 10) for label in labels]
    if widths := [len(text) + 5 for text in texts]:
        columns = len(texts) if sum(widths) <= ACROSS else max(1, ACROSS // max(widths))
        spacing = {"columnspacing": 1, "handletextpad": 0.4, "borderaxespad": 0}
        # matplotlib fills the columns first, and people read along the rows.
        order = sorted(range(len(texts)), key=lambda place: place % columns)
        lines, texts = [lines[place] for place in order], [texts[place] for place in order]
        axes.figure.legend(lines, texts, loc="lower center", ncols=columns, fontsize=8, **spacing)


def chart(title: str, caption: str, *panels: Axes | Panel, across: int = 2) -> Chart:
    """A panel from a `drawn` function can be taken from the last report. Plain axes are always drawn."""
    return Chart(
        title, caption, [own if isinstance(own, Panel) else _as_panel(own) for own in panels], across
    )


def _as_panel(axes: Axes) -> Panel:
    return Panel(lambda: cast(Figure, axes.get_figure()))


def month(dates: pd.Series) -> pd.Series:
    """Months since the year 0. On a date axis, the end of June would sit on the tick for July."""
    return 12 * dates.str[:4].astype(int) + dates.str[5:7].astype(int) - 1


def as_months(axes: Axes) -> None:
    """Label an x axis of `month` values, once its data is drawn: by year, or by month if it is short."""
    first, last = axes.dataLim.intervalx
    if first == last:
        axes.set_xlim(first - 1, last + 1)
    if last - first > 48:
        axes.xaxis.set_major_locator(MultipleLocator(12 * -((first - last) // 84)))
        axes.xaxis.set_major_formatter(lambda x, _: f"{x // 12:.0f}")
    else:
        every = next(gap for gap in (1, 2, 3, 6, 12) if last - first <= 4 * gap)
        axes.xaxis.set_major_locator(MultipleLocator(every, first if first <= last else 0))
        axes.xaxis.set_major_formatter(lambda x, _: f"{x // 12:.0f}-{x % 12 + 1:02.0f}")


def from_zero(axes: Axes, shown: FuncFormatter = PERCENT) -> None:
    """Start the y axis at zero, once its data is drawn."""
    axes.set_ylim(0, 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 0.01)
    axes.yaxis.set_major_formatter(shown)


def over_months(axes: Axes, shown: FuncFormatter = PERCENT) -> Axes:
    """Finish a panel of figures by `month`, once its data is drawn: its two axes, and a legend for any labels."""
    as_months(axes)
    from_zero(axes, shown)
    legend(axes)
    return axes


def over_counts(axes: Axes) -> Axes:
    """The same, for shares by a count, such as of months ahead."""
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter("{x:.0f}")
    from_zero(axes)
    legend(axes)
    return axes


def period_length(results: Results) -> str:
    """The time between snapshots, to follow 'per'."""
    dates = results["portfolio_summary"]["as_of"] if "portfolio_summary" in results else pd.Series(dtype=str)
    apart = months.spacing(map(months.index, dates))
    return {0: "period", 1: "month"}.get(apart, f"{apart} months")
