"""What became of each first default within a fixed window, summed by the month of default.

No row after an account's window is read, so a cohort is the same whenever it is computed.
"""

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.lgd.settings import LgdSettings
from cardrisk.panels import rules, states
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.histories import of_defaulters
from cardrisk.panels.marks import hides_charge_offs
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.runtime.operations.picks import first, last

#: Values of `outcome`. The first two cannot be followed; the others say how the account was last seen.
UNTIMED, NO_DOLLARS = "in default when first seen", "nothing known to be owed at default"
CHARGED_OFF, IN_DEFAULT, CURED, PAID_OFF = "charged off", "still in default", "cured", "paid off and closed"


def first_defaults(
    tradelines: DataFrame, panel: PanelSettings, window: int, charge_off_days: int
) -> DataFrame:
    """A row for each, with default_month, outcome, months_followed, ever_cured, at_default and at_end."""
    return _accounts(_from_default(of_defaulters(tradelines, panel), panel, window, charge_off_days))


def default_cohorts(
    tradelines: DataFrame, panel: PanelSettings, window: int, charge_off_days: int
) -> DataFrame:
    """The `first_defaults` that are alike in all but their amounts, summed, with their count of `accounts`."""
    accounts = first_defaults(tradelines, panel, window, charge_off_days)
    keys = ["default_month", "outcome", "months_followed", "ever_cured"]
    sums = [F.sum(name).alias(name) for name in ("at_default", "at_end")]
    return accounts.groupBy(*keys).agg(F.count("*").alias("accounts"), *sums)


def collect_cohorts(
    tradelines: DataFrame, panel: PanelSettings, settings: LgdSettings
) -> pd.DataFrame | None:
    """`default_cohorts` in pandas, or None if the share is configured or the tradelines cannot show it."""
    if settings.charge_off_share is not None or "balance" not in tradelines.columns:
        return None
    if hides_charge_offs(tradelines, settings.charge_off_days):
        return None
    sums = default_cohorts(tradelines, panel, settings.follow_up_months, settings.charge_off_days)
    # Sums of doubles vary in their last digits with the order of the rows.
    return sums.toArrow().to_pandas().sort_values(sums.columns).round(4)


def _from_default(
    tradelines: DataFrame, panel: PanelSettings, window: int, charge_off_days: int
) -> DataFrame:
    x, month = SparkRows(tradelines.columns), F.col("_month")
    rows = tradelines.select(
        "account_id",
        month_index("as_of").alias("_month"),
        rules.in_default(x, panel.default_days).alias("bad"),
        rules.can_default(x, panel.default_every).alias("counts"),
        rules.is_charged_off(x, charge_off_days).alias("lost"),
        rules.is_paid_off_and_closed(x).alias("paid"),
        x.flag(states.EXIT_EVENT).alias("left"),
        rules.is_priced(x).alias("priced"),
        rules.is_wiped(x).alias("wiped"),
        rules.exposure(x).alias("owed"),
        x["balance"].alias("balance"),
        x["charge_off_amount"].alias("amount"),
    )
    counts = F.col("counts")
    picks = {
        "first_month": first("_month", counts),
        "default_month": first("_month", counts & F.col("bad")),
        "before": last("balance", F.col("priced"), until=-1),
    }
    rows = across_months(rows, picks).where(month - F.col("default_month") <= window)
    rows = rows.withColumn(
        "owed", rules.amount_at_default(SparkRows(rows.columns), "owed", "wiped", "before")
    )
    return across_months(rows, {"lost_month": first("_month", F.col("lost"), until=None)})


def _accounts(rows: DataFrame) -> DataFrame:
    month, owed = F.col("_month"), F.col("owed")
    alive = F.coalesce(month <= F.col("lost_month"), F.lit(True))
    last_state = (
        F.when(F.col("bad") & ~F.col("left"), IN_DEFAULT).when(F.col("paid"), PAID_OFF).otherwise(CURED)
    )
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
