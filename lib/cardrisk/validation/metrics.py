"""How well predicted default rates rank and match what happened. Spark reduces each group to one row.

A scored frame has the columns model, as_of, rows, accounts (weighted rows), defaults (weighted) and pd.
One of its rows can stand for many accounts that share a prediction.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from cardrisk.frames import joined, melted, ratio
from cardrisk.panels.bands import MISSING, Bands
from cardrisk.panels.spark_rows import banded
from cardrisk.tidy import ALL, over
from cardrisk.validation.binomial import binomial_p, jeffreys_p

GROUP = ["model", "period", "segment", "level"]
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
    """The groups of `validate`, with their sums, rates, AUC and KS, but no tests."""
    # Single precision bounds the number of distinct predictions that one task must sort.
    long = _by_segment(scored, segments)
    ranked = long.groupBy(*GROUP, F.col("pd").cast("float").alias("rank")).agg(
        *_sums(), F.sum(_squared_error()).alias("squared_error"), F.min("pd").alias("pd")
    )
    # A window over a whole group would hold it in memory.
    sizes = F.sum("defaults").alias("all_bad"), F.sum(F.col("accounts") - F.col("defaults")).alias("all_good")
    bands = _rank_statistics(ranked, long.groupBy(*GROUP).agg(*sizes)).toArrow().to_pandas()
    bands = bands.sort_values([*GROUP, "band"])
    bands["pd"] = (bands["expected"] / bands["accounts"]).clip(0, 1)
    groups = bands.groupby(GROUP)
    table = groups[[*SUMS, "auc"]].sum(min_count=1)
    table = table.assign(
        ks=groups["ks"].max(), pds=groups["pd"].agg(list), shares=groups["accounts"].agg(list)
    )
    return with_rates(_ordered(table.reset_index()))


def totals(scored: DataFrame, segments: Sequence[str]) -> pd.DataFrame:
    """The same groups as `validate`, with counts and rates only, which need no sort."""
    return with_rates(
        _ordered(_by_segment(scored, segments).groupBy(*GROUP).agg(*_sums()).toArrow().to_pandas())
    )


def with_rates(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        actual_rate=table["defaults"] / table["accounts"],
        expected_rate=table["expected"] / table["accounts"],
        actual_over_expected=over(table["defaults"], table["expected"]),
    )


def _by_segment(scored: DataFrame, segments: Sequence[str]) -> DataFrame:
    levels = {ALL: F.lit(ALL), "pd_band": banded(F.col("pd"), PD_BANDS)}
    levels |= {name: F.coalesce(F.col(name).cast("string"), F.lit(MISSING)) for name in segments}
    values = ["model", "rows", "accounts", "defaults", "pd"]
    periods = F.explode(F.array(F.col("as_of").cast("string"), F.lit(ALL))).alias("period")
    long = melted(scored, [*values, "as_of"], levels, "segment", "level")
    return long.select(*values, "segment", "level", periods)


def _sums() -> list[Column]:
    expected = F.sum(F.col("accounts") * F.col("pd")).alias("expected")
    return [*(F.sum(name).alias(name) for name in ("rows", "accounts", "defaults")), expected]


def _squared_error() -> Column:
    return F.col("defaults") * (1 - 2 * F.col("pd")) + F.col("accounts") * F.col("pd") ** 2


def _rank_statistics(ranked: DataFrame, sizes: DataFrame) -> DataFrame:
    """Each PD band's part of a group's AUC and KS, from running totals in order of prediction. Ties count half."""
    so_far = (
        Window.partitionBy(*GROUP).orderBy("rank").rowsBetween(Window.unboundedPreceding, Window.currentRow)
    )
    bad, good = F.col("defaults"), F.col("accounts") - F.col("defaults")
    running = ranked.withColumns(
        {"bad_so_far": F.sum(bad).over(so_far), "good_so_far": F.sum(good).over(so_far)}
    )
    all_bad, all_good, good_so_far = F.col("all_bad"), F.col("all_good"), F.col("good_so_far")
    shares = joined(running, F.broadcast(sizes), GROUP).withColumns(
        {
            "area": ratio(bad * (good_so_far - good / 2), all_bad * all_good),
            "gap": F.abs(ratio(F.col("bad_so_far"), all_bad) - ratio(good_so_far, all_good)),
        }
    )
    bands = shares.groupBy(*GROUP, banded(F.col("pd"), PD_BANDS).alias("band"))
    sums = [F.sum(name).alias(name) for name in SUMS]
    return bands.agg(*sums, F.sum("area").alias("auc"), F.max("gap").alias("ks"))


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
