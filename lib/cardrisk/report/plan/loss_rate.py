"""The first screen's chart: the actual loss rate of the past, running into each scenario's."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from cardrisk import months
from cardrisk.report.blocks import Chart
from cardrisk.report.drawing import ACTUAL, WIDTH, as_months, chart, from_zero, label_ends, stacked
from cardrisk.report.models.transition import default_rates
from cardrisk.report.plan.forecast import YEAR, timeline
from cardrisk.report.redraw import drawn
from cardrisk.report.stress.losses import losses_by_quarter
from cardrisk.results import Results
from cardrisk.tidy import ALL, over
from cardrisk.words import counted, tenths

HISTORY_MONTHS, QUARTER = 60, 3
#: In inches, on a wide screen.
WIDE = 7.0


def main_chart(results: Results) -> Chart:
    """Its first panel is for a wide screen, and any second one is the same for a phone."""
    if "monthly_forecast" not in results:
        return losses_by_quarter(results) if "quarterly_losses" in results else default_rates(results)
    forecast = results["monthly_forecast"].loc[lambda rows: rows["segment"] == ALL]
    actuals = None
    if "monthly_actuals" in results:
        actuals = results["monthly_actuals"].loc[lambda rows: rows["segment"] == ALL]
    paths = {
        str(scenario): timeline(actuals, rows)
        .query(f"ahead > -{HISTORY_MONTHS}")
        .dropna(subset="balance_years")
        for scenario, rows in forecast.groupby("scenario", sort=False)
    }
    first = next(iter(paths.values()))
    past = first[first["ahead"] <= 0]
    # Both sides of today must have one definition, and most tradelines give no recoveries.
    is_net = past["net_charge_offs"].notna().all()
    flow = "net_charge_offs" if is_net else "charge_offs"
    span = (
        months.usual_gap(past["month"]) if len(past) > 1 else int((past["month"] - past["since"]).sum()) or 1
    )
    span = QUARTER if span == 1 and len(first) >= 2 * YEAR else span
    lines = {scenario: loss_rates(rows[rows["ahead"] > 0], flow, span) for scenario, rows in paths.items()}
    today = int(first["month"].iloc[0] - first["ahead"].iloc[0])
    is_ragged = (today - first["since"].min()) % span or first["ahead"].max() % span
    caption = (
        f"Each point is the charge-offs of {counted(span, 'month') if span > 1 else 'one month'},"
        f" {'after' if is_net else 'before'} recoveries, "
        "as a yearly share of the average balance. "
        + "A point at either end may cover fewer months. " * bool(is_ragged)
        + "New accounts are included. " * bool(forecast["new_accounts"].any())
        + _join(first, flow, next(iter(paths)))
    )
    given = loss_rates(past, flow, span), lines, today
    title = f"{'Net' if is_net else 'Gross'} loss rate: " + "the past, and then " * bool(len(past))
    return chart(title + "each scenario", caption, _rates(*given, WIDE), _rates(*given, WIDTH))


def loss_rates(rows: pd.DataFrame, flow: str, span: int) -> pd.Series:
    """A `timeline`'s yearly rate in spans of so many months, counted each way from today, by each one's last month."""
    sums = rows.groupby(-(-rows["ahead"] // span)).agg({flow: "sum", "balance_years": "sum", "month": "max"})
    return over(sums[flow], sums["balance_years"]).set_axis(sums["month"])


def _join(rows: pd.DataFrame, flow: str, scenario: str) -> str:
    """The rate on each side of today, over up to a year."""
    sides = rows[rows["ahead"].between(1 - YEAR, 0)], rows[rows["ahead"].between(1, YEAR)]
    if sides[0].empty:
        return "The data has no past charge-offs to draw."
    if not all(side["balance_years"].sum() > 0 for side in sides):
        return ""
    before, after = (tenths(side[flow].sum() / side["balance_years"].sum()) for side in sides)
    last, coming = (counted((side["month"] - side["since"]).sum(), "month") for side in sides)
    return f"The rate was {before} in the last {last}, and is {after} in the next {coming} of the {scenario} scenario."


@drawn
def _rates(past: pd.Series, lines: Mapping[str, pd.Series], today: int, width: float) -> Axes:
    (axes,) = stacked("", 1, lines, height=2.3, width=width)
    dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1.8}
    axes.plot(past, color=ACTUAL, zorder=4, **dots)
    for place, line in enumerate(lines.values()):
        joined = pd.concat([past.tail(1), line]) if len(past) else line
        # Until the scenarios part, the baseline is the one in view.
        axes.plot(joined, color=f"C{place}", zorder=2 + (place == 0), **dots)
    axes.axvline(today, color="#6b7280", linewidth=0.8)
    above: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    axes.annotate("Forecast", (today, 1), (4, 2), **above)
    if len(past):
        axes.annotate("Actual", (today, 1), (-4, 2), ha="right", **above)
    axes.set_ylabel("Share of the balance, per year")
    axes.locator_params("y", nbins=6)
    from_zero(axes)
    # Recoveries can exceed charge-offs.
    axes.set_ylim(bottom=min(0, 1.08 * axes.dataLim.y0))
    as_months(axes)
    label_ends(axes, lines)
    return axes
