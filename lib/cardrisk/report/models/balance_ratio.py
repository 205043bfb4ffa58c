"""The section on balance ratios."""

from collections.abc import Iterator

import pandas as pd

from cardrisk.report.blocks import Block, Text, missing, table
from cardrisk.report.drawing import chart, legend, panel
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
    yield Text("A balance ratio is the balance at the end of a period over the balance at its start.")
    density = results["balance_ratio_density"]
    if len(density):
        yield _densities(density[density["from_state"] != "current"])
        yield table(
            "Balance ratios on the way to delinquency and default",
            results["balance_ratio_statistics"],
            caption="'Current' is low and high together.",
        )
    caption = (
        "Scale makes fitted balances add up to actual ones. "
        "A zero balance ends at the limit share times its limit."
    )
    yield table("The model of each transition", results["balance_ratio_fit"][FIT], caption=caption)
    yield _backtest(results)
    yield table("Coefficients of the log ratio", results["balance_ratio_coefficients"])
    if "balance_ratio_period_effects" in results:
        yield table("With a dummy for each date", results["balance_ratio_period_effects"])


def _backtest(results: Results) -> Block:
    if "balance_ratio_backtest" not in results:
        return missing("The balance ratios were not back-tested", results.skipped("balance_ratio_backtest"))
    caption = "Ending balances of the accounts that made each transition, in periods left out of the fit."
    formats = {"expected": whole, "actual": whole}
    return table("Balance ratios out of time", results["balance_ratio_backtest"], formats, caption)


def _densities(density: pd.DataFrame) -> Block:
    colours = {state: f"C{i}" for i, state in enumerate(in_band_order(density["from_state"].unique()))}
    panels = []
    for outcome, rows in density.groupby("to_state"):
        axes = panel(f"To {outcome}", "Ending over starting balance", "Density (the area is 1)")
        curves = rows.pivot_table("density", "ratio", "from_state", fill_value=0)
        for state in in_band_order(curves):
            axes.plot(curves.index, curves[state], color=colours[state], label=f"From {name(state)}")
        axes.set(xlim=(0, 3), ylim=(0, None))
        legend(axes)
        panels.append(axes)
    caption = "Mass to the right of 1 is debt run up on the way to trouble. Ratios over 3 are not drawn."
    return chart("Distribution of balance ratios", caption, *panels)
