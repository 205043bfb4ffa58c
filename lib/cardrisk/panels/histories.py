"""Each account's months on the book beside how its time there ended, and the sums that curves are read from."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import among
from cardrisk.ingest.tradelines.schema import INTEREST
from cardrisk.panels import rules
from cardrisk.panels.bands import JUST_DEFAULTED
from cardrisk.panels.calendar import across_months, followed_until
from cardrisk.panels.drivers import DRIVERS
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows, days_late
from cardrisk.panels.states import CHARGED_OFF, CLOSED, DEFAULT, LATENESS_ONLY, LIVE, ON_BOOK
from cardrisk.runtime.operations.picks import first, last, previous
from cardrisk.settings import Period

#: The `exit` of an account that was still on the book when it was last seen.
OPEN = "open"


def of_defaulters(tradelines: DataFrame, panel: PanelSettings) -> DataFrame:
    """All the rows of the accounts that were ever in default. They are few, so they are cheap to sort."""
    bad = tradelines.where(rules.in_default(SparkRows(tradelines.columns), panel.default_days))
    return among(tradelines, bad.select("account_id"))


def histories(standing: DataFrame, reported: Sequence[int], follow_up_months: int) -> DataFrame:
    """The rows of `with_standing` up to each account's charge-off or closure, with what it `owed`, and `owed_before`.

    Each has the account's `exit`, `exit_month`, the amount `lost` then, and its first `default_month` and the
    amount `at_default`. As in the charge-off share, an account that vanishes in default, or stays in it for the
    whole follow-up, counts as charged off.
    """
    month, state = F.col("_month"), F.col("state")
    row = F.struct(month.alias("month"), state, "owed")
    ends = {
        "_left": first(row, ~state.isin(*ON_BOOK), until=None),
        "_last": last(row, until=None),
        "_default": first(row, F.col("_defaulted") | (state == CHARGED_OFF), until=None),
        "_sound": last("_month", state.isin(*ON_BOOK) & (state != DEFAULT), until=None),
    }
    rows = _with_owed(standing.drop(*DRIVERS), follow_up_months)
    rows = across_months(rows, {**ends, "owed_before": previous("owed")})
    rows = rows.withColumn("_last", F.coalesce("_left", "_last")).where(month <= F.col("_last.month"))
    return rows.withColumns(_ending(reported)).drop(*ends)


def balances_between(states: DataFrame, start: int, end: int, follow_up_months: int) -> DataFrame:
    """The rows of `histories` from one month to another, without how each ended. `states` is from `with_state`.

    `owed_before` holds from an account's second row in those months.
    """
    month, state = F.col("_month"), F.col("state")
    # Of the earlier rows, only a closure or those of a defaulter can bear on these months.
    rows = states.where((month <= end) & ((month >= start) | F.col("_ever_bad") | (state == CLOSED)))
    read = (
        "account_id",
        "_month",
        "state",
        "balance",
        "charge_off_amount",
        "payment",
        *INTEREST,
        LATENESS_ONLY,
    )
    rows = _with_owed(rows.select(*(name for name in read if name in rows.columns)), follow_up_months)
    picks = {"_left": first("_month", ~state.isin(*ON_BOOK), until=-1), "owed_before": previous("owed")}
    return across_months(rows, picks, month >= start).where(F.col("_left").isNull()).drop("_left")


def _with_owed(standing: DataFrame, follow_up_months: int) -> DataFrame:
    x = SparkRows(standing.columns)
    state, owed, amount = F.col("state"), rules.exposure(x), x["charge_off_amount"]
    past = {
        "_before": last(owed, rules.is_priced(x), until=-1),
        "_good": last("_month", state != DEFAULT),
        "first_month": first("_month"),
    }
    # A debt that is charged off or sold is often reported with a zero balance.
    written_off = F.coalesce(F.when(amount > 0, amount), F.when(owed > 0, owed), "_before")
    owed = F.when(state == CHARGED_OFF, written_off).otherwise(owed)
    overdue = (state == DEFAULT) & (F.col("_month") - F.coalesce("_good", "first_month") > follow_up_months)
    changes = {
        "owed": F.when(owed < 0, 0.0).when(overdue, F.coalesce(owed, "_before")).otherwise(owed),
        "state": F.when(overdue, CHARGED_OFF).otherwise(state),
    }
    return across_months(standing, past, stay_sorted=True).withColumns(changes).drop("_before", "_good")


def _ending(reported: Sequence[int]) -> dict[str, Column]:
    end, default = F.col("_last"), F.col("_default")
    vanished = (end["state"] == DEFAULT) & (end["month"] < reported[-1])
    lost, defaulted = vanished | (end["state"] == CHARGED_OFF), default["month"] <= end["month"]
    next_report = F.least(end["month"] + months.usual_gap(reported), F.lit(reported[-1]))
    return {
        "exit": F.when(lost, CHARGED_OFF).when(end["state"] == CLOSED, CLOSED).otherwise(OPEN),
        "exit_month": F.when(vanished, next_report).otherwise(end["month"]),
        "lost": F.coalesce(F.when(lost, end["owed"]), F.lit(0.0)),
        "stays_in_default": F.coalesce(F.col("_sound") < F.col("_month"), F.lit(True)),
        "default_month": F.when(defaulted, default["month"]),
        "at_default": F.when(defaulted, default["owed"]),
    }


def curve_sums(
    rows: DataFrame, wanted: Column, amount: str = "lost", excluded: Sequence[Period] = ()
) -> pd.DataFrame:
    """Account-months since a default by `curve`, `exit` and the `months` to it: rows, balance and `lost`.

    Only `wanted` rows start a curve, and `amount` names the column that says what each lost. An account that is
    still on the book when an `excluded` period begins is followed only until then. `lost_uncured` is the part that
    was lost with no month out of default in between.
    """
    month = F.col("_month")
    is_new = (month == F.col("default_month")) & (month > F.col("first_month"))
    curves = F.explode(F.array("curve", F.when(is_new, JUST_DEFAULTED))).alias("curve")
    end = F.least("exit_month", followed_until(excluded, month))
    censored = end < F.col("exit_month")
    starts = rows.where(wanted & F.col("state").isin(*ON_BOOK) & F.col("owed").isNotNull()).select(
        curves,
        (end - month).alias("months"),
        F.when(censored, OPEN).otherwise(F.col("exit")).alias("exit"),
        "owed",
        F.when(censored, 0.0).otherwise(F.col(amount)).alias("lost"),
        "stays_in_default",
    )
    uncured = F.sum(F.when(F.col("stays_in_default"), F.col("lost")).otherwise(0.0)).alias("lost_uncured")
    sums = F.count("*").alias("rows"), F.sum("owed").alias("balance"), F.sum("lost").alias("lost"), uncured
    return collected(starts.where(F.col("curve").isNotNull()).groupBy("curve", "months", "exit").agg(*sums))


def timing_sums(rows: DataFrame, wanted: Column, panel: PanelSettings, last_month: int) -> pd.DataFrame:
    """First defaults within a period of any month, by lateness then, the `months` to them, and if lost `at_once`."""
    month, wait = F.col("_month"), F.col("default_month") - F.col("_month")
    whole_period = (month + panel.step_months <= last_month) & (month % panel.default_every == 0)
    starts = rows.where(
        wanted & whole_period & F.col("state").isin(*LIVE) & wait.between(1, panel.step_months)
    )
    at_once = (F.col("exit") == CHARGED_OFF) & (F.col("exit_month") == F.col("default_month"))
    keys = (
        days_late(F.col("days_past_due")).alias("days_past_due"),
        wait.alias("months"),
        at_once.alias("at_once"),
    )
    return collected(
        starts.groupBy(*keys).agg(F.count("*").alias("rows"), F.sum("at_default").alias("balance"))
    )


def booked_charge_offs(rows: DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """The accounts and amounts charged off by each report. An account that is first seen so is not among them.

    The columns `by` are as they stood in the account's last month on the book.
    """
    accounts = (
        rows.where(F.col("state").isin(*ON_BOOK) & (F.col("exit") == CHARGED_OFF))
        .groupBy("account_id", F.col("exit_month").alias("as_of"))
        .agg(F.max("lost").alias("lost"), *(F.max_by(name, "_month").alias(name) for name in by))
    )
    lost = accounts.groupBy("as_of", *by)
    table = collected(lost.agg(F.count("*").alias("accounts"), F.sum("lost").alias("charge_offs")))
    return table.assign(as_of=table["as_of"].map(months.end))


def collected(sums: DataFrame) -> pd.DataFrame:
    # Sums of doubles vary in their last digits with the order of the rows.
    return sums.toArrow().to_pandas().round(4).sort_values(sums.columns, ignore_index=True)
