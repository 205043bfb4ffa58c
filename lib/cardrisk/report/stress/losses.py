"""The sections on projected losses and on the projection's back-test."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from cardrisk.months import NINE_QUARTERS
from cardrisk.report.blocks import Block, Text, by_segment, in_scenarios, missing, table
from cardrisk.report.drawing import (
    AMOUNT,
    PERCENT,
    WHOLE,
    chart,
    legend,
    month,
    over_months,
    panel,
    period_length,
)
from cardrisk.results import Results
from cardrisk.tidy import ALL, over
from cardrisk.words import in_order, name, percent, signed, whole

RATES = (
    "default_rate",
    "cumulative_default_rate",
    "cumulative_net_loss_rate",
    "nine_quarter_loss_rate",
    "net_loss_rate",
    "net_charge_off_rate",
)
BOOKED = ["scenario", "net_charge_off_rate", "net_charge_offs", "charge_offs", "recoveries"]
DATED = [
    "scenario",
    "cumulative_net_loss_rate",
    "net_loss",
    "gross_loss",
    "ever_charged_off",
    "booked_later",
    "cumulative_default_rate",
]
FORMATS = dict.fromkeys(("accounts", "defaults", *BOOKED[1:], *DATED[1:]), whole) | dict.fromkeys(
    RATES, percent
)
OPENING = {"balance": "Opening balance"}
DRIVERS = {"pd": "From default rates", "ead": "From balances", "lgd": "From cures and recoveries"}
FITS = {"all_periods": "Fitted on all periods", "up_to_start": "Fitted up to the start"}


def losses(results: Results) -> Iterator[Block]:
    if "scenario_losses" not in results:
        yield missing("No losses were projected", results.skipped("losses"))
        return
    projected, summary = results["scenario_losses"], results["scenario_summary"]
    rates = in_scenarios(summary.set_index("scenario")["net_charge_off_rate"], percent)
    horizon = summary["horizon_months"].iloc[0]
    yield Text(
        f"Without the plan's new accounts, the share of today's balance lost over {horizon} months is {rates}.",
        "lead",
    )
    caption = (
        "What is booked on today's accounts within the horizon, with rates over today's balance. The rate to compare "
        "with those that the Federal Reserve publishes is the plan's, under Capital plan: it includes new accounts, "
        "and is over the average balance."
    )
    shown = summary[BOOKED + ["nine_quarter_loss_rate"] * int(horizon > NINE_QUARTERS)]
    headings = {"nine_quarter_loss_rate": "Rate over the first nine quarters"}
    yield table("Charge-offs by scenario", shown.dropna(axis=1, how="all"), FORMATS, caption, headings)
    if "segment_quarterly_losses" in results:
        yield from _by_level(results["segment_quarterly_losses"])
    yield _quarters(results["quarterly_losses"])
    yield table("Charge-offs by quarter", results["quarterly_losses"], FORMATS, headings=OPENING)
    caption = (
        "A loss is dated here to the default, and counts even if it is booked after the horizon. What is ever "
        "charged off, less what is booked later, gives the charge-offs above."
    )
    yield table("Losses by date of default", summary[DATED], FORMATS, caption)
    yield _paths(projected, period_length(results), horizon)
    if "loss_attribution" in results:
        caption = (
            "Net loss added to the baseline as the scenario reaches default rates, then balances, then "
            "cures and recoveries. The standard error of the rise is that of the response of default rates alone."
        )
        parts = results["loss_attribution"]
        yield table("What drives the rise", parts, dict.fromkeys(parts, whole), caption, DRIVERS)
    if "reverse_stress" in results:
        caption = "The national unemployment peak at which the cumulative net loss reaches each rate."
        peaks = results["reverse_stress"]
        is_found = peaks["outcome"] == "found"
        peaks = peaks.assign(note=peaks["outcome"].mask(is_found)).drop(columns="outcome")
        yield table(
            "Reverse stress",
            peaks.drop(columns="note") if is_found.all() else peaks,
            FORMATS | dict.fromkeys(["unemployment_today", "unemployment_peak"], "{:.1f}%".format),
            caption,
        )
    elif reason := results.skipped("reverse_stress"):
        yield missing("No reverse stress was run", reason)
    yield table(
        "Losses by period",
        projected,
        FORMATS,
        "At the period's start: the accounts that never defaulted, and the whole balance.",
        OPENING,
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


def _by_level(quarters: pd.DataFrame) -> Iterator[Block]:
    if (quarters["segment"] != ALL).any():
        flows = dict.fromkeys(["charge_offs", "recoveries", "net_charge_offs"], "sum")
        groups = quarters.groupby(["scenario", "segment", "level"], sort=False, as_index=False)
        rows = groups.agg({"balance": "first", **flows})
        rows["net_charge_off_rate"] = over(rows["net_charge_offs"], rows["balance"])
        caption = "What is booked within the horizon. Each rate is over the level's own balance."
        yield by_segment("Charge-offs", rows, FORMATS | {"balance": whole}, caption, OPENING)


def _by_scenario(axes: Axes, rows: pd.DataFrame, dates: str, column: str, shown: FuncFormatter) -> Axes:
    for _, path in rows.groupby("scenario", sort=False):
        axes.plot(month(path[dates]), path[column], marker="o", markersize=4)
    legend(over_months(axes, shown), list(axes.lines), rows["scenario"].unique())
    return axes


def _by_quarter(quarters: pd.DataFrame, column: str, title: str = "") -> Axes:
    return _by_scenario(panel(title, "End of the quarter", AMOUNT), quarters, "quarter_end", column, WHOLE)


def committee_chart(quarters: pd.DataFrame) -> Block:
    caption = "The first quarters' charge-offs come from accounts that are late today, so scenarios part only later."
    return chart("Net charge-offs by quarter", caption, _by_quarter(quarters, "net_charge_offs"))


def _quarters(quarters: pd.DataFrame) -> Block:
    caption = "What is booked in each quarter, net of recoveries, and the balance at its start."
    losses = _by_quarter(quarters, "net_charge_offs", "Net charge-offs")
    balances = _by_quarter(quarters, "balance", "Opening balance")
    return chart("Losses and balances by quarter", caption, losses, balances)


def _paths(projected: pd.DataFrame, per: str, horizon: int) -> Block:
    panels = {
        "default_rate": panel(f"Default rate per {per}", "End of the period", "Share of live accounts"),
        "cumulative_net_loss_rate": panel(
            "Cumulative net loss", "End of the period", "Share of the starting balance"
        ),
    }
    for column, axes in panels.items():
        _by_scenario(axes, projected, "period_end", column, PERCENT)
    caption = (
        "One line for each scenario, starting from the book: the higher, the worse. "
        f"Each point closes a whole period, so the last can lie beyond the {horizon} months of the totals."
    )
    return chart("Projected defaults and losses", caption, *panels.values())


def projection_backtest(results: Results) -> Iterator[Block]:
    if "projection_backtest" not in results:
        yield missing("The projection was not back-tested", results.skipped("projection_backtest"))
        return
    rows = results["projection_backtest"]
    yield _missed(rows.groupby("fit").tail(1).sort_values("fit").iloc[-1])
    last = rows.groupby("fit").tail(1).replace({"fit": FITS})
    formats = dict.fromkeys(last, whole) | dict.fromkeys(
        ["defaults_error", "gross_loss_error", "balance_error"], signed
    )
    caption = (
        f"The book of {last['start'].iloc[0]}, projected along the macro path that followed. Losses are gross, since "
        "recoveries cannot be traced to these accounts. Only the fit up to the start is out of time."
    )
    yield table("Cumulative defaults and losses", last.drop(columns="start"), formats, caption)
    yield chart(
        "Projected against actual",
        "A dashed line below the solid one means that the projection fell short.",
        _against_actual(rows, "gross_loss", AMOUNT),
        _against_actual(rows, "balance", AMOUNT),
    )
    caption = "If the number is right and the losses are not, the miss lies in the balance per default."
    yield chart("The number of defaults", caption, _against_actual(rows, "defaults", "Accounts"))


def gross_miss(results: Results) -> str:
    """A sentence on the error that the projection's verdict rests on, or nothing if it has none."""
    if "projection_backtest" not in results:
        return ""
    last = (
        results["projection_backtest"].query("fit == 'up_to_start'").tail(1).dropna(subset="gross_loss_error")
    )
    return "".join(
        f"The projection's verdict rests on gross losses from {row.start[:7]}, which it missed by "
        f"{signed(row.gross_loss_error)} with the economy as it turned out."
        for row in last.itertuples()
    )


def _missed(last: pd.Series) -> Text:
    errors = {
        "defaults": last["defaults_error"],
        "gross loss": last["gross_loss_error"],
        "balance": last["balance_error"],
    }
    misses = [
        f"{what} {abs(e):.0%} too {'low' if e < 0 else 'high'}" for what, e in errors.items() if pd.notna(e)
    ]
    return Text(
        f"{FITS[last['fit']]}, and projected from {last['start'][:7]} to {last['period_end'][:7]} with the "
        f"economy as it turned out, the models gave {', '.join(misses) or 'nothing that can be compared'}."
    )


def _against_actual(rows: pd.DataFrame, column: str, unit: str) -> Axes:
    axes, actual = (
        panel("Balance" if column == "balance" else f"Cumulative {name(column)}", "End of the period", unit),
        rows.drop_duplicates("period_end"),
    )
    axes.plot(month(actual["period_end"]), actual[f"actual_{column}"], "ko-", markersize=4, label="Actual")
    for fit, part in rows.groupby("fit"):
        axes.plot(month(part["period_end"]), part[f"projected_{column}"], ".--", label=FITS[fit])
    return over_months(axes, WHOLE)
