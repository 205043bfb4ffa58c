"""The capital plan: each quarter's balances, net charge-offs, closing allowance and provision."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.months import NINE_QUARTERS
from cardrisk.plan.coverage import RATES
from cardrisk.plan.forecast import Plan
from cardrisk.plan.volumes import YEAR
from cardrisk.projection.defaulted.severity import unemployment
from cardrisk.projection.defaulted.timing import recent_by_segment
from cardrisk.tidy import by_level, over, segment_keys, stack, summed

FIGURES = [
    "opening_balance",
    "closing_balance",
    "charge_offs",
    "recoveries",
    "net_charge_offs",
    "opening_allowance",
    "allowance",
    "provision",
]


def quarter_ends(horizon: int) -> list[int]:
    """In months from the book's date. A horizon that ends within a quarter cuts it short."""
    return [*range(3, horizon, 3), horizon]


def cecl_allowance(cells: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    """The modelled `allowance` of the `forecast_cells`, at the rates of their `coverage`."""
    on = ["scenario", "ahead"]
    rows = cells[cells["ahead"].isin(rates["ahead"])].merge(rates, "left", [*on, *segment_keys(cells)])
    # A segment with no live account has no rates of its own.
    rows[RATES] = rows[RATES].fillna(rows.groupby(on)[RATES].transform("mean"))
    in_default = np.minimum(rows["in_default"], rows["balance"] - rows["live"])
    parts = np.c_[rows["live"], in_default, rows["balance"] - rows["live"] - in_default]
    return rows[[*on, *segment_keys(cells)]].assign(allowance=(parts * rows[RATES].to_numpy()).sum(axis=1))


def standing_overlays(plan: Plan, overlays: pd.DataFrame) -> pd.DataFrame:
    """Each overlay keeps today's amount until it expires. `overlays` is the split from `overlay_tables`."""
    rows = _quarters(plan).merge(overlays.rename(columns={"amount": "allowance"}), "cross")
    return rows[(plan.origin + rows["ahead"]).map(months.end).astype(str) <= rows["expires"].astype(str)]


def awaited_recoveries(plan: Plan, cells: pd.DataFrame) -> pd.DataFrame:
    """What each quarter's book expects back on its latest charge-offs, as a negative `allowance`."""
    lag, gap, model, paths = plan.recovery_lag_months, plan.experience.curves.gap, plan.models.lgd, plan.paths
    rates = np.atleast_2d(
        model.monthly_recoveries(
            unemployment(model, paths), paths.first_month, plan.origin, plan.horizon + YEAR
        )
    )
    earlier, amounts = recent_by_segment(plan.charge_offs, plan.origin, lag, gap)
    past = earlier.merge(pd.DataFrame({"ahead": range(1 - lag, 1)}), "cross").assign(
        charge_offs=amounts.ravel()
    )
    tables = {}
    for path, name in enumerate(plan.scenarios):
        lost = pd.concat([cells[cells["scenario"] == name], *[past] * (len(past) > 0)])
        rows = lost[[*segment_keys(cells), "charge_offs"]].assign(due=lost["ahead"] + lag)
        rows = rows[rows["due"] > 0].merge(pd.DataFrame({"ahead": quarter_ends(plan.horizon)}), "cross")
        rows = rows[(rows["due"] - rows["ahead"]).between(1, lag)]
        rate = rates.take(path, 0, mode="clip").take(rows["due"].to_numpy(int) - 1, mode="clip")
        tables[name] = rows.assign(allowance=-rate * rows["charge_offs"])
    return stack(tables, "scenario")


def four_quarter_allowance(plan: Plan, cells: pd.DataFrame, booked: pd.DataFrame) -> pd.DataFrame:
    """The Federal Reserve's rule: the next four quarters' net charge-offs.

    Its gap to today's `booked` allowance closes evenly over nine quarters.
    """

    def next_year(month: int) -> pd.DataFrame:
        rows = cells[cells["ahead"].between(month + 1, month + YEAR)]
        return rows.assign(allowance=rows["net_charge_offs"])

    today, parts = _in_each_scenario(plan, booked), []
    for month in quarter_ends(plan.horizon):
        left = max(1 - month / NINE_QUARTERS, 0)
        for rows, weight in ((next_year(month), 1), (today, left), (next_year(0), -left)):
            parts.append(rows.assign(ahead=month, allowance=weight * rows["allowance"]))
    return pd.concat(parts)


def capital_plan(
    plan: Plan, cells: pd.DataFrame, booked: pd.DataFrame, allowances: list[pd.DataFrame]
) -> pd.DataFrame:
    """By scenario, quarter, `segment` and `level`. It opens from the `booked` allowance, whatever the scenario.

    `allowances` are the parts of each quarter's closing `allowance`.
    """
    keys, ends = segment_keys(cells), quarter_ends(plan.horizon)
    following = dict(zip([0, *ends], ends, strict=False))
    stocks = [
        cells.loc[cells["ahead"].isin([0, *ends]), ["scenario", "ahead", *keys, "balance"]],
        *(
            own[["scenario", "ahead", *keys, "allowance"]]
            for own in (_in_each_scenario(plan, booked).assign(ahead=0), *allowances)
            if len(own)
        ),
    ]
    closing = summed(pd.concat(stocks), ["scenario", "ahead", *keys], ["balance", "allowance"])
    opening = closing.assign(ahead=closing["ahead"].map(following)).rename(
        columns={"balance": "opening_balance", "allowance": "opening_allowance"}
    )
    flows = cells[cells["ahead"].between(1, plan.horizon)].drop(columns="balance")
    flows["ahead"] = np.take(ends, np.searchsorted(ends, flows["ahead"]))
    rows = pd.concat([flows, opening, closing.rename(columns={"balance": "closing_balance"})])
    rows = rows[rows["ahead"] > 0].assign(
        quarter_end=lambda own: (plan.origin + own["ahead"]).map(months.end)
    )
    table = by_level(rows, ["scenario", "quarter_end"], FIGURES[:-1])
    return table.assign(provision=table["net_charge_offs"] + table["allowance"] - table["opening_allowance"])


def capital_plan_summary(table: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """The totals of a `capital_plan` over its first nine quarters. The rate is empty if it is shorter."""
    keys = ["scenario", "segment", "level"]
    rows = table[table["quarter_end"].isin(sorted(set(table["quarter_end"]))[: NINE_QUARTERS // 3])]
    sums = (
        rows.assign(average_balance=(rows["opening_balance"] + rows["closing_balance"]) / 2)
        .groupby(keys, sort=False, as_index=False)
        .agg(
            average_balance=("average_balance", "mean"),
            net_charge_offs=("net_charge_offs", "sum"),
            provision=("provision", "sum"),
            peak_allowance=("allowance", "max"),
        )
    )
    rate = over(sums["net_charge_offs"], sums["average_balance"])
    return sums.assign(nine_quarter_loss_rate=rate if horizon >= NINE_QUARTERS else np.nan)


def _quarters(plan: Plan) -> pd.DataFrame:
    return pd.MultiIndex.from_product(
        [list(plan.scenarios), quarter_ends(plan.horizon)], names=["scenario", "ahead"]
    ).to_frame(index=False)


def _in_each_scenario(plan: Plan, booked: pd.DataFrame) -> pd.DataFrame:
    rows = booked[segment_keys(booked)].assign(allowance=booked["adjusted_allowance"])
    return pd.DataFrame({"scenario": list(plan.scenarios)}).merge(rows, "cross")
