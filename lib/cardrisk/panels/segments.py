"""The columns that the headline tables are split by.

A row carries its level of each as text, in a column of its own, so that it cannot be taken for a model's driver.
"""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType

from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.estimation.samples import IDENTIFIERS
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.drivers import valid_score
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.tidy import MISSING, segment_key
from cardrisk.tidy import PRODUCT as PRODUCT

#: A segment can have this many levels, and all the segments this many combinations of them.
MOST_LEVELS, MOST_COMBINATIONS = 100, 1000
#: As in `segment_losses.csv`, the score band is that of the latest score.
DRIVER_OF = {"score_band": "current_score_band"}


def with_segments(tradelines: DataFrame, names: Sequence[str], panel: PanelSettings) -> DataFrame:
    """Add the column `segment_key` of each segment."""
    rows = tradelines
    if not set(names) <= set(rows.columns):
        score = {"score": valid_score(SparkRows(rows.columns, panel))} if "score" in rows.columns else {}
        rows = with_drivers(rows.withColumns(score), panel)
    known = [*DRIVER_OF, *(name for name in rows.columns if name not in IDENTIFIERS)]
    for name in names:
        if name in IDENTIFIERS:
            raise ConfigError(f"segments cannot name {name}, since results hold no identifiers.")
        if DRIVER_OF.get(name, name) not in rows.columns:
            hint = did_you_mean(name, known) or " Name a column such as product, region or vintage."
            raise ConfigError(f"segments names '{name}', which the tradelines do not give.{hint}")
    levels = (_level(rows, DRIVER_OF.get(name, name)).alias(segment_key(name)) for name in names)
    return rows.select(*tradelines.columns, *levels)


def _level(rows: DataFrame, name: str) -> Column:
    text = F.col(name).cast("string")
    if isinstance(rows.schema[name].dataType, NumericType):
        text = F.regexp_replace(text, r"\.0$", "")
    return F.coalesce(text, F.lit(MISSING))


def has_few_levels(tradelines: DataFrame, *columns: str, most: int = MOST_LEVELS) -> bool:
    return tradelines.select(*columns).distinct().limit(most + 1).count() <= most


def check_segments(tradelines: DataFrame, names: Sequence[str], panel: PanelSettings) -> None:
    rows, keys = with_segments(tradelines, names, panel), [segment_key(name) for name in names]
    for name, key in zip(names, keys, strict=True):
        if not has_few_levels(rows, key):
            raise ConfigError(
                f"segments names '{name}', which has over {MOST_LEVELS} levels. Name a column with fewer."
            )
    if len(keys) > 1 and not has_few_levels(rows, *keys, most=MOST_COMBINATIONS):
        raise ConfigError(
            f"The levels of segments combine in over {MOST_COMBINATIONS:,} ways. Name fewer columns."
        )
