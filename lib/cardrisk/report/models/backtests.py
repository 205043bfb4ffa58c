"""The section on the transition model's out-of-time test."""

from collections.abc import Iterable, Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cardrisk.report.blocks import Block, lead, missing, table
from cardrisk.report.drawing import PERCENT, chart, month, over_months, panel, period_length
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import in_band_order, name, percent

LINES = {
    "in_sample": ("In sample", "C1--"),
    "left_out": ("Left out of the fit", "C1^"),
    "out_of_time": ("Out of time", "C2s"),
    "roll_rate": ("Roll rates", "C3x"),
}
SHOWN = ["rows", "actual_rate", "expected_rate", "actual_over_expected", "correlated_binomial_p"]
RANKING = ["auc", "gini", "ks", "brier"]
RATES = dict.fromkeys(["actual_rate", "expected_rate", "error"], percent)


def transition_backtest(results: Results) -> Iterator[Block]:
    if "transition_backtest" not in results:
        yield missing("The transition model was not back-tested", results.skipped("transition_backtest"))
        return
    statistics = results["transition_validation"]
    pooled = statistics[statistics["period"] == "all"]
    overall = pooled[pooled["segment"] == "all"].set_index("model")
    yield lead(_finding(overall))
    caption = (
        "The row 'out of time' is the model, fitted again without the last periods and then tested on them. "
        "The row 'roll rate' is a simple benchmark, which gives each account the average default rate of its "
        "starting status. A small p-value means that there were too many defaults to be chance, even allowing "
        "for a shock that hits all accounts at once. A higher AUC, Gini or KS means that accounts are ranked "
        "better by risk. A lower Brier score means that their probabilities are more accurate."
    )
    yield table(
        "Out of time", pooled.loc[pooled["segment"] == "all", ["model", *SHOWN, *RANKING]], RATES, caption
    )
    rates = results["transition_backtest"]
    yield predicted_and_actual(rates, period_length(results), set(rates["from_state"]) - {"all"})
    yield _calibration(pooled[(pooled["segment"] == "pd_band") & (pooled["model"] == "out_of_time")])
    ours = statistics[statistics["model"] == "out_of_time"]
    yield table(
        "By period and segment", ours[["period", "segment", "level", *SHOWN, "jeffreys_p", *RANKING]], RATES
    )
    caption = (
        "The stability index measures how far the mix of accounts has moved since the periods that the model "
        "was fitted on. A figure under 0.1 is commonly read as stable, and one over 0.25 as a real shift."
    )
    yield table(
        "Population stability", results["transition_stability"], {"stability_index": "{:.4f}".format}, caption
    )


def _finding(overall: pd.DataFrame) -> str:
    text = "The model was fitted again without the last periods, and then tested on them."
    if "out_of_time" not in overall.index:
        return text
    ours, simple = overall.loc["out_of_time"], overall["auc"].get("roll_rate")
    text += (
        f" It predicted that {percent(ours['expected_rate'])} of accounts would default in a period, and "
        f"{percent(ours['actual_rate'])} did."
    )
    if pd.notna(ours["auc"]) and pd.notna(simple):
        text += (
            f" Its AUC, the chance that it ranks a defaulter as riskier than another account, is {ours['auc']:.2f}. "
            f"Simple roll rates reach {simple:.2f}."
        )
    return text


def predicted_and_actual(rates: pd.DataFrame, per: str, states: Iterable[str]) -> Block:
    rates = rates.assign(as_of=month(rates["as_of"]))
    states = in_band_order(states)
    panels = [_state(rates[rates["from_state"] == state], state, per) for state in states]
    # Results of an earlier release have no sampling errors.
    bars = " Chance alone keeps the actual rate within their bars 95% of the time." * (
        "sampling_error" in rates
    )
    caption = (
        "The solid line is the actual default rate, and the dashed line is the model's fit. The squares are "
        "forecasts from a model that was fitted without those periods, and should lie close to the solid "
        f"line.{bars}"
    )
    if (rates["model"] == "left_out").any():
        caption += (
            " The triangles are the model's predictions for periods that the run excludes from every fit."
        )
    return chart("Default rates, predicted and actual", caption, *panels)


@drawn
def _state(rows: pd.DataFrame, state: str, per: str) -> Axes:
    title = "All accounts" if state == "all" else f"From {name(state)}"
    axes, actual = (
        panel(title, "Start of the period", f"Default rate per {per}", 2.5),
        rows.query("model in ('in_sample', 'left_out')"),
    )
    axes.plot(actual["as_of"], actual["actual_rate"], marker="o", markersize=3, label="Actual", zorder=3)
    for model, (label, look) in LINES.items():
        if len(part := rows[rows["model"] == model]):
            axes.plot(part["as_of"], part["expected_rate"], look, markersize=5, label=label)
    if "sampling_error" in rows and len(ahead := rows.dropna(subset="sampling_error")):
        reach = 1.96 * ahead["sampling_error"] * ahead["expected_rate"]
        axes.errorbar(
            ahead["as_of"], ahead["expected_rate"], reach, fmt="none", color="C2", linewidth=1, capsize=3
        )
    if not rows[["actual_rate", "expected_rate"]].any(axis=None):
        axes.text(0.5, 0.5, "No default, seen or predicted", ha="center", transform=axes.transAxes)
    return over_months(axes)


def _calibration(bands: pd.DataFrame) -> Block:
    seen = bands[(bands["actual_rate"] > 0) & (bands["expected_rate"] > 0)]
    if seen.empty:
        return missing(
            "No calibration is drawn", "No account that could default did so in the held-out periods."
        )
    caption = (
        "Each point is a group of accounts with similar predictions, in the periods that were held out of the "
        "fit. Its bar is the range that chance gives 95% of the time. A point above the diagonal means that "
        "the model understated the risk."
    )
    if unseen := list(bands["level"].drop(seen.index)):
        caption += f" A rate of zero cannot be drawn, so these groups are left out: {'; '.join(unseen)}."
    return chart("Calibration", caption, _bands(seen))


@drawn
def _bands(seen: pd.DataFrame) -> Axes:
    axes = panel("", "Predicted default rate (log scale)", "Actual default rate (log scale)")
    span = [0.5 * min(seen[["actual_rate", "expected_rate"]].min(axis=None), 0.1), 1]
    axes.plot(span, span, color="black", linewidth=0.8)
    reach = 1.96 * seen["actual_rate"] / seen["defaults"] ** 0.5
    axes.errorbar(seen["expected_rate"], seen["actual_rate"], reach, fmt="o", markersize=4, linewidth=1)
    axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=PERCENT, minor_locator=NullLocator())
    return axes
