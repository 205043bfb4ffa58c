"""Round each account's amounts to whole cents that add up to given totals.

Each amount is rounded down, and the fractions of a cent are added up along the accounts. The account at which that sum
passes a whole cent is rounded up. So any run of accounts, even a single one, is within a cent of its exact amount.
"""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.errors import UnavailableError
from cardrisk.frames import joined

#: The column of a whole number. The accounts that share one make a run.
GROUP = "_group"
#: A group is cut into this many blocks, each of which a task sorts by itself.
BLOCKS = 256
#: Fractions count in whole parts of a cent, whose sums are the same in any order and on any engine.
PARTS = 10**9


def in_cents(rows: DataFrame, totals: Mapping[str, int]) -> DataFrame:
    """Turn each column that `totals` names into cents. Its total must be within a cent of the column's exact sum."""
    split = {"_block": F.col(GROUP) * BLOCKS + F.crc32(F.col("account_id").cast("binary")) % BLOCKS}
    for name in totals:
        cents = F.col(name) * 100
        split[name] = F.floor(cents).cast("long")
        split[f"_part_{name}"] = F.round((cents - F.floor(cents)) * PARTS).cast("long")
    rows = rows.withColumns(split)
    blocks = rows.groupBy("_block").agg(*(F.sum(name).alias(name) for name in split if name != "_block"))
    sums = blocks.toArrow().to_pandas().sort_values("_block", ignore_index=True)
    starts = sums[["_block"]].assign(
        **{f"_start_{name}": _starts(sums, name, totals[name]) for name in totals}
    )
    so_far = Window.partitionBy("_block").orderBy("account_id").rowsBetween(Window.unboundedPreceding, 0)
    rounded = {}
    for name in totals:
        part = F.col(f"_part_{name}")
        passes_a_cent = (F.col(f"_start_{name}") + F.sum(part).over(so_far)) % PARTS < part
        rounded[name] = F.col(name) + passes_a_cent.cast("long")
    return joined(rows, rows.sparkSession.createDataFrame(starts), ["_block"]).withColumns(rounded)


def _starts(sums: pd.DataFrame, name: str, total: int) -> pd.Series:
    """The fraction that is carried into each block. The first block's is chosen so that the total is met."""
    parts, to_round_up = sums[f"_part_{name}"], total - int(sums[name].sum())
    first = min(max(to_round_up * PARTS + PARTS // 2 - int(parts.sum()), 0), PARTS - 1)
    if (first + int(parts.sum())) // PARTS != to_round_up:
        raise UnavailableError(
            f"The accounts' {name} is more than a cent from its total of {total / 100:,.2f}."
        )
    return (first + parts.cumsum() - parts) % PARTS
