"""Put each account in its stage, today and a quarter earlier, by the rise in its PD since its start.

Today's PD looks forward. Each scenario's gives that scenario's stage, and their weighted mean gives the booked one.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.losses import Reversion
from cardrisk.frames import joined, ratio
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities, scenario_probabilities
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
from cardrisk.scenarios.paths import Paths

log = logging.getLogger(__name__)

#: The `previous_stage` of an account that was not on the book then.
NEW = 0
#: What the cells keep of the staging.
KEPT = ("stage", "previous_stage", "reason")
#: An account that is first seen within this many months of its opening is seen from its start.
FRESH_MONTHS = 3
#: Before a scenario's name, the column of the cells that holds their stage under it.
STAGE_UNDER = "stage_under_"


@dataclass(frozen=True)
class Outlook:
    """The scenarios that today's PDs are taken along."""

    scenarios: Mapping[str, Paths]
    weights: Mapping[str, float]
    reversion: Reversion


def quarter_earlier(reported: Sequence[int]) -> int:
    """The last report that is three months or more before the book's, or else the first."""
    return max((month for month in reported if month <= reported[-1] - 3), default=reported[0])


@contextmanager
def stage_accounts(
    standing: DataFrame,
    reported: Sequence[int],
    experience: Experience,
    models: Models,
    outlook: Outlook,
    settings: Ifrs9Settings,
) -> Iterator[DataFrame]:
    """Today's book, with `pd`, `starting_pd`, `stage`, the `reason` for it, and `previous_stage`.

    `standing` is from `with_standing`. The stage under the first scenario is `_stage_0`, and so on.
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
        rated, count = _with_pd(rows, experience, models, outlook, today), len(outlook.scenarios)
        known = {name: F.when(~unrated, F.col(name)) for name in ("pd", *_numbered("_pd", count))}
        yield _staged(rated.withColumns(known), today, before, settings, count)


def _numbered(prefix: str, scenarios: int) -> list[str]:
    """A column for each scenario. Their own names need not be ones that Spark can take."""
    return [f"{prefix}_{place}" for place in range(scenarios)]


def _at_todays_age(rows: DataFrame, today: int) -> DataFrame:
    """PDs are compared over the same stretch of an account's life, so growing older is no rise in risk."""
    rows = rows.withColumn(ECONOMY, F.col("_month"))
    if "age_months" not in rows.columns:
        return rows
    return rows.withColumn("age_months", F.col("age_months") + today - F.col("_month"))


def _with_pd(
    rows: DataFrame, experience: Experience, models: Models, outlook: Outlook, today: int
) -> DataFrame:
    """What was forecast in an earlier month is not known, so its PDs have the economy as it stood."""
    with quietly():
        numbered = rows.withColumn("_cell", cell_number(rows, models.grid, [ECONOMY]))
        cells = book_cells(numbered, models.grid, by=[ECONOMY, "_cell"])
        pds = pd.DataFrame(
            {"_cell": cells.pop("_cell"), "pd": default_probabilities(cells, experience, models, today)}
        )
        is_today, paths = cells.pop(ECONOMY) == today, Paths.side_by_side(list(outlook.scenarios.values()))
        ahead = np.zeros((len(cells), len(outlook.scenarios)))
        ahead[is_today] = scenario_probabilities(
            cells[is_today], experience, models, paths, outlook.reversion
        )
    pds["pd"] = pds["pd"].mask(is_today, ahead @ [outlook.weights[name] for name in outlook.scenarios])
    pds[_numbered("_pd", len(outlook.scenarios))] = ahead
    return joined(numbered, rows.sparkSession.createDataFrame(pds), ["_cell"]).drop("_cell", ECONOMY)


def _staged(rows: DataFrame, today: int, before: int, settings: Ifrs9Settings, scenarios: int) -> DataFrame:
    month, start, state = (F.col(name) for name in ("_month", "starting_pd", "state"))
    at_start = first("pd", (month == F.col("_start")) & state.isin(*LIVE))

    def trigger(now: Column) -> Column:
        # An account that had already defaulted when first seen has no sound start to return to.
        has_risen = F.when(start.isNull(), ~state.isin(*LIVE)).otherwise(
            (now >= settings.pd_multiple * start) & (now - start >= settings.pd_rise) & (now > start)
        )
        return (
            F.when(state == DEFAULT, "in default")
            .when(F.col("days_past_due") >= settings.backstop_days, "past due")
            .when(has_risen, "rise in PD")
        )

    rows = across_months(rows, {"starting_pd": at_start}).withColumn("reason", trigger(F.col("pd")))
    picks = {
        "_last": last("_month", F.col("reason").isNotNull() & (month < today)),
        "_last_then": last("_month", F.col("reason").isNotNull() & (month <= before)),
        "_state_then": last("state", month == before),
    }
    rows = across_months(rows, picks, month == today)
    on_probation = {
        name: F.col(name) >= when - settings.probation_months
        for name, when in (("_last", today), ("_last_then", before))
    }
    then, pds = F.col("_state_then"), _numbered("_pd", scenarios)
    stages = {
        name: F.when(state == DEFAULT, 3)
        .when(trigger(F.col(own)).isNotNull() | on_probation["_last"], 2)
        .otherwise(1)
        for name, own in zip(["stage", *_numbered("_stage", scenarios)], ["pd", *pds], strict=True)
    }
    stages |= {
        "previous_stage": F.when(then.isNull(), NEW)
        .when(then == DEFAULT, 3)
        .when(on_probation["_last_then"], 2)
        .otherwise(1),
        "reason": F.coalesce(
            "reason", F.when(on_probation["_last"], "probation"), F.lit("no significant rise")
        ),
    }
    return rows.withColumns(stages).drop(*picks, *pds)


def _note_starts(book: DataFrame) -> None:
    opened = month_index("opened_on") if "opened_on" in book.columns else F.lit(None).cast("int")
    late = ~F.coalesce(F.col("_start") - opened <= FRESH_MONTHS, F.lit(False))
    if share := book.agg(F.avg(late.cast("double"))).collect()[0][0]:
        log.info(
            "For %.0f%% of accounts the data may not go back to their opening, so IFRS 9 compares their PD with "
            "that of their first month in the data. A rise in risk before then is missed.",
            100 * share,
        )


def staged_cells(
    accounts: DataFrame, tradelines: DataFrame, models: Models, scenarios: Sequence[str], today: int
) -> pd.DataFrame:
    """The `book_cells` of `stage_accounts`, with each stage's `interest_rate` where the tradelines give one."""
    under = dict(
        zip(_numbered("_stage", len(scenarios)), (STAGE_UNDER + name for name in scenarios), strict=True)
    )
    with quietly():
        cells = book_cells(accounts, models.grid, by=[*KEPT, *under]).rename(columns=under)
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


def at_booked_stages(cells: pd.DataFrame) -> pd.DataFrame:
    """The `staged_cells` without the scenarios' own stages."""
    return cells.drop(columns=[name for name in cells if name.startswith(STAGE_UNDER)])


def stage_moves(cells: pd.DataFrame) -> pd.DataFrame:
    """Today's accounts and balances, by `from_stage` a quarter earlier, `to_stage` today and the `reason`."""
    moves = cells.groupby(["previous_stage", "stage", "reason"], as_index=False)[
        ["accounts", "balance"]
    ].sum()
    earlier = moves.pop("previous_stage").astype(str).replace(str(NEW), "new")
    return pd.concat([earlier.rename("from_stage"), moves.rename(columns={"stage": "to_stage"})], axis=1)
