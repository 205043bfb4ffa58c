"""Where each account stands in a month, whatever its past.

The papers' panels stop at an account's first default. These rows go on, so that they add up to the file.
"""

import logging
from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import joined
from cardrisk.panels import bands, rules, states
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.driver_columns import History, with_drivers, with_history
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows, banded, optional, owed
from cardrisk.panels.states import CHARGED_OFF, CLOSED, CURED, DEFAULT, LIVE, ON_BOOK
from cardrisk.runtime.operations.picks import first, following, last, previous
from cardrisk.tidy import segment_keys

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
#: An account that is this many months old when it is first reported was bought, and is not new.
NEW_MONTHS = 12
#: The days late from which `book_months` sums balances.
LATE = {"late_30": 30, "late_60": 60, "late_90": 90}
#: Sums of decimals are exact in any order, where doubles drift by cents over a bureau.
MONEY = "decimal(28, 6)"


def narrowed(tradelines: DataFrame, *more: str) -> DataFrame:
    """For sums that need no drivers, and so need not sort them."""
    kept = *STANDING, *more, *segment_keys(tradelines.columns)
    return tradelines.select(*(name for name in tradelines.columns if name in kept))


def with_standing(tradelines: DataFrame, panel: PanelSettings, charge_off_days: int) -> DataFrame:
    """Add `_month`, the drivers with history, the `state` on the book, and a defaulted account's `curve`.

    A row reads no later one. `_defaulted` says whether a default has counted by then.
    """
    x = SparkRows(tradelines.columns, panel)
    picks = {name: first("_month", test) for name, test in _events(x).items()}
    picks["_last_bad"] = last("_month", rules.in_default(x, panel.default_days))
    rows = with_history(tradelines.drop("source_file", "reported_at"), panel, picks)
    return rows.withColumns(_state(x, charge_off_days)).withColumn("curve", _curve()).drop(*picks)


def with_state(tradelines: DataFrame, panel: PanelSettings, charge_off_days: int) -> DataFrame:
    """Add only the `_month`, `state` and `_defaulted` of `with_standing`, and whether the account is `_ever_bad`.

    It sorts nothing, since a state depends on the past only through two dates of the few accounts that defaulted.
    """
    x, rows = SparkRows(tradelines.columns, panel), tradelines.withColumn("_month", month_index("as_of"))
    firsts = {name: F.min(F.when(test, F.col("_month"))).alias(name) for name, test in _events(x).items()}
    bad = rows.where(rules.in_default(x, panel.default_days)).groupBy("account_id").agg(*firsts.values())
    rows = joined(rows, bad.withColumn("_ever_bad", F.lit(True)), ["account_id"], outer=True)
    return rows.withColumns({**_state(x, charge_off_days), "_ever_bad": x.holds(F.col("_ever_bad"))}).drop(
        *firsts
    )


def _events(x: SparkRows) -> dict[str, Column]:
    """The rows whose first month `_state` reads. Each is in default."""
    counts = rules.in_default(x, x.panel.default_days) & rules.can_default(x, x.panel.default_every)
    return {"_first_default": counts, "_flagged": rules.is_flagged(x)}


def _state(x: SparkRows, charge_off_days: int) -> dict[str, Column]:
    bad = rules.in_default(x, x.panel.default_days)
    defaulted, flagged = (x.holds(F.col(name) <= F.col("_month")) for name in _events(x))
    state = (
        # A flag is for good. Lateness only stands in for one, and an account that comes back had none.
        F.when(flagged | (bad & rules.is_charged_off(x, charge_off_days)), CHARGED_OFF)
        .when(x.flag(states.EXIT_EVENT), CLOSED)
        .when(bad, DEFAULT)
        .when(defaulted & ~rules.is_paid_off_and_closed(x), CURED)
        .otherwise(rules.state_short_of_default(x))
    )
    return {"_defaulted": defaulted, "state": state}


def _curve() -> Column:
    state, days = F.col("state"), F.col("days_past_due")
    return (
        F.when(state == DEFAULT, banded(days, bands.DEFAULT_CURVES))
        .when((state == CURED) & (days >= bands.BUCKET_DAYS), banded(days, bands.RELAPSE_CURVES))
        .when(state == CURED, banded(F.col("_month") - F.col("_last_bad"), bands.CURE_CURVES))
    )


