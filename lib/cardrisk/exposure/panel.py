"""The defaults panel: each first default beside the account and its owner some months earlier.

Defaults are few, so they are found first and the rest is joined to them. Rows are paired by calendar.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.scoring import with_scores
from cardrisk.exposure.drivers import (
    FORMULAS,
    RATE,
    SEGMENTS,
    STATUSES,
    Layout,
    describe,
    measures,
    row_drivers,
)
from cardrisk.frames import among, joined, with_columns
from cardrisk.panels import rules
from cardrisk.panels.calendar import month_end, month_index
from cardrisk.panels.spark_rows import SparkRows, owed
from cardrisk.runtime.operations.picks import first, last, with_picks

HORIZONS = (12, 9, 6, 3)
CARRIED = (
    "account_id",
    "consumer_id",
    "as_of",
    "days_past_due",
    "balance",
    "credit_limit",
    "opened_on",
    "closed_on",
    "product",
    "score",
    "past_due_amount",
    "payment",
    "high_balance",
    "charge_off_amount",
)
QUARTER = 3


def first_defaults(tradelines: DataFrame, days: int, every: int = 1) -> DataFrame:
    """Each defaulted account's `_default_month`. Unless it is flagged, the month's index divides by `every`."""
    x = SparkRows(tradelines.columns)
    defaulted = tradelines.where(rules.in_default(x, days) & rules.can_default(x, every))
    return defaulted.groupBy("account_id").agg(F.min(x.month("as_of")).alias("_default_month"))


def trace(
    tradelines: DataFrame, firsts: DataFrame, horizons: Collection[int], extra: Sequence[str] = ()
) -> DataFrame:
    """The rows at each horizon before a first default, and at horizon 0 the default's own row."""
    x, lag = SparkRows(tradelines.columns), F.col("horizon_months")
    history = joined(tradelines, firsts, ["account_id"]).select(
        *(name for name in CARRIED if name in x),
        *(F.col(name).cast("double") for name in extra if name not in CARRIED),
        month_end(F.col("_default_month")).alias("default_on"),
        (F.col("_default_month") - month_index("as_of")).alias("horizon_months"),
        rules.is_priced(x).alias("_priced"),
        rules.is_wiped(x).alias("_wiped"),
    )
    outcome = {
        "_owed": first(rules.exposure(x), until=None),
        "_was_wiped": first("_wiped", until=None),
        "_before": first("balance", F.col("_priced") & (lag > 0), until=None),
        "default_credit_limit": first("credit_limit", until=None),
        "_seen_before": last(lag > 0, until=None),
    }
    # By horizon, an account's first row is the default's own.
    wanted = (lag == 0) | (lag.isin(*horizons) & F.col("_priced"))
    rows = with_picks(history.where(lag >= 0), "account_id", "horizon_months", outcome, wanted)
    amount = rules.amount_at_default(SparkRows(rows.columns), "_owed", "_was_wiped", "_before")
    spent = "_priced", "_wiped", "_owed", "_was_wiped", "_before"
    return rows.withColumn("ead", x.at_least(amount, 0.0)).drop(*spent)


def tally(traced: DataFrame) -> pd.DataFrame:
    """Rows by default month and horizon, and by what is known of the default."""
    keys = (
        month_index("default_on").alias("month"),
        F.col("horizon_months"),
        F.col("_seen_before").alias("seen_before"),
        F.col("ead").isNotNull().alias("known"),
        F.col("ead").eqNullSafe(0.0).alias("zero"),
    )
    return traced.groupBy(*keys).agg(F.count("*").alias("rows")).toArrow().to_pandas()


def live_accounts(tradelines: DataFrame, firsts: DataFrame) -> dict[int, int]:
    """By month, the accounts that have not yet defaulted and are not closed and paid off."""
    month = month_index("as_of")
    rows = tradelines.where(~rules.is_paid_off_and_closed(SparkRows(tradelines.columns)))
    live = joined(rows, firsts, ["account_id"], outer=True).where(
        F.coalesce(F.col("_default_month") > month, F.lit(True))
    )
    return {row[0]: row[1] for row in live.groupBy(month).count().collect()}


