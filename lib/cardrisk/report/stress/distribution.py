"""The section on the two Monte Carlo distributions."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, Text, lead, missing, table
from cardrisk.report.drawing import PERCENT, WHOLE, as_months, chart, legend, month, panel
from cardrisk.report.models.hazard import period
from cardrisk.report.redraw import drawn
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
            yield missing(f"{_subject(measure)} was not simulated", results.skipped(simulation))
            continue
        tail = results[f"{prefix}_distribution"]
        usual = tail.loc[(tail["level"] - 0.99).abs().idxmin()]
        if simulation == "path_monte_carlo" or "net_loss_distribution" not in results:
            yield lead(_finding(measure, usual))
        formats = dict.fromkeys(RATES, lambda rate: f"{rate:.3%}") | {"level": _level}
        caption = (
            f"The figures come from {whole(tail['draws'].iloc[0])} simulated economies, "
            f"{tail['horizon_months'].iloc[0]} months ahead. At 99% confidence, value at risk is the rate that 99% "
            "of them stay under, and expected shortfall is the average of the other 1%. The standard errors cover "
            "only the noise of the simulation, and not any error in the models."
        )
        shown = tail[["level", *RATES, "var_multiple", "expected_shortfall_multiple"]]
        yield table(f"{measure}: value at risk and expected shortfall", shown, formats, caption, HEADINGS)
        if f"{prefix}_methods" in results:
            yield _methods(results[f"{prefix}_methods"])
        yield _distribution(
            measure,
            usual,
            results[f"{prefix}_histogram"],
            results[f"{prefix}_convergence"],
        )
        if simulation == "path_monte_carlo":
            yield from _milder_than_a_scenario(results, tail.sort_values("level").iloc[-1])
            yield _fans(results["macro_fan"])
            if "shortfall_shares" in results:
                formats = dict.fromkeys(["shortfall_share", "balance_share", "confidence"], percent)
                caption = (
                    "A part is riskier than the book if it has more of the shortfall than of the balance."
                )
                yield table(
                    "Each segment's share of the shortfall",
                    in_order(results["shortfall_shares"], ["segment", "level"]),
                    formats,
                    caption,
                )


def _subject(measure: str) -> str:
    return measure if measure.startswith("One ") else f"The {measure.lower()}"


def _finding(measure: str, tail: pd.Series) -> str:
    return (
        f"The book was run through {whole(tail['draws'])} random economies, looking {tail['horizon_months']} "
        f"months ahead. {_subject(measure)} has a median of {percent(tail['median'])}. In the worst "
        f"{_level(round(1 - tail['level'], 10))} of them, it averages {percent(tail['expected_shortfall'])}."
    )


def _milder_than_a_scenario(results: Results, tail: pd.Series) -> Iterator[Text]:
    if "scenario_summary" not in results:
        return
    worst = results["scenario_summary"].sort_values("net_charge_off_rate").iloc[-1]
    if worst["net_charge_off_rate"] <= tail["expected_shortfall"]:
        return
    text = (
        f"Even the worst {_level(round(1 - tail['level'], 10))} of paths lose less than the "
        f"{worst['scenario']} scenario: {percent(tail['expected_shortfall'])} against "
        f"{percent(worst['net_charge_off_rate'])}. The two answer different questions. The paths are random "
        "draws from history, and start from today's economy. A scenario is chosen by hand, and has no "
        "probability."
    )
    ahead = f"series == 'unemployment' and as_of > '{results['book_reconciliation']['as_of'].iloc[0]}'"
    drawn, paths = results["macro_fan"].query(ahead), results["scenario_paths"].query(ahead)
    is_own = (paths["scenario"] == worst["scenario"]) & (paths["region"].fillna("") == "")
    peak = paths.loc[is_own & paths["as_of"].isin(drawn["as_of"]), "value"].max()
    if peak > (highest := drawn["p99"].max()):
        text += (
            f" This scenario takes unemployment to {peak:.1f}%, while in every month 99% of the paths are at or "
            f"under {highest:.1f}%."
        )
    yield Text(text)


def _level(level: float) -> str:
    return f"{100 * level:g}%"


def _methods(tails: pd.DataFrame) -> Block:
    if tails["chosen"].all():
        return missing(
            "Only one way of drawing macro paths is shown", "The other failed: see Assumptions and limits."
        )
    names = tails["method"].map(METHODS) + tails["chosen"].map({True: " (chosen)", False: ""})
    shown = tails.assign(paths=names).sort_values("level", kind="stable")[["level", "paths", *RATES, "draws"]]
    caption = (
        "The same book and models are run under two ways of drawing economies. In the autoregression, rates "
        "drift back to their long-run means. The bootstrap adds past changes to today's level, so its tail is "
        "longer when today's level is high. If the two differ by several standard errors, that reflects doubt "
        "about the economy itself, and more draws will not remove it."
    )
    formats = dict.fromkeys(RATES, percent) | {"level": _level}
    return table("The tail by each way of drawing macro paths", shown, formats, caption, HEADINGS)


def _distribution(measure: str, tail: pd.Series, histogram: pd.DataFrame, convergence: pd.DataFrame) -> Block:
    convergence = convergence[convergence["level"] == tail["level"]]
    caption = (
        f"The first panel shows how often each rate came up. {_level(tail['level'])} of the draws are below "
        "the value at risk, and the expected shortfall is the average of the rest. The second panel shows "
        "both figures as draws are added. If its lines end flat, there were enough draws."
    )
    panels = _shape(measure, tail, histogram), _settling(measure, tail["level"], convergence)
    return chart(f"{measure} over simulated economies", caption, *panels)


def _marks(level: float) -> dict[str, dict[str, Any]]:
    return {
        "var": {"label": f"{_level(level)} value at risk", "color": "C4"},
        "expected_shortfall": {"label": "Expected shortfall", "color": "C1", "linestyle": "--"},
    }


@drawn
def _shape(measure: str, tail: pd.Series, histogram: pd.DataFrame) -> Axes:
    axes, edges = (
        panel("Distribution", measure, "Share of draws"),
        [*histogram["lower"], histogram["upper"].iloc[-1]],
    )
    axes.stairs(histogram["share"], edges, fill=True, color="#9db8cc")
    axes.axvline(tail["median"], color="C0", label="Median")
    for column, look in _marks(tail["level"]).items():
        axes.axvline(tail[column], **look)
    axes.xaxis.set_major_formatter(PERCENT)
    axes.yaxis.set_major_formatter(PERCENT)
    legend(axes)
    return axes


@drawn
def _settling(measure: str, level: float, convergence: pd.DataFrame) -> Axes:
    axes = panel("Convergence", "Draws", measure)
    for column, look in _marks(level).items():
        axes.plot(convergence["draws"], convergence[column], **look)
    axes.xaxis.set_major_formatter(WHOLE)
    axes.yaxis.set_major_formatter(PERCENT)
    legend(axes)
    return axes


def _fans(fans: pd.DataFrame) -> Block:
    caption = (
        "The line is history, and then the median of the national paths that were drawn. The shaded bands "
        "hold most of those paths. The wider they are, the less certain the economy is."
    )
    return chart(
        "Simulated macro paths", caption, *(_fan(str(series), own) for series, own in fans.groupby("series"))
    )


@drawn
def _fan(series: str, fan: pd.DataFrame) -> Axes:
    axes, when = panel("", "Date", series_unit(series)), month(fan["as_of"])
    axes.fill_between(when, fan["p1"], fan["p99"], color="#dbe6ee", label="98% of paths")
    axes.fill_between(when, fan["p10"], fan["p90"], color="#9db8cc", label="80% of paths")
    axes.plot(when, fan["p50"], label="Median")
    as_months(axes)
    legend(axes)
    return axes
