"""The section on the scenarios' macro paths."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from cardrisk import months
from cardrisk.macro import Macro
from cardrisk.report.blocks import COLOURS, Block, Chart, in_scenarios, lead, missing, table
from cardrisk.report.drawing import ACTUAL, as_months, chart, legend, month, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import BuiltScenarios
from cardrisk.words import counted, listed, name, series_unit

HISTORY_MONTHS = 72


def scenarios(results: Results) -> Iterator[Block]:
    if "scenario_definitions" not in results:
        yield missing("No scenario was built", results.skipped("scenarios"))
        return
    definitions, built = results["scenario_definitions"], BuiltScenarios.of(results, "scenarios")
    yield lead(_finding(results, list(definitions["scenario"]), built))
    caption = (
        f"The first scenario is the baseline. Today means {months.label(built.origin)}, the date of the book."
    )
    yield table("What each scenario is", definitions[["scenario", "description"]], caption=caption)
    for series in built.used:
        yield _paths(results, series, built.origin)
    if len(ranges := results["scenario_ranges"]):
        yield table(
            "Macro drivers against the range of the fit",
            ranges,
            dict.fromkeys(["fitted_low", "fitted_high", "low", "high"], "{:.2f}".format),
            (
                "The lows and highs are taken over all regions and periods. Where a scenario goes outside the range "
                "that the models were fitted on, the book's history cannot confirm its losses. They then rest on the "
                "model's form, and on any response that was borrowed from a longer history (the anchor)."
            ),
            {"low": "Scenario low", "high": "Scenario high", "outside": "Outside the range"},
        )


def _finding(results: Results, names: list[str], built: BuiltScenarios) -> str:
    text = f"A scenario is a path for the economy. This run has {counted(len(names), 'scenario')}: {listed(names)}."
    if not built.used:
        return f"{text} No model in the projection reads an economic series, so a scenario cannot change the losses."
    if "unemployment" not in built.used:
        return (
            f"{text} The projection reads their paths of {listed([name(series) for series in built.used])}."
        )
    rows = results["scenario_paths"]
    is_ahead = (rows["series"] == "unemployment") & (rows["as_of"].str[:7] > months.label(built.origin))
    peaks = rows[is_ahead & (rows["region"].fillna("") == "")].groupby("scenario", sort=False)["value"].max()
    if peaks.empty:
        return text
    return f"{text} At its highest, national unemployment is {in_scenarios(peaks, '{:.1f}%'.format)}."


def _paths(results: Results, series: str, origin: int) -> Chart:
    today = month(pd.Series([months.label(origin)])).item()
    known = Macro.from_tidy(results["macro"]).carried_to(origin).tidy().astype({"as_of": str})
    history = _by_region(known, series).loc[today - HISTORY_MONTHS : today]
    paths = {
        s: _by_region(rows, series) for s, rows in results["scenario_paths"].groupby("scenario", sort=False)
    }
    caption = (
        "The thick lines are the national figure. History runs up to the vertical line, which is today, and "
        "each scenario follows. A thin line, if there is one, is the highest region in a scenario. A dotted "
        "line, if there is one, is a past that came with the scenario. The models read their lagged values "
        "from it."
    )
    nation = history[""] if "" in history else history.mean(axis=1)
    return chart(f"Paths of {name(series)}", caption, _lines(series, nation, paths, today))


@drawn
def _lines(series: str, nation: pd.Series, paths: dict[str, pd.DataFrame], today: int) -> Axes:
    axes = panel("", "Date", series_unit(series))
    lines = axes.plot(nation, color=ACTUAL, linewidth=1.8, zorder=3)
    for colour, path in zip(cycle(COLOURS), paths.values()):
        lines += axes.plot(path.loc[today:, ""], color=colour, linewidth=1.8)
        _context(axes, path, today, colour)
    axes.axvline(today, color="#6b7280", linewidth=0.8)
    as_months(axes)
    legend(axes, lines, ["history", *paths])
    return axes


def _context(axes: Axes, path: pd.DataFrame, today: int, colour: str) -> None:
    axes.plot(path.loc[:today, ""], ":", color=colour, linewidth=1.4)
    if path.shape[1] > 1:
        axes.plot(path.loc[today:].drop(columns="").max(axis=1), color=colour, linewidth=0.7, alpha=0.6)


def _by_region(rows: pd.DataFrame, series: str) -> pd.DataFrame:
    own = rows[rows["series"] == series].fillna({"region": ""})
    return own.assign(as_of=month(own["as_of"])).pivot(index="as_of", columns="region", values="value")
