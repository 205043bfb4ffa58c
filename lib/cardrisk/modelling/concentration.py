"""Find the few accounts whose size alone would decide an estimate, and cap them in the rows that it is fitted on.

A cap multiplies all of an account's amounts by one number, so its ratios, its states and its dates stay as they were.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import joined, with_columns
from cardrisk.ingest.tradelines.schema import AMOUNTS
from cardrisk.panels import rules
from cardrisk.panels.spark_rows import SparkRows, owed

#: The two measures of an account's size, each the highest that it ever had, in words.
SIZES = {"peak_balance": "balance", "peak_limit": "credit limit"}
#: Each kind of dollars that estimates are weighted by, and those estimates.
WEIGHTS = {
    "defaulted": "the charge-off share and curves, exposure and the principal part",
    "balances": "pay-down and the balance ratios",
    "lines": "the migration of credit lines and the calibration",
    "recovered": "the tradelines' recovery rate",
}
#: An account is held against this many of the next largest. More large accounts than this are a segment of the book.
PEERS = 10
#: An outlier is some multiple of the next largest account. Wide gaps come by chance in a long tail, so the multiple
#: is the first of the peers over the last, to this power, and between these ends.
POWER, MULTIPLES = 1.5, (3, 10)
#: No more than this share of the accounts can be outliers, though this many always can.
RARE, FEW = 0.005, 3
#: Outliers are left alone unless they have this share of some kind of dollars.
MATERIAL = 0.005
#: An account that is no outlier still dominates with this share of some dollars, and more than its `PEERS` together.
#: Among `MANY` accounts, twice the share is enough alone.
DOMINANT = 0.15
#: Outliers are sought among `MANY` accounts, and dominance among `SEVERAL`. With fewer, one stands out by chance.
MANY, SEVERAL = 100, 30
#: The amounts of tradelines, of the panels and of `histories`.
MONEY = (*AMOUNTS, "end_balance", "end_credit_limit", "owed", "owed_before", "lost", "at_default")


def account_sizes(
    tradelines: DataFrame, default_days: int, charge_off_days: int, book_month: int
) -> DataFrame:
    """A row for each account, with its `SIZES`, its `WEIGHTS` and its balance `today`. None is null or negative."""
    x, balance = SparkRows(tradelines.columns), owed(tradelines.columns)
    peak = F.max(rules.exposure(x))
    gone = rules.is_charged_off(x, charge_off_days) | rules.is_paid_off_and_closed(x)
    sums = {
        "peak_balance": peak,
        "peak_limit": F.max(x["credit_limit"]),
        "defaulted": F.when(F.max(rules.in_default(x, default_days)), peak),
        "balances": F.sum(balance),
        "lines": F.sum(x["credit_limit"]),
        "recovered": F.sum(x["recovery_amount"]),
        "today": F.sum(F.when((x.month("as_of") == book_month) & ~gone, balance)),
    }
    return tradelines.groupBy("account_id").agg(
        *(F.greatest(value, F.lit(0.0)).alias(name) for name, value in sums.items())
    )


@dataclass(frozen=True)
class Tails:
    """The top of each column of `account_sizes`, beside the whole."""

    #: The rows of the accounts that are among the largest in any column.
    largest: pd.DataFrame
    #: By column: its sum, and the accounts that have any of it.
    totals: pd.Series
    accounts: pd.Series

    @classmethod
    def of(cls, sizes: DataFrame) -> "Tails":
        names = [*SIZES, *WEIGHTS, "today"]
        sums = sizes.agg(*map(F.sum, names), *(F.count_if(F.col(name) > 0) for name in names)).collect()[0]
        totals, accounts = (pd.Series(part, names) for part in np.array(sums, float).reshape(2, -1))
        tops = [sizes.orderBy(F.desc(name), "account_id").limit(2 * PEERS) for name in (*SIZES, *WEIGHTS)]
        largest = reduce(DataFrame.union, tops).toArrow().to_pandas().drop_duplicates("account_id")
        return cls(largest[names], totals.fillna(0.0), accounts)

    def shares(self, amounts: pd.Series) -> pd.Series:
        """Of the totals, for each of the `WEIGHTS` that the data has."""
        held = [name for name in WEIGHTS if self.totals[name] > 0]
        return amounts[held] / self.totals[held]

    def dominated(self) -> pd.Series:
        """The largest account's share of each kind of dollars that it dominates."""
        shares = self.shares(self.largest.max())
        tops = {name: self.largest[name].nlargest(1 + PEERS).to_numpy() for name in shares.index}
        alone = [name for name, top in tops.items() if top[0] > top[1:].sum()]
        accounts = self.accounts[shares.index]
        stands_out = shares.index.isin(alone) & (shares >= DOMINANT) & (accounts >= SEVERAL)
        return shares[stands_out | ((shares >= 2 * DOMINANT) & (accounts >= MANY))]


