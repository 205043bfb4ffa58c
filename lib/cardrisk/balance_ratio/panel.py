"""Balance ratios: an account's balance at the end of a horizon over its balance at the start."""

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.estimation.samples import MOST_CELLS
from cardrisk.frames import joined, ratio
from cardrisk.modelling.fitting import in_window
from cardrisk.panels.calendar import month_index
from cardrisk.panels.marks import has_filled_rows
from cardrisk.panels.spark_rows import optional
from cardrisk.panels.states import CLOSED, CURRENT, CURRENT_HIGH, CURRENT_LOW, DEFAULT, DELINQUENT, LIVE
from cardrisk.runtime.operations.quantiles import quantiles

YEAR = 12
#: The outcomes that the paper describes, and follows for a year.
LATE_OR_DEFAULT = (DELINQUENT, DEFAULT)
CENTILES = (20, 40, 50, 60, 80)
BIN_WIDTH, LARGEST_DRAWN = 0.05, 4.0


def with_horizons(transitions: DataFrame, period: int, last_month: int) -> DataFrame:
    """Each period, and each year that ends in delinquency or default, told apart by `horizon_months`.

    A year keeps the drivers of its first period. One that would end after `last_month` is left out whole.
    """
    periods = transitions.withColumn("horizon_months", F.lit(period))
    if period == YEAR:
        return periods
    back = F.explode(F.sequence(F.lit(0), F.lit(YEAR - period), F.lit(period))).alias("back")
    ends = transitions.where(F.col("to_state").isin(*LATE_OR_DEFAULT)).select(
        "account_id", "as_of", "to_state", "end_balance", back
    )
    ends = ends.where((F.col("to_state") == DEFAULT) | (F.col("back") == YEAR - period))
    ends = ends.select(
        "account_id", "to_state", "end_balance", (month_index("as_of") - F.col("back")).alias("_start")
    )
    starts = transitions.drop("to_state", "end_balance").withColumn("_start", month_index("as_of"))
    years = joined(starts.where(F.col("_start") + YEAR <= last_month), ends, ["account_id", "_start"])
    return periods.unionByName(years.drop("_start").withColumn("horizon_months", F.lit(YEAR)))


def usable(rows: DataFrame, settings: BalanceRatioSettings) -> DataFrame:
    """The rows inside the fit window that have a balance at both ends. A closed account ends at zero."""
    horizon = F.col("horizon_months")
    rows = rows.where(in_window(settings, month_index("as_of") + horizon, horizon))
    rows = rows.withColumn(
        "end_balance", F.when(F.col("to_state") == CLOSED, 0.0).otherwise(F.col("end_balance"))
    )
    rows = rows.where(F.col("balance").isNotNull())
    return (_evened(rows) if has_filled_rows(rows) else rows).where(F.col("end_balance").isNotNull())


def _evened(rows: DataFrame) -> DataFrame:
    """Where a payment history hides the ending balances of a share of survivors, exits lose that share of weight.

    Otherwise the period would seem to be mostly defaults and closures.
    """
    keys, live, weight = ["as_of", "horizon_months"], F.col("to_state").isin(*LIVE), F.col("weight")
    known = F.sum(F.when(F.col("end_balance").isNotNull(), weight).otherwise(0.0)) / F.sum(weight)
    rows = joined(rows, rows.where(live).groupBy(*keys).agg(known.alias("_known")), keys, outer=True)
    evened = F.when(live, weight).otherwise(weight * F.coalesce("_known", F.lit(1.0)))
    return rows.withColumn("weight", evened).where(weight > 0).drop("_known")


def dollar_sums(columns: list[str]) -> list[Column]:
    """Weighted dollars at both ends: of accounts with a balance, of idle ones, and of idle ones with a limit."""
    start, end, limit = (
        F.col("balance"),
        F.greatest("end_balance", F.lit(0.0)),
        optional("credit_limit", columns),
    )

    def total(name: str, condition: Column, value: Column) -> Column:
        return F.sum(F.when(condition, value * F.col("weight")).otherwise(0.0)).alias(name)

    return [
        total("_start", start > 0, start),
        total("_end", start > 0, end),
        total("_idle", start <= 0, F.lit(1.0)),
        total("_idle_end", start <= 0, end),
        total("_idle_limited", (start <= 0) & (limit > 0), F.lit(1.0)),
        total("_idle_limit", (start <= 0) & (limit > 0), limit),
        total("_idle_limit_end", (start <= 0) & (limit > 0), end),
    ]


def collected_if_few(cells: DataFrame, keys: list[str]) -> DataFrame | pd.DataFrame:
    """On the driver and in order, if they fit there."""
    if (found := cells.limit(MOST_CELLS + 1).toArrow()).num_rows > MOST_CELLS:
        return cells
    return found.sort_by([(name, "ascending") for name in keys]).to_pandas(strings_to_categorical=True)


def _late_or_default_ratios(transitions: DataFrame) -> DataFrame:
    state = F.col("from_state")
    groups = F.when(state.isin(CURRENT_LOW, CURRENT_HIGH), F.array(state, F.lit(CURRENT))).otherwise(
        F.array(state)
    )
    growth = ratio(F.greatest("end_balance", F.lit(0.0)), F.col("balance"))
    rows = transitions.where(
        F.col("to_state").isin(*LATE_OR_DEFAULT) & (F.col("balance") > 0) & F.col("end_balance").isNotNull()
    )
    return rows.select(F.explode(groups).alias("from_state"), "to_state", growth.alias("ratio"))


def ratio_statistics(transitions: DataFrame) -> pd.DataFrame:
    """Table 6."""
    rows, groups = _late_or_default_ratios(transitions), ["from_state", "to_state"]
    keyed = rows.select(*groups, F.xxhash64(*groups).alias("key"), F.col("ratio").alias("value"))
    moments = F.count("*").alias("rows"), F.mean("value").alias("mean"), F.std("value").alias("std")
    table = keyed.groupBy(*groups, "key").agg(*moments).toArrow().to_pandas()
    centiles = quantiles(keyed, {f"p{c}": c / 100 for c in CENTILES}, interpolate=False)
    table = table.join(centiles, on="key").drop(columns="key")
    return table.sort_values(["to_state", "from_state"], ignore_index=True)


def ratio_density(transitions: DataFrame) -> pd.DataFrame:
    """Chart 5, as a histogram. Ratios above `LARGEST_DRAWN` count in the total and are not listed."""
    position = F.floor(F.least("ratio", F.lit(LARGEST_DRAWN + BIN_WIDTH)) / BIN_WIDTH).alias("bin")
    counts = (
        _late_or_default_ratios(transitions)
        .groupBy("from_state", "to_state", position)
        .count()
        .toArrow()
        .to_pandas()
    )
    total = counts.groupby(["from_state", "to_state"])["count"].transform("sum")
    table = counts.assign(
        ratio=((counts["bin"] + 0.5) * BIN_WIDTH).round(6), density=counts["count"] / total / BIN_WIDTH
    )
    table = table.loc[table["ratio"] < LARGEST_DRAWN, ["from_state", "to_state", "ratio", "density"]]
    return table.sort_values(list(table), ignore_index=True)
