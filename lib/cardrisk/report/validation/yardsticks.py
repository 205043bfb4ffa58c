"""The section that sets the book beside the US card industry and the Federal Reserve's stress tests."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes

from cardrisk.months import NINE_QUARTERS
from cardrisk.report.blocks import COLOURS, Block, lead, missing, table
from cardrisk.report.drawing import ACTUAL, PERCENT, chart, month, over_months, panel
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import Yardsticks
from cardrisk.words import Format

GREY, MOST_TESTS = "#9ca3af", 3
INDUSTRY, BANKS = "industry", "all_tested_banks"
RATES = {
    "net_charge_off_rate": "Net charge-offs a year, over the average balance",
    "delinquency_rate": "30+ days late, over the closing balance",
}
PORTFOLIOS = {
    INDUSTRY: "All US banks, actual",
    BANKS: "All tested banks",
    **{risk: f"Sample portfolio, {risk} risk" for risk in ("low", "typical", "high")},
}
HEADINGS = {
    "loss_rate": "Loss rate, over the average balance",
    "starting_balance_loss_rate": "Today's accounts, over the starting balance",
    "multiple": "Times the baseline's",
    "industry_multiple": "The industry's multiple",
    "rise": "Rise",
    "industry_rise": "The industry's rise",
    "far_below": "Far below the industry",
}
CREDIT = "Source: Board of Governors of the Federal Reserve System"
share, times, points = "{:z.1%}".format, "{:.2f}".format, lambda rise: f"{100 * rise:z.1f} points"


def against_the_industry(results: Results) -> Iterator[Block]:
    if "yardsticks" not in results:
        if reason := results.skipped("yardsticks"):
            yield missing("The book is not compared with the industry", reason)
        return
    facts, rows = Yardsticks.of(results, "yardsticks"), results["yardsticks"]
    marks, rates = results["yardstick_benchmarks"], results["yardstick_rates"]
    yield lead(_finding(rows, marks) + _market(facts.american))
    accounts = "include the plan's new accounts" if facts.planned else "are of today's accounts alone"
    caption = (
        f"The black line is this book's past, and the coloured lines are its scenarios, which {accounts}. The "
        "grey line is the card loans of all US commercial banks. The industry's rates are seasonally "
        f"adjusted, and the book's are not. {CREDIT}, through FRED."
    )
    yield chart("Rates beside the industry's since 1985", caption, *(_history(rates, name) for name in RATES))
    if rows["months"].iloc[0] == NINE_QUARTERS:
        caption = (
            f"Each bar is net charge-offs as a share of the average balance. The book's figures {accounts}. The "
            "Board's figures are from the Federal Reserve's stress tests, under each year's severely adverse "
            "scenario. They cover the cards of all the banks that were tested, and include new accounts. Its "
            f"lowest, highest and latest results are shown. {CREDIT}."
        )
        yield chart("Nine quarters' losses beside the yardsticks", caption, _bars(rows, marks))
    caption = (
        f"The rates cover {rows['months'].iloc[0]} months. The industry's figures show what the same scenario "
        "would do to its usual loss rate, given how it has responded to unemployment in the past. A multiple "
        "here can differ from that of the standard recession, because each scenario has its own path, and "
        f"because these rates {accounts}."
    )
    formats: dict[str, Format] = dict.fromkeys(HEADINGS, share)
    formats |= dict.fromkeys(["multiple", "industry_multiple"], times)
    formats |= dict.fromkeys(["rise", "industry_rise"], points)
    unknown = ["far_below"] * bool(rows["industry_multiple"].isna().all())
    shown = rows[["scenario", *HEADINGS]].drop(columns=unknown).dropna(axis=1, how="all")
    yield table("How far each scenario raises losses", shown, formats, caption, HEADINGS)
    caption = (
        "The rates of the sample portfolios leave out new accounts, and are shares of the starting balance. "
        f"So compare them with this book's rate for today's accounts. {CREDIT}. The file "
        "yardstick_benchmarks.csv names each publication."
    )
    shown = marks.drop(columns="source").assign(portfolio=marks["portfolio"].map(PORTFOLIOS))
    yield table("The published loss rates", shown, {"nine_quarter_loss_rate": share}, caption)


def _finding(rows: pd.DataFrame, marks: pd.DataFrame) -> str:
    worst, own = marks[marks["portfolio"] == INDUSTRY].iloc[0], rows.loc[rows["loss_rate"].idxmax()]
    tests = marks.loc[marks["portfolio"] == BANKS, "nine_quarter_loss_rate"]
    span = "nine quarters" if own["months"] == NINE_QUARTERS else f"{own['months']} months"
    text = (
        f"In the {own['scenario']} scenario, the book loses {share(own['loss_rate'])} of its average balance "
        f"in {span}. "
    )
    if own["months"] == NINE_QUARTERS:
        text += (
            f"The US card industry's worst nine quarters, {worst['scenario']}, lost "
            f"{share(worst['nine_quarter_loss_rate'])}. The Federal Reserve's stress tests have put large banks' cards "
            f"at {share(tests.min())} to {share(tests.max())}, and the latest at {share(tests.iloc[-1])}."
        )
    else:
        text += "The published figures cover nine quarters, so they cannot be compared with that."
    compared = rows.iloc[1:].dropna(subset=["multiple", "industry_multiple"])
    if compared.empty:
        return text
    own = compared.sort_values(["far_below", "industry_multiple"]).iloc[-1]
    return text + (
        (
            f" The {own['scenario']} scenario multiplies the baseline's loss rate by {times(own['multiple'])}. It "
            f"would multiply the industry's by {times(own['industry_multiple'])}."
        )
        + " The book's rise is far below the industry's." * bool(own["far_below"])
    )


def _market(american: bool | None) -> str:
    if american:
        return ""
    why = (
        "the run has no unemployment rate to show that the book is"
        if american is None
        else "the book's economy is not"
    )
    return (
        f" These yardsticks are American, and {why}. Loss rates and charge-off rules differ between markets."
    )


@drawn
def _history(rates: pd.DataFrame, name: str) -> Axes:
    axes = panel(RATES[name], "", "")
    rates = rates.assign(month=month(rates["as_of"])).set_index("month")
    past = {series: rates.loc[rates["series"] == series, name] for series in (INDUSTRY, "actual")}
    axes.plot(past[INDUSTRY], color=GREY, linewidth=1.6, label="US card industry")
    if known := int(past["actual"].count()):
        axes.plot(past["actual"], color=ACTUAL, linewidth=1.1, marker="." * (known < 4), label="This book")
    for place, (scenario, own) in enumerate(rates.groupby("scenario", sort=False)):
        if own[name].count():
            line = pd.concat([past["actual"].tail(1), own[name]] if known else [own[name]])
            # A label that starts with an underscore would be left out of the legend.
            axes.plot(line, color=f"C{place}", linewidth=1.1, zorder=2 + (place == 0), label=f" {scenario}")
    return over_months(axes)


@drawn
def _bars(rows: pd.DataFrame, marks: pd.DataFrame) -> Axes:
    rate, tests = "nine_quarter_loss_rate", marks[marks["portfolio"] == BANKS]
    tests = tests.loc[sorted({tests[rate].idxmin(), tests[rate].idxmax(), *tests.index[-MOST_TESTS:]})]
    worst = marks[marks["portfolio"] == INDUSTRY].iloc[0]
    bars = [
        *(
            (
                fill(f"This book, {own.scenario}", 26, max_lines=2, placeholder="…"),
                own.loss_rate,
                COLOURS[k % len(COLOURS)],
            )
            for k, own in enumerate(rows.itertuples())
        ),
        ("Industry's worst, actual", worst[rate], "#4b5563"),
        *(
            (f"Board, {own['scenario'].removesuffix(' severely adverse')}", own[rate], GREY)
            for _, own in tests.iterrows()
        ),
    ]
    labels, values, colours = zip(*bars, strict=True)
    axes = panel("", "Loss rate over nine quarters", "", 0.8 + 0.3 * len(bars))
    axes.bar_label(
        axes.barh(range(len(bars)), values, color=colours), list(map(share, values)), padding=3, fontsize=8
    )
    axes.set_yticks(range(len(bars)), labels)
    axes.invert_yaxis()
    axes.margins(x=0.18)
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(PERCENT)
    return axes
