"""The few figures that open the report and close a run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from cardrisk.report.blocks import Table, table
from cardrisk.report.drawing import step
from cardrisk.report.words import percent, whole
from cardrisk.results import Results

#: Step, its name for the model, and what it compares.
BACKTESTS = (
    ("transition_backtest", "transition", "Defaults, by the transition model"),
    ("hazard_backtest", "hazard", "Defaults, by the survival model"),
    ("exposure_backtest", "exposure", "Exposure at default"),
)


class Answer(NamedTuple):
    label: str
    #: None if it was not computed, and then `detail` says why.
    value: str | None
    detail: str


def headlines(results: Results) -> list[tuple[str, str]]:
    rates = results["default_rates"]
    low, high = rates["default_rate"].min(), rates["default_rate"].max()
    return [
        *((label, value) for label, value, _ in answers(results) if value),
        ("Transitions observed", whole(rates["observed"].sum())),
        (f"Default rate per {step(results)}", f"{percent(low)} to {percent(high)}"),
    ]


def answers(results: Results) -> list[Answer]:
    return [*_losses(results), _tail(results), _allowance(results), _capital(results)]


def scope(results: Results) -> str:
    rates, dates = results["default_rates"], results["portfolio_summary"]["as_of"]
    return (
        f"The book of {dates.max()[:7]}, from {whole(rates['observed'].sum())} transitions observed since "
        f"{dates.min()[:7]}. Between {percent(rates['default_rate'].min())} and "
        f"{percent(rates['default_rate'].max())} of accounts defaulted per {step(results)}, which is one step of "
        "the models. All amounts are in the currency of the input data."
    )


def backtest_table(results: Results) -> Table:
    """How far the models missed on data that they had not seen."""
    rows = list(_tested(results))
    if "projection_backtest" in results:
        rows += _projected(results["projection_backtest"].query("fit == 'up_to_start'"))
    caption = "Each model was refitted without the period that it was tested on."
    return table(
        "Back-tests, out of time", pd.DataFrame(rows, columns=["prediction", "outcome"]), caption=caption
    )


def _tested(results: Results) -> Iterator[tuple[str, str]]:
    for name, model, what in BACKTESTS:
        found = results.facts(name).get("backtests", {}).get(model, {}) if name in results else {}
        if ratio := found.get("actual_over_expected"):
            caveat = " (rolling, so no true forecast)" if found.get("rolling") else ""
            yield what + caveat, f"Actual was {ratio:.2f} times the prediction"


def _projected(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for last in rows.tail(1).itertuples():
        for what, error in (("Defaults", last.defaults_error), ("Gross loss", last.gross_loss_error)):
            if math.isfinite(error):
                outcome = f"The prediction was {abs(error):.0%} too {'low' if error < 0 else 'high'}"
                yield f"{what}, projected from {last.start[:7]} to {last.period_end[:7]}", outcome


def _absent(results: Results, label: str, name: str) -> Answer:
    return Answer(label, None, results.skipped(name) or "Its stage has not run yet.")


def _losses(results: Results) -> Iterator[Answer]:
    if "scenario_summary" not in results:
        yield _absent(results, "Net loss", "losses")
        return
    summary = results["scenario_summary"]
    accounts = whole(summary["accounts"].iloc[0])
    yield Answer("Live balance", whole(summary["balance"].iloc[0]), f"On {accounts} accounts not in default")
    for row in summary.itertuples():
        label = f"Net loss over {row.horizon_months} months, {row.scenario}"
        yield Answer(
            label, percent(row.cumulative_net_loss_rate), f"Of the live balance, or {whole(row.net_loss)}"
        )


def _tail(results: Results) -> Answer:
    if "net_loss_distribution" not in results:
        return _absent(results, "Tail loss", "path_monte_carlo")
    tail = results["net_loss_distribution"].sort_values("level").iloc[-1]
    return Answer(
        f"Net loss in the worst {100 * (1 - tail['level']):.3g}% of paths",
        percent(tail["expected_shortfall"]),
        f"Their mean over {tail['horizon_months']} months, or {whole(tail['expected_shortfall_dollars'])}",
    )


def _allowance(results: Results) -> Answer:
    if "allowance" not in results:
        return _absent(results, "CECL allowance", "allowance")
    total = results["allowance"].iloc[-1]
    value = f"{whole(total['allowance'])} ({percent(total['allowance_rate'])})"
    return Answer("CECL allowance", value, "Lifetime loss on today's balance, with no new spending")


def _capital(results: Results) -> Answer:
    if "capital" not in results:
        return _absent(results, "Basel IRB capital", "capital")
    total = results["capital"].iloc[-1]
    return Answer(
        "Basel IRB capital", whole(total["capital"]), f"8% of risk-weighted assets of {whole(total['rwa'])}"
    )
