"""Back-test the balance ratios out of time, in the ending dollars of the accounts that made each transition.

Transitions are taken as they turned out, so an error here is the ratios' and not the transition model's.
"""

import logging
from collections.abc import Iterator
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.balance_ratio.fit import fit_balance_ratios
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.balance_ratio.panel import dollar_sums, usable
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import UnavailableError
from cardrisk.estimation.reduce import totals
from cardrisk.estimation.samples import typed_variable
from cardrisk.modelling.backtest import Backtest, refitting
from cardrisk.modelling.holdout import hold_out_periods
from cardrisk.panels.calendar import month_index
from cardrisk.panels.states import DEFAULT, STATES
from cardrisk.tidy import ALL, over

log = logging.getLogger(__name__)

KEYS = ["from_state", "to_state"]
SUMS = ["accounts", "expected", "actual"]


def backtest_balance_ratios(
    model: BalanceRatioModel,
    transitions: DataFrame,
    settings: BalanceRatioSettings,
    holdout_months: int,
    starts: list[int],
) -> Backtest:
    """Refit without the last periods of the transition panel, and test on them. Its periods start in `starts`.

    A row for each `from_state` and `to_state`, and one for `all`, has `accounts`, their `expected` and `actual`
    ending dollars, and `actual_over_expected`. Dollars are weighted for censoring, as in the fit.
    """
    step = model.panel.step_months
    split = hold_out_periods(starts, step, holdout_months, settings)
    rows = transitions.withColumn("horizon_months", F.lit(step))
    same = settings.until(split.cut).model_copy(update={"formula": model.formula})
    with refitting("The balance ratios", split.cut):
        # Not `rescaled`: that scale is for all starting accounts, and this test knows which of them moved.
        earlier = fit_balance_ratios(rows, same, model.panel)
    # The model's own window and exclusions do not limit what is tested.
    later = usable(rows.where(month_index("as_of").isin(split.held_out)), BalanceRatioSettings())
    keys = [typed_variable(later, name) for name in dict.fromkeys([*KEYS, *model.variables])]
    cells = later.groupBy(*keys).agg(F.count("*").alias("_accounts"), *dollar_sums(later.columns))
    sums = totals(cells, KEYS, partial(_dollars, earlier))
    if sums.empty or not sums["accounts"].any():
        raise UnavailableError(
            "No held-out transition has a balance at both ends and levels that were fitted."
        )
    if unscored := sums["unscored"].sum():
        log.info(
            "%s held-out balance ratios are not tested, because a driver has a value there that no earlier period "
            "has.",
            unscored,
        )
    log.info(
        "The balance ratios' back-test is fitted on outcomes up to %s, and tested on later ones.",
        months.label(split.cut),
    )
    table = _table(sums[sums["accounts"] > 0])
    return Backtest({"balance_ratio_backtest": table}, _metrics(table))


def _metrics(table: pd.DataFrame) -> dict[str, float]:
    """What a back-test is judged by: all ending dollars, and those of the defaults, which scoring gives as EAD."""
    whole, defaults = table.iloc[0], table.loc[table["to_state"] == DEFAULT, SUMS].sum()
    metrics = {"actual_over_expected": whole["actual_over_expected"], "held_out": whole["accounts"]}
    return metrics | (
        {"at_default": defaults["actual"] / defaults["expected"]} if defaults["expected"] else {}
    )


def _dollars(model: BalanceRatioModel, cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """`BalanceRatioModel.end_balance`, on cells of accounts."""
    for (state, outcome), moved in cells.groupby(KEYS, observed=True):
        ratio = model.find(state, outcome)
        own = moved[ratio.fit.design.can_score(moved)] if ratio.fit else moved
        owing, unlimited = own[own["_start"] > 0], own["_idle"] - own["_idle_limited"]
        from_zero = ratio.limit_share * own["_idle_limit"] + ratio.amount_from_zero * unlimited
        sums = {
            "accounts": own["_accounts"].sum(),
            "unscored": moved["_accounts"].sum() - own["_accounts"].sum(),
            "expected": from_zero.sum() + (owing["_start"] @ ratio.ratio(owing) if len(owing) else 0.0),
            "actual": (own["_end"] + own["_idle_end"]).sum(),
        }
        yield pd.DataFrame([{"from_state": state, "to_state": outcome} | sums])


def _table(sums: pd.DataFrame) -> pd.DataFrame:
    each = sums[[*KEYS, *SUMS]].sort_values(KEYS, key=lambda states: states.map(STATES.index))
    whole = dict.fromkeys(KEYS, ALL) | {name: each[name].sum() for name in SUMS}
    table = pd.concat([pd.DataFrame([whole]), each], ignore_index=True)
    return table.assign(actual_over_expected=over(table["actual"], table["expected"]))
