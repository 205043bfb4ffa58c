"""The ledger: where each account stands in a month, whatever its past.

The papers' panels stop at an account's first default. These rows go on, so that they add up to the file.
"""

import logging
from collections.abc import Collection, Mapping

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.panels import bands, rules, states
from cardrisk.panels.band_columns import banded
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.drivers import with_drivers
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CHARGED_OFF, CLOSED, CURED, DEFAULT, LIVE, ON_BOOK
from cardrisk.runtime.operations.picks import Pick, earlier, first, following, last

log = logging.getLogger(__name__)

NOT_REPORTED = "not_reported"
#: The reconciliation's groups, and the states in each.
GROUPS = {
    "never defaulted": LIVE,
    "cured after a default": (CURED,),
    "in default, not charged off": (DEFAULT,),
    "charged off": (CHARGED_OFF,),
    "closed and paid": (CLOSED,),
    "not reported": (NOT_REPORTED,),
}
#: What the drivers read from an account's earlier rows.
HISTORY = ("lagged_score", "months_since_delinquent")
#: What an account's standing is read from.
STANDING = (
    "account_id",
    "as_of",
    "days_past_due",
    "balance",
    "credit_limit",
    "closed_on",
    "charged_off",
    "charge_off_amount",
    *states.MARKS,
)
#: Sums of decimals are exact in any order, where doubles drift by cents over a bureau.
MONEY = "decimal(28, 6)"


def narrowed(tradelines: DataFrame, *more: str) -> DataFrame:
    """For sums that need no drivers, and so need not sort them."""
    return tradelines.select(*(name for name in tradelines.columns if name in (*STANDING, *more)))


def with_standing(tradelines: DataFrame, panel: PanelSettings, charge_off_days: int) -> DataFrame:
    """Add `_month`, `HISTORY`, the `state` on the ledger, and the `curve` of an account that has defaulted.

    A row reads no later one. `_defaulted` says whether a default has counted by then.
    """
    columns, month = tradelines.columns, F.col("_month")
    bad = rules.in_default(columns, panel.default_days)
    lost = bad & rules.is_charged_off(columns, charge_off_days)
    picks = {
        "_first_default": first("_month", bad & rules.can_default(columns, month, panel.default_every)),
        "_last_bad": last("_month", bad),
        "_flagged": first("_month", rules.is_flagged(columns)),
    }
    rows = with_history(tradelines.drop("source_file", "reported_at"), panel, picks).withColumns(
        {
            "_defaulted": F.col("_first_default").isNotNull(),
            "_since_default": month - F.col("_last_bad"),
            # A flag is for good. Lateness only stands in for one, and an account that comes back had none.
            "_lost": F.col("_flagged").isNotNull() | lost,
        }
    )
    state = (
        F.when(F.col("_lost"), CHARGED_OFF)
        .when(rules.is_marked(states.EXIT_EVENT, columns), CLOSED)
        .when(bad, DEFAULT)
        .when(F.col("_defaulted") & ~rules.is_paid_off_and_closed(columns), CURED)
        .otherwise(rules.state_short_of_default(columns, panel))
    )
    return (
        rows.withColumn("state", state).withColumn("curve", _curve()).drop("_lost", "_since_default", *picks)
    )


def _curve() -> Column:
    state, days = F.col("state"), F.col("days_past_due")
    return (
        F.when(state == DEFAULT, banded(days, bands.DEFAULT_CURVES))
        .when((state == CURED) & (days >= bands.BUCKET_DAYS), banded(days, bands.RELAPSE_CURVES))
        .when(state == CURED, banded(F.col("_since_default"), bands.CURE_CURVES))
    )


def with_history(
    tradelines: DataFrame, panel: PanelSettings, more: Mapping[str, Pick] | None = None
) -> DataFrame:
    """Add `_month`, those of `HISTORY` that the rows can give, and `more` in the same pass."""
    rows = tradelines.drop(*HISTORY).withColumn("_month", month_index("as_of"))
    picks = {"_last_late": last("_month", F.col("days_past_due") >= panel.delinquent_days)}
    if "score" in tradelines.columns:
        rows = rows.withColumn("score", rules.valid_score(F.col("score"), panel))
        picks["lagged_score"] = earlier("score", panel.score_lag_months)
    rows = across_months(rows, {**picks, **(more or {})})
    return rows.withColumn("months_since_delinquent", F.col("_month") - F.col("_last_late")).drop(
        "_last_late"
    )


