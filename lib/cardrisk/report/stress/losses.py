"""The sections on projected losses and on the projection's back-test."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.months import NINE_QUARTERS
from cardrisk.report.blocks import Block, Chart, by_segment, in_scenarios, lead, missing, table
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
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import Provenance
from cardrisk.tidy import ALL, over
from cardrisk.words import in_order, listed, name, percent, signed, whole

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
    yield lead(
        f"Over the next {horizon} months, the share of today's balance that is lost is {rates}. The loss is "
        f"net charge-offs: the balances that are written off, less what is recovered. {whose_losses(results)}"
    )
    caption = (
        "These are the amounts that are booked within the horizon, and each rate is a share of today's "
        "balance. To compare the book with the rates that the Federal Reserve publishes, use the rate under "
        "Capital plan. That one includes new accounts, and is a share of the average balance."
    )
    shown = summary[BOOKED + ["nine_quarter_loss_rate"] * int(horizon > NINE_QUARTERS)]
    headings = {"nine_quarter_loss_rate": "Rate over the first nine quarters"}
    yield table("Charge-offs by scenario", shown.dropna(axis=1, how="all"), FORMATS, caption, headings)
    if "segment_quarterly_losses" in results:
        yield from _by_level(results["segment_quarterly_losses"])
    yield _quarters(results["quarterly_losses"])
    yield table("Charge-offs by quarter", results["quarterly_losses"], FORMATS, headings=OPENING)
    caption = (
        "This table dates each loss to the month of default, so a loss counts even if it is charged off after "
        "the horizon. Take 'booked later' from 'ever charged off' to get the charge-offs within the horizon."
    )
    yield table("Losses by date of default", summary[DATED], FORMATS, caption)
    yield _paths(projected, period_length(results), horizon)
    if "loss_attribution" in results:
        caption = (
            "This table splits the net loss that a scenario adds to the baseline's. The scenario is applied first "
            "to default rates, then to balances as well, and last to cures and recoveries. The standard error "
            "covers only the doubt about how default rates respond to the economy."
        )
        parts = results["loss_attribution"]
        yield table("What drives the rise", parts, dict.fromkeys(parts, whole), caption, DRIVERS)
    if "reverse_stress" in results:
        caption = (
            "A reverse stress starts from a loss, and asks what would cause it. Each row gives the peak of "
            "national unemployment at which the cumulative net loss reaches that rate."
        )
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
        (
            "The accounts and the balance are those at the start of each period. The accounts are those that have "
            "never defaulted, and the balance is the whole book's."
        ),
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


def whose_losses(results: Results) -> str:
    """A sentence on which accounts the projection follows."""
    if (Provenance.of(results, "losses").config or {}).get("stress", {}).get("book") == "constant_balance":
        return "Accounts that leave are replaced, so the balance stays as it is."
    return "New accounts are not counted."


def _by_level(quarters: pd.DataFrame) -> Iterator[Block]:
    if (quarters["segment"] != ALL).any():
        flows = dict.fromkeys(["charge_offs", "recoveries", "net_charge_offs"], "sum")
        groups = quarters.groupby(["scenario", "segment", "level"], sort=False, as_index=False)
        rows = groups.agg({"balance": "first", **flows})
        rows["net_charge_off_rate"] = over(rows["net_charge_offs"], rows["balance"])
        caption = (
            "These are the amounts that are booked within the horizon. Each row's rate is a share of that row's "
            "own balance today."
        )
        yield by_segment("Charge-offs", rows, FORMATS | {"balance": whole}, caption, OPENING)


@drawn
def _by_scenario(rows: pd.DataFrame, dates: str, column: str, title: str, unit: str) -> Axes:
    axes = panel(title, f"End of the {dates.removesuffix('_end')}", unit)
    for _, path in rows.groupby("scenario", sort=False):
        axes.plot(month(path[dates]), path[column], marker="o", markersize=4)
    legend(
        over_months(axes, WHOLE if unit == AMOUNT else PERCENT), list(axes.lines), rows["scenario"].unique()
    )
    return axes


def losses_by_quarter(results: Results) -> Chart:
    """For the first screen of a run that has no monthly forecast."""
    caption = (
        "Each point is a quarter's charge-offs, less recoveries. The past is not drawn, because this run has "
        "no monthly forecast to join it to."
    )
    drawing = _by_scenario(results["quarterly_losses"], "quarter_end", "net_charge_offs", "", AMOUNT)
    return chart("Net charge-offs by quarter", caption, drawing)


def _quarters(quarters: pd.DataFrame) -> Block:
    caption = (
        "The first panel is each quarter's charge-offs, less recoveries. The second is the balance at the "
        "start of the quarter. The earliest charge-offs come from accounts that are already late today, so "
        "the scenarios move apart only later."
    )
    titles = {"net_charge_offs": "Net charge-offs", "balance": "Opening balance"}
    panels = (
        _by_scenario(quarters, "quarter_end", column, title, AMOUNT) for column, title in titles.items()
    )
    return chart("Losses and balances by quarter", caption, *panels)


def _paths(projected: pd.DataFrame, per: str, horizon: int) -> Block:
    labels = {
        "default_rate": (f"Default rate per {per}", "Share of live accounts"),
        "cumulative_net_loss_rate": ("Cumulative net loss", "Share of the starting balance"),
    }
    caption = (
        "Each line is one scenario, and starts from today's book. A higher line is worse. Each point is the "
        f"end of a whole period, so the last one can lie beyond the {horizon} months that the totals cover."
    )
    panels = (_by_scenario(projected, "period_end", column, *own) for column, own in labels.items())
    return chart("Projected defaults and losses", caption, *panels)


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
        f"The book of {last['start'].iloc[0]} is projected under the economy that really followed. Losses are "
        "before recoveries, because recoveries cannot be traced to these accounts. Only the models fitted up "
        "to the start give a true test, since the others have already seen the outcome."
    )
    yield table("Cumulative defaults and losses", last.drop(columns="start"), formats, caption)
    yield chart(
        "Projected against actual",
        (
            "The solid line is what happened, and each dashed line is a projection. Where a dashed line is below "
            "the solid one, the projection was too low."
        ),
        _against_actual(rows, "gross_loss", AMOUNT),
        _against_actual(rows, "balance", AMOUNT),
    )
    caption = (
        "If the projection has the right number of defaults but the wrong losses, then its error is in how "
        "much each defaulted account owes."
    )
    yield chart("The number of defaults", caption, _against_actual(rows, "defaults", "Accounts"))


def gross_miss(results: Results) -> str:
    """A sentence on the error that the projection's verdict rests on, or nothing if it has none."""
    if "projection_backtest" not in results:
        return ""
    last = (
        results["projection_backtest"].query("fit == 'up_to_start'").tail(1).dropna(subset="gross_loss_error")
    )
    return "".join(
        (
            f"The projection's verdict rests on its losses before recoveries from {row.start[:7]}. Given the "
            f"economy as it turned out, it missed them by {signed(row.gross_loss_error)}."
        )
        for row in last.itertuples()
    )


