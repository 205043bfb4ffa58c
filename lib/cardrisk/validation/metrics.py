"""How well predicted default rates rank and match what happened. Spark reduces each group to one row.

A scored frame has the columns model, as_of, rows, accounts (weighted rows), defaults (weighted) and pd.
One of its rows can stand for many accounts that share a prediction.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import melted
from cardrisk.panels.bands import MISSING, Bands
from cardrisk.tidy import ALL, over
from cardrisk.validation.binomial import binomial_p, jeffreys_p
from cardrisk.validation.ranks import GROUP, rank_statistics

SUMS = ["rows", "accounts", "defaults", "expected", "squared_error"]
_TOPS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5)
#: A fixed scale, so that bands mean the same in every period and for every model.
PD_BANDS = Bands(_TOPS, (*(f"up to {100 * top:g}%" for top in _TOPS), "over 50%"))
#: Basel's asset correlation for qualifying revolving exposures.
CORRELATION = 0.04


def validate(scored: DataFrame, segments: Sequence[str], correlation: float = CORRELATION) -> pd.DataFrame:
    """A row per model, period and level of each segment, with `all` for every period or every account."""
    table = _with_tests(ranking(scored, segments), correlation)
    return table.assign(brier=table["squared_error"] / table["accounts"], gini=2 * table["auc"] - 1).drop(
        columns=["squared_error", "pds", "shares"]
    )


def ranking(scored: DataFrame, segments: Sequence[str]) -> pd.DataFrame:
    """The groups of `validate`, with their sums, rates, AUC and KS, but no tests. It reads `scored` twice."""
    rows, columns = _labelled(scored, segments)
    bands = _by_band(rows, columns)
    bands = bands.join(rank_statistics(rows, bands, columns))
    bands["pd"] = (bands["expected"] / bands["accounts"]).clip(0, 1)
    groups = bands.groupby(GROUP)
    table = groups[[*SUMS, "auc"]].sum(min_count=1)
    table = table.assign(
        ks=groups["ks"].max(), pds=groups["pd"].agg(list), shares=groups["accounts"].agg(list)
    )
    return with_rates(_ordered(table.reset_index()))


def totals(scored: DataFrame, segments: Sequence[str]) -> pd.DataFrame:
    """The same groups as `validate`, with counts and rates only, which need no sort."""
    bands = _by_band(*_labelled(scored, segments)).drop(columns=["band", "squared_error", "survivors"])
    return with_rates(_ordered(bands.groupby(GROUP, as_index=False).sum()))


def with_rates(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        actual_rate=table["defaults"] / table["accounts"],
        expected_rate=table["expected"] / table["accounts"],
        actual_over_expected=over(table["defaults"], table["expected"]),
    )


def _labelled(scored: DataFrame, segments: Sequence[str]) -> tuple[DataFrame, dict[str, str]]:
    """The rows with the number of their PD `band`, and the column that has each segment's levels as text."""
    columns = {name: f"level_{k}" for k, name in enumerate(segments)}
    rows = scored.select(
        *("model", "as_of", "rows", "accounts", "defaults", "pd"),
        (F.col("accounts") - F.col("defaults")).alias("survivors"),
        sum(((F.col("pd") > top).cast("int") for top in _TOPS), F.lit(0)).alias("band"),
        *(F.coalesce(F.col(name).cast("string"), F.lit(MISSING)).alias(c) for name, c in columns.items()),
    )
    return rows, columns


def _by_band(rows: DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """The sums of each group in each band, in order."""
    p, accounts, names = F.col("pd"), F.col("accounts"), [*SUMS, "survivors"]
    sums = [F.sum(name).alias(name) for name in names]
    rows = rows.withColumns(
        {"expected": accounts * p, "squared_error": F.col("defaults") * (1 - 2 * p) + accounts * p * p}
    )
    # A row counts in many groups, so the rows are summed before they are repeated.
    cells = rows.groupBy("model", "band", "as_of", *columns.values()).agg(*sums)
    label = F.try_element_at(F.array(*map(F.lit, PD_BANDS.labels)), F.col("band") + 1)
    levels = {ALL: F.lit(ALL), "pd_band": label} | {name: F.col(c) for name, c in columns.items()}
    long = melted(cells, ["model", "band", "as_of", *names], levels, "segment", "level")
    long = long.withColumn("period", F.explode(F.array(F.col("as_of").cast("string"), F.lit(ALL))))
    table = long.groupBy(*GROUP, "band").agg(*sums).toArrow().to_pandas()
    return table.sort_values([*GROUP, "band"], ignore_index=True)


def _with_tests(table: pd.DataFrame, correlation: float) -> pd.DataFrame:
    """The tests count the rows that were seen, at the weighted default rate."""
    defaults = np.rint(table["actual_rate"] * table["rows"]).astype(int)
    cases = list(zip(table["rows"].astype(int), defaults, table["expected_rate"].clip(0, 1), strict=True))
    return table.assign(
        correlated_binomial_p=[
            binomial_p(rows, count, pds, correlation, shares)
            for (rows, count, _), pds, shares in zip(cases, table["pds"], table["shares"], strict=True)
        ],
        binomial_p=[binomial_p(*case) for case in cases],
        jeffreys_p=[jeffreys_p(*case) for case in cases],
    )


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    position = table["level"].map({label: i for i, label in enumerate(PD_BANDS.labels)})
    order = ["model", "later", "period", "part", "segment", "position", "level"]
    keyed = table.assign(later=table["period"] != ALL, part=table["segment"] != ALL, position=position)
    return keyed.sort_values(order, ignore_index=True)[list(table)]
