"""The section on the discrete-time survival model."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import COLOURS, Block, Chart, Text, missing, table
from cardrisk.report.drawing import chart, from_zero, legend, over_counts, panel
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
    yield Text(
        f"Bellotti and Crook's {unit}ly hazard of first default, fitted on {main['rows']:,} account-{unit}s with "
        f"{main['defaults']:,} defaults. Each model adds a group of terms to its base; "
        f"'{name(main['model'])}' is the fullest."
        + " The data has no opening dates, so duration counts from first sight and is not an account's age."
        * by_sight
    )
    yield _baseline(results["hazard_baseline"], unit, by_sight)
    yield table(
        "Nested models",
        fit[["model", "base", "log_likelihood", "added_terms", "likelihood_ratio", "p_value"]],
        None,
        "A small p-value means that the added terms help. "
        "The tests take accounts as independent, which flatters the macro terms.",
    )
    if "hazard_macro_terms" in results:
        yield table(
            "Choice of macro terms",
            results["hazard_macro_terms"].drop(columns="series"),
            dict.fromkeys(["gain", "gain_std_err"], "{:z,.1f}".format),
            "The gain is in log likelihood, over training years that are left out one at a time. "
            "The back-test's months play no part in the choice.",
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
        f"Standard errors: {main['errors']}.",
    )
    if len(own := adjustments[adjustments["model"] == main["model"]]):
        yield table("Terms that needed care", own.drop(columns="model"))


def _baseline(life: pd.DataFrame, unit: str, by_sight: bool) -> Chart:
    start, age = ("first sight", "duration") if by_sight else ("opening", "age")
    since = f"{unit.capitalize()}s since {start}"
    life = life[life["at_risk"] >= THIN * life["at_risk"].max()]
    left = panel("Hazard", since, f"Share defaulting in the {unit}")
    left.plot(life["duration"], life["actual_hazard"], ".", color="black", markersize=3, label="Actual")
    left.plot(life["duration"], life["fitted_hazard"], label=f"Fitted on {age} alone")
    right = panel("Survival", since, "Share not yet defaulted")
    right.plot(life["duration"], life["actual_survival"], color="black", label="Actual (Kaplan-Meier)")
    right.plot(life["duration"], life["fitted_survival"], linestyle="--", label=f"Fitted on {age} alone")
    for axes in (left, right):
        from_zero(axes)
        legend(axes)
    caption = (
        f"The blue lines should follow the black. A peak in the hazard is the {age} at which accounts are riskiest. "
        f"Training accounts, at {age}s with enough of them. Survival is for an account that never closes."
    )
    return chart(f"Hazard and survival by account {age}", caption, left, right)


def _backtest(results: Results, main: str) -> Iterator[Block]:
    monthly, compared = results["hazard_backtest"], results["hazard_comparison"]
    rolling = (monthly["basis"] == "rolling").any()
    kind = "Rolling back-test" if rolling else "Forecast"
    rate = f"{period(results)}ly default rate"
    left = _lines(monthly, "rate", main, panel(rate.capitalize(), AHEAD, "Share of accounts at risk"))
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
        f"The difference is between {rate}s. It and both residual sums are better when smaller.",
    )
    pooled = results["hazard_validation"].query("period == 'all' and segment == 'all'")
    caption = "On the same held-out months. Higher AUC, Gini and KS rank accounts better."
    yield table(f"{kind} ranking", pooled[["model", "rows", "auc", "gini", "ks"]], caption=caption)


def _forecast(curve: pd.DataFrame, unit: str) -> Chart:
    ahead = "Months after the data ends"
    left = panel(f"{unit.capitalize()}ly default rate", ahead, "Share of accounts at risk")
    right = panel("Cumulative PD", ahead, "Share defaulted so far")
    for axes, measure in ((left, "hazard"), (right, "cumulative_pd")):
        axes.plot(curve["months_ahead"], curve[measure], marker="o", markersize=3)
        over_counts(axes)
    caption = (
        f"The mean forecast for the {curve['accounts'].iloc[0]:,} accounts at risk today, under the baseline "
        f"scenario, if none of them closes. It reads each account's behaviour as it was a lag before each {unit}, "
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
    return over_counts(axes)
