"""The transition panel, and its correction for accounts that vanish within a step.

An account that defaults and then vanishes is seen, and one that vanishes in good standing is not, which
inflates default rates. So each observed transition is weighted by one over the chance of still being
reported when its outcome showed: a Kaplan-Meier estimate for each start date and starting state.
"""

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.snapshots import CENSORED, OBSERVED
from cardrisk.panels.states import DEFAULT, STATES, optional, owed

STRATUM = ["as_of", "from_state"]
#: Known only once the step is over, so never drivers.
OUTCOME_COLUMNS = (
    "to_state",
    "months_followed",
    "weight",
    "end_balance",
    "end_credit_limit",
    "end_score",
    "end_months_since_delinquent",
)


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


def censoring_weights(tallied: pd.DataFrame, step: int) -> pd.DataFrame:
    """A weight for each stratum and month of the step in which an outcome can show."""
    started = tallied[tallied["follow_up"].isin([OBSERVED, CENSORED])]
    rows = []
    for (as_of, state), group in started.groupby(STRATUM):
        month, lost = group["months_followed"].to_numpy(int), (group["follow_up"] == CENSORED).to_numpy()
        # An account last seen in month m is lost in month m + 1.
        leaving = np.bincount(month + lost, group["accounts"], step + 1)
        vanishing = np.bincount(month + lost, group["accounts"] * lost, step + 1)
        at_risk = leaving[::-1].cumsum()[::-1]
        still_reported = np.cumprod(1 - vanishing / np.maximum(at_risk, 1))
        rows += [(as_of, state, int(m), 1 / still_reported[m]) for m in np.unique(month[~lost])]
    return pd.DataFrame(rows, columns=[*STRATUM, "months_followed", "weight"])


def build_transitions(snapshots: DataFrame, weights: pd.DataFrame) -> DataFrame:
    observed = snapshots.where(F.col("follow_up") == OBSERVED).withColumnRenamed("state", "from_state")
    table = F.broadcast(snapshots.sparkSession.createDataFrame(weights))
    joined = observed.join(table, [*STRATUM, "months_followed"])
    return joined.select(*[name for name in observed.columns if name != "follow_up"], "weight")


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
    """Each step's default rate before and after the correction for censoring."""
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
