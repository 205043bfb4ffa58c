"""Reduce the panel and today's accounts to the pools of the capital formula, in Spark."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.scoring import with_scores
from cardrisk.models.exposure import ExposureModel
from cardrisk.panels import states
from cardrisk.panels.bands import MISSING
from cardrisk.panels.calendar import month_index
from cardrisk.panels.snapshots import CENSORED, IN_BOOK, OBSERVED
from cardrisk.panels.states import LIVE

STATEMENTS = 12
#: A payment this little short of the statement is a rounding, and pays it in full.
ROUNDING = 1.0


def _levels(segments: Sequence[str]) -> list[Column]:
    return [F.coalesce(F.col(name).cast("string"), F.lit(MISSING)).alias(name) for name in segments]


def fates(
    snapshots: DataFrame, segments: Sequence[str], starts: Collection[int], span: int, step: int
) -> pd.DataFrame:
    """Accounts by start date and pool, and by the first of default, closure or vanishing within `span` months."""
    month = month_index("as_of")
    ends = ~F.coalesce(F.col("to_state").isin(*LIVE), F.lit(False))
    ending = F.struct(month.alias("month"), "months_followed", "to_state")
    ahead = Window.partitionBy("account_id").orderBy(month).rangeBetween(0, span - step)
    rows = snapshots.where(F.col("state").isin(*LIVE)).withColumn(
        "_end", F.min(F.when(ends, ending)).over(ahead)
    )
    end = F.col("_end")
    keys = [
        F.when(end.isNotNull() & end["to_state"].isNull(), CENSORED).otherwise(OBSERVED).alias("follow_up"),
        end["to_state"].alias("to_state"),
        F.coalesce(end["month"] + end["months_followed"] - month, F.lit(span)).alias("months_followed"),
    ]
    started = rows.where(F.col("follow_up").isin(*IN_BOOK) & month.isin(list(starts)))
    counts = started.groupBy("as_of", *_levels(segments), *keys).agg(F.count("*").alias("accounts"))
    return counts.toArrow().to_pandas()


def transactors(tradelines: DataFrame, month: int) -> DataFrame:
    """The accounts that paid each of the 12 statements before a month index in full, and on time."""
    # Dates, unlike month indices, let Spark skip the files of other years.
    rows = tradelines.where(F.col("as_of").between(months.end(month - STATEMENTS), months.end(month)))
    billed = F.lag("balance").over(Window.partitionBy("account_id").orderBy("as_of"))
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
        marked = book.join(in_full.withColumn("transactor", F.lit(True)), "account_id", "left")
        book = marked.fillna({"transactor": False})
    owed = states.owed(book.columns)
    undrawn = F.when(states.is_closed(book.columns), 0.0).otherwise(
        F.greatest(F.col("credit_limit") - owed, F.lit(0.0))
    )
    book = book.withColumns(
        {"_owed": owed, "_least": F.lit(0.0) if floor is None else owed + floor * undrawn}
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
