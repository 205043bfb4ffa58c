"""The section on the capital plan: each quarter's allowance and provision."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.report.blocks import Block, by_segment, in_scenarios, lead, missing, table
from cardrisk.report.drawing import as_months, chart, in_units, label_ends, month, stacked
from cardrisk.report.plan.forecast import plan_settings
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.tidy import ALL
from cardrisk.words import percent, rounded, whole

SUMMED = 9
QUARTERS = ["opening_balance", "closing_balance", "net_charge_offs", "allowance", "provision"]
FORMATS = dict.fromkeys([*QUARTERS, "average_balance", "peak_allowance"], whole)
FORMATS["nine_quarter_loss_rate"] = percent
HEADINGS = {"allowance": "Closing allowance", "nine_quarter_loss_rate": "Nine-quarter loss rate"}
#: By `plan.allowance`.
RULES = {
    "cecl": (
        "Each quarter's allowance is the lifetime loss on that quarter's book, computed as if the scenario "
        "were known in advance. So most of a recession is provided for at its start."
    ),
    "four_quarters": (
        "Each quarter's allowance is the net charge-offs of the next four quarters, as in the Federal "
        "Reserve's stress test. The gap between that figure and today's booked allowance is closed over nine "
        "quarters."
    ),
}


def capital_plan(results: Results) -> Iterator[Block]:
    if "capital_plan" not in results:
        yield missing("No capital plan was made", results.skipped("capital_plan"))
        return
    book, summary = _whole_book(results)
    yield lead(_finding(book, summary))
    yield lead(_rate(summary["nine_quarter_loss_rate"]))
    today = month(results["monthly_forecast"]["as_of"]).min() - 1
    yield chart(
        "Allowance and provision by quarter",
        (
            "Every scenario starts from today's booked allowance. A provision below zero is a release of "
            "allowance. "
        )
        + RULES[plan_settings(results, "capital_plan").get("allowance", "cecl")],
        _panel(book, "allowance", "Closing allowance", {today: book["opening_allowance"].iloc[0]}),
        _panel(book, "provision", "Provision in the quarter", {}),
    )
    caption = (
        f"The allowance opens at {whole(book['opening_allowance'].iloc[0])}. Each quarter's provision is its "
        "net charge-offs plus the rise in the allowance. The file capital_plan.csv has the same figures for "
        "each segment."
    )
    for scenario, rows in book.groupby("scenario", sort=False):
        rows = rows[["quarter_end", *QUARTERS]]
        yield table(f"Capital plan in {scenario}", rows, FORMATS, caption, HEADINGS)
    totals = results["capital_plan_summary"].dropna(axis=1, how="all")
    caption = "The average balance is the mean of the quarters' opening and closing balances."
    yield by_segment(f"Totals up to {_last(book)}", totals, FORMATS, caption, HEADINGS)


def provisions(results: Results) -> tuple[str, str]:
    """A label and a value, to close a run with."""
    book, summary = _whole_book(results)
    return f"Planned provisions up to {_last(book)}", in_scenarios(summary["provision"], whole, "{}")


def _whole_book(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    book, summary = (results[name] for name in ("capital_plan", "capital_plan_summary"))
    return book[book["segment"] == ALL], summary[summary["segment"] == ALL].set_index("scenario")


def _last(book: pd.DataFrame) -> str:
    """The last month that the summary covers."""
    return book["quarter_end"].unique()[:SUMMED][-1][:7]


def _finding(book: pd.DataFrame, summary: pd.DataFrame) -> str:
    return (
        "Provisions, which are the charge to profit for credit losses, come to "
        f"{in_scenarios(summary['provision'], rounded)} up to {_last(book)}. The allowance starts at "
        f"{rounded(book['opening_allowance'].iloc[0])}. At its highest quarter-end it is "
        f"{in_scenarios(summary['peak_allowance'], rounded)}."
    )


def _rate(rates: pd.Series) -> str:
    if rates.isna().all():
        return "There is no nine-quarter loss rate. It needs a stress.horizon_months of 27 or more."
    return (
        f"The plan's nine-quarter loss rate is {in_scenarios(rates, percent)}. It follows the Federal "
        "Reserve's definition: the net charge-offs of today's accounts and any new ones, as a share of the "
        "average balance. The rate under Projected losses differs, because it is for today's book and is a "
        "share of today's balance."
    )


@drawn
def _panel(book: pd.DataFrame, column: str, title: str, start: dict[int, float]) -> Axes:
    lines = {
        str(scenario): pd.Series(start | dict(zip(month(rows["quarter_end"]), rows[column], strict=True)))
        for scenario, rows in book.groupby("scenario", sort=False)
    }
    (axes,) = stacked("", 1, lines, height=2.2)
    for line in lines.values():
        axes.plot(line, marker="o", markersize=3)
    axes.axhline(0, color="#6b7280", linewidth=0.8)
    axes.set_title(title + in_units(axes), loc="left", y=1, pad=3, fontsize=9)
    as_months(axes)
    label_ends(axes, lines)
    return axes
