"""Synthetic tradelines, generated block by block on Spark's executors."""

from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from cardrisk.errors import ConfigError
from cardrisk.runtime.operations.tasks import spread_range
from cardrisk.synthetic.blocks import BLOCK_ACCOUNTS, SCHEMA, regional_history, simulate
from cardrisk.synthetic.eras import era_named

# Spark's own default, which its readers of Arrow batches are tuned for.
_BATCH_ROWS = 10_000


def tradelines(
    spark: SparkSession,
    accounts: int,
    seed: int = 0,
    *,
    every: int = 1,
    partitions: int | None = None,
    era: str = "crisis",
) -> DataFrame:
    """Synthetic tradelines. A smaller book is a subset of a larger one with the same seed.

    Args:
        spark: A Spark session.
        accounts: The number of accounts.
        seed: The same seed gives the same accounts.
        every: 1, 2, 3 or 6 months. 6 keeps only the June and December rows of the same histories.
        partitions: The number of Spark partitions. The rows do not depend on it.
        era: "crisis" for January 2005 to December 2010, or "present" for January 2016 to December 2025.

    >>> synthetic.tradelines(spark, 100, every=6).select("as_of").distinct().count()
    12
    """
    _check(accounts, seed, every, partitions)
    period = era_named(era)
    history = regional_history(period)

    def generate(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for block in (block for batch in batches for block in batch["id"].to_pylist()):
            wanted = min(BLOCK_ACCOUNTS, accounts - block * BLOCK_ACCOUNTS)
            rows = simulate(period, history, seed, block, wanted, every)
            yield from (rows.slice(start, _BATCH_ROWS) for start in range(0, len(rows), _BATCH_ROWS))

    blocks = spread_range(spark, -(-accounts // BLOCK_ACCOUNTS), partitions)
    return blocks.mapInArrow(generate, from_arrow_schema(SCHEMA))


def frame(accounts: int, seed: int = 0, *, era: str = "crisis") -> pd.DataFrame:
    """The monthly rows of `tradelines` as a pandas frame, made without Spark.

    Args:
        accounts: The number of accounts.
        seed: The same seed gives the same accounts.
        era: "crisis" for January 2005 to December 2010, or "present" for January 2016 to December 2025.

    >>> synthetic.frame(100)["account_id"].nunique()
    100
    """
    _check(accounts, seed, 1, None)
    period = era_named(era)
    history, starts = regional_history(period), enumerate(range(0, accounts, BLOCK_ACCOUNTS))
    blocks = [
        simulate(period, history, seed, block, min(BLOCK_ACCOUNTS, accounts - first))
        for block, first in starts
    ]
    return pa.Table.from_batches(blocks).to_pandas(date_as_object=False)


def _check(accounts: int, seed: int, every: int, partitions: int | None) -> None:
    if accounts < 1:
        raise ConfigError(f"accounts must be at least 1, not {accounts}.")
    if seed < 0:
        raise ConfigError(f"seed must be 0 or more, not {seed}.")
    if every not in (1, 2, 3, 6):
        raise ConfigError(f"every must be 1, 2, 3 or 6 months, not {every}.")
    if partitions is not None and partitions < 1:
        raise ConfigError(f"partitions must be at least 1, not {partitions}.")