def default_rates(defaults: Mapping[int, int], live: Mapping[int, int], seen: Sequence[int]) -> pd.DataFrame:
    """New defaults over the quarter up to each month, as a share of the accounts live at its start.

    `seen` lists the months in which a default can show. A longer gap between them is scaled to a quarter.
    """
    rows = []
    for month in seen:
        start = max((m for m in seen if m <= month - QUARTER), default=None)
        if start is not None and live.get(start):
            count = sum(defaults.get(m, 0) for m in range(start + 1, month + 1))
            rate = count / live[start] * QUARTER / (month - start)
            rows.append((months.end(month), month - start, live[start], count, rate))
    return pd.DataFrame(rows, columns=["as_of", "months", "accounts", "defaults", RATE])


def build_defaults(traced: DataFrame, tradelines: DataFrame, layout: Layout) -> DataFrame:
    """One row for each default and horizon that can be traced, with its drivers and measures."""
    rows = traced.where((F.col("horizon_months") > 0) & F.col("ead").isNotNull()).drop("_seen_before")
    if "consumer_id" in rows.columns:
        owners = among(tradelines, rows.select("consumer_id", "as_of"))
        rows = _with_consumer_totals(rows, owners)
    derived = [*row_drivers(rows.columns), RATE, *layout.periods, *FORMULAS, "segment", "status"]

    def derive(batch: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
        found = describe(batch, layout)
        codes = {name: found[name].cat.codes for name in ("segment", "status")}
        return {**dict(found), **measures(found), **codes}

    rows = with_scores(rows, [name for name in rows.columns if name not in derived], derived, derive)
    return rows.withColumns({"segment": _label("segment", SEGMENTS), "status": _label("status", STATUSES)})


def with_context(accounts: DataFrame, tradelines: DataFrame, layout: Layout, month: int) -> DataFrame:
    """The accounts' rows at a month index, with the drivers that one row cannot give.

    Consumer totals are over all of `tradelines`, so `accounts` can be a sample, or the live accounts alone.
    """
    then = F.col("as_of") == F.lit(months.end(month))
    rows = accounts.where(then)
    if "consumer_id" in rows.columns and "consumer_id" in tradelines.columns:
        rows = _with_consumer_totals(rows, tradelines.where(then))
    calendar = {name: float(v[0]) for name, v in layout.calendar(np.array([month]), layout.horizon).items()}
    return with_columns(
        rows, {n: F.lit(None if np.isnan(v) else v).cast("double") for n, v in calendar.items()}
    )


def _with_consumer_totals(rows: DataFrame, tradelines: DataFrame) -> DataFrame:
    """Totals over open cards. They are summed before the join, so a consumer with many cards costs no more."""
    x, keys = SparkRows(tradelines.columns), ["consumer_id", "as_of"]
    is_open, balance = ~rules.is_closed(x) & ~x.flag("charged_off"), owed(tradelines.columns)
    measured = is_open & (F.col("credit_limit") > 0) & F.col("balance").isNotNull()
    used = F.sum(F.when(measured, balance)) / F.sum(F.when(measured, F.col("credit_limit")))
    priced = F.count_if(is_open & ~rules.is_priced(x)) == 0
    totals = (
        tradelines.where(F.col("consumer_id").isNotNull())
        .groupBy(*keys)
        .agg(
            F.when(priced, F.sum(F.when(is_open, balance).otherwise(0.0))).alias("consumer_balance"),
            F.when(priced, used).alias("consumer_utilization"),
            F.sum(is_open.cast("double")).alias("consumer_accounts"),
        )
    )
    return joined(rows.drop(*totals.columns[len(keys) :]), totals, keys, outer=True)


def _label(name: str, labels: Sequence[str]) -> Column:
    return F.try_element_at(F.array(*map(F.lit, labels)), F.col(name).cast("int") + 1)
