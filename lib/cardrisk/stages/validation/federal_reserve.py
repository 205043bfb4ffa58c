"""Steps that run the Federal Reserve's proposed model on today's book, and on past ones."""

import logging
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.challengers.federal_reserve import accounts, history
from cardrisk.challengers.federal_reserve.estimate import estimates
from cardrisk.challengers.federal_reserve.model import DEFAULTED
from cardrisk.challengers.federal_reserve.unemployment import QUARTERS, Unemployment
from cardrisk.errors import CardriskError, DataError
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.panels import rules
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import macro_regions
from cardrisk.panels.drivers import valid_score
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.panels.standings import narrowed
from cardrisk.panels.states import DEFAULT, ON_BOOK
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.scenarios.build import Builder
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.stages.data.accounts import Standings
from cardrisk.stages.data.series import Series
from cardrisk.stages.forecast.scenarios import Asked
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.validation.past import PastDates
from cardrisk.stages.wiring import Skipped

log = logging.getLogger(__name__)


@step("stress", "Run the Federal Reserve's model", section="challengers")
def federal_reserve(standings: Standings, macro: Macro, series: Series, asked: Asked, out: Outputs) -> None:
    """It needs none of the run's own models. A scenario that ends too soon is held at its last values."""
    tradelines, today = standings.tradelines, standings.tradelines.book_month
    held = {scenario: one.model_copy(update={"after_end": "hold"}) for scenario, one in asked.items()}
    with _reading(standings, macro, [today]) as (book, name):
        with quietly():
            builder = Builder.of(macro, series, [name], macro_regions(book), today, today + 3 * QUARTERS)
            built = builder.all(held)
        paths = Unemployment.of([one.paths for one in built.values()], name, today)
        if isinstance(estimate := estimates(book, {today: paths})[today], DataError):
            raise estimate
    out.result("federal_reserve_rates", estimate.rates(list(built)))
    out.result("federal_reserve_quarters", estimate.quarters(list(built)))
    unseen = history.unseen(tradelines.reported, today, tradelines.checked().columns)
    out.result("federal_reserve_assumptions", estimate.assumptions(unseen))


@step("validate", "Back-test the Federal Reserve's model", section="challengers")
def federal_reserve_backtest(standings: Standings, macro: Macro, past: PastDates, out: Outputs) -> None:
    found, rows = {}, []
    if past:
        with _reading(standings, macro, list(past)) as (books, name):
            if paths := _what_followed(macro.only([name]), name, macro_regions(books), past):
                found = estimates(books, paths)
    for month, own in sorted(found.items()):
        if isinstance(own, DataError):
            _pass_over(month, own)
        else:
            rows.append((months.end(month), past[month], own.lost_within(past[month])))
    out.result("federal_reserve_backtest", pd.DataFrame(rows, columns=["as_of", "months", "predicted"]))


@contextmanager
def _reading(standings: Standings, macro: Macro, wanted: list[int]) -> Iterator[tuple[DataFrame, str]]:
    """The books of these months, and the name of the series of unemployment. Any fault skips the step."""
    tradelines = standings.tradelines
    try:
        columns = tradelines.checked().columns
        accounts.check_columns(
            [name for name in columns if name != "days_past_due" or tradelines.has_lateness]
        )
        if (series := unemployment_name(macro)) is None:
            raise DataError("The Federal Reserve's model needs the macro series unemployment.")
        with materialised(_books(standings, wanted)) as books:
            yield books, series
    except CardriskError as reason:
        raise Skipped(str(reason)) from None


def _books(standings: Standings, wanted: list[int]) -> DataFrame:
    """The accounts on the ledger in these months, with their histories."""
    rows = narrowed(standings.tradelines.checked(), *accounts.COLUMNS, "payment").drop("age_months")
    x, month = SparkRows(rows.columns, standings.panel), F.col("_month")
    rows = rows.withColumns({"_month": month_index("as_of"), "score": valid_score(x)})
    # An account's standing depends on the earlier rows that are in default.
    rows = history.with_history(rows, wanted, rules.in_default(x, standings.panel.default_days))
    rows = standings.of(rows).where(month.isin(wanted) & F.col("state").isin(*ON_BOOK))
    in_default = F.when(F.col("state") == DEFAULT, (DEFAULTED - 1) * accounts.CYCLE_DAYS).otherwise(0)
    rows = rows.withColumn("days_past_due", F.coalesce("days_past_due", in_default))
    return rows.select("_month", *(name for name in accounts.COLUMNS if name in rows.columns))


def _what_followed(
    macro: Macro, name: str, regions: Collection[str], past: dict[int, int]
) -> dict[int, Unemployment]:
    found = {}
    for month, span in past.items():
        paths = Paths.of(macro, list(regions), month, month + span)
        try:
            found[month] = Unemployment.of([paths], name, month, math.ceil(span / 3), actual=True)
        except DataError as reason:
            _pass_over(month, reason)
    return found


def _pass_over(month: int, reason: DataError) -> None:
    log.info("The Federal Reserve's model is not back-tested from %s. %s", months.label(month), reason)
