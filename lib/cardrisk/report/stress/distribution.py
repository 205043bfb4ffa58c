"""The section on the two Monte Carlo distributions."""

from collections.abc import Iterator

import pandas as pd

from cardrisk.report.blocks import Block, Text, missing, table
from cardrisk.report.drawing import PERCENT, WHOLE, as_months, chart, legend, month, panel
from cardrisk.report.models.hazard import period
from cardrisk.results import Results
from cardrisk.words import in_order, percent, series_unit, whole

#: Step, the prefix of its results, and what is simulated.
SIMULATIONS = (
    ("path_monte_carlo", "net_loss", "Net charge-off rate"),
    ("default_monte_carlo", "default_rate", "One {period}'s default rate"),
)
RATES = ("median", "var", "var_std_err", "expected_shortfall", "expected_shortfall_std_err")
METHODS = {"var": "Autoregression", "bootstrap": "Bootstrap"}
HEADINGS = {
    "level": "Confidence",
    "var": "Value at risk (VaR)",
    "var_std_err": "Std. error of VaR",
    "expected_shortfall": "Expected shortfall (ES)",
    "expected_shortfall_std_err": "Std. error of ES",
    "var_multiple": "VaR / median",
    "expected_shortfall_multiple": "ES / median",
}


def distributions(results: Results) -> Iterator[Block]:
    for simulation, prefix, title in SIMULATIONS:
        measure = title.format(period=period(results))
        if f"{prefix}_distribution" not in results:
            yield missing(f"{measure} was not simulated", results.skipped(simulation))
            continue
        tail = results[f"{prefix}_distribution"]
        formats = dict.fromkeys(RATES, lambda rate: f"{rate:.3%}") | {"level": _level}
        caption = (
            f"{whole(tail['draws'].iloc[0])} draws, {tail['horizon_months'].iloc[0]} months ahead. "
            "The standard errors are those of the simulation alone, not of the models."
        )
        shown = tail[["level", *RATES, "var_multiple", "expected_shortfall_multiple"]]
        yield table(f"{measure}: value at risk and expected shortfall", shown, formats, caption, HEADINGS)
        if f"{prefix}_methods" in results:
            yield _methods(results[f"{prefix}_methods"])
        yield _distribution(
            measure,
            tail.loc[(tail["level"] - 0.99).abs().idxmin()],
            results[f"{prefix}_histogram"],
            results[f"{prefix}_convergence"],
        )
        if simulation == "path_monte_carlo":
            yield from _milder_than_a_scenario(results, tail.sort_values("level").iloc[-1])
            yield _fans(results["macro_fan"])
            if "shortfall_shares" in results:
                formats = dict.fromkeys(["shortfall_share", "balance_share", "confidence"], percent)
                yield table(
                    "Each segment's share of the shortfall",
                    in_order(results["shortfall_shares"], ["segment", "level"]),
                    formats,
                    "A level is riskier than the book if its share of the shortfall is above its share of the balance.",
                )


def _milder_than_a_scenario(results: Results, tail: pd.Series) -> Iterator[Text]:
    if "scenario_summary" not in results:
        return
    worst = results["scenario_summary"].sort_values("net_charge_off_rate").iloc[-1]
    if worst["net_charge_off_rate"] <= tail["expected_shortfall"]:
        return
    text = (
        f"The worst {_level(round(1 - tail['level'], 10))} of paths lose {percent(tail['expected_shortfall'])}, "
        f"which is less than the {percent(worst['net_charge_off_rate'])} of {worst['scenario']}. The paths are "
        "drawn from history, and start from today. A scenario is chosen, and has no probability."
    )
    ahead = f"series == 'unemployment' and as_of > '{results['book_reconciliation']['as_of'].iloc[0]}'"
    drawn, paths = results["macro_fan"].query(ahead), results["scenario_paths"].query(ahead)
    is_own = (paths["scenario"] == worst["scenario"]) & (paths["region"].fillna("") == "")
    peak = paths.loc[is_own & paths["as_of"].isin(drawn["as_of"]), "value"].max()
    if peak > (highest := drawn["p99"].max()):
        text += (
            f" This one takes unemployment to {peak:.1f}%, and in every month 99% of the paths are at or under "
            f"{highest:.1f}%."
        )
    yield Text(text)


def _level(level: float) -> str:
    return f"{100 * level:g}%"


def _methods(tails: pd.DataFrame) -> Block:
    if tails["chosen"].all():
        return missing("Only one way of drawing macro paths is shown", "The other failed, as the notes say.")
    names = tails["method"].map(METHODS) + tails["chosen"].map({True: " (chosen)", False: ""})
    shown = tails.assign(paths=names).sort_values("level", kind="stable")[["level", "paths", *RATES, "draws"]]
    caption = (
        "The same book and models, under two ways of drawing economies. In the autoregression rates return to "
        "their means. The bootstrap adds past changes to today's level, so its tail is longer when that is high. "
        "A gap of several standard errors is doubt about the economy, which more draws will not remove."
    )
    formats = dict.fromkeys(RATES, percent) | {"level": _level}
    return table("The tail by each way of drawing macro paths", shown, formats, caption, HEADINGS)


def _distribution(measure: str, tail: pd.Series, histogram: pd.DataFrame, convergence: pd.DataFrame) -> Block:
    convergence = convergence[convergence["level"] == tail["level"]]
    shape, settling = panel("Distribution", measure, "Share of draws"), panel("Convergence", "Draws", measure)
    shape.stairs(
        histogram["share"], [*histogram["lower"], histogram["upper"].iloc[-1]], fill=True, color="#9db8cc"
    )
    marks = {
        "median": ("Median", "C0", "-"),
        "var": (f"{_level(tail['level'])} value at risk", "C4", "-"),
        "expected_shortfall": ("Expected shortfall", "C1", "--"),
    }
    for column, (label, colour, line) in marks.items():
        shape.axvline(tail[column], color=colour, linestyle=line, label=label)
        if column != "median":
            settling.plot(
                convergence["draws"], convergence[column], color=colour, linestyle=line, label=label
            )
    for axes, across in ((shape, PERCENT), (settling, WHOLE)):
        axes.xaxis.set_major_formatter(across)
        axes.yaxis.set_major_formatter(PERCENT)
        legend(axes)
    caption = (
        f"{_level(tail['level'])} of the draws fall short of the value at risk, and expected shortfall is the mean "
        "of the rest. Under convergence, lines that end flat mean that there were enough draws."
    )
    return chart(f"{measure} over simulated economies", caption, shape, settling)


def _fans(fans: pd.DataFrame) -> Block:
    panels = []
    for series, fan in fans.assign(as_of=month(fans["as_of"])).groupby("series"):
        axes = panel("", "Date", series_unit(series))
        axes.fill_between(fan["as_of"], fan["p1"], fan["p99"], color="#dbe6ee", label="98% of paths")
        axes.fill_between(fan["as_of"], fan["p10"], fan["p90"], color="#9db8cc", label="80% of paths")
        axes.plot(fan["as_of"], fan["p50"], label="Median")
        as_months(axes)
        legend(axes)
        panels.append(axes)
    caption = (
        "History, and then the range of the national paths that were drawn. "
        "A wider fan is a less certain economy."
    )
    return chart("Simulated macro paths", caption, *panels)
