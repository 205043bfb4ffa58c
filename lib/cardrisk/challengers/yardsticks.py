"""The book beside the US card industry: its rates over time, its stressed losses, and how much they rise."""

import logging
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from cardrisk import industry, months
from cardrisk.errors import DataError
from cardrisk.months import NINE_QUARTERS
from cardrisk.projection.calibration.anchor import BETWEEN_BANKS, LossHistory, relative_losses
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.tidy import over

log = logging.getLogger(__name__)

#: A scenario is severe if it would multiply the industry's losses by this. A recession of about three points does.
SEVERE = 1.4
#: A rise is far below the industry's if the log of its multiple is under this share of the industry's, which is two
#: standard deviations between lenders.
FAR_BELOW = 1 - 2 * BETWEEN_BANKS
#: A risky book's losses rise by a smaller multiple, so it is enough that it adds this share of the industry's points.
ENOUGH_POINTS = 1 - BETWEEN_BANKS
RATES = ["as_of", "months", "net_charge_off_rate", "delinquency_rate"]


def industry_rates() -> pd.DataFrame:
    """The `RATES` of every quarter, as shares."""
    lost, late = industry.charge_off_rates() / 100, industry.delinquency_rates() / 100
    return pd.DataFrame(dict(zip(RATES, (lost.index.map(months.end), 3, lost, late), strict=True)))


