"""Snapshots: each account at each snapshot month, with its past and with what its next period brought.

The tradelines are sorted by account once. Rows are paired by calendar.
"""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.panels import rules, states
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.driver_columns import History, check_own_drivers, with_drivers
from cardrisk.panels.settings import PanelSettings, SampleSettings
from cardrisk.panels.spark_rows import SparkRows, optional
from cardrisk.panels.states import CLOSED, DEFAULT, LIVE
from cardrisk.runtime.operations.picks import Pick, first, last

#: Values of `follow_up`, which says what became of each snapshot row.
OBSERVED, CENSORED, EXITED = "observed", "censored", "in default or closed"
UNFINISHED = "step ends after the data"
UNSEEN = "step ends in a month with no data"
NOT_SAMPLED, INACTIVE, OLDER = "consumer not sampled", "inactive account", "not among the newest accounts"
#: The rows of live accounts that are in the sample.
IN_BOOK = (OBSERVED, CENSORED, UNFINISHED, UNSEEN)

#: The columns whose value at the end of the period is kept too.
LEVELS = ("balance", "credit_limit", "score", "days_past_due")
INACTIVE_MONTHS = 6
HASH_BUCKETS = 1_000_000


def snapshot_panel(tradelines: DataFrame, settings: PanelSettings, reported: list[int]) -> DataFrame:
    """A row for each account and snapshot month, with its `state`, drivers, `follow_up` and `to_state`.

    `reported` has the indices of the months that have tradelines.
    """
    period = settings.step_months
    if not any(month % period == 0 and month + period in reported for month in reported):
        raise DataError(
            f"No period fits in the data, which has {months.spans(reported)}. With panel.step_months: {period}, "
            f"it needs two months {period} apart whose numbers divide by {period}."
        )
    _check_sample(settings.sample, tradelines.columns)
    check_own_drivers(tradelines, settings)
    return with_drivers(build_snapshots(tradelines, settings, reported), settings)


def _check_sample(sample: SampleSettings, columns: list[str]) -> None:
    needs = {"drop_inactive": ["balance"], "newest_accounts": ["consumer_id", "opened_on"]}
    for rule, names in needs.items():
        if getattr(sample, rule) and (absent := [name for name in names if name not in columns]):
            raise ConfigError(
                f"panel.sample.{rule} needs the column {absent[0]}, which the data does not have."
            )


def build_snapshots(
    tradelines: DataFrame, settings: PanelSettings, reported: Collection[int], starts: Collection[int] = ()
) -> DataFrame:
    """`tradelines` has one row per account and month, and `reported` lists the month indices in it.

    Any `starts` take the place of the snapshot months.
    """
    past = History(tradelines.columns, settings)
    left_behind = ("source_file", "reported_at", *past.drivers)
    carried = [name for name in tradelines.columns if name not in left_behind]
    levels = [name for name in LEVELS if name in carried]
    picks = past.picks | {
        "_default": first("_month", F.col("_defaulted")),
        "_last_active": last("_month", F.col("_active")),
        **_period_end(levels, settings.step_months),
    }
    rows = across_months(_narrowed(tradelines, carried, past, starts), picks, F.col("as_of").isNotNull())
    rows = rows.withColumn("state", F.when(F.col("_default").isNotNull(), DEFAULT).otherwise(F.col("state")))
    rows = rows.withColumns(_outcome(SparkRows(rows.columns), levels, settings.step_months))
    rows = rows.withColumn("follow_up", _follow_up(carried, settings, reported))
    if settings.sample.newest_accounts:
        rows = _newest_only(rows, settings.sample.newest_accounts)
    return rows.select(
        *(name for name in carried if name not in states.MARKS),
        "state",
        *(value.alias(name) for name, value in past.drivers.items()),
        "follow_up",
        "to_state",
        "months_followed",
        *(f"end_{name}" for name in levels),
        "end_months_since_delinquent",
    )


def _narrowed(tradelines: DataFrame, carried: list[str], x: History, starts: Collection[int]) -> DataFrame:
    """What the picks need of each row. Only a snapshot month's row takes the rest through the shuffle."""
    month, settings = month_index("as_of"), x.panel
    is_snapshot = month.isin(sorted(starts)) if starts else month % settings.step_months == 0
    defaulted = rules.in_default(x, settings.default_days) & rules.can_default(x, settings.default_every)
    late, unpriced = x["days_past_due"] >= settings.delinquent_days, ~rules.is_priced(x)
    active = late | unpriced | (x["balance"] != 0) | (x["payment"] > 0)
    rest = [name for name in carried if name not in ("account_id", *LEVELS, *states.MARKS)]
    return tradelines.select(
        "account_id",
        month.alias("_month"),
        rules.state_short_of_default(x).alias("state"),
        *(x[name].alias(name) for name in LEVELS if name in carried),
        defaulted.alias("_defaulted"),
        rules.exposure(x).alias("_exposure"),
        (rules.is_wiped(x) | unpriced).alias("_wiped"),
        unpriced.alias("_unpriced"),
        late.alias("_late"),
        active.alias("_active"),
        *(value.alias(name) for name, value in x.brought.items()),
        *(F.when(is_snapshot, F.col(name)).alias(name) for name in rest),
    )


