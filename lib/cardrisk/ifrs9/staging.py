"""Put each account in its stage, today and a quarter earlier, by the rise in its PD since its start."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import joined, ratio
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.notes import quietly
from cardrisk.panels import rules, spark_rows
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.states import DEFAULT, LIVE, ON_BOOK
from cardrisk.projection.book import Experience
from cardrisk.projection.cells import book_cells, cell_number
from cardrisk.projection.models import Models
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.runtime.operations.picks import first, last

log = logging.getLogger(__name__)

#: The `previous_stage` of an account that was not on the book then.
NEW = 0
#: What the cells keep of the staging.
KEPT = ("stage", "previous_stage", "reason")
#: An account that is first seen within this many months of its opening is seen from its start.
FRESH_MONTHS = 3


def quarter_earlier(reported: Sequence[int]) -> int:
    """The last report that is three months or more before the book's, or else the first."""
    return max((month for month in reported if month <= reported[-1] - 3), default=reported[0])


@contextmanager
def stage_accounts(
    standing: DataFrame,
    reported: Sequence[int],
    experience: Experience,
    models: Models,
    settings: Ifrs9Settings,
) -> Iterator[DataFrame]:
    """Today's book, with `pd`, `starting_pd`, `stage`, the `reason` for it, and `previous_stage`.

    `standing` is from `with_standing`.
    """
    today, before, month = reported[-1], quarter_earlier(reported), F.col("_month")
    # A row that a payment history filled in has too little to give a PD.
    unrated = ~rules.is_priced(spark_rows.SparkRows(standing.columns))
    wanted = (month == F.col("_start")) | (month >= before - settings.probation_months)
    picks = {"_start": first("_month", ~unrated), "_today": last("state", month == today, until=None)}
    rows = across_months(standing, picks).where(wanted & F.col("_today").isin(*ON_BOOK)).drop("_today")
    rows = with_drivers(rows.where(F.col("state").isin(*ON_BOOK)), models.transition.panel)
    with materialised(_at_todays_age(rows, today)) as rows:
        _note_starts(rows.where(month == today))
        rated = _with_pd(rows, experience, models, today)
        yield _staged(rated.withColumn("pd", F.when(~unrated, F.col("pd"))), today, before, settings)


def _at_todays_age(rows: DataFrame, today: int) -> DataFrame:
    """PDs are compared over the same stretch of an account's life, so growing older is no rise in risk."""
    rows = rows.withColumn(ECONOMY, F.col("_month"))
    if "age_months" not in rows.columns:
        return rows
    return rows.withColumn("age_months", F.col("age_months") + today - F.col("_month"))


def _with_pd(rows: DataFrame, experience: Experience, models: Models, today: int) -> DataFrame:
    with quietly():
        numbered = rows.withColumn("_cell", cell_number(rows, models.grid, [ECONOMY]))
        cells = book_cells(numbered, models.grid, by=[ECONOMY, "_cell"])
        pds = pd.DataFrame(
            {"_cell": cells.pop("_cell"), "pd": default_probabilities(cells, experience, models, today)}
        )
    return joined(numbered, rows.sparkSession.createDataFrame(pds), ["_cell"]).drop("_cell", ECONOMY)


def _staged(rows: DataFrame, today: int, before: int, settings: Ifrs9Settings) -> DataFrame:
    month, now, start, state = (F.col(name) for name in ("_month", "pd", "starting_pd", "state"))
    at_start = first("pd", (month == F.col("_start")) & state.isin(*LIVE))
    # An account that had already defaulted when first seen has no sound start to return to.
    has_risen = F.when(start.isNull(), ~state.isin(*LIVE)).otherwise(
        (now >= settings.pd_multiple * start) & (now - start >= settings.pd_rise) & (now > start)
    )
    trigger = (
        F.when(state == DEFAULT, "in default")
        .when(F.col("days_past_due") >= settings.backstop_days, "past due")
        .when(has_risen, "rise in PD")
    )
    rows = across_months(rows, {"starting_pd": at_start}).withColumn("reason", trigger)
    picks = {
        "_last": last("_month", F.col("reason").isNotNull()),
        "_last_then": last("_month", F.col("reason").isNotNull() & (month <= before)),
        "_state_then": last("state", month == before),
    }
    rows = across_months(rows, picks, month == today)
    on_probation = {
        name: F.col(name) >= when - settings.probation_months
        for name, when in (("_last", today), ("_last_then", before))
    }
    then = F.col("_state_then")
    stages = {
        "stage": F.when(state == DEFAULT, 3).when(on_probation["_last"], 2).otherwise(1),
        "previous_stage": F.when(then.isNull(), NEW)
        .when(then == DEFAULT, 3)
        .when(on_probation["_last_then"], 2)
        .otherwise(1),
        "reason": F.coalesce(
            "reason", F.when(on_probation["_last"], "probation"), F.lit("no significant rise")
        ),
    }
    return rows.withColumns(stages).drop(*picks)


def _note_starts(book: DataFrame) -> None:
    opened = month_index("opened_on") if "opened_on" in book.columns else F.lit(None).cast("int")
    late = ~F.coalesce(F.col("_start") - opened <= FRESH_MONTHS, F.lit(False))
    if share := book.agg(F.avg(late.cast("double"))).collect()[0][0]:
        log.info(
            "%.0f%% of accounts are not known to be seen from their opening, so IFRS 9 compares their PD with that "
            "at their first sight. A rise before then is missed.",
            100 * share,
        )


def staged_cells(accounts: DataFrame, tradelines: DataFrame, models: Models, today: int) -> pd.DataFrame:
    """The `book_cells` of `stage_accounts`, with each stage's `interest_rate` where the tradelines give one."""
    with quietly():
        cells = book_cells(accounts, models.grid, by=KEPT)
    columns, owed = tradelines.columns, spark_rows.owed(tradelines.columns)
    # A late account's charges hold late fees, which are no part of its rate.
    billed = F.when(F.col("days_past_due") == 0, 12 * spark_rows.optional("finance_charge", columns))
    interest = F.coalesce(spark_rows.optional("apr", columns) / 100 * owed, billed)
    own = tradelines.where(F.col("as_of") == months.end(today)).select(
        "account_id", interest.alias("interest"), F.when(interest.isNotNull(), owed).alias("owed")
    )
    rate = F.greatest(ratio(F.sum("interest"), F.sum("owed")), F.sum("owed") * 0)
    rates = joined(own, accounts.select("account_id", "stage"), ["account_id"]).groupBy("stage").agg(rate)
    known = {stage: round(value, 10) for stage, value in rates.collect() if value is not None}
    return cells.assign(interest_rate=cells["stage"].map(known).astype(float))


def stage_moves(cells: pd.DataFrame) -> pd.DataFrame:
    """Today's accounts and balances, by `from_stage` a quarter earlier, `to_stage` today and the `reason`."""
    moves = cells.groupby(["previous_stage", "stage", "reason"], as_index=False)[
        ["accounts", "balance"]
    ].sum()
    earlier = moves.pop("previous_stage").astype(str).replace(str(NEW), "new")
    return pd.concat([earlier.rename("from_stage"), moves.rename(columns={"stage": "to_stage"})], axis=1)
