"""The section on the monthly forecast: the book's past months running into each scenario's."""

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cardrisk import months
from cardrisk.report.blocks import Block, by_segment, in_scenarios, lead, missing, table
from cardrisk.report.drawing import (
    ACTUAL,
    as_months,
    chart,
    from_zero,
    in_units,
    label_ends,
    month,
    stacked,
)
from cardrisk.report.redraw import drawn
from cardrisk.results import Results
from cardrisk.results.products import Provenance
from cardrisk.tidy import ALL, over
from cardrisk.words import name, percent, rounded, whole

YEAR, HISTORY_MONTHS, MOST_LEVELS = 12, 36, 6
LEVEL = ["segment", "level"]
#: Actual charge-offs are pooled until their usual move from one point to the next is under this share of their mean.
STEADY = 0.1
FLOWS = ["new_accounts", "charge_offs", "net_charge_offs"]
SHOWN = ["new_accounts", "balance", "late_rate", "charge_offs", "charge_off_rate", "net_charge_offs"]
FORMATS = dict.fromkeys(["accounts", *SHOWN], whole) | {"late_rate": percent, "charge_off_rate": percent}
HEADINGS = {
    "accounts": "Closing accounts",
    "balance": "Closing balance",
    "late_rate": "30+ days late",
    "charge_offs": "Gross charge-offs",
    "charge_off_rate": "Gross rate, annualised",
}


def plan_settings(results: Results, step: str) -> dict[str, Any]:
    """Those that the user gave, when the step ran."""
    return (Provenance.of(results, step).config or {}).get("plan", {})


def business_plan(results: Results) -> Iterator[Block]:
    if "monthly_forecast" not in results:
        yield missing("No monthly forecast was made", results.skipped("monthly_forecast"))
        return
    forecast = results["monthly_forecast"]
    actuals = results["monthly_actuals"] if "monthly_actuals" in results else None  # noqa: SIM401
    paths = {str(s): timeline(actuals, rows) for s, rows in forecast.groupby("scenario", sort=False)}
    yearly = {scenario: by_year(rows) for scenario, rows in paths.items()}
    planned = results["planned_accounts"].loc[lambda rows: rows["as_of"] <= forecast["as_of"].max()]
    yield lead(_finding(paths, next(iter(yearly.values()))))
    choice = plan_settings(results, "monthly_forecast").get("new_accounts", "recent")
    yield lead(new_accounts(planned, choice))
    yield _history(paths)
    caption = (
        "The late share is a share of the closing balance. The gross rate is charge-offs before recoveries, "
        "as a yearly share of the average balance. The files monthly_actuals.csv and monthly_forecast.csv "
        "have every month for each segment."
    )
    for scenario, years in yearly.items():
        rows = years[[*LEVEL, "months", "basis", *SHOWN]]
        yield by_segment(f"Each year in {scenario}", rows, FORMATS, caption, HEADINGS)
    for scenario, rows in paths.items():
        rows = rows[(rows["segment"] == ALL) & (rows["ahead"] > 0)]
        yield table(f"Each month in {scenario}", rows[["as_of", "accounts", *SHOWN]], FORMATS, "", HEADINGS)


def timeline(actuals: pd.DataFrame | None, forecast: pd.DataFrame) -> pd.DataFrame:
    """The actual reports and then one scenario's months, with their rates. The book's month is 0 months `ahead`."""
    first = forecast["as_of"].min()
    past = [] if actuals is None else [actuals[actuals["as_of"] < first]]
    rows = pd.concat([*(own.dropna(axis=1, how="all") for own in past), forecast], ignore_index=True)
    rows["month"] = month(rows["as_of"])
    origin, dates = rows.loc[rows["as_of"] == first, "month"].iloc[0] - 1, np.unique(rows["month"])
    # A report's flows are those since the one before, which can be months earlier.
    rows["since"] = rows["month"].map(dict(zip(dates, [dates[0] - 1, *dates[:-1]], strict=True)))
    opening = rows[[*LEVEL, "month", "balance"]].rename(columns={"month": "since", "balance": "opening"})
    rows = rows.merge(opening, "left")
    owed = rows[["opening", "balance"]].mean(axis=1) * (rows["month"] - rows["since"]) / YEAR
    return _with_rates(
        rows.assign(ahead=rows["month"] - origin, balance_years=owed.where(rows["charge_offs"].notna()))
    )


