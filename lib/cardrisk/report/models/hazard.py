"""The section on the discrete-time survival model."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Chart, Text, lead, missing, table
from cardrisk.report.drawing import chart, over_counts, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import HazardFit
from cardrisk.words import name

#: Durations with fewer accounts at risk than this share of the most are too noisy to draw.
THIN = 0.05
AHEAD = "Months after the observation date"


def period(results: Results) -> str:
    """What the hazard is a rate over: a month or a quarter."""
    return HazardFit.of(results, "hazard").period if "hazard_fit" in results else "month"


def hazard(results: Results) -> Iterator[Block]:
    if "hazard_fit" not in results:
        yield missing("No survival model was fitted", results.skipped("hazard"))
        return
    fit = results["hazard_fit"]
    main = fit[fit["main"]].iloc[0]
    unit, by_sight = period(results), HazardFit.of(results, "hazard").start == "first_seen"
    yield lead(
        (
            "The survival model gives the hazard: the chance that an account defaults for the first time in a "
            f"given {unit}. It was fitted on {main['rows']:,} account-{unit}s with {main['defaults']:,} defaults. "
            "No booked figure rests on it."
        )
        + " The data has no opening dates, so duration counts from first sight and is not an account's age."
        * by_sight
    )
    yield Text(
        "The method is that of Bellotti and Crook. Several models are fitted, and each adds a group of terms "
        f"to a simpler one, which is its base. The model '{name(main['model'])}' has the most terms."
    )
    yield _baseline(results["hazard_baseline"], unit, by_sight)
    yield table(
        "Nested models",
        fit[["model", "base", "log_likelihood", "added_terms", "likelihood_ratio", "p_value"]],
        None,
        (
            "A small p-value means that the added terms improve the fit. The tests treat accounts as independent, "
            "although all of them share one economy. That makes the economic terms look more certain than they "
            "are."
        ),
    )
    if "hazard_macro_terms" in results:
        yield table(
            "Choice of macro terms",
            results["hazard_macro_terms"].drop(columns="series"),
            dict.fromkeys(["gain", "gain_std_err"], "{:z,.1f}".format),
            (
                "Each choice of terms is fitted with one training year left out at a time, and is scored on that "
                "year. The gain is the rise in log likelihood. The months of the back-test play no part in the "
                "choice."
            ),
            {"gain_std_err": "Std. error of gain"},
        )
    if "hazard_backtest" in results:
        yield from _backtest(results, main["model"])
    else:
        yield missing("The survival model was not back-tested", results.skipped("hazard_backtest"))
    if "hazard_forecast" in results:
        yield _forecast(results["hazard_forecast"], unit)
    else:
        yield missing("No survival curves were forecast", results.skipped("hazard_forecast"))
    coefficients, adjustments = results["hazard_coefficients"], results["hazard_adjustments"]
    yield table(
        f"Coefficients of '{name(main['model'])}'",
        coefficients[coefficients["model"] == main["model"]].drop(columns=["model", "odds_ratio"]),
        None,
        f"A positive coefficient raises the hazard. The kind of standard error is: {main['errors']}.",
    )
    if len(own := adjustments[adjustments["model"] == main["model"]]):
        yield table("Terms that needed care", own.drop(columns="model"))


def _baseline(life: pd.DataFrame, unit: str, by_sight: bool) -> Chart:
    start, age = ("first sight", "duration") if by_sight else ("opening", "age")
    since, fitted = f"{unit.capitalize()}s since {start}", f"Fitted on {age} alone"
    life = life[life["at_risk"] >= THIN * life["at_risk"].max()]
    caption = (
        "The blue lines are the fit, and should follow the black, which is what happened. A peak in the "
        f"hazard marks the {age} at which accounts are riskiest. The chart shows the accounts that the model "
        f"was fitted on, at the {age}s that have enough of them. Survival is the chance of not yet having "
        "defaulted, for an account that never closes."
    )
    panels = _hazard(life, since, unit, fitted), _survival(life, since, fitted)
    return chart(f"Hazard and survival by account {age}", caption, *panels)


@drawn
def _hazard(life: pd.DataFrame, since: str, unit: str, fitted: str) -> Axes:
    axes = panel("Hazard", since, f"Share defaulting in the {unit}")
    axes.plot(life["duration"], life["actual_hazard"], ".", color="black", markersize=3, label="Actual")
    axes.plot(life["duration"], life["fitted_hazard"], label=fitted)
    return over_counts(axes)


@drawn
def _survival(life: pd.DataFrame, since: str, fitted: str) -> Axes:
    axes = panel("Survival", since, "Share not yet defaulted")
    axes.plot(life["duration"], life["actual_survival"], color="black", label="Actual (Kaplan-Meier)")
    axes.plot(life["duration"], life["fitted_survival"], linestyle="--", label=fitted)
    return over_counts(axes)


def _backtest(results: Results, main: str) -> Iterator[Block]:
    monthly, compared = results["hazard_backtest"], results["hazard_comparison"]
    rolling = (monthly["basis"] == "rolling").any()
    kind = "Rolling back-test" if rolling else "Forecast"
    rate = f"{period(results)}ly default rate"
    left = _lines(monthly, "rate", main, rate.capitalize(), "Share of accounts at risk")
    right = _lines(monthly, "cumulative_pd", main, "Cumulative PD", "Share defaulted so far")
    caption = (
        f"The models are tested from {monthly['as_of'].min()[:7]} on accounts that were left out of the fit, "
        "under the economy as it turned out. A line below the black one means that a model predicted too few "
        "defaults. The thick line is the model with the most terms."
    )
    if rolling:
        caption += (
            " The dotted parts lie beyond the model's lag. They use behaviour that was not known at the start, so "
            "they are not true forecasts."
        )
    yield chart(f"{kind} against actual defaults", caption, left, right)
    yield table(
        f"{kind} errors",
        compared.drop(columns=["months", "accounts", "mean_actual_rate"]),
        {"mean_absolute_difference": "{:.3%}".format},
        (
            f"The mean absolute difference is the average gap between the predicted and the actual {rate}. For "
            "that column and the two after it, a smaller figure is better."
        ),
    )
    pooled = results["hazard_validation"].query("period == 'all' and segment == 'all'")
    caption = (
        "These are measured on the same held-out months. A higher AUC, Gini or KS means that the model ranks "
        "accounts better by risk."
    )
    yield table(f"{kind} ranking", pooled[["model", "rows", "auc", "gini", "ks"]], caption=caption)


def _forecast(curve: pd.DataFrame, unit: str) -> Chart:
    caption = (
        f"This is the average forecast for the {curve['accounts'].iloc[0]:,} accounts that could still default "
        f"today, under the baseline scenario and if none of them closes. For each {unit}, the model reads an "
        "account's behaviour as it was some months earlier (the lag). So it does not know which accounts are "
        "late today."
    )
    rate = _ahead(curve, "hazard", f"{unit.capitalize()}ly default rate", "Share of accounts at risk")
    total = _ahead(curve, "cumulative_pd", "Cumulative PD", "Share defaulted so far")
    return chart("Forecast of first defaults", caption, rate, total)


@drawn
def _ahead(curve: pd.DataFrame, measure: str, title: str, unit: str) -> Axes:
    axes = panel(title, "Months after the data ends", unit)
    axes.plot(curve["months_ahead"], curve[measure], marker="o", markersize=3)
    return over_counts(axes)


@drawn
def _lines(monthly: pd.DataFrame, measure: str, main: str, title: str, unit: str) -> Axes:
    axes = panel(title, AHEAD, unit)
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
    return over_counts(axes)
