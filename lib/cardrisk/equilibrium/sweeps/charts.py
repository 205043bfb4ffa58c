"""Charts of a sweep's table. A point with no solution is a cross, never a gap that a line runs over.

Each plot is drawn twice: as one picture for `charts/`, and as narrow panels for the page.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cardrisk.equilibrium.columns import COLUMNS, PARAMETER_COLUMNS, WELFARE
from cardrisk.equilibrium.ranges import Value
from cardrisk.equilibrium.sweeps.plan import BASE, CASES, GRID, SOBOL, Design
from cardrisk.equilibrium.sweeps.story import MAIN
from cardrisk.equilibrium.units import Scale
from cardrisk.report import drawing
from cardrisk.report.blocks import COLOURS, Chart, figure

PANELS = ("credit_limit", "default_rate", "debt_to_output", "spread", "debt_discharged", WELFARE)
MOST_CASES = 40
GREY = COLOURS[-1]
CROSSES = " A cross on the bottom axis is a point with no solution."


@dataclass(frozen=True)
class Bars:
    """Named cases, after the base."""

    rows: pd.DataFrame
    scale: Scale

    def draw(self, axes: Axes, name: str, width: int = 26) -> None:
        shown, column = self.rows.head(MOST_CASES), COLUMNS[name]
        names = [
            fill(case if status == "solved" else f"{case} ({status.replace('_', ' ')})", width, max_lines=3)
            for case, status in zip(shown["case"], shown["status"], strict=True)
        ]
        colours = [GREY] + COLOURS[:1] * (len(shown) - 1)
        bars = axes.barh(range(len(shown)), _values(shown, name, self.scale), 0.6, color=colours)
        axes.bar_label(bars, [column.show(value, self.scale) for value in shown[name]], padding=2, fontsize=8)
        axes.set_yticks(range(len(shown)), names)
        axes.set(ylim=(len(shown) - 0.5, -0.5), xticks=[])
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.tick_params(length=0)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.use_sticky_edges = name != WELFARE
        axes.margins(x=0.6 if name == WELFARE else 0.45)
        axes.grid(visible=False)

    @property
    def cut(self) -> str:
        return f"The first {MOST_CASES} of {len(self.rows)} cases. " * (len(self.rows) > MOST_CASES)

    def picture(self) -> Figure:
        drawn = figure(1.6 + 0.8 * min(len(self.rows), MOST_CASES))
        for axes, name in zip(drawn.subplots(2, 3, sharey=True).flat, PANELS, strict=True):
            self.draw(axes, name)
            axes.set_title(fill(COLUMNS[name].title, 24))
        drawn.suptitle(self.cut + dollars_note(self.scale), fontsize="medium")
        return drawn

    def charts(self) -> Iterator[Chart]:
        height = 0.6 + 0.42 * min(len(self.rows), MOST_CASES)
        panels = [drawing.panel(fill(COLUMNS[name].title, 38), "", "", height) for name in PANELS]
        for axes, name in zip(panels, PANELS, strict=True):
            self.draw(axes, name, 20)
        caption = f"{self.cut}The grey bar is the base economy. {dollars_note(self.scale)}"
        yield drawing.chart("The cases beside the base economy", caption, *panels, across=3)


@dataclass(frozen=True)
class Lines:
    """Series of points, against the column of one parameter."""

    x: str
    series: Mapping[str, pd.DataFrame]
    base: pd.DataFrame
    scale: Scale

    def draw(self, axes: Axes, name: str) -> None:
        numeric = all(_is_numeric(rows[self.x]) for rows in self.series.values())
        if self.base[name].notna().all():
            axes.axhline(
                _values(self.base, name, self.scale).iloc[0], color=GREY, linestyle=":", label="base economy"
            )
        for words, rows in self.series.items():
            rows = rows.sort_values(self.x) if numeric else rows
            places = _places(axes, rows, self.x, self.scale, numeric)
            (line,) = axes.plot(
                places, _values(rows, name, self.scale), marker="o", markersize=3, label=f" {words}"
            )
            _cross_out(axes, places[rows["status"] != "solved"], line.get_color())
        _finish(axes, name)

    def picture(self) -> Figure:
        drawn = figure(5.4)
        for axes, name in zip(drawn.subplots(2, 3, sharex=True).flat, PANELS, strict=True):
            self.draw(axes, name)
            axes.set_title(fill(COLUMNS[name].title, 26))
        drawn.supxlabel(f"{COLUMNS[self.x].title}\n{dollars_note(self.scale)}", fontsize="medium")
        keys = _keys(drawn.axes[0])
        drawn.legend(keys.values(), keys, loc="outside upper center", ncols=2)
        return drawn

    def charts(self) -> Iterator[Chart]:
        panels = [drawing.panel(COLUMNS[name].title, COLUMNS[self.x].title, "", 2.5) for name in PANELS]
        for axes, name in zip(panels, PANELS, strict=True):
            self.draw(axes, name)
            drawing.legend(axes, list(_keys(axes).values()), _keys(axes))
        failed = any((rows["status"] != "solved").any() for rows in self.series.values())
        caption = f"Each dot is one economy.{CROSSES * failed} {dollars_note(self.scale)}"
        yield drawing.chart(f"Results against the {COLUMNS[self.x].words}", caption, *panels, across=3)


@dataclass(frozen=True)
class Dots:
    """Points at which several parameters change, against the column of each."""

    xs: Sequence[str]
    rows: pd.DataFrame
    scale: Scale

    def draw(self, axes: Axes, name: str, x: str) -> None:
        places = _places(axes, self.rows, x, self.scale, _is_numeric(self.rows[x]))
        # As one bitmap, thousands of dots keep the page small.
        axes.plot(
            places, _values(self.rows, name, self.scale), ".", markersize=3, rasterized=len(self.rows) > 2000
        )
        _cross_out(axes, places[self.rows["status"] != "solved"], COLOURS[1])
        _finish(axes, name)

    def picture(self) -> Figure:
        drawn = figure(9.5)
        drawn.set_figwidth(max(8, 2 * len(self.xs)))
        panels = drawn.subplots(len(PANELS), len(self.xs), sharex="col", sharey="row", squeeze=False)
        for line, name in zip(panels, PANELS, strict=True):
            line[0].set_ylabel(fill(COLUMNS[name].title, 18))
            for axes, x in zip(line, self.xs, strict=True):
                self.draw(axes, name, x)
        for axes, x in zip(panels[-1], self.xs, strict=True):
            axes.set_xlabel(fill(COLUMNS[x].title, 22))
            axes.tick_params("x", labelrotation=45)
        count = (self.rows["status"] == "solved").sum()
        drawn.suptitle(
            f"{count} of {len(self.rows)} points solved. {dollars_note(self.scale)}", fontsize="medium"
        )
        if keys := _keys(drawn.axes[0]):
            drawn.legend(keys.values(), keys, loc="outside lower center")
        return drawn

    def charts(self) -> Iterator[Chart]:
        caption = "Each dot is one economy."
        caption += " The other parameters also change from dot to dot." * (len(self.xs) > 1)
        caption += CROSSES * bool((self.rows["status"] != "solved").any())
        for x in self.xs:
            panels = [drawing.panel(COLUMNS[name].title, COLUMNS[x].title, "", 2.5) for name in MAIN]
            for axes, name in zip(panels, MAIN, strict=True):
                self.draw(axes, name, x)
            title = f"Results against the {COLUMNS[x].words}"
            yield drawing.chart(title, f"{caption} {dollars_note(self.scale)}", *panels, across=3)


Plot = Bars | Lines | Dots


def plots(design: Design, table: pd.DataFrame, scale: Scale) -> dict[str, Plot]:
    """By the name of the picture's file."""
    found: dict[str, Plot] = {}
    if not (table["status"] == "solved").any():
        return found
    rows = {str(name): part for name, part in table.groupby("experiment")}
    if design.cases:
        found[CASES] = Bars(pd.concat([rows[BASE], rows[CASES]]), scale)
    for parameter, names in lists_by_parameter(design).items():
        series = {name: rows[name] for name in names}
        found[f"lists_{parameter}"] = Lines(PARAMETER_COLUMNS[parameter], series, rows[BASE], scale)
    if design.grid:
        found[GRID] = _grid(
            [PARAMETER_COLUMNS[name] for name in swept(design.grid)], rows[GRID], rows[BASE], scale
        )
    if design.sobol:
        found[SOBOL] = Dots([PARAMETER_COLUMNS[name] for name in design.sobol.ranges], rows[SOBOL], scale)
    return found