def _missed(last: pd.Series) -> Block:
    errors = {
        "defaults": last["defaults_error"],
        "gross losses": last["gross_loss_error"],
        "balances": last["balance_error"],
    }
    misses = [
        f"{what} were {abs(e):.1%} too {'low' if e < 0 else 'high'}"
        for what, e in errors.items()
        if pd.notna(e)
    ]
    fitted = (
        "only on earlier data" if last["fit"] == "up_to_start" else "on all the data, these months included"
    )
    return lead(
        (
            f"This test projects the book from {last['start'][:7]} to {last['period_end'][:7]}, under the economy "
            f"that really followed. The models were fitted {fitted}. "
        )
        + (f"Projected {listed(misses)}." if misses else "Nothing happened that they can be compared with.")
    )


@drawn
def _against_actual(rows: pd.DataFrame, column: str, unit: str) -> Axes:
    axes, actual = (
        panel("Balance" if column == "balance" else f"Cumulative {name(column)}", "End of the period", unit),
        rows.drop_duplicates("period_end"),
    )
    axes.plot(month(actual["period_end"]), actual[f"actual_{column}"], "ko-", markersize=4, label="Actual")
    for fit, part in rows.groupby("fit"):
        axes.plot(month(part["period_end"]), part[f"projected_{column}"], ".--", label=FITS[fit])
    return over_months(axes, WHOLE)
