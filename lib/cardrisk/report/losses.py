"""The sections on projected losses and on the projection's back-test."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, missing, table
from cardrisk.report.drawing import AMOUNT, WHOLE, as_months, chart, from_zero, legend, month, panel, step
from cardrisk.report.words import in_order, name, percent, signed, whole
from cardrisk.results import Results

RATES = (
    "default_rate",
    "cumulative_default_rate",
    "cumulative_net_loss_rate",
    "nine_quarter_loss_rate",
    "net_loss_rate",
)
FORMATS = dict.fromkeys(RATES, percent) | dict.fromkeys(
    ("accounts", "defaults", "gross_loss", "net_loss"), whole
)
DRIVERS = {"pd": "From default rates", "ead": "From balances", "lgd": "From recoveries"}
FITS = {"all_periods": "Fitted on all periods", "up_to_start": "Fitted up to the start"}


def losses(results: Results) -> Iterator[Block]:
    if "scenario_losses" not in results:
        yield missing("No losses were projected", results.skipped("losses"))
        return
    projected, summary = results["scenario_losses"], results["scenario_summary"]
    caption = (
        "Rates are over the starting accounts or balance. A step that the horizon cuts short counts pro rata."
    )
    first = ["scenario", "cumulative_net_loss_rate", "net_loss", "gross_loss"]
    shown = summary[[*first, *summary.columns.drop(first)]].dropna(axis=1, how="all")
    yield table("Losses by scenario", shown, FORMATS, caption)
    yield _paths(projected, step(results), summary["horizon_months"].iloc[0])
    if "loss_attribution" in results:
        caption = (
            "Net loss added to the baseline as the scenario reaches default rates, then balances, then "
            "recoveries."
        )
        parts = results["loss_attribution"]
        yield table("What drives the rise", parts, dict.fromkeys(parts, whole), caption, DRIVERS)
    if "reverse_stress" in results:
        caption = "The national unemployment peak at which the cumulative net loss reaches each rate."
        yield table(
            "Reverse stress",
            results["reverse_stress"],
            FORMATS | dict.fromkeys(["unemployment_today", "unemployment_peak"], "{:.1f}%".format),
            caption,
        )
    elif reason := results.skipped("reverse_stress"):
        yield missing("No reverse stress was run", reason)
    yield table(
        "Losses by period", projected, FORMATS, "Accounts and balance are those at the period's start."
    )
    if "segment_losses" in results:
        last = results["segment_losses"].loc[lambda rows: rows["period_end"] == rows["period_end"].max()]
        wide = last.pivot_table("cumulative_net_loss_rate", ["segment", "level"], "scenario", sort=False)
        title = f"Cumulative net loss rate to {last['period_end'].iloc[0]}, by today's segment"
        yield table(
            title,
            in_order(wide.reset_index(), ["segment", "level"]),
            dict.fromkeys(wide, percent),
            headings={s: s for s in wide},
        )


def _paths(projected: pd.DataFrame, per: str, horizon: int) -> Block:
    panels = {
        "default_rate": panel(f"Default rate per {per}", "End of the step", "Share of live accounts"),
        "cumulative_net_loss_rate": panel(
            "Cumulative net loss", "End of the step", "Share of the starting balance"
        ),
    }
    for column, axes in panels.items():
        for _, path in projected.groupby("scenario", sort=False):
            axes.plot(month(path["period_end"]), path[column], marker="o", markersize=4)
        as_months(axes)
        from_zero(axes)
        legend(axes, list(axes.lines), projected["scenario"].unique())
    caption = (
        "One line for each scenario, starting from the latest snapshot: the higher, the worse. "
        f"Each point closes a whole step, so the last can lie beyond the {horizon} months of the totals."
    )
    return chart("Projected defaults and losses", caption, *panels.values())


def projection_backtest(results: Results) -> Iterator[Block]:
    if "projection_backtest" not in results:
        yield missing("The projection was not back-tested", results.skipped("projection_backtest"))
        return
    rows = results["projection_backtest"]
    last = rows.groupby("fit").tail(1).replace({"fit": FITS})
    formats = dict.fromkeys(last, whole) | dict.fromkeys(["defaults_error", "gross_loss_error"], signed)
    caption = (
        f"The book of {last['start'].iloc[0]}, projected along the macro path that followed. Losses are gross, since "
        "recoveries cannot be traced to these accounts. Only the fit up to the start is out of time."
    )
    yield table("Cumulative defaults and losses", last.drop(columns="start"), formats, caption)
    yield chart(
        "Projected against actual",
        "A dashed line below the solid one means that the projection fell short.",
        _against_actual(rows, "defaults", "Accounts"),
        _against_actual(rows, "gross_loss", AMOUNT),
    )


def _against_actual(rows: pd.DataFrame, column: str, unit: str) -> Axes:
    axes, actual = (
        panel(f"Cumulative {name(column)}", "End of the step", unit),
        rows.drop_duplicates("period_end"),
    )
    axes.plot(month(actual["period_end"]), actual[f"actual_{column}"], "ko-", markersize=4, label="Actual")
    for fit, part in rows.groupby("fit"):
        axes.plot(month(part["period_end"]), part[f"projected_{column}"], ".--", label=FITS[fit])
    as_months(axes)
    from_zero(axes, WHOLE)
    legend(axes)
    return axes