def bearing_on(tradelines: DataFrame, panel: PanelSettings, wanted: Collection[int]) -> DataFrame:
    """The rows that `with_standing` reads for these months. Sorting them alone saves most of its work."""
    past = History(tradelines.columns, panel)
    read = sorted({month - lag for month in wanted for lag in (0, *past.lags)})
    notable = reduce(or_, past.tests, rules.in_default(past, panel.default_days))
    return tradelines.where(month_index("as_of").isin(read) | notable)


def books(standing: DataFrame, panel: PanelSettings, wanted: Collection[int]) -> DataFrame:
    """The accounts on the book in these months, with a snapshot's drivers. `standing` is from `with_standing`."""
    rows = standing.where(F.col("_month").isin(*wanted) & F.col("state").isin(*ON_BOOK))
    return with_drivers(rows, panel)


def is_young(columns: Collection[str]) -> Column:
    """Whether an account counts as new if this row is its first."""
    if "opened_on" not in columns:
        return F.lit(True)
    return F.coalesce(month_index("as_of") - month_index("opened_on") < NEW_MONTHS, F.lit(True))


def moves(standing: DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of each `month`, by `state` and `bucket` then and at the account's next row, in `next_month`.

    One pass gives all that the reconciliation, the roll rates, `book_months` and the check for sales need. An account
    is `emptied` if its next row is the first to be closed, or to owe nothing.
    """
    x, state = SparkRows(standing.columns), F.col("state")
    bucket = F.when(state.isin(*ON_BOOK), banded(F.col("days_past_due"), bands.LATENESS)).otherwise(state)
    rows = standing.select(
        "account_id",
        "_month",
        state,
        bucket.alias("from_bucket"),
        x["balance"].alias("balance"),
        rules.is_closed(x).alias("_closed"),
        is_young(standing.columns).alias("_young"),
        optional("recovery_amount", standing.columns).alias("recoveries"),
        *by,
    )
    ahead = {"next_month": following("_month"), "to_bucket": following("from_bucket")}
    balance, owing, then = F.col("balance"), owed(["balance"]), F.col("_next_balance")
    emptied = ((balance > 0) & (then <= 0)) | (F.col("_next_closed") & ~F.col("_closed"))
    around = {
        "_next_balance": following("balance"),
        "_next_closed": following("_closed"),
        "_previous_month": previous("_month"),
    }
    sums = (
        across_months(rows, ahead | around)
        .groupBy(F.col("_month").alias("month"), "state", "from_bucket", *ahead, *by)
        .agg(
            F.count("*").alias("accounts"),
            F.count_if(F.col("_young") & F.col("_previous_month").isNull()).alias("new_accounts"),
            F.when(F.count("recoveries") > 0, total(F.col("recoveries"))).alias("recoveries"),
            total(balance).alias("balance"),
            total(owing).alias("owed"),
            F.count_if(balance.isNull()).alias("without_balance"),
            F.count_if(emptied).alias("emptied"),
            total(F.when(emptied, owing)).alias("emptied_owed"),
            total(F.when(then > 0, then)).alias("next_owed"),
        )
    )
    return sums.toArrow().to_pandas().sort_values(sums.columns, ignore_index=True)


def book_months(moves: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The book at the end of each month of `moves`, by `state`. Only accounts on the book count in its stocks.

    It cannot be told which of the first month's accounts are new.
    """
    on_book = moves["state"].isin(ON_BOOK)
    days = moves["from_bucket"].map(dict(zip(bands.LATENESS.labels, bands.DAYS_LATE, strict=True)))
    figures = {
        "accounts": moves["accounts"] * on_book,
        "new_accounts": moves["new_accounts"].where(moves["month"] > moves["month"].min()),
        "balance": moves["owed"] * on_book,
        **{name: moves["owed"] * (days >= first) for name, first in LATE.items()},
        "recoveries": moves["recoveries"].astype(float),
    }
    rows = moves[[*by, "state"]].assign(as_of=moves["month"].map(months.end), **figures)
    return rows.groupby(["as_of", *by, "state"], dropna=False).sum(min_count=1).round(6).reset_index()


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
    balance = optional("balance", rows.columns)
    sums = rows.where(F.col("as_of") == months.end(month)).groupBy("as_of", "reason")
    found = sums.agg(F.count("*").alias("rows"), total(balance).alias("balance"))
    return found.toArrow().to_pandas().sort_values("reason", ignore_index=True)


def total(amount: Column) -> Column:
    return F.coalesce(F.sum(amount.try_cast(MONEY)).cast("double"), F.lit(0.0))
