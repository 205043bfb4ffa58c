"""Snapshots: each account at each snapshot month, with its past and with what its next step brought.

Every window here is over one account, so the tradelines are shuffled once. Rows are paired by calendar.
"""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.panels import states
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CLOSED, DEFAULT, LIVE, optional

#: Values of `follow_up`, which says what became of each snapshot row.
OBSERVED, CENSORED, EXITED = "observed", "censored", "in default or closed"
UNFINISHED = "step ends after the data"
UNSEEN = "step ends in a month with no data"
NOT_SAMPLED, INACTIVE, OLDER = "consumer not sampled", "inactive account", "not among the newest accounts"
#: The rows of live accounts that are in the sample.
IN_BOOK = (OBSERVED, CENSORED, UNFINISHED, UNSEEN)

#: The columns whose value at the end of the step is kept too.
LEVELS = ("balance", "credit_limit", "score")
INACTIVE_MONTHS = 6
HASH_BUCKETS = 1_000_000


def build_snapshots(tradelines: DataFrame, settings: PanelSettings, reported: Collection[int]) -> DataFrame:
    """`tradelines` has one row per account and month, and `reported` lists the month indices in it."""
    carried = [name for name in tradelines.columns if name not in ("source_file", "reported_at")]
    rows = _with_past(_narrowed(tradelines, carried, settings))
    rows = _with_outcome(_last_of_each_step(rows, settings), settings)
    rows = rows.where(F.col("_month") % settings.step_months == 0).select("*", "_rest.*")
    rows = rows.withColumn("follow_up", _follow_up(carried, settings, reported))
    if settings.sample.newest_accounts:
        rows = _newest_only(rows, settings.sample.newest_accounts)
    ends = [f"end_{name}" for name in LEVELS if name in carried]
    return rows.select(
        *carried,
        "state",
        *(["lagged_score"] if "score" in carried else []),
        (F.col("_month") - F.col("_last_delinquent")).alias("months_since_delinquent"),
        "follow_up",
        "to_state",
        "months_followed",
        *ends,
        "end_months_since_delinquent",
    )


def _by_account() -> WindowSpec:
    return Window.partitionBy("account_id").orderBy("_month")


def _narrowed(tradelines: DataFrame, carried: list[str], settings: PanelSettings) -> DataFrame:
    """What the windows need of each row. Only a snapshot month's row takes the rest through the shuffle."""
    month = month_index("as_of")
    is_snapshot = month % settings.step_months == 0
    defaulted = states.in_default(carried, settings.default_days) & (month % settings.default_every == 0)
    late = F.col("days_past_due") >= settings.delinquent_days
    active = late | (optional("balance", carried) != 0) | (optional("payment", carried) > 0)
    default = F.struct(month.alias("month"), states.exposure(carried).alias("exposure"))
    levels = {name: F.col(name) for name in LEVELS} | {"score": states.valid_score(F.col("score"), settings)}
    rest = [name for name in carried if name not in ("account_id", *LEVELS)]
    return tradelines.select(
        "account_id",
        month.alias("_month"),
        states.state_short_of_default(carried, settings).alias("state"),
        *[level.alias(name) for name, level in levels.items() if name in carried],
        F.when(defaulted, default).alias("_default"),
        F.when(late, month).alias("_last_delinquent"),
        F.when(active, month).alias("_last_active"),
        F.when(is_snapshot, F.struct(*rest)).alias("_rest"),
    )


def _with_past(rows: DataFrame) -> DataFrame:
    """Running facts about each row's history. Growing frames cost one pass, where sliding ones cost many."""
    month = F.col("_month")
    so_far = _by_account().rowsBetween(Window.unboundedPreceding, Window.currentRow)
    past = {
        "_default": F.first("_default", ignorenulls=True).over(so_far),
        "_first_closed": F.min(F.when(F.col("state") == CLOSED, month)).over(so_far),
        "_last_delinquent": F.max("_last_delinquent").over(so_far),
        "_last_active": F.max("_last_active").over(so_far),
        "_next_month": F.lead(month).over(_by_account()),
    }
    absorbed = F.when(F.col("_default").isNotNull(), DEFAULT).otherwise(F.col("state"))
    return rows.withColumns(past).withColumn("state", absorbed)


def _last_of_each_step(rows: DataFrame, settings: PanelSettings) -> DataFrame:
    """The last row seen in each step says all that happened in it. The rest go, once scores are lagged."""
    step, lag, month = settings.step_months, settings.score_lag_months, F.col("_month")
    step_end = month + F.pmod(-month, F.lit(step))
    is_last = F.coalesce(F.col("_next_month") > step_end, F.lit(True))
    if "score" not in rows.columns:
        return rows.where(is_last)
    earlier = F.first("score").over(_by_account().rangeBetween(-lag, -lag))
    return (
        rows.where(is_last | ((month + lag) % step == 0)).withColumn("lagged_score", earlier).where(is_last)
    )


def _with_outcome(rows: DataFrame, settings: PanelSettings) -> DataFrame:
    month, step = F.col("_month"), settings.step_months
    levels = [name for name in LEVELS if name in rows.columns]
    following = F.lead(
        F.struct("_month", "state", "_default", "_first_closed", "_last_delinquent", *levels)
    ).over(_by_account())
    within_step = F.col("state").isin(*LIVE) & (F.col("_end._month") <= month + step)
    rows = rows.withColumn("_end", following).withColumn("_end", F.when(within_step, F.col("_end")))
    end = F.col("_end")
    known = (end["_month"] == month + step) | end["state"].isin(DEFAULT, CLOSED)
    last_month = (
        F.when(end["state"] == DEFAULT, end["_default"]["month"])
        .when((end["state"] == CLOSED) & (end["_first_closed"] > month), end["_first_closed"])
        .otherwise(F.coalesce(end["_month"], month))
    )
    ends = {f"end_{name}": F.when(known, end[name]) for name in levels}
    ends["end_months_since_delinquent"] = F.when(known, end["_month"] - end["_last_delinquent"])
    if "balance" in levels:
        owed = end["_default"]["exposure"]
        ends["end_balance"] = F.when(end["state"] == DEFAULT, owed).otherwise(ends["end_balance"])
    return rows.withColumns(
        {"to_state": F.when(known, end["state"]), "months_followed": last_month - month, **ends}
    )


def _follow_up(columns: Collection[str], settings: PanelSettings, reported: Collection[int]) -> Column:
    month, sample = F.col("_month"), settings.sample
    fate = F.when(~F.col("state").isin(*LIVE), EXITED)
    if sample.consumer_share < 1:
        bucket = F.pmod(F.xxhash64(_owner(columns)), F.lit(HASH_BUCKETS))
        fate = fate.when(bucket >= sample.consumer_share * HASH_BUCKETS, NOT_SAMPLED)
    if sample.drop_inactive:
        idle = F.coalesce(F.col("_last_active") < month - INACTIVE_MONTHS, F.lit(True))
        fate = fate.when(idle & (F.col("balance") == 0), INACTIVE)
    # Where no account has a row at the step's end, only the defaults and closures would be seen.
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
