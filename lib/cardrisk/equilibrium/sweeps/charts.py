"""Charts of a sweep's table. A point with no solution is a cross, never a gap that a line runs over."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cardrisk.equilibrium.ranges import Value, label
from cardrisk.equilibrium.sweeps.plan import BASE, CASES, GRID, SOBOL, Design
from cardrisk.equilibrium.sweeps.points import COLUMNS, WELFARE
from cardrisk.report.blocks import COLOURS, figure

#: Each panel's title, and what its column is multiplied by.
PANELS = {
    "credit_limit": ("Credit limit", 1),
    "default_rate": ("Default rate, %", 100),
    "debt_to_output": ("Debt to output, %", 100),
    "spread": ("Spread, %", 100),
    "debt_discharged": ("Debt discharged per filer", 1),
    WELFARE: ("Welfare change, % of consumption", 1),
}
MOST_CASES = 40
GREY = COLOURS[-1]


def charts(design: Design, table: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    if not (table["status"] == "solved").any():
        return
    rows = {str(name): part for name, part in table.groupby("experiment")}
    if design.cases:
        yield CASES, _cases(pd.concat([rows[BASE], rows[CASES]]))
    leading = {name: _varying(columns)[0] for name, columns in design.lists.items()}
    for parameter in dict.fromkeys(leading.values()):
        series = {name: rows[name] for name, lead in leading.items() if lead == parameter}
        yield f"lists_{parameter}", _lines(parameter, series, rows[BASE])
    if design.grid:
        yield GRID, _grid(_varying(design.grid), rows[GRID], rows[BASE])
    if design.sobol:
        yield SOBOL, _scatter(list(design.sobol.ranges), rows[SOBOL])


def _varying(columns: Mapping[str, list[Value]]) -> list[str]:
    return [name for name, values in columns.items() if len(values) > 1] or list(columns)[:1]


def _cases(rows: pd.DataFrame) -> Figure:
    shown = rows.head(MOST_CASES)
    drawn = figure(1.6 + 0.62 * len(shown))
    names = [
        fill(case if status == "solved" else f"{case} ({status.replace('_', ' ')})", 26, max_lines=2)
        for case, status in zip(shown["case"], shown["status"], strict=True)
    ]
    for axes, (column, (title, scale)) in zip(
        drawn.subplots(2, 3, sharey=True).flat, PANELS.items(), strict=True
    ):
        bars = axes.barh(
            range(len(shown)), scale * shown[column], 0.6, color=[GREY] + COLOURS[:1] * (len(shown) - 1)
        )
        axes.bar_label(bars, fmt="{:#.3g}", padding=2, fontsize=8)
        axes.set_yticks(range(len(shown)), names)
        axes.set(title=fill(title, 24), ylim=(len(shown) - 0.5, -0.5))
        axes.use_sticky_edges = column != WELFARE
        axes.margins(x=0.4)
        axes.grid(visible=False)
    if len(rows) > len(shown):
        drawn.suptitle(f"The first {len(shown)} of {len(rows)} cases")
    return drawn


def _grid(varying: Sequence[str], rows: pd.DataFrame, base: pd.DataFrame) -> Figure:
    first, *others = varying
    names = [
        label({name: None if pd.isna(row[COLUMNS[name]]) else row[COLUMNS[name]] for name in others}) or GRID
        for row in rows.to_dict("records")
    ]
    series = {str(name): part for name, part in rows.groupby(pd.Series(names, rows.index), sort=False)}
    return _lines(first, series, base) if len(series) < len(COLOURS) else _scatter(varying, rows)


def _lines(parameter: str, series: Mapping[str, pd.DataFrame], base: pd.DataFrame) -> Figure:
    drawn, x = figure(5), COLUMNS[parameter]
    numeric = all(
        pd.api.types.is_numeric_dtype(rows[x]) and rows[x].notna().all() for rows in series.values()
    )
    for axes, (column, (title, scale)) in zip(
        drawn.subplots(2, 3, sharex=True).flat, PANELS.items(), strict=True
    ):
        axes.axhline(scale * base[column].iloc[0], color=GREY, linestyle=":", label="base case")
        for name, rows in series.items():
            rows = rows.sort_values(x) if numeric else rows
            places = rows[x] if numeric else _as_text(rows[x])
            (line,) = axes.plot(places, scale * rows[column], marker="o", markersize=3, label=f" {name}")
            _cross_out(axes, places[rows["status"] != "solved"], line.get_color())
        axes.set_title(fill(title, 26))
    drawn.supxlabel(parameter, fontsize="medium")
    _legend(drawn, "outside upper center")
    return drawn


def _scatter(parameters: Sequence[str], rows: pd.DataFrame) -> Figure:
    drawn = figure(9.5)
    drawn.set_figwidth(max(8, 1.6 * len(parameters)))
    panels = drawn.subplots(len(PANELS), len(parameters), sharex="col", sharey="row", squeeze=False)
    for line, (column, (title, scale)) in zip(panels, PANELS.items(), strict=True):
        line[0].set_ylabel(fill(title, 18))
        for axes, parameter in zip(line, parameters, strict=True):
            places = rows[COLUMNS[parameter]]
            if pd.api.types.is_numeric_dtype(places) and places.notna().all():
                axes.xaxis.set(
                    major_locator=MaxNLocator(3), major_formatter=FuncFormatter(lambda v, _: f"{v:g}")
                )
            else:
                places = _as_text(places)
            axes.plot(places, scale * rows[column], ".", markersize=3)
            _cross_out(axes, places[rows["status"] != "solved"], COLOURS[1])
    for axes, parameter in zip(panels[-1], parameters, strict=True):
        axes.set_xlabel(parameter)
    drawn.suptitle(f"{(rows['status'] == 'solved').sum()} of {len(rows)} points solved")
    _legend(drawn, "outside lower center")
    return drawn


def _as_text(values: pd.Series) -> pd.Series:
    return values.map(lambda v: "unset" if pd.isna(v) else v if isinstance(v, str) else f"{v:g}")


def _cross_out(axes: Axes, places: pd.Series, colour: object) -> None:
    if len(places):
        # On the axis itself, where it cannot be taken for a value.
        on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(places, [0] * len(places), "x", color=colour, label="no solution", **on_axis)


def _legend(drawn: Figure, place: str) -> None:
    handles, labels = drawn.axes[0].get_legend_handles_labels()
    if distinct := dict(zip(labels, handles, strict=True)):
        drawn.legend(distinct.values(), distinct, loc=place, ncols=3)  # type: ignore[call-overload]
