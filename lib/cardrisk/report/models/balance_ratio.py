"""The section on balance ratios."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, lead, missing, table
from cardrisk.report.drawing import chart, legend, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.words import in_band_order, name, whole

FIT = [
    "horizon_months",
    "from_state",
    "to_state",
    "rows",
    "slopes",
    "scale",
    "start_dollars",
    "end_dollars",
    "limit_share",
]


def balance_ratios(results: Results) -> Iterator[Block]:
    if "balance_ratio_fit" not in results:
        yield missing("No balance ratios were fitted", results.skipped("balance_ratio"))
        return
    yield lead(_finding(results))
    density = results["balance_ratio_density"]
    if len(density):
        yield _densities(density[density["from_state"] != "current"])
        yield table(
            "Balance ratios on the way to delinquency and default",
            results["balance_ratio_statistics"],
            caption=(
                "Each row describes the ratios of the accounts that made one move. The status 'current' is 'current "
                "low' and 'current high' taken together."
            ),
        )
    caption = (
        "The scale is a factor that makes the fitted balances add up to the actual ones. An account that "
        "starts with no balance has no ratio, so its ending balance is its limit times the limit share."
    )
    yield table("The model of each transition", results["balance_ratio_fit"][FIT], caption=caption)
    yield _backtest(results)
    yield table("Coefficients of the log ratio", results["balance_ratio_coefficients"])
    if "balance_ratio_period_effects" in results:
        yield table("With a dummy for each date", results["balance_ratio_period_effects"])


def _finding(results: Results) -> str:
    text = (
        "A balance ratio is an account's balance at the end of a period, divided by its balance at the start."
    )
    if "balance_ratio_statistics" in results:
        # In a period of one month, no account goes from current to default.
        rows = results["balance_ratio_statistics"].query("from_state == 'current'").sort_values("to_state")
        for row in rows.dropna(subset="p50").head(1).itertuples():
            text += (
                f" The typical account that goes from current to {row.to_state} has a ratio of {row.p50:.2f}."
            )
    return text


def _backtest(results: Results) -> Block:
    if "balance_ratio_backtest" not in results:
        return missing("The balance ratios were not back-tested", results.skipped("balance_ratio_backtest"))
    caption = (
        "Each row compares the predicted and actual ending balances of the accounts that made one move, in "
        "periods that were left out of the fit."
    )
    formats = {"expected": whole, "actual": whole}
    return table("Balance ratios out of time", results["balance_ratio_backtest"], formats, caption)


def _densities(density: pd.DataFrame) -> Block:
    states = in_band_order(density["from_state"].unique())
    caption = (
        "Each curve shows how common each ratio is among the accounts that made one move. A ratio above 1 "
        "means that the account ran up more debt on its way into trouble. Ratios over 3 are not drawn."
    )
    panels = (_density(str(outcome), rows, states) for outcome, rows in density.groupby("to_state"))
    return chart("Distribution of balance ratios", caption, *panels)


@drawn
def _density(outcome: str, rows: pd.DataFrame, states: list[str]) -> Axes:
    axes = panel(f"To {outcome}", "Ending over starting balance", "Density (the area is 1)")
    curves = rows.pivot_table("density", "ratio", "from_state", fill_value=0)
    for state in in_band_order(curves):
        axes.plot(curves.index, curves[state], color=f"C{states.index(state)}", label=f"From {name(state)}")
    axes.set(xlim=(0, 3), ylim=(0, None))
    legend(axes)
    return axes