def bearing_on(tradelines: DataFrame, panel: PanelSettings, wanted: Collection[int]) -> DataFrame:
    """The rows that `with_standing` reads for these months. Sorting them alone saves most of its work."""
    read = sorted({month - lag for month in wanted for lag in (0, panel.score_lag_months)})
    late = F.col("days_past_due") >= panel.delinquent_days
    troubled = late | rules.in_default(tradelines.columns, panel.default_days)
    return tradelines.where(month_index("as_of").isin(read) | troubled)


def books(standing: DataFrame, panel: PanelSettings, wanted: Collection[int]) -> DataFrame:
    """The accounts on the book in these months, with a snapshot's drivers. `standing` is from `with_standing`."""
    rows = standing.where(F.col("_month").isin(*wanted) & F.col("state").isin(*ON_BOOK))
    return with_drivers(rows, panel)


def moves(standing: DataFrame) -> pd.DataFrame:
    """The rows of each `month`, by `state` and `bucket` then and at the account's next row, in `next_month`.

    One pass gives all that the reconciliation and the roll rates need.
    """
    balance, state = rules.optional("balance", standing.columns), F.col("state")
    bucket = F.when(state.isin(*ON_BOOK), banded(F.col("days_past_due"), bands.LATENESS)).otherwise(state)
    rows = standing.select(
        "account_id", "_month", state, bucket.alias("from_bucket"), balance.alias("balance")
    )
    ahead, balance = (
        {"next_month": following("_month"), "to_bucket": following("from_bucket")},
        F.col("balance"),
    )
    sums = (
        across_months(rows, ahead)
        .groupBy(F.col("_month").alias("month"), "state", "from_bucket", *ahead)
        .agg(
            F.count("*").alias("accounts"),
            total(balance).alias("balance"),
            total(rules.owed(["balance"])).alias("owed"),
            F.count_if(balance.isNull()).alias("without_balance"),
        )
    )
    return sums.toArrow().to_pandas().sort_values(sums.columns, ignore_index=True)


def reconciliation(moves: pd.DataFrame, month: int) -> pd.DataFrame:
    """Every account in its group, in the last month of `moves`. `balance` is signed, as in the file.

    `owed` leaves out credit balances, and `last_balance` is what accounts with no row that month last owed.
    """
    last = moves[moves["next_month"].isna()]
    reported = last["month"] == month
    state = last["state"].where(reported | ~last["state"].isin(ON_BOOK), NOT_REPORTED)
    figures = {name: last[name] * reported for name in ("balance", "owed", "without_balance")}
    sums = last[["accounts"]].assign(**figures, last_balance=last["balance"] * (state == NOT_REPORTED))
    group = state.map({state: name for name, own in GROUPS.items() for state in own}).rename("group")
    table = sums.groupby(group).sum().reindex(list(GROUPS), fill_value=0).round(6).reset_index()
    table.insert(0, "as_of", months.end(month))
    table.insert(4, "on_book", [own[0] in ON_BOOK for own in GROUPS.values()])
    return table


def note_gaps(groups: pd.DataFrame, columns: Collection[str], charge_off_days: int | None) -> None:
    """What the `reconciliation` of tradelines with these columns had to assume. Without lateness, no days count."""
    if "balance" in columns and (blank := groups.loc[groups["on_book"], "without_balance"].sum()):
        log.warning(
            "%s accounts on the book report no balance, and count as owing nothing. If they owe money, losses "
            "are too low: fill their balances in.",
            f"{blank:,}",
        )
    if "charged_off" not in columns and charge_off_days:
        log.info(
            "The data has no charge-off flag, so %d days past due counts as charged off.", charge_off_days
        )


def set_aside(rows: DataFrame, month: int) -> pd.DataFrame:
    """The rows and balances of a month that are in the file but in no result, by their `reason`."""
    balance = rules.optional("balance", rows.columns)
    sums = rows.where(F.col("as_of") == months.end(month)).groupBy("as_of", "reason")
    found = sums.agg(F.count("*").alias("rows"), total(balance).alias("balance"))
    return found.toArrow().to_pandas().sort_values("reason", ignore_index=True)


def total(amount: Column) -> Column:
    return F.coalesce(F.sum(amount.try_cast(MONEY)).cast("double"), F.lit(0.0))
