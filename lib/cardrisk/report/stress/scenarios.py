"""The section on the scenarios' macro paths."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.report.blocks import COLOURS, Block, Chart, Text, missing, table
from cardrisk.report.drawing import ACTUAL, as_months, chart, legend, month, panel
from cardrisk.results import Results
from cardrisk.results.products import BuiltScenarios
from cardrisk.words import name, series_unit

HISTORY_MONTHS = 72


def scenarios(results: Results) -> Iterator[Block]:
    if "scenario_definitions" not in results:
        yield missing("No scenario was built", results.skipped("scenarios"))
        return
    definitions, built = results["scenario_definitions"], BuiltScenarios.of(results, "scenarios")
    caption = f"The first is the baseline. Today is {months.label(built.origin)}, the date of the book."
    yield table("What each scenario is", definitions[["scenario", "description"]], caption=caption)
    for series in built.used:
        yield _paths(results, series, built.origin)
    if not built.used:
        yield Text(
            "No model of the projection reads a macro series, so every scenario gives the same losses."
        )
    if len(ranges := results["scenario_ranges"]):
        yield table(
            "Macro drivers against the range of the fit",
            ranges,
            dict.fromkeys(["fitted_low", "fitted_high", "low", "high"], "{:.2f}".format),
            "Over all regions and periods. Outside the fitted range, losses rest on the model's form and any anchor.",
            {"low": "Scenario low", "high": "Scenario high", "outside": "Outside the range"},
        )


def _paths(results: Results, series: str, origin: int) -> Chart:
    axes, today = panel("", "Date", series_unit(series)), month(pd.Series([months.label(origin)])).item()
    known = Macro.from_tidy(results["macro"]).carried_to(origin).tidy().astype({"as_of": str})
    history = _by_region(known, series).loc[today - HISTORY_MONTHS : today]
    nation = history[""] if "" in history else history.mean(axis=1)
    lines = axes.plot(nation, color=ACTUAL, linewidth=1.8, zorder=3)
    paths = {
        s: _by_region(rows, series) for s, rows in results["scenario_paths"].groupby("scenario", sort=False)
    }
    for colour, path in zip(cycle(COLOURS), paths.values()):
        lines += axes.plot(path.loc[today:, ""], color=colour, linewidth=1.8)
        _context(axes, path, today, colour)
    axes.axvline(today, color="#6b7280", linewidth=0.8)
    as_months(axes)
    legend(axes, lines, ["history", *paths])
    caption = (
        "Thick lines are the nation: history up to the vertical line, which is today, and then each scenario. "
        "Any thin line is a scenario's highest region. "
        "Any dotted line is a history of its own, from which it takes lags."
    )
    return chart(f"Paths of {name(series)}", caption, axes)


def _context(axes: Axes, path: pd.DataFrame, today: int, colour: str) -> None:
    axes.plot(path.loc[:today, ""], ":", color=colour, linewidth=1.4)
    if path.shape[1] > 1:
        axes.plot(path.loc[today:].drop(columns="").max(axis=1), color=colour, linewidth=0.7, alpha=0.6)


def _by_region(rows: pd.DataFrame, series: str) -> pd.DataFrame:
    own = rows[rows["series"] == series].fillna({"region": ""})
    return own.assign(as_of=month(own["as_of"])).pivot(index="as_of", columns="region", values="value")
