"""Reduce the panel and today's accounts to the pools of the capital formula, in Spark."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.scoring import with_scores
from cardrisk.exposure.model import ExposureModel
from cardrisk.frames import joined
from cardrisk.panels import rules
from cardrisk.panels.bands import MISSING
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.histories import collected
from cardrisk.panels.snapshots import CENSORED, IN_BOOK, OBSERVED
from cardrisk.panels.spark_rows import SparkRows, owed
from cardrisk.panels.states import CHARGED_OFF, CLOSED, CURED, DEFAULT, LIVE
from cardrisk.runtime.operations.picks import first, last, previous
from cardrisk.tidy import segment_keys, summed

STATEMENTS = 12
#: A payment this little short of the statement is a rounding, and pays it in full.
ROUNDING = 1.0


def _levels(segments: Sequence[str]) -> list[Column]:
    return [F.coalesce(F.col(name).cast("string"), F.lit(MISSING)).alias(name) for name in segments]


def outcomes(
    snapshots: DataFrame, segments: Sequence[str], starts: Collection[int], span: int, period_months: int
) -> pd.DataFrame:
    """Accounts by start date and pool, and by the first of default, closure or vanishing within `span` months."""
    month = F.col("_month")
    ends = ~F.coalesce(F.col("to_state").isin(*LIVE), F.lit(False))
    ending = F.struct(month.alias("month"), "months_followed", "to_state")
    needed = dict.fromkeys(["account_id", "as_of", "follow_up", "months_followed", "to_state", *segments])
    live = snapshots.where(F.col("state").isin(*LIVE)).select(*needed, month_index("as_of").alias("_month"))
    is_start = F.col("follow_up").isin(*IN_BOOK) & month.isin(list(starts))
    started = across_months(
        live, {"_end": first(ending, ends, since=0, until=span - period_months)}, is_start
    )
    end = F.col("_end")
    keys = [
        F.when(end.isNotNull() & end["to_state"].isNull(), CENSORED).otherwise(OBSERVED).alias("follow_up"),
        end["to_state"].alias("to_state"),
        F.coalesce(end["month"] + end["months_followed"] - month, F.lit(span)).alias("months_followed"),
    ]
    counts = started.groupBy("as_of", *_levels(segments), *keys).agg(F.count("*").alias("accounts"))
    return counts.toArrow().to_pandas()


def redefaults(books: DataFrame, segments: Sequence[str], span: int) -> pd.DataFrame:
    """The same counts for the cured accounts of `standings.books`, whose rows have passed through `with_next_exit`."""
    ahead, seen = F.col("_exit.month") - F.col("_month"), F.col("_last_seen") - F.col("_month")
    ends = F.coalesce(ahead <= span, F.lit(False))
    keys = [
        F.when(ends | (seen >= span), OBSERVED).otherwise(CENSORED).alias("follow_up"),
        F.when(ends, F.col("_exit.state")).alias("to_state"),
        F.when(ends, ahead).otherwise(F.least(seen, F.lit(span))).alias("months_followed"),
    ]
    counts = books.where(F.col("state") == CURED).groupBy("as_of", *_levels(segments), *keys)
    return counts.agg(F.count("*").alias("accounts")).toArrow().to_pandas()


def with_next_exit(standing: DataFrame) -> DataFrame:
    """Add each row's next default or closure, and the last month in which its account is seen."""
    month, state = F.col("_month"), F.col("state")
    outcome = F.when(state == CLOSED, CLOSED).otherwise(DEFAULT)
    ending = F.struct(month.alias("month"), outcome.alias("state"))
    exits = first(ending, state.isin(DEFAULT, CHARGED_OFF, CLOSED), since=0, until=None)
    return across_months(standing, {"_exit": exits, "_last_seen": last("_month", until=None)})


def defaulted(book: DataFrame, segments: Sequence[str], loss_rate: Callable[[str], float]) -> pd.DataFrame:
    """Sums of the accounts in default. They draw no more, and `loss_rate` gives each curve's best estimate."""
    sums = F.count("*").alias("accounts"), F.sum(owed(book.columns)).alias("balance")
    rows = collected(book.where(F.col("state") == DEFAULT).groupBy(*_levels(segments), "curve").agg(*sums))
    balance, rate = rows["balance"], rows.pop("curve").map(loss_rate).astype(float)
    return rows.assign(transactor=False, ead=balance, ead_before_floor=balance, loss=balance * rate)


def pooled(sums: pd.DataFrame, segments: Sequence[str], first: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pools of `exposures` or `defaulted`, and what each `pool` holds on the finest cross of the results' segments.

    The pools are numbered from `first`.
    """
    keys = segment_keys(sums)
    groups = sums.drop(columns=keys).groupby([*segments, "transactor"], as_index=False)
    split = summed(sums.assign(pool=first + groups.ngroup()), ["pool", *keys], ["accounts", "balance", "ead"])
    return groups.sum(), split.sort_values("pool", kind="stable")


def transactors(tradelines: DataFrame, month: int) -> DataFrame:
    """The accounts that paid each of the 12 statements before a month index in full, and on time."""
    # Dates, unlike month indices, let Spark skip the files of other years.
    rows = tradelines.where(F.col("as_of").between(months.end(month - STATEMENTS), months.end(month)))
    rows = rows.select(
        "account_id", month_index("as_of").alias("_month"), "balance", "payment", "days_past_due"
    )
    rows, billed = across_months(rows, {"billed": previous("balance")}), F.col("billed")
    paid = (F.coalesce("payment", F.lit(0.0)) + ROUNDING > billed) & (F.col("days_past_due") == 0)
    counts = rows.withColumn("_paid", paid).groupBy("account_id").agg(F.count_if("_paid").alias("statements"))
    return counts.where(F.col("statements") == STATEMENTS).select("account_id")


def exposures(
    book: DataFrame,
    in_full: DataFrame | None,
    model: ExposureModel,
    segments: Sequence[str],
    floor: float | None,
) -> pd.DataFrame:
    """Accounts, balance and downturn EAD by pool and `transactor`. The floor is applied to each account."""
    if in_full is None:
        book = book.withColumn("transactor", F.lit(False))
    else:
        marked = joined(book, in_full.withColumn("transactor", F.lit(True)), ["account_id"], outer=True)
        book = marked.fillna({"transactor": False})
    drawn = owed(book.columns)
    undrawn = F.when(rules.is_closed(SparkRows(book.columns)), 0.0).otherwise(
        F.greatest(F.col("credit_limit") - drawn, F.lit(0.0))
    )
    book = book.withColumns(
        {"_owed": drawn, "_least": F.lit(0.0) if floor is None else drawn + floor * undrawn}
    )

    def predict(batch: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
        return {"_ead": model.predict(batch, downturn=True)}

    keep = [*segments, "transactor", "_owed", "_least"]
    narrow = book.select(*[name for name in book.columns if name in (*keep, *model.columns())])
    scored = with_scores(narrow, keep, ["_ead"], predict)
    sums = scored.groupBy(*_levels(segments), "transactor").agg(
        F.count("*").alias("accounts"),
        F.sum("_owed").alias("balance"),
        F.sum(F.greatest("_ead", "_least")).alias("ead"),
        F.sum("_ead").alias("ead_before_floor"),
    )
    # Sums of doubles vary in their last digits with the order of the rows.
    return sums.toArrow().to_pandas().round(4).sort_values([*segments, "transactor"], ignore_index=True)