def benchmarks() -> pd.DataFrame:
    """Nine-quarter loss rates to hold a severe scenario against: the industry's worst, and the Board's published."""
    sums = (industry.charge_off_rates() / 400).rolling(NINE_QUARTERS // 3).sum()
    ends = int(sums.idxmax()) - NINE_QUARTERS + 3, int(sums.idxmax())
    worst = {
        "portfolio": "industry",
        "scenario": " to ".join(str(pd.Period(months.label(end), "Q")) for end in ends),
        "nine_quarter_loss_rate": sums.max(),
        "denominator": "average balance",
        "source": "Federal Reserve Board, series CORCCACBS on FRED: the nine quarters in a row with the highest sum",
    }
    published = industry.stress_tests()
    published["nine_quarter_loss_rate"] = published["nine_quarter_loss_rate_pct"] / 100
    return pd.concat([pd.DataFrame([worst]), published[list(worst)]], ignore_index=True)


def with_recoveries(past: pd.DataFrame, flows: pd.DataFrame | None, usual: float) -> tuple[pd.DataFrame, int]:
    """The book's past reports with `net_charge_offs` wherever they have gross ones, and how many were estimated.

    A report with no recoveries of its own takes its quarter's rate in the `flows`, or else the `usual` rate.
    """
    rate = pd.Series(usual, past.index)
    if flows is not None:
        known = flows.dropna(subset=["charge_offs", "recoveries"])
        sums = known.groupby(known["quarter_end"].map(months.index))[["charge_offs", "recoveries"]].sum()
        quarterly = over(sums["recoveries"], sums["charge_offs"])
        rate = quarterly.reindex(past.index + -past.index % 3).set_axis(past.index).fillna(usual)
    net = past["net_charge_offs"].fillna(past["charge_offs"] * (1 - rate))
    return past.assign(net_charge_offs=net), int(net.count() - past["net_charge_offs"].count())


def by_quarter(reports: pd.DataFrame, origin: int) -> pd.DataFrame:
    """The `RATES` on the industry's definitions, with the `net_charge_offs` and `average_balance` behind them.

    `reports` are by month index, with a closing `balance` and `late_30`, and the `net_charge_offs` since the report
    before. Quarters are counted from the book's month, and are longer where the reports are further apart. The
    first row only opens the second, so it has no flows.
    """
    reports = reports.sort_index()
    closes = ((reports.index - origin) % 3 == 0) | (reports.index == reports.index.max())
    closing = reports[closes & (reports["balance"] > 0)]
    ends, flows = closing.index.to_series(), reports["net_charge_offs"]
    lost = [
        np.nan if np.isnan(start) else flows.loc[int(start) + 1 : end].sum(skipna=False)
        for start, end in zip(ends.shift(), ends, strict=True)
    ]
    rows = pd.DataFrame(
        {
            "as_of": ends.map(months.end),
            "months": ends.diff(),
            "net_charge_offs": pd.Series(lost, ends.index, float),
            "average_balance": closing["balance"].rolling(2).mean(),
            # Data with flags of default alone has no lateness.
            "delinquency_rate": closing["late_30"] / closing["balance"]
            if reports["late_30"].any()
            else np.nan,
        }
    )
    return rows.assign(
        net_charge_off_rate=12 / rows["months"] * rows["net_charge_offs"] / rows["average_balance"]
    )


def rises(quarters: Mapping[str, pd.DataFrame], scenarios: Mapping[str, Paths], origin: int) -> pd.DataFrame:
    """Each scenario's loss rate over the first one's, beside what the industry's response gives for the same paths.

    `quarters` are each scenario's `by_quarter` after the book's month. The first nine count, or all if there are fewer.
    """
    counted = {name: own.loc[: origin + NINE_QUARTERS] for name, own in quarters.items()}
    span = int(min(own["months"].sum() for own in counted.values()))
    rate = pd.Series(
        {n: own["net_charge_offs"].sum() / own["average_balance"].mean() for n, own in counted.items()}
    )
    implied, usual = _industry(scenarios, origin, span)
    base = rate.iloc[0]
    table = pd.DataFrame(
        {
            "months": span,
            "loss_rate": rate,
            "multiple": rate / base if base > 0 else np.nan,
            "industry_multiple": implied,
            "rise": rate - base,
            "industry_rise": usual * (implied - 1),
        },
        rate.index,
    )
    far_below = (
        (table["industry_multiple"] >= SEVERE)
        & (table["multiple"] < table["industry_multiple"] ** FAR_BELOW)
        & (table["rise"] < ENOUGH_POINTS * table["industry_rise"])
    )
    return table.assign(far_below=far_below).rename_axis("scenario").reset_index()


def _industry(scenarios: Mapping[str, Paths], origin: int, span: int) -> tuple[pd.Series, float]:
    """The industry's multiple in each scenario, and its usual loss rate over so many months."""
    first = next(iter(scenarios.values()))
    if (series := unemployment_name(first)) is None or span < 3:
        return pd.Series(np.nan, list(scenarios)), np.nan
    history = LossHistory.of_industry()
    try:
        anchor = history.anchor(origin)
    except DataError:
        # The book is older than the industry's series allows. A yardstick, unlike a forecast, may know what followed.
        anchor = history.anchor(int(history.rates.index.max()))
    ends = origin - first.first_month + np.arange(3, span + 1, 3)
    # A series with a short history is taken to have stood at its first value.
    losses = pd.Series(
        {
            name: relative_losses(pd.Series(paths.national(series)[0]).bfill().ffill(), anchor.slopes, ends)
            for name, paths in scenarios.items()
        }
    )
    return losses / losses.iloc[0], history.rates[list(anchor.quarters)].mean() / 100 * span / 12


def warn_of_small_rises(table: pd.DataFrame, told: Collection[str], remedy: str, american: bool) -> None:
    """One warning for the table of `rises`. `told` are the scenarios that an earlier one calls no stress test."""
    if (low := table[table["far_below"] & ~table["scenario"].isin(told)]).empty:
        return
    worst = low.loc[low["industry_multiple"].idxmax()]
    others = len(low) - 1
    log.warning(
        "Under %s the loss rate is %.2f times the baseline's, where the US card industry's would be %.2f times.%s%s "
        "Stressed losses may be too low.%s",
        worst["scenario"],
        worst["multiple"],
        worst["industry_multiple"],
        f" {others} more scenario{'s fall' if others > 1 else ' falls'} as far short." * bool(others),
        "" if american else " That yardstick is American, and this book's market may differ.",
        remedy and f" {remedy}",
    )
