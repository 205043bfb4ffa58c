"""The transition panel, and its correction for accounts that vanish within a period.

An account that defaults and then vanishes is seen, and one that vanishes in good standing is not, which
inflates default rates. So each observed transition is weighted by one over the probability of still being
reported when its outcome showed: a Kaplan-Meier estimate for each start date and starting state.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.frames import joined
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.macro_transforms import standard_names
from cardrisk.notes import Counts
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_macro
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import CENSORED, EXITED, OBSERVED, UNSEEN
from cardrisk.panels.spark_rows import optional, owed
from cardrisk.panels.states import DEFAULT, DELINQUENT, STATES

log = logging.getLogger(__name__)

#: Above this, fewer than half of some stratum's accounts were followed to the end of the period.
HEAVY_WEIGHT = 2.0
#: Above this share, delinquent accounts are probably dropped from the file when they are charged off.
MANY_VANISH = 0.05
STRATUM = ["as_of", "from_state"]


@dataclass(frozen=True)
class TransitionPanel:
    #: A row for each account and observed period: its drivers, `from_state`, and the `OUTCOME_COLUMNS`.
    rows: DataFrame
    transition_counts: pd.DataFrame
    default_rates: pd.DataFrame
    counts: Counts


def transition_panel(
    snapshots: DataFrame, settings: PanelSettings, macro: Macro, named: Iterable[str] = ()
) -> TransitionPanel:
    """The snapshots whose period was observed, weighted for censoring, with the macro drivers at its end.

    Those are each series' level and change, and any others among `named`.
    """
    tallied, period = tally(snapshots), settings.step_months
    if (observed := tallied[tallied["follow_up"] == OBSERVED]).empty:
        raise DataError(
            "No account is seen at both ends of a period. Check that account_id is stable over time."
        )
    weights = censoring_weights(tallied, period)
    if settings.censoring == "ignore":
        weights["weight"] = 1.0
    rows, national = _with_macro(build_transitions(snapshots, weights), observed, macro, named, period)
    moves = transition_counts(tallied, weights)
    rates = default_rates(tallied, moves)
    if not rates["defaults"].any():
        log.warning(
            "No account defaults in any period, so every projected loss is zero. Check days_past_due."
        )
    _warn_of_follow_up(tallied, weights)
    return TransitionPanel(rows, moves, rates, national + _left_out(tallied))


def tally(snapshots: DataFrame) -> pd.DataFrame:
    """Accounts and starting balances by everything that counts, rates and weights depend on."""
    region = optional("region", snapshots.columns, "string").alias("region")
    keys: list[str | Column] = [
        "as_of",
        F.col("state").alias("from_state"),
        "follow_up",
        "to_state",
        "months_followed",
        region,
    ]
    balance = F.sum(owed(snapshots.columns))
    return snapshots.groupBy(*keys).agg(F.count("*").alias("accounts"), balance.alias("balance")).toPandas()


def censoring_weights(tallied: pd.DataFrame, period: int) -> pd.DataFrame:
    """A weight for each stratum and month of the period in which an outcome can show."""
    started = tallied[tallied["follow_up"].isin([OBSERVED, CENSORED])]
    rows = []
    for (as_of, state), group in started.groupby(STRATUM):
        month, lost = group["months_followed"].to_numpy(int), (group["follow_up"] == CENSORED).to_numpy()
        # An account last seen in month m is lost in month m + 1.
        leaving = np.bincount(month + lost, group["accounts"], period + 1)
        vanishing = np.bincount(month + lost, group["accounts"] * lost, period + 1)
        at_risk = leaving[::-1].cumsum()[::-1]
        still_reported = np.cumprod(1 - vanishing / np.maximum(at_risk, 1))
        rows += [(as_of, state, int(m), 1 / still_reported[m]) for m in np.unique(month[~lost])]
    return pd.DataFrame(rows, columns=[*STRATUM, "months_followed", "weight"])


def vanishing_shares(tallied: pd.DataFrame) -> tuple[float, float]:
    """The shares of delinquent accounts, and of current ones, that are censored."""
    started = tallied[tallied["follow_up"].isin([OBSERVED, CENSORED])]
    lost, late = started["accounts"] * (started["follow_up"] == CENSORED), started["from_state"] == DELINQUENT
    shares = [lost[side].sum() / max(started.loc[side, "accounts"].sum(), 1) for side in (late, ~late)]
    return shares[0], shares[1]


def build_transitions(snapshots: DataFrame, weights: pd.DataFrame) -> DataFrame:
    """The observed snapshots, with `state` as `from_state`, and each one's censoring `weight`."""
    observed = snapshots.where(F.col("follow_up") == OBSERVED).withColumnRenamed("state", "from_state")
    table = F.broadcast(snapshots.sparkSession.createDataFrame(weights))
    weighted = joined(observed, table, [*STRATUM, "months_followed"])
    return weighted.drop("follow_up")


