"""The section on the discrete-time survival model."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Chart, Text, missing, table
from cardrisk.report.drawing import as_counts, chart, from_zero, legend, panel
from cardrisk.report.words import name
from cardrisk.results import Results

#: Durations with fewer accounts at risk than this share of the most are too noisy to draw.
THIN = 0.05
AHEAD = "Months after the observation date"


def hazard(results: Results) -> Iterator[Block]:
    if "hazard_fit" not in results:
        yield missing("No survival model was fitted", results.skipped("hazard"))
        return
    fit = results["hazard_fit"]
    main = fit[fit["main"]].iloc[0]
    yield Text(
        f"Bellotti and Crook's monthly hazard of first default, fitted on {main['rows']:,} account-months with "
        f"{main['defaults']:,} defaults. Each model adds a group of terms to its base; "
        f"'{name(main['model'])}' is the fullest."
    )
    yield _baseline(results["hazard_baseline"])
    yield table(
        "Nested models",
        fit[["model", "base", "log_likelihood", "added_terms", "likelihood_ratio", "p_value"]],
        None,
        "A small p-value means that the added terms help. "
        "The tests take accounts as independent, which flatters the macro terms.",
    )
    if "hazard_backtest" in results:
        yield from _backtest(results, main["model"])
    else:
        yield missing("The survival model was not back-tested", results.skipped("hazard_backtest"))
    if "hazard_forecast" in results:
        yield _forecast(results["hazard_forecast"])
    else:
        yield missing("No survival curves were forecast", results.skipped("hazard_forecast"))
    coefficients, adjustments = results["hazard_coefficients"], results["hazard_adjustments"]
    yield table(
        f"Coefficients of '{name(main['model'])}'",
        coefficients[coefficients["model"] == main["model"]].drop(columns=["model", "odds_ratio"]),
        None,
        f"Standard errors: {main['errors']}.",
    )
    if len(own := adjustments[adjustments["model"] == main["model"]]):
        yield table("Terms that needed care", own.drop(columns="model"))


def _baseline(life: pd.DataFrame) -> Chart:
    life = life[life["at_risk"] >= THIN * life["at_risk"].max()]
    left = panel("Hazard", "Months since opening", "Share defaulting in the month")
    left.plot(life["duration"], life["actual_hazard"], ".", color="black", markersize=3, label="Actual")
    left.plot(life["duration"], life["fitted_hazard"], label="Fitted on age alone")
    right = panel("Survival", "Months since opening", "Share not yet defaulted")
    right.plot(life["duration"], life["actual_survival"], color="black", label="Actual (Kaplan-Meier)")
    right.plot(life["duration"], life["fitted_survival"], linestyle="--", label="Fitted on age alone")
    for axes in (left, right):
        from_zero(axes)
        legend(axes)
    caption = (
        "The blue lines should follow the black. A peak in the hazard is the age at which accounts are riskiest. "
        "Training accounts, at ages with enough of them. Survival is for an account that never closes."
    )
    return chart("Hazard and survival by account age", caption, left, right)


def _backtest(results: Results, main: str) -> Iterator[Block]:
    monthly, compared = results["hazard_backtest"], results["hazard_comparison"]
    rolling = (monthly["basis"] == "rolling").any()
    kind = "Rolling back-test" if rolling else "Forecast"
    left = _lines(monthly, "rate", main, panel("Monthly default rate", AHEAD, "Share of accounts at risk"))
    right = _lines(monthly, "cumulative_pd", main, panel("Cumulative PD", AHEAD, "Share defaulted so far"))
    caption = (
        "A model's line below the black one understates defaults. The thick line is the fullest model. "
        f"Held-out accounts from {monthly['as_of'].min()[:7]}, with the economy as it turned out."
    )
    if rolling:
        caption += " Dotted lines are past the model's lag: they read later behaviour, and are not forecasts."
    yield chart(f"{kind} against actual defaults", caption, left, right)
    yield table(
        f"{kind} errors",
        compared.drop(columns=["months", "accounts", "mean_actual_rate"]),
        {"mean_absolute_difference": "{:.3%}".format},
        "The difference is between monthly default rates. It and both residual sums are better when smaller.",
    )
    pooled = results["hazard_validation"].query("period == 'all' and segment == 'all'")
    caption = "On the same held-out months. Higher AUC, Gini and KS rank accounts better."
    yield table(f"{kind} ranking", pooled[["model", "rows", "auc", "gini", "ks"]], caption=caption)


def _forecast(curve: pd.DataFrame) -> Chart:
    ahead = "Months after the data ends"
    left = panel("Monthly default rate", ahead, "Share of accounts at risk")
    right = panel("Cumulative PD", ahead, "Share defaulted so far")
    for axes, measure in ((left, "hazard"), (right, "cumulative_pd")):
        axes.plot(curve["months_ahead"], curve[measure], marker="o", markersize=3)
        as_counts(axes)
        from_zero(axes)
    caption = (
        f"The mean forecast for the {curve['accounts'].iloc[0]:,} accounts at risk today, under the baseline "
        "scenario, if none of them closes. It reads each account's behaviour as it was a lag before each month, "
        "so it does not know who is late today."
    )
    return chart("Forecast of first defaults", caption, left, right)


def _lines(monthly: pd.DataFrame, measure: str, main: str, axes: Axes) -> Axes:
    own = monthly[monthly["model"] == main]
    axes.plot(own["months_ahead"], own[f"actual_{measure}"], "ko-", markersize=3, label="Actual")
    for colour, (model, rows) in zip(cycle(COLOURS), monthly.groupby("model", sort=False)):
        width, true = 2 if model == main else 1, rows[rows["basis"] == "forecast"]
        axes.plot(rows["months_ahead"], rows[f"expected_{measure}"], ":", color=colour, linewidth=width)
        axes.plot(
            true["months_ahead"],
            true[f"expected_{measure}"],
            label=name(model),
            color=colour,
            linewidth=width,
        )
    as_counts(axes)
    from_zero(axes)
    legend(axes)
    return axes
