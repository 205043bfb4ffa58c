"""What became of each first default within a fixed window, summed by the month of default.

No row after an account's window is read, so a cohort is the same whenever it is computed.
"""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.panels import states
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import PanelSettings

#: Values of `outcome`. The first two cannot be followed; the others say how the account was last seen.
UNTIMED, NO_DOLLARS = "in default when first seen", "nothing known to be owed at default"
CHARGED_OFF, IN_DEFAULT, CURED, PAID_OFF = "charged off", "still in default", "cured", "paid off and closed"


def default_cohorts(
    tradelines: DataFrame, panel: PanelSettings, window: int, charge_off_days: int
) -> DataFrame:
    """Columns default_month, outcome, months_followed, ever_cured, accounts, at_default and at_end."""
    accounts = _accounts(_from_default(tradelines, panel, window, charge_off_days))
    keys = ["default_month", "outcome", "months_followed", "ever_cured"]
    sums = [F.sum(name).alias(name) for name in ("at_default", "at_end")]
    return accounts.groupBy(*keys).agg(F.count("*").alias("accounts"), *sums)


def _is_charged_off(columns: Collection[str], days: int) -> Column:
    marked = F.col("charged_off") if "charged_off" in columns else F.col("days_past_due") >= days
    return F.coalesce(marked | (states.optional("charge_off_amount", columns) > 0), F.lit(False))


def _from_default(
    tradelines: DataFrame, panel: PanelSettings, window: int, charge_off_days: int
) -> DataFrame:
    columns, month, account = tradelines.columns, F.col("month"), Window.partitionBy("account_id")
    rows = tradelines.select(
        "account_id",
        month_index("as_of").alias("month"),
        states.in_default(columns, panel.default_days).alias("bad"),
        _is_charged_off(columns, charge_off_days).alias("lost"),
        states.is_paid_off_and_closed(columns).alias("paid"),
        states.exposure(columns).alias("owed"),
        states.optional("charge_off_amount", columns).alias("amount"),
    )
    counts = month % panel.default_every == 0
    firsts = {
        "first_month": F.min(F.when(counts, month)).over(account),
        "default_month": F.min(F.when(counts & F.col("bad"), month)).over(account),
    }
    rows = rows.withColumns(firsts).where((month - F.col("default_month")).between(0, window))
    return rows.withColumn("lost_month", F.min(F.when(F.col("lost"), month)).over(account))


def _accounts(rows: DataFrame) -> DataFrame:
    month, owed = F.col("month"), F.col("owed")
    alive = F.coalesce(month <= F.col("lost_month"), F.lit(True))
    last_state = F.when(F.col("bad"), IN_DEFAULT).when(F.col("paid"), PAID_OFF).otherwise(CURED)
    accounts = rows.groupBy("account_id", "first_month", "default_month", "lost_month").agg(
        F.max(F.when(month == F.col("default_month"), owed)).alias("at_default"),
        F.max(F.when(alive, month)).alias("last_month"),
        F.max_by(last_state, month).alias("last_state"),
        F.max(alive & ~F.col("bad")).alias("ever_cured"),
        F.min_by("amount", F.when(F.col("amount") > 0, month)).alias("amount"),
        # A debt that is charged off or sold is often reported with a zero balance.
        F.max_by(owed, F.when(alive & (owed > 0), month)).alias("last_owed"),
    )
    outcome = (
        F.when(F.col("default_month") == F.col("first_month"), UNTIMED)
        .when(F.coalesce("at_default", F.lit(0.0)) <= 0, NO_DOLLARS)
        .when(F.col("lost_month").isNotNull(), CHARGED_OFF)
        .otherwise(F.col("last_state"))
    )
    return accounts.select(
        "default_month",
        outcome.alias("outcome"),
        (F.col("last_month") - F.col("default_month")).alias("months_followed"),
        "ever_cured",
        F.greatest("at_default", F.lit(0.0)).alias("at_default"),
        F.coalesce("amount", "last_owed", F.lit(0.0)).alias("at_end"),
    )