def transition_counts(tallied: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    """Raw accounts and balances, and beside them the weighted ones that rates should be taken from."""
    rows = tallied[tallied["follow_up"] == OBSERVED].merge(weights)
    rows = rows.assign(
        weighted_accounts=rows["accounts"] * rows["weight"], weighted_balance=rows["balance"] * rows["weight"]
    )
    sums = ["accounts", "balance", "weighted_accounts", "weighted_balance"]
    counts = rows.groupby([*STRATUM, "to_state"], as_index=False)[sums].sum().round(dict.fromkeys(sums, 6))
    return counts.sort_values([*STRATUM, "to_state"], key=_in_state_order, ignore_index=True)


def default_rates(tallied: pd.DataFrame, counts: pd.DataFrame) -> pd.DataFrame:
    """Each period's default rate before and after the correction for censoring."""
    seen = counts.groupby("as_of")[["accounts", "weighted_accounts"]].sum()
    defaults = counts[counts["to_state"] == DEFAULT].groupby("as_of")[list(seen)].sum()
    defaults = defaults.reindex(seen.index, fill_value=0)
    censored = tallied[tallied["follow_up"] == CENSORED].groupby("as_of")["accounts"].sum()
    rates = {
        "observed": seen["accounts"],
        "censored": censored.reindex(seen.index, fill_value=0),
        "defaults": defaults["accounts"],
        "raw_default_rate": defaults["accounts"] / seen["accounts"],
        "default_rate": defaults["weighted_accounts"] / seen["weighted_accounts"],
    }
    return pd.DataFrame(rates).reset_index()


def _in_state_order(column: pd.Series) -> pd.Series:
    return column if column.name == "as_of" else column.map(STATES.index)


def _with_macro(
    rows: DataFrame, observed: pd.DataFrame, macro: Macro, named: Iterable[str], period: int
) -> tuple[DataFrame, Counts]:
    if not macro.series:
        return rows, []
    names = macro.among([*standard_names(macro.series), *named])
    if clash := sorted(set(names) & set(rows.columns)):
        raise ConfigError(f"macro.{clash[0]} has the name of a tradeline column: rename one.")
    regions = observed["region"].fillna(NATIONAL)
    drivers = macro.drivers(regions.unique(), observed["as_of"].map(months.index) + period, Lags(), names)
    counts: Counts = []
    for name, series in macro.series.items():
        lacking = sorted(region for region in regions.unique() if macro.column_for(name, region) == NATIONAL)
        if lacking and "region" in rows.columns:
            affected = observed.loc[regions.isin(lacking), "accounts"].sum()
            counts.append((f"transitions with no regional {name} series", affected, "national series used"))
            if len(series.columns) > 1:
                named = ", ".join(region or "(none)" for region in lacking[:10])
                log.warning(
                    "These regions have no %s series and use the national one: %s. Add theirs, or check how "
                    "they are spelt.",
                    name,
                    named,
                )
    return with_macro(rows, drivers, month_index("as_of") + period), counts


def _left_out(tallied: pd.DataFrame) -> Counts:
    rows = tallied.groupby("follow_up")["accounts"].sum()
    censored = {"censored: not seen at the end of the step": rows.get(CENSORED, 0)}
    others = rows.drop([OBSERVED, CENSORED, EXITED], errors="ignore").to_dict()
    return [(fate, count, "left out of transitions") for fate, count in (censored | others).items()]


def _warn_of_follow_up(tallied: pd.DataFrame, weights: pd.DataFrame) -> None:
    if len(unseen := tallied[tallied["follow_up"] == UNSEEN]):
        starts = unseen["as_of"].map(months.index)
        log.warning(
            "Periods from %s end in a month with no data, and are left out. Add those months' files to use them.",
            months.spans(starts),
        )
    late, current = vanishing_shares(tallied)
    if late > max(MANY_VANISH, 3 * current):
        log.warning(
            "%.0f%% of delinquent accounts vanish within a period, against %.0f%% of current ones. If they were "
            "charged off, losses are far too low: give each a row with charged_off, in a month that "
            "panel.default_rule counts.",
            100 * late,
            100 * current,
        )
    if len(heavy := weights[weights["weight"] > HEAVY_WEIGHT]):
        log.warning(
            "Over half of the accounts in some state vanish within the periods from %s, so the rates there "
            "reflect only those that stay. Check that the files are complete, and that account numbers have not "
            "changed.",
            months.spans(heavy["as_of"].map(months.index)),
        )
