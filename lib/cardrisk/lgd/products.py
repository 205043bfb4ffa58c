"""How much more or less each product loses than the book does, once its accounts have defaulted."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.histories import collected
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.states import CHARGED_OFF, CURED, DEFAULT
from cardrisk.tidy import over

#: A product's figure is shrunk toward 1 as if it had so many more defaults that fared as the book's did.
PRIOR_DEFAULTS = 100
#: Its hazards are shrunk in the same way, by so many accounts that were charged off.
PRIOR_CHARGE_OFFS = 30


def relative_shares(histories: DataFrame, follow_up_months: int) -> dict[str, float]:
    """By product: its charge-offs, over those expected if its defaults had fared as all of the same month did.

    So a young product, whose defaults have had less time, does not seem to lose less.
    """
    month = F.col("_month")
    defaults = histories.where((month == F.col("default_month")) & (month > F.col("first_month")))
    lost = F.when(F.col("exit_month") <= month + follow_up_months, F.col("lost")).otherwise(0.0)
    sums = F.count("*").alias("defaults"), F.sum("at_default").alias("owed"), F.sum(lost).alias("lost")
    rows = collected(defaults.where(F.col("at_default") > 0).groupBy("_month", PRODUCT).agg(*sums))
    own = _with_expected(rows, ["_month"]).groupby(PRODUCT)[["defaults", "lost", "expected"]].sum()
    return _shrunk(over(own["lost"], own["expected"]), own["defaults"], PRIOR_DEFAULTS)


def relative_hazards(histories: DataFrame, follow_up_months: int) -> dict[str, dict[str, float]]:
    """For accounts in default and for cured ones, by product: its hazard of a charge-off over the book's.

    Raising the share of the balance that the book's curves would spare to that power gives the share that was spared.
    """
    is_lost = (F.col("exit") == CHARGED_OFF) & (F.col("exit_month") <= F.col("_month") + follow_up_months)
    on_curve = histories.where(F.col("state").isin(DEFAULT, CURED) & (F.col("owed") > 0))
    sums = F.sum("owed").alias("owed"), F.sum(F.when(is_lost, F.col("owed")).otherwise(0.0)).alias("lost")
    rows = _with_expected(
        collected(on_curve.groupBy("_month", "curve", "state", PRODUCT).agg(*sums)), ["_month", "curve"]
    )
    accounts = (
        on_curve.where(is_lost).groupBy("state", PRODUCT).agg(F.count_distinct("account_id").alias("n"))
    )
    own = rows.groupby(["state", PRODUCT], as_index=False)[["owed", "lost", "expected"]].sum()
    own = own.merge(collected(accounts), "left").set_index(PRODUCT)
    actual, expected = (
        np.log1p(-(own[name] / own["owed"]).clip(upper=0.999)) for name in ("lost", "expected")
    )
    own = own.assign(ratio=over(-actual, -expected))
    return {
        str(state): _shrunk(part["ratio"], part["n"], PRIOR_CHARGE_OFFS)
        for state, part in own.groupby("state")
    }


def _with_expected(rows: pd.DataFrame, alike: list[str]) -> pd.DataFrame:
    """Add what each row would have `lost` at the rate of all the products' rows that are `alike`."""
    whole = rows.groupby(alike)[["lost", "owed"]].transform("sum")
    return rows.assign(expected=rows["owed"] * whole["lost"] / whole["owed"])


def _shrunk(ratios: pd.Series, seen: pd.Series, prior: int) -> dict[str, float]:
    return (1 + seen / (seen + prior) * (ratios - 1)).dropna().round(6).to_dict()
