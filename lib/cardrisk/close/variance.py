"""An old forecast beside what happened, and how much of the miss is volume, the economy and the model."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import some_of
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.plan.actuals import monthly_actuals
from cardrisk.plan.forecast import FIGURES, Plan, forecast_cells
from cardrisk.plan.new_accounts import AGE, DEFAULTS, LEVEL, NewAccounts
from cardrisk.projection.cells import SUMS
from cardrisk.scenarios.paths import Paths, with_national
from cardrisk.tidy import ALL, SEGMENT, by_level, segment_key, segment_keys, summed

log = logging.getLogger(__name__)

#: These add up over the months between two reports. The other `FIGURES` are stocks.
FLOWS = ["new_accounts", "charge_offs", "recoveries", "net_charge_offs"]
KEYS = ["segment", "level", "measure"]
AMOUNTS = ["forecast", "actual", "variance", "volume", "economy", "model"]


@dataclass(frozen=True)
class Outturn:
    """What the new close has seen."""

    book_months: pd.DataFrame
    #: From `booked_charge_offs`, by segment.
    charge_offs: pd.DataFrame
    macro: Macro


def forecast_variance(plan: Plan, forecast: pd.DataFrame, seen: Outturn) -> pd.DataFrame | None:
    """The `AMOUNTS` by `as_of` and the `KEYS`, with the `months` that a flow covers, which are 0 for a stock.

    `forecast` is the `monthly_forecast` that the plan gave. There is none if no report falls within its horizon.
    """
    actuals = monthly_actuals(seen.book_months, seen.charge_offs)
    if (spans := _spans(actuals, plan)).empty:
        return None
    keys = _shared_keys(plan, seen)
    name, baseline = next(iter(plan.scenarios.items()))
    forecast = forecast[forecast["scenario"] == name]
    actual = _by_report(actuals, spans).dropna()
    known = actual.xs((ALL, ALL), level=KEYS[:2]).index
    familiar, unforeseen = _split(seen, forecast, keys)
    opened = _by_report(by_level(familiar, ["as_of"], FIGURES), spans)
    opened = opened[opened.index.droplevel(KEYS[:2]).isin(known)].rename("_opened").reset_index()

    plan = replace(plan, scenarios={"planned": baseline}, horizon=int(spans.index[-1]) - plan.origin)
    new = plan.new_accounts and _as_opened(plan.new_accounts, opened, spans, keys)
    economies = {"volume": baseline, "economy": _as_it_was(baseline, seen.macro, plan.origin, actuals)}
    runs = _run(plan, spans) | _run(replace(plan, scenarios=economies, new_accounts=new), spans)
    runs["unforeseen"] = _by_report(by_level(unforeseen, ["as_of"], FIGURES), spans)
    rows = pd.DataFrame({"forecast": _by_report(forecast, spans), "actual": actual, **runs}).fillna(0.0)
    rows = rows[rows.index.droplevel(KEYS[:2]).isin(known)].reset_index()
    rows = _attributed(rows[rows["segment"].map(segment_key).isin([segment_key(ALL), *keys])]).assign(
        as_of=lambda own: own["report"].map(months.end).astype(str),
        months=lambda own: own["report"].map(spans) * own["measure"].isin(FLOWS),
    )
    return _in_order(rows, keys)[["as_of", *KEYS, *AMOUNTS, "months"]]


def variance_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A `forecast_variance` as of its last month, with each flow added up over all of them."""
    last = table["as_of"].max()
    rows = table[table["measure"].isin(FLOWS) | (table["as_of"] == last)]
    rows = rows.sort_values("as_of", ascending=False, kind="stable").assign(as_of=last)
    return summed(rows, ["as_of", *KEYS], [*AMOUNTS, "months"])


def provision_variance(capital_plan: pd.DataFrame, rolled: pd.DataFrame, month: int) -> pd.DataFrame | None:
    """The baseline's `allowance` in a month and its `provision` up to then, beside those of a roll-forward.

    There is none unless the month ends one of the plan's quarters.
    """
    rows = capital_plan[capital_plan["scenario"] == capital_plan["scenario"].iloc[0]]
    ends, by = rows["quarter_end"].map(months.index), KEYS[:2]
    if month not in set(ends):
        return None
    rows = rows.assign(allowance=rows["allowance"] * (ends == month))[ends <= month]
    planned = rows.melt(by, ["allowance", "provision"], "measure", "forecast")
    measures = {"closing": "allowance", "provision": "provision", "expected_recoveries": "provision"}
    booked = rolled.assign(measure=rolled["item"].map(measures), actual=rolled["amount"]).dropna(
        subset="measure"
    )
    both = pd.concat([planned, booked]).fillna({"forecast": 0.0, "actual": 0.0})
    both = both[both["segment"].isin({*planned["segment"]} & {*booked["segment"]})]
    table = summed(both.sort_values("measure", kind="stable"), KEYS, AMOUNTS[:2])
    table.insert(0, "as_of", str(months.end(month)))
    return table.assign(variance=table["actual"] - table["forecast"])


