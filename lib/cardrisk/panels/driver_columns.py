"""The drivers as Spark columns: the account's, as they are declared, and the economy's."""

from collections.abc import Collection, Mapping

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.frames import joined, with_columns
from cardrisk.macro import NATIONAL
from cardrisk.panels.calendar import across_months, month_index
from cardrisk.panels.drivers import DRIVERS, computed, inputs, valid_score
from cardrisk.panels.own_drivers import drivers_of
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
        declared = drivers_of(panel)
        for name, driver in declared.items():
            if driver.history and set(inputs(driver.reads, declared)) <= set(columns):
                computed(self, driver.reads, declared)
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
    return _with_computed(rows, drivers_of(panel), SparkRows(rows.columns, panel, codes))


def with_named(tradelines: DataFrame, names: Collection[str], panel: PanelSettings) -> DataFrame:
    """Add the drivers among `names`, for a model that reads them as columns of numbers and has its own calendar."""
    declared = drivers_of(panel)
    numeric = [
        name for name, driver in declared.items() if not driver.bands and driver.projected != "calendar"
    ]
    if not (wanted := [name for name in numeric if name in names and name not in tradelines.columns]):
        return tradelines
    check_own_drivers(tradelines, panel)
    has_history = any(name in declared for name in inputs(wanted, declared))
    x = SparkRows((rows := with_history(tradelines, panel) if has_history else tradelines).columns, panel)
    x.given["score"] = valid_score(x)
    return _with_computed(rows, wanted, x)


def _with_computed(rows: DataFrame, names: Collection[str], x: SparkRows) -> DataFrame:
    declared, columns = drivers_of(x.panel), set(rows.columns)
    possible = [name for name in names if set(inputs([name], declared)) <= columns]
    return with_columns(rows, computed(x, possible, declared))


def check_own_drivers(tradelines: DataFrame, panel: PanelSettings) -> None:
    """A built-in driver is left out where the data cannot give it, but the user asked for these."""
    declared, columns = drivers_of(panel), tradelines.columns

    def check(own: str, name: str, is_in_rule: bool) -> None:
        if name in declared:
            for read in declared[name].reads:
                check(own, read, name not in DRIVERS)
        elif name not in columns:
            hint = did_you_mean(name, [*columns, *declared])
            raise ConfigError(
                f"panel.drivers.{own} needs {name}, which is no driver or column of the data.{hint}"
            )
        elif is_in_rule and not isinstance(tradelines.schema[name].dataType, NumericType | BooleanType):
            raise ConfigError(f"panel.drivers.{own} reads {name}, which is not a column of numbers.")

    for own in panel.drivers:
        check(own, own, True)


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