def lists_by_parameter(design: Design) -> dict[str, list[str]]:
    """The names of the lists, under the first parameter that each varies. Those under one parameter share a chart."""
    found: dict[str, list[str]] = {}
    for name, columns in design.lists.items():
        found.setdefault(swept(columns)[0], []).append(name)
    return found


def swept(columns: Mapping[str, list[Value]]) -> list[str]:
    return [name for name, values in columns.items() if len(values) > 1] or list(columns)[:1]


def dollars_note(scale: Scale) -> str:
    return f"Dollars assume average earnings of ${scale.income:,.10g} a year."


def _grid(xs: Sequence[str], rows: pd.DataFrame, base: pd.DataFrame, scale: Scale) -> Plot:
    first, *others = xs
    series = {GRID: rows}
    if others:
        groups = [part for _, part in rows.groupby(others, sort=False, dropna=False)]
        series = {
            ", ".join(f"{COLUMNS[x].words}: {COLUMNS[x].show(part[x].iloc[0], scale)}" for x in others): part
            for part in groups
        }
        # Values that round to one label cannot be told apart as lines.
        if len(groups) >= len(COLOURS) or len(series) < len(groups):
            return Dots(xs, rows, scale)
    return Lines(first, series, base, scale)


def _values(rows: pd.DataFrame, name: str, scale: Scale) -> pd.Series:
    return COLUMNS[name].unit.convert(rows[name], scale)


def _is_numeric(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(values.notna().all())


def _places(axes: Axes, rows: pd.DataFrame, x: str, scale: Scale, numeric: bool) -> pd.Series:
    if not numeric:
        return rows[x].map(lambda value: COLUMNS[x].show(value, scale))
    axes.xaxis.set(major_locator=MaxNLocator(4, steps=[1, 2, 5, 10]), major_formatter=drawing.WHOLE)
    return _values(rows, x, scale)


def _finish(axes: Axes, name: str) -> None:
    """A result that does not move gets a flat line, where a tight axis would magnify the solver's rounding."""
    low, high = axes.dataLim.intervaly
    if low > high:
        axes.text(0.5, 0.5, "No results", ha="center", color=GREY, transform=axes.transAxes)
        axes.set_yticks([])
    elif high - low < (least := max(0.02 * abs(high), 0.1 if name == WELFARE else 0.01)):
        axes.set_ylim((low + high) / 2 - least, (low + high) / 2 + least)
    axes.yaxis.set_major_formatter("{x:z,.8g}")


def _cross_out(axes: Axes, places: pd.Series, colour: object) -> None:
    if len(places):
        # On the axis itself, where it cannot be taken for a value.
        on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(places, [0] * len(places), "x", color=colour, label="no solution", **on_axis)


def _keys(axes: Axes) -> dict[str, Any]:
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))