def _with_rates(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(
        late_rate=over(rows["late_30"], rows["balance"]),
        charge_off_rate=over(rows["charge_offs"], rows["balance_years"]),
    )


def by_year(rows: pd.DataFrame) -> pd.DataFrame:
    """A `timeline` summed over the last actual `year`, which is 0, and over each year of the forecast."""
    # The data's first report has no flows, so it counts only if it is the book's own.
    rows = rows[(rows["ahead"] > -YEAR) & ((rows["month"] > rows["month"].min()) | (rows["ahead"] >= 0))]
    groups = rows.assign(year=-(-rows["ahead"] // YEAR)).groupby([*LEVEL, "year"], sort=False)
    sums = groups[[*FLOWS, "balance_years"]].sum(min_count=1)
    sums = sums.join([groups[["balance", "late_30", "month"]].last(), groups["since"].first()]).reset_index()
    spans = zip(sums["since"] + 2, sums["month"] + 2, strict=True)
    return _with_rates(sums).assign(
        months=[months.spans(range(*span)) for span in spans],
        basis=np.where(sums["year"] > 0, "forecast", "actual"),
    )


def _finding(paths: Mapping[str, pd.DataFrame], years: pd.DataFrame) -> str:
    book = years[years["segment"] == ALL].set_index("year")
    last, coming = book.reindex([0]).iloc[0], book.loc[1]
    start = f" from {rounded(last['balance'])}" if pd.notna(last["balance"]) else ""
    text = (
        f"In the {next(iter(paths))} scenario, the balance goes{start} to {rounded(coming['balance'])} over "
        f"{coming['months']}. Charge-offs before recoveries run at {percent(coming['charge_off_rate'])} a year"
    )
    if pd.notna(last["charge_off_rate"]):
        text += f", against an actual {percent(last['charge_off_rate'])} over {last['months']}"
    ahead = {s: rows[(rows["segment"] == ALL) & (rows["ahead"] > 0)] for s, rows in paths.items()}
    lost = pd.Series({scenario: rows["net_charge_offs"].sum() for scenario, rows in ahead.items()})
    end = next(iter(ahead.values()))["as_of"].max()[:7]
    return f"{text}. After recoveries, charge-offs up to {end} are {in_scenarios(lost, rounded)}."


def new_accounts(planned: pd.DataFrame, choice: object) -> str:
    """Which accounts the `planned_accounts` open. `choice` is the setting that they came from."""
    pace, opened = planned.groupby("as_of")["new_accounts"].sum(), planned[planned["new_accounts"] > 0]
    if opened.empty:
        return "No new accounts are assumed, so the forecast is of today's accounts alone."
    volume = f"{_span(pace, ',.0f' if pace.max() >= 10 else '.2g')} a month"
    source = "at the last 12 months' pace" if choice == "recent" else "as planned"
    text = f"New accounts are included {source}: {volume}. They resemble those opened in the last 12 months"
    if (segment := opened["segment"].iloc[0]) != ALL:
        text += f" in the same {name(segment)}"
    shifts = [f"limits multiplied by {_span(opened['limit_multiple'], 'g')}"] * any(
        opened["limit_multiple"] != 1
    )
    shifts += [f"scores moved by {_span(opened['score_shift'], '+g')}"] * any(opened["score_shift"] != 0)
    return text + (f", with {' and '.join(shifts)}." if shifts else ".")


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def _history(paths: Mapping[str, pd.DataFrame]) -> Block:
    first = next(iter(paths.values())).query(f"ahead >= -{HISTORY_MONTHS}")
    segment = next((own for own in first["segment"].unique() if own != ALL), ALL)
    sizes = first[first["segment"] == segment].query("ahead == 1").set_index("level")["balance"]
    levels = list(sizes.nlargest(MOST_LEVELS).index) if len(sizes) > 1 else []
    titles = {(ALL, ALL): "Whole book"} | {(segment, own): f"{name(segment)}: {own}" for own in levels}
    # Data with flags of default alone has no lateness.
    measures = [own for own in ("balance", "late_rate", "charge_off_rate") if first[own].any()] or ["balance"]
    figures = [
        _level(title, {s: rows[(rows[LEVEL] == key).all(axis=1)] for s, rows in paths.items()}, measures)
        for key, title in titles.items()
    ]
    caption = (
        "The black line is what happened, up to the vertical line at the book's date. Each scenario's "
        "forecast follows it. The charge-off rate is a yearly share of the average balance. Where that rate "
        "is noisy, each dot is one report, and the line is the rate over the months up to it. The axis of the "
        "balance may not start at zero."
    )
    if len(sizes) > MOST_LEVELS:
        caption += f" These are the largest {MOST_LEVELS} of {len(sizes)} levels. The tables have them all."
    return chart("History and forecast" + f", by {name(segment)}" * bool(levels), caption, *figures, across=3)


@drawn
def _level(title: str, paths: Mapping[str, pd.DataFrame], measures: list[str]) -> Axes:
    """One figure, with a panel for each measure."""
    first, panels = next(iter(paths.values())), stacked(fill(title, 40, max_lines=2), len(measures), paths)
    past, today = first[first["ahead"] <= 0], first["month"].iloc[0] - first["ahead"].iloc[0]
    for axes, measure in zip(panels, measures, strict=True):
        is_flow = measure == "charge_off_rate"
        shown = _actual_losses(axes, past) if is_flow else _actual(axes, past, measure)
        # A stock runs on from the book's own. A flow starts in its first month, so that any jump shows.
        ahead = {scenario: rows[rows["ahead"] >= is_flow] for scenario, rows in paths.items()}
        lines = {s: rows.set_index("month")[measure] for s, rows in ahead.items()}
        for place, line in enumerate(lines.values()):
            # Until the scenarios part, the baseline is the one in view.
            axes.plot(line, linewidth=1.4, marker="." * (len(line) < 4), zorder=2 + (place == 0))
        axes.axvline(today, color="#6b7280", linewidth=0.8)
        if measure == "balance":
            shown += in_units(axes)
        else:
            from_zero(axes)
        axes.set_title(shown, loc="left", y=1, pad=3, fontsize=9)
        label_ends(axes, lines)
    if -6 * first["ahead"].min() > first["ahead"].max():
        # There is room for the word.
        style: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "fontsize": 8,
        }
        panels[0].annotate("actual", (today, 1), (-3, -9), ha="right", color=ACTUAL, **style)
    as_months(panels[-1])
    return panels[0]


def _actual(axes: Axes, past: pd.DataFrame, measure: str) -> str:
    """Returns the panel's title."""
    line = past[past["ahead"] >= -HISTORY_MONTHS].set_index("month")[measure].dropna()
    axes.plot(line, color=ACTUAL, linewidth=1.4, marker="." * (len(line) < 4))
    return {"balance": "Closing balance", "late_rate": "Share of the balance 30+ days late"}.get(measure, "")


def _actual_losses(axes: Axes, past: pd.DataFrame) -> str:
    title, recent = "Gross charge-off rate, annualised", past[past["ahead"] >= -HISTORY_MONTHS]
    rate, pooled = pooled_rate(past)
    _actual(axes, past.assign(pooled=rate), "pooled")
    if not pooled:
        return title
    axes.plot(recent["month"], recent["charge_off_rate"], ".", color="#9ca3af", markersize=4, zorder=1.9)
    return f"{title} ({pooled}-month line)"


def pooled_rate(past: pd.DataFrame) -> tuple[pd.Series, int]:
    """One level's charge-off rate, and the months that each point pools: 0 if single reports are steady enough."""
    rate, pooled, gap = past["charge_off_rate"], 0, months.usual_gap(past["month"])
    for span in (3, 6, YEAR):
        recent = rate[past["ahead"] >= -HISTORY_MONTHS].dropna()
        if len(recent) < 2 or recent.diff().abs().mean() <= STEADY * recent.mean():
            break
        if 1 < (reports := span // gap) <= past["charge_off_rate"].count() // 2:
            sums = past[["charge_offs", "balance_years"]].rolling(reports).sum()
            rate, pooled = over(sums["charge_offs"], sums["balance_years"]), reports * gap
    return rate, pooled
