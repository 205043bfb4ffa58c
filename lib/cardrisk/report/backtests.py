"""The section on the transition model's out-of-time test."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.ticker import FuncFormatter, NullFormatter

from cardrisk.report.blocks import Block, Text, as_percent, chart, figure, percent, table
from cardrisk.results import Results

LINES = {
    "in_sample": ("In sample", "--", ""),
    "out_of_time": ("Out of time", "", "s"),
    "roll_rate": ("Roll rates", "", "x"),
}
SHOWN = ["rows", "actual_rate", "expected_rate", "actual_over_expected", "correlated_binomial_p"]
RANKING = ["auc", "gini", "ks", "brier"]
RATES = dict.fromkeys(["actual_rate", "expected_rate", "error"], percent)


def transition_backtest(results: Results) -> Iterator[Block]:
    if reason := results.skipped("transition_backtest"):
        yield Text(reason, "missing")
        return
    statistics = results["transition_validation"]
    pooled = statistics[statistics["period"] == "all"]
    caption = (
        "The model refitted without the last steps, and tested on them. Roll rates are each starting state's "
        "average default rate. A small p-value means too many defaults; the correlated test allows for a common shock."
    )
    yield table(
        "Out of time", pooled.loc[pooled["segment"] == "all", ["model", *SHOWN, *RANKING]], RATES, caption
    )
    yield _by_state(results["transition_backtest"])
    yield _calibration(pooled[(pooled["segment"] == "pd_band") & (pooled["model"] == "out_of_time")])
    ours = statistics[statistics["model"] == "out_of_time"]
    yield table(
        "By period and segment", ours[["period", "segment", "level", *SHOWN, "jeffreys_p", *RANKING]], RATES
    )
    caption = "Against the fitted periods. Under 0.1 is commonly read as stable, and over 0.25 as a shift."
    yield table("Population stability", results["transition_stability"], caption=caption)


def _by_state(rates: pd.DataFrame) -> Block:
    rates = rates.assign(as_of=pd.to_datetime(rates["as_of"]))
    drawn = figure(5)
    panels = drawn.subplots(2, 2, sharex=True).ravel()
    for axes, (state, rows) in zip(panels, rates.groupby("from_state"), strict=False):
        actual = rows[rows["model"] == "in_sample"]
        axes.plot(actual["as_of"], actual["actual_rate"], marker="o", markersize=3, label="Actual")
        for model, (label, line, marker) in LINES.items():
            part = rows[rows["model"] == model]
            axes.plot(part["as_of"], part["expected_rate"], linestyle=line, marker=marker, label=label)
        ahead = rows[rows["model"] == "out_of_time"]
        reach = 1.96 * ahead["sampling_error"] * ahead["expected_rate"]
        axes.errorbar(ahead["as_of"], ahead["expected_rate"], reach, fmt="none", color="C2", linewidth=1)
        axes.set(title=f"From {state.replace('_', ' ')}", ylabel="Default rate")
        axes.set_ylim(0, 1.3 * rows[["actual_rate", "expected_rate"]].max(axis=None) or 0.01)
        as_percent(axes)
    drawn.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    caption = (
        "By the step's start. The squares are forecasts made without the last steps: "
        "they should sit on the solid line, give or take their bars, the 95% range of chance."
    )
    return chart("Default rates, predicted and actual", caption, drawn)


def _calibration(bands: pd.DataFrame) -> Block:
    seen = bands[(bands["actual_rate"] > 0) & (bands["expected_rate"] > 0)]
    if seen.empty:
        return Text(
            "No account defaulted in the held-out steps, so there is no calibration to draw.", "missing"
        )
    drawn = figure()
    axes = drawn.subplots()
    span = [0.7 * seen[["actual_rate", "expected_rate"]].min(axis=None), 1]
    axes.plot(span, span, color="black", linewidth=0.8)
    axes.errorbar(
        seen["expected_rate"],
        seen["actual_rate"],
        1.96 * seen["actual_rate"] / seen["defaults"] ** 0.5,
        fmt="o",
    )
    axes.set(
        xscale="log", yscale="log", xlabel="Predicted default rate", ylabel="Actual default rate", ylim=span
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=FuncFormatter(lambda x, _: f"{100 * x:g}%"), minor_formatter=NullFormatter())
    caption = (
        "Each point is a band of predictions, out of time, with its sampling error. "
        "Above the line, risk is understated."
    )
    return chart("Calibration", caption, drawn)