@dataclass(frozen=True)
class Bound:
    """An account whose size is `above` this is scaled down `to` that."""

    above: float
    to: float


def outlier_bounds(tails: Tails) -> dict[str, Bound]:
    """For each of the `SIZES` that has outliers which matter. They are scaled to the mean size of the rest."""
    bounds = {}
    for name in (name for name in SIZES if tails.accounts[name] >= MANY):
        sizes, accounts = tails.largest[name].nlargest(2 * PEERS).to_numpy(), tails.accounts[name]
        # From the bottom up, so that outliers do not hide each other.
        for rank in reversed(range(int(np.clip(RARE * accounts, FEW, PEERS)))):
            first, last = sizes[rank + 1], sizes[rank + PEERS]
            if sizes[rank] > (above := first * np.clip((first / last) ** POWER, *MULTIPLES)):
                outliers = tails.largest[tails.largest[name] > above]
                if tails.shares(outliers.sum()).max() >= MATERIAL:
                    usual = (tails.totals[name] - outliers[name].sum()) / (accounts - len(outliers))
                    bounds[name] = Bound(float(above), float(usual))
                break
    return bounds


def beyond(sizes: DataFrame, bounds: Mapping[str, Bound]) -> DataFrame:
    """The rows of `account_sizes` that pass a bound, with the `scale` that brings them down."""
    scales = [F.when(F.col(name) > bound.above, bound.to / F.col(name)) for name, bound in bounds.items()]
    return sizes.withColumn("scale", F.least(F.lit(1.0), *scales)).where(F.col("scale") < 1)


@dataclass(frozen=True)
class Cap:
    """What is done to large accounts in the rows that an estimate is fitted on."""

    #: Each one's `account_id` and `scale`, where 0 leaves it out. None if the rows stay as they are.
    scales: DataFrame | None = None

    def __bool__(self) -> bool:
        return self.scales is not None

    def apply(self, rows: DataFrame, amounts: tuple[str, ...] = MONEY) -> DataFrame:
        if self.scales is None:
            return rows
        few = F.broadcast(self.scales.select("account_id", F.col("scale").alias("_scale")))
        scale = F.coalesce("_scale", F.lit(1.0))
        scaled: dict[str, Column] = {
            name: F.col(name) * scale for name, kind in rows.dtypes if name in amounts and kind == "double"
        }
        kept = joined(rows, few, ["account_id"], outer=True).where(scale > 0)
        return with_columns(kept, scaled).drop("_scale")


def concentration_table(reported: Tails, used: Tails) -> pd.DataFrame:
    """The largest account's share of each kind of dollars: as reported, and in the rows that estimates use."""
    shares = reported.shares(reported.largest.max())
    table = {
        "dollars": shares.index,
        "estimates": shares.index.map(WEIGHTS),
        "accounts": reported.accounts[shares.index].astype(int),
        "largest_share": shares,
        "largest_share_used": used.shares(used.largest.max()).reindex(shares.index),
    }
    return pd.DataFrame(table).round(6).reset_index(drop=True)