def _spans(actuals: pd.DataFrame, plan: Plan) -> pd.Series:
    """By the month of each report that the forecast covers: the months since the one before.

    They are 0 if the forecast does not cover them all, since the report's flows then have nothing to be set against.
    """
    reports = pd.Series(index := sorted(set(actuals["as_of"].map(months.index))), index)
    end = plan.origin + plan.horizon
    if index[-1] > end:
        log.info("The old forecast ends in %s, so later months have no variance.", months.label(end))
    if plan.origin not in index:
        log.warning(
            "The new close has no report for %s. The flows up to its next report therefore have no variance, and "
            "the new accounts of those months are taken to be as planned. Add that month to its tradelines.",
            months.label(plan.origin),
        )
    spans = reports.diff().where(reports.shift() >= plan.origin, 0).astype(int)
    return spans[reports.between(plan.origin + 1, end)]


def _report_of(days: pd.Series, spans: pd.Series) -> pd.Series:
    """The report that shows the flows of each day's month, if any does."""
    reports = {report - back: report for report, span in spans.items() for back in range(span)}
    return days.map(months.index).map(reports)


def _by_report(table: pd.DataFrame, spans: pd.Series) -> pd.Series:
    """The `FIGURES` of a table by month and level, indexed by `report` and the `KEYS`."""
    rows = table.melt(["as_of", *KEYS[:2]], FIGURES, "measure").astype({"value": float})
    report = _report_of(rows["as_of"], spans).where(
        rows["measure"].isin(FLOWS), rows["as_of"].map(months.index)
    )
    rows = rows.assign(report=report)[report.isin(spans.index)].astype({"report": int})
    return rows.groupby(["report", *KEYS])["value"].sum(min_count=1)


def _shared_keys(plan: Plan, seen: Outturn) -> list[str]:
    old, new = segment_keys(plan.cells), segment_keys(seen.book_months)
    if lone := sorted(key.removeprefix(SEGMENT) for key in {*old} ^ {*new}):
        log.info("Only one of the closes is split by %s, so the variance is not.", some_of(lone))
    return [key for key in old if key in new]


