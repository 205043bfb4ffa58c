"""The risk drivers of Banerjee and Canals-Cerdá, Table 1."""

from collections.abc import Collection
from functools import partial

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import joined
from cardrisk.macro import NATIONAL
from cardrisk.panels import bands, rules, states
from cardrisk.panels.band_columns import banded
from cardrisk.panels.calendar import month_index
from cardrisk.panels.settings import PanelSettings


def with_drivers(snapshots: DataFrame, settings: PanelSettings) -> DataFrame:
    """Add each account-level driver whose inputs the frame has."""
    columns = snapshots.columns
    recent = F.col("months_since_delinquent").between(1, settings.reperforming_months)
    drivers = {
        "reperforming": F.coalesce(recent, F.lit(False)).cast("int"),
        "fourth_quarter": (F.month("as_of") == 12).cast("int"),
    }
    return snapshots.withColumns(
        drivers
        | _line_drivers(columns, settings)
        | _score_drivers(columns, settings)
        | _age_drivers(columns, settings)
    )


def band_orders(settings: PanelSettings) -> dict[str, tuple[str, ...]]:
    """The levels of each banded driver, lowest first."""
    scores = bands.up_to(settings.score_edges).labels
    return {
        "limit_band": bands.up_to(settings.limit_edges).labels,
        "utilization_band": bands.utilization_bands(settings).labels,
        "score_band": scores,
        "current_score_band": scores,
        "lagged_score_band": scores,
        "age_band": bands.age_bands(settings).labels,
        "vintage": bands.vintages(settings),
    }


def macro_region(rows: DataFrame) -> Column:
    """Each row's region, or the nation where it has none."""
    return F.coalesce(rules.optional("region", rows.columns, "string"), F.lit(NATIONAL))


def macro_regions(rows: DataFrame) -> list[str]:
    return sorted(row[0] for row in rows.select(macro_region(rows)).distinct().collect())


def with_macro(rows: DataFrame, drivers: pd.DataFrame, outcome_month: Column) -> DataFrame:
    """Join a table from `Macro.drivers`, which must cover every region and month of the rows."""
    keyed = drivers.rename(columns={"region": "_region", "outcome_month": "_outcome_month"})
    keys = {"_region": macro_region(rows), "_outcome_month": outcome_month.cast("long")}
    table = F.broadcast(rows.sparkSession.createDataFrame(keyed))
    return joined(rows.withColumns(keys), table, list(keys), outer=True).drop(*keys)


def _line_drivers(columns: Collection[str], settings: PanelSettings) -> dict[str, Column]:
    if "credit_limit" not in columns:
        return {}
    limit = F.col("credit_limit")
    drivers = {"limit_band": banded(F.when(limit > 0, limit), bands.up_to(settings.limit_edges))}
    if "balance" in columns:
        used = rules.utilization(F.col("balance"), limit)
        drivers |= {"utilization": used, "utilization_band": banded(used, bands.utilization_bands(settings))}
    return drivers


def _score_drivers(columns: Collection[str], settings: PanelSettings) -> dict[str, Column]:
    if "score" not in columns:
        return {}
    band = partial(banded, bands=bands.up_to(settings.score_edges))
    # A delinquent account's score has fallen already; the earlier one says more.
    telling = F.when(F.col("state") == states.DELINQUENT, F.col("lagged_score")).otherwise(F.col("score"))
    return {
        "score_band": band(telling),
        "current_score_band": band(F.col("score")),
        "lagged_score_band": band(F.col("lagged_score")),
    }


def _age_drivers(columns: Collection[str], settings: PanelSettings) -> dict[str, Column]:
    if "opened_on" not in columns:
        return {}
    age, year = month_index("as_of") - month_index("opened_on"), F.year("opened_on")
    vintage = F.when(year <= F.lit(settings.first_vintage), bands.vintages(settings)[0]).otherwise(
        year.cast("string")
    )
    return {
        "age_months": age,
        "age_band": banded(age, bands.age_bands(settings)),
        "vintage": F.coalesce(vintage, F.lit(bands.MISSING)),
    }