def _period_end(levels: list[str], period: int) -> dict[str, Pick]:
    """The last row seen in the period, and what had happened by then."""
    defaulted = F.col("_defaulted")
    picks = {f"_end_{name}": last(name, until=period) for name in ("_month", "state", *levels)}
    picks["_end_late"] = last("_month", F.col("_late"), until=period)
    picks["_end_default"] = first("_month", defaulted, until=period)
    picks["_first_closed"] = first("_month", F.col("state") == CLOSED, until=period)
    if "balance" in levels:
        picks["_before"] = last("balance", ~F.col("_unpriced"), until=-1)
        picks |= {
            f"_default{name}": first(name, defaulted, until=period)
            for name in ("_exposure", "_wiped", "_before")
        }
    return picks


def _outcome(x: SparkRows, levels: list[str], period: int) -> dict[str, Column]:
    month, end_month, first_closed = F.col("_month"), F.col("_end__month"), F.col("_first_closed")
    followed = F.col("state").isin(*LIVE) & (end_month > month)
    defaults = followed & F.col("_end_default").isNotNull()
    closes = followed & (F.col("_end_state") == CLOSED)
    known = defaults | closes | (followed & (end_month == month + period))
    last_month = (
        F.when(defaults, F.col("_end_default"))
        .when(closes & (first_closed > month), first_closed)
        .when(followed, end_month)
        .otherwise(month)
    )
    ends = {f"end_{name}": F.when(known, F.col(f"_end_{name}")) for name in levels}
    ends["end_months_since_delinquent"] = F.when(known, end_month - F.col("_end_late"))
    if "balance" in levels:
        owed = rules.amount_at_default(x, "_default_exposure", "_default_wiped", "_default_before")
        ends["end_balance"] = F.when(defaults, owed).otherwise(ends["end_balance"])
    to_state = F.when(defaults, DEFAULT).when(known, F.col("_end_state"))
    return {"to_state": to_state, "months_followed": last_month - month, **ends}


def _follow_up(columns: Collection[str], settings: PanelSettings, reported: Collection[int]) -> Column:
    month, sample = F.col("_month"), settings.sample
    fate = F.when(~F.col("state").isin(*LIVE), EXITED)
    if sample.consumer_share < 1:
        bucket = F.pmod(F.xxhash64(_owner(columns)), F.lit(HASH_BUCKETS))
        fate = fate.when(bucket >= sample.consumer_share * HASH_BUCKETS, NOT_SAMPLED)
    if sample.drop_inactive:
        idle = F.coalesce(F.col("_last_active") < month - INACTIVE_MONTHS, F.lit(True))
        fate = fate.when(idle & (F.col("balance") == 0), INACTIVE)
    # Where no account has a row at the period's end, only the defaults and closures would be seen.
    return (
        fate.when(month + settings.step_months > max(reported), UNFINISHED)
        .when(~(month + settings.step_months).isin(sorted(reported)), UNSEEN)
        .when(F.col("to_state").isNull(), CENSORED)
        .otherwise(OBSERVED)
    )


def _owner(columns: Collection[str]) -> Column:
    return F.coalesce(optional("consumer_id", columns, "string"), F.col("account_id"))


def _newest_only(rows: DataFrame, accounts: int) -> DataFrame:
    eligible = ~F.col("follow_up").isin(EXITED, NOT_SAMPLED, INACTIVE)
    newest = Window.partitionBy(_owner(rows.columns), "_month").orderBy(
        eligible.desc(), F.col("opened_on").desc_nulls_last(), "account_id"
    )
    too_old = eligible & (F.row_number().over(newest) > accounts)
    return rows.withColumn("follow_up", F.when(too_old, OLDER).otherwise(F.col("follow_up")))


def book_at(snapshots: DataFrame, month: int) -> DataFrame:
    """The accounts that are live, and in the sample, at a snapshot month."""
    in_book = F.col("follow_up").isin(*IN_BOOK)
    return snapshots.where(in_book & (F.col("as_of") == months.end(month)))