def _split(seen: Outturn, forecast: pd.DataFrame, keys: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The actual `FIGURES` on the cross of the segments: those of the forecast's levels, and those of any other."""
    lost = [seen.charge_offs[["as_of", *keys, "charge_offs"]]] if len(seen.charge_offs) else []
    rows = pd.concat([seen.book_months, *lost], ignore_index=True).reindex(columns=["as_of", *keys, *FIGURES])
    rows["net_charge_offs"] = rows["charge_offs"].fillna(0) - rows["recoveries"].fillna(0)
    is_foreseen = pd.Series(True, rows.index)
    for key in keys:
        is_foreseen &= rows[key].isin(forecast.loc[forecast["segment"].map(segment_key) == key, "level"])
    return rows[is_foreseen], rows[~is_foreseen]


def _run(plan: Plan, spans: pd.Series) -> dict[str, pd.Series]:
    with quietly():
        cells = forecast_cells(plan)
    cells = cells.assign(as_of=(plan.origin + cells["ahead"]).map(months.end))
    return {
        name: _by_report(by_level(cells[cells["scenario"] == name], ["as_of"], FIGURES), spans)
        for name in plan.scenarios
    }


def _as_opened(new: NewAccounts, opened: pd.DataFrame, spans: pd.Series, keys: Sequence[str]) -> NewAccounts:
    """With the numbers that were `_opened` by each report, in the planned shares among the months since the last."""
    # A new account's vintage comes from its month, so last year's are no guide to a level of it.
    keys = [key for key in keys if key != segment_key("vintage")]
    if keys and new.planned["segment"].iloc[0] == ALL:
        new = _by_level_of(new, keys[0])
    rows = _with_every_level(new)
    groups = rows[KEYS[:2]].where(rows["segment"].map(segment_key).isin(keys), ALL)
    groups = groups.assign(report=_report_of(rows["as_of"], spans).fillna(0).astype(int))
    opened = opened[opened["measure"] == "new_accounts"]
    wanted = groups.merge(opened, "left")["_opened"].fillna(0)
    planned = rows["new_accounts"].groupby([groups[name] for name in groups])
    shares = (rows["new_accounts"] / planned.transform("sum")).fillna(1 / planned.transform("size"))
    counts = (shares * wanted).where(groups["report"].isin(opened["report"]), rows["new_accounts"])
    return replace(new, planned=rows.assign(new_accounts=counts))


def _by_level_of(new: NewAccounts, key: str) -> NewAccounts:
    """A plan for the whole book, as the same plan by the levels of a segment.

    The cells of a level that accounts only move into later stay with the whole book's rows.
    """
    opening = new.opening.copy()
    shares = opening[opening[AGE] == 0].groupby(key)["accounts"].sum().pipe(lambda own: own / own.sum())
    opening[SUMS + DEFAULTS] = opening[SUMS + DEFAULTS].div(opening[key].map(shares).fillna(1), axis=0)
    opening[LEVEL] = opening[key].where(opening[key].isin(shares.index), ALL)
    whole, segment = new.planned, key.removeprefix(SEGMENT)
    parts = [
        whole.assign(segment=segment, level=level, new_accounts=share * whole["new_accounts"])
        for level, share in shares.items()
    ]
    return replace(new, planned=pd.concat([*parts, whole]), opening=opening)


def _with_every_level(new: NewAccounts) -> pd.DataFrame:
    """The planned rows of each level that has a mix, at the nearest shift of the scores that it has one for."""
    planned, shifts = new.planned, new.opening["score_shift"].unique()
    rows = (
        planned[["as_of"]]
        .drop_duplicates()
        .merge(pd.Series(new.opening[LEVEL].unique(), name="level"), "cross")
    )
    unplanned = {
        "segment": planned["segment"].iloc[0],
        "new_accounts": 0,
        "limit_multiple": 1,
        "score_shift": 0,
    }
    rows = rows.merge(planned, "left").fillna(unplanned)
    return rows.assign(score_shift=shifts[abs(rows[["score_shift"]].to_numpy() - shifts).argmin(axis=1)])


def _as_it_was(baseline: Paths, macro: Macro, origin: int, actuals: pd.DataFrame) -> Paths:
    """The new close's history up to its own month, with any revisions. The baseline stands wherever it has none."""
    if lacking := [name for name in baseline.series if name not in macro.series]:
        log.warning(
            "The new close has no macro.%s, so the effect of that series is counted as a miss of the model. Add "
            "the series to its config.",
            lacking[0],
        )
    today, series = actuals["as_of"].map(months.index).max(), dict(baseline.series)
    for name in series.keys() - lacking:
        history = Macro({name: with_national(macro.series[name].sort_index().loc[:today])})
        last = baseline.first_month + series[name].shape[-1] - 1
        values = Paths.of(history, baseline.regions, origin, last).series[name]
        series[name] = np.where(np.isnan(values), series[name], values)
    return replace(baseline, series=series)


def _attributed(rows: pd.DataFrame) -> pd.DataFrame:
    """From the figures of each run of the plan to the differences between them."""
    variance, is_count = rows["actual"] - rows["forecast"], rows["measure"] == "new_accounts"
    volume = (rows["volume"] - rows["planned"] + rows["unforeseen"]).round(8)
    if (unmodelled := (variance - volume)[is_count & (rows["segment"] == ALL)].sum()) > 0.5:
        log.warning(
            "The old close has no mix for %s of the accounts that were opened: it does not say what such accounts "
            "are like. Their effect is counted under the model and not under volume, so read those two items "
            "together.",
            f"{unmodelled:,.0f}",
        )
    volume, economy = volume.mask(is_count, variance), (rows["economy"] - rows["volume"]).round(8)
    return rows.assign(
        variance=variance, volume=volume + 0.0, economy=economy + 0.0, model=variance - volume - economy
    )


def _in_order(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    ranks = {"segment": [ALL, *(key.removeprefix(SEGMENT) for key in keys)], "measure": FIGURES}
    return rows.sort_values(
        ["as_of", *KEYS],
        key=lambda own: own.map(ranks[own.name].index) if own.name in ranks else own,
        ignore_index=True,
    )
