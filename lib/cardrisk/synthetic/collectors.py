"""What the synthetic issuers get back on charged-off debt, by selling some and collecting on the rest."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.synthetic.economy import NATION, unemployment
from cardrisk.synthetic.eras import CRISIS, PRESENT, Era, relief
from cardrisk.synthetic.issuers import ISSUERS, RECOVERY

_SOLD = 0.7  # of fresh charge-offs, in the same quarter
_WORKED = 0.25  # of the unsold stock, each quarter


def recoveries(tradelines: DataFrame, seed: int = 0) -> pd.DataFrame:
    """Quarterly `charge_offs` and `recoveries` by `quarter_end` and `issuer`, for synthetic tradelines.

    Args:
        tradelines: A Spark frame from `synthetic.tradelines`.
        seed: The same seed gives the same recovery rates.

    >>> list(synthetic.recoveries(synthetic.tradelines(spark, 100)))
    ['quarter_end', 'issuer', 'charge_offs', 'recoveries']
    """
    if seed < 0:
        raise ConfigError(f"seed must be 0 or more, not {seed}.")
    ((latest,),) = tradelines.agg(F.max("as_of")).collect()
    era = PRESENT if latest and months.index(latest) > CRISIS.last else CRISIS
    lost = _charge_offs(tradelines, era)
    recovered = _debt_worked(lost.to_numpy()) * _yields(lost.index, era, np.random.default_rng(seed))
    flows = {"charge_offs": lost.to_numpy().ravel(), "recoveries": recovered.round(2).ravel()}
    index = pd.MultiIndex.from_product([lost.index, lost.columns], names=["quarter_end", "issuer"])
    return pd.DataFrame(flows, index).reset_index()


def _charge_offs(tradelines: DataFrame, era: Era) -> pd.DataFrame:
    """Dollars charged off, with a row per quarter and a column per issuer."""
    charged_off = F.col("charged_off")
    accounts = tradelines.groupBy("account_id", "issuer").agg(
        F.max(F.when(~charged_off, F.col("as_of"))).alias("last_alive"),
        F.min(F.when(charged_off, F.col("as_of"))).alias("first_lost"),
        F.max("closed_on").alias("closed_on"),
        F.max("charge_off_amount").alias("amount"),
    )
    # A charge-off closes an open account, which dates it even between six-monthly reports.
    lost_on = F.when(F.col("closed_on") <= F.col("last_alive"), F.col("first_lost")).otherwise(
        F.col("closed_on")
    )
    lost = accounts.where(F.col("first_lost").isNotNull()).groupBy("issuer", lost_on.alias("lost_on"))
    quarters = pd.date_range(months.end(era.first), months.end(era.last), freq="QE")
    table = pd.DataFrame(0.0, quarters, list(ISSUERS))
    for issuer, day, amount in lost.agg(F.sum("amount")).collect():
        if months.index(day) >= era.first:
            table.loc[quarters[(months.index(day) - era.first) // 3], issuer] += amount
    return table


def _debt_worked(lost: np.ndarray) -> np.ndarray:
    """Face value sold or collected on in each quarter. Earlier years are taken to be like the first."""
    stock = (1 - _SOLD) * lost[:4].mean(axis=0) / _WORKED
    worked = np.empty_like(lost)
    for quarter, fresh in enumerate(lost):
        worked[quarter] = _SOLD * fresh + _WORKED * stock
        stock = (1 - _WORKED) * stock + (1 - _SOLD) * fresh
    return worked


def _yields(quarters: pd.Index, era: Era, rng: np.random.Generator) -> np.ndarray:
    """Cents on the dollar: each issuer's own level and luck, marked down while jobs are being lost."""
    level = unemployment(era)[NATION]
    gloom = (0.13 * level.diff(12).clip(lower=0) + 0.015 * (level - 5))[quarters].to_numpy()
    gloom = gloom * [1 - relief(months.index(quarter)) for quarter in quarters]
    luck = pd.DataFrame(rng.normal(0, 0.15, (len(quarters) + 8, len(ISSUERS)))).ewm(alpha=0.25).mean()
    return RECOVERY * np.exp(luck.to_numpy()[8:] - gloom[:, None])
