"""The drivers as Spark columns: those that `drivers` declares, and the economy's."""

from collections.abc import Collection, Mapping

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import joined
from cardrisk.macro import NATIONAL
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.drivers import DRIVERS, computed, inputs, valid_score
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows, optional
from cardrisk.runtime.operations.picks import Pick, earlier, last


class History(SparkRows):
    """The drivers with history that rows of these columns can give, as a plan for one pass `across_months`."""

    def __init__(self, columns: Collection[str], panel: PanelSettings) -> None:
        super().__init__(columns, panel)
        #: What each row must bring to the pass, and what the pass looks for among the earlier ones.
        self.brought: dict[str, Column] = {}
        self.picks: dict[str, Pick] = {}
        #: The only earlier rows that matter: so many months back, or those that meet one of these tests.
        self.lags: list[int] = []
        self.tests: list[Column] = []
        #: Each driver, once the pass is made.
        self.drivers: dict[str, Column] = {}
        self.given["score"] = valid_score(self)
        for name, driver in DRIVERS.items():
            if driver.history and set(inputs(driver.reads, DRIVERS)) <= set(columns):
                computed(self, driver.reads, DRIVERS)
                self.drivers[name] = driver.of(self)

    def earlier(self, value: Column, months: int) -> Column:
        self.lags.append(months)
        self.brought[name := f"_past_{len(self.picks)}"] = value
        self.picks[f"{name}_found"] = earlier(name, months)
        return F.col(f"{name}_found")

    def months_since(self, test: Column) -> Column:
        self.tests.append(test)
        self.brought[name := f"_past_{len(self.picks)}"] = test
        self.picks[f"{name}_found"] = last("_month", F.col(name))
        return F.col("_month") - F.col(f"{name}_found")


def with_history(
    tradelines: DataFrame, panel: PanelSettings, more: Mapping[str, Pick] | None = None
) -> DataFrame:
    """Add `_month`, the drivers with history that the rows can give, and `more` in the same pass."""
    past = History(tradelines.columns, panel)
    score = {"score": past["score"]} if "score" in tradelines.columns else {}
    rows = tradelines.withColumns({"_month": month_index("as_of"), **score, **past.brought})
    rows = across_months(rows, {**past.picks, **(more or {})})
    return rows.withColumns(past.drivers).drop(*past.brought, *past.picks)


def with_drivers(
    rows: DataFrame, panel: PanelSettings, codes: Collection[str] = ("fourth_quarter",)
) -> DataFrame:
    """Add each driver whose inputs the rows have. `codes` are those to be had as labels, as a table holds them."""
    columns = set(rows.columns)
    names = [
        n for n, driver in DRIVERS.items() if not driver.history and set(inputs([n], DRIVERS)) <= columns
    ]
    return rows.withColumns(computed(SparkRows(columns, panel, codes), names, DRIVERS))


def macro_region(rows: DataFrame) -> Column:
    """Each row's region, or the nation where it has none."""
    return F.coalesce(optional("region", rows.columns, "string"), F.lit(NATIONAL))


def macro_regions(rows: DataFrame) -> list[str]:
    return sorted(row[0] for row in rows.select(macro_region(rows)).distinct().collect())


def with_macro(rows: DataFrame, drivers: pd.DataFrame, outcome_month: Column) -> DataFrame:
    """Join a table from `Macro.drivers`, which must cover every region and month of the rows."""
    keyed = drivers.rename(columns={"region": "_region", "outcome_month": "_outcome_month"})
    keys = {"_region": macro_region(rows), "_outcome_month": outcome_month.cast("long")}
    table = F.broadcast(rows.sparkSession.createDataFrame(keyed))
    return joined(rows.withColumns(keys), table, list(keys), outer=True).drop(*keys)
