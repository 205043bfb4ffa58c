"""What the defaults panel shows before any model: Qi's Tables 1 to 5."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.exposure_drivers import FORMULAS, FULL, LITTLE, MORE, SEGMENTS
from cardrisk.tidy import ALL

WITHIN = "open, within limit"
KEYS = ["horizon_months", "year", "segment", "status"]
#: Exact quantiles hold every value in memory. Above this many rows they come from a bounded sketch.
EXACT_ROWS = 250_000
ACCURACY = 10_000
#: The low bits of a key number the variable, and the rest are a hash of the group.
VARIABLE_BITS = 12
QUARTILES = {"p25": 0.25, "median": 0.5, "p75": 0.75}
SHARES, CHANGES = ("limit_cut", "limit_rise", "balance_rise"), ("limit_change", "balance_change")


def statistics(defaults: DataFrame, horizon: int, drivers: Sequence[str], exact: bool) -> pd.DataFrame:
    """The distribution of each variable in each group of defaults."""
    race = {name: F.col(name) for name in ("ead", *FORMULAS)} | _race()
    limit = F.col("default_credit_limit")
    profile = {"utilization_at_default": F.when(limit > 0, F.col("ead") / limit), "undrawn": F.col("undrawn")}
    profile |= {name: F.col(name) for name in drivers}
    rows = defaults.withColumn("_group", F.explode(_groups(horizon))).where(F.col("_group").isNotNull())
    keys = [F.col("horizon_months"), *(F.col("_group")[key].alias(key) for key in KEYS[1:])]
    # Spark sorts the values by group to find quantiles, and one number sorts far faster than five labels.
    rows = rows.withColumn("_key", F.shiftleft(F.xxhash64(*keys), VARIABLE_BITS))
    order = [*(race | profile)]
    values = F.when(F.col("_group.profiled"), _doubles(race | profile)).otherwise(_doubles(race))
    long = rows.select("_key", F.posexplode(values)).where(F.col("col").isNotNull())
    found = _distributions(long.select((F.col("_key") + F.col("pos")).alias("_key"), "col"), exact)
    position = found["_key"] % 2**VARIABLE_BITS
    found = found.assign(_key=found["_key"] - position, variable=position.map(dict(enumerate(order))))
    groups = rows.select("_key", *keys).distinct().toArrow().to_pandas()
    table = groups.merge(found, on="_key", validate="one_to_many")
    orders = {"segment": [ALL, WITHIN, *SEGMENTS], "variable": order}
    return table[[*KEYS, "variable", *found.columns.drop(["_key", "variable"])]].sort_values(
        [*KEYS, "variable"],
        key=lambda column: column.map(orders[column.name].index) if column.name in orders else column,
        ignore_index=True,
    )


def _distributions(values: DataFrame, exact: bool) -> pd.DataFrame:
    shares = list(QUARTILES.values())
    quartiles = F.percentile("col", shares) if exact else F.percentile_approx("col", shares, ACCURACY)
    found = values.groupBy("_key").agg(
        F.count("*").alias("defaults"),
        *(f("col").alias(f.__name__) for f in (F.mean, F.stddev, F.min, F.max)),
        quartiles.alias("q"),
    )
    found = found.withColumns({name: F.col("q")[i] for i, name in enumerate(QUARTILES)})
    return found.drop("q").toArrow().to_pandas()


def by_segment(found: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Tables 1 to 3."""
    rows = found[(found["horizon_months"] == horizon) & (found["year"] == ALL)]
    rows = rows[~rows["variable"].isin([*SHARES, *CHANGES])].drop(columns="year")
    return rows.assign(formula=rows["variable"].map(FORMULAS))


def race_to_default(found: pd.DataFrame) -> pd.DataFrame:
    """Tables 4 and 5, and the yearly series of Figures 3 and 4."""
    indexed = found.set_index(KEYS)
    wanted = {"defaults": ("ead", "defaults")} | {f"{name}_share": (name, "mean") for name in SHARES}
    wanted |= {f"{of}_{name}": (name, of) for name in (*CHANGES, *FORMULAS) for of in ("mean", "median")}
    groups = indexed.index.unique()
    columns = {
        column: indexed.loc[indexed["variable"] == variable, statistic].reindex(groups)
        for column, (variable, statistic) in wanted.items()
    }
    return pd.DataFrame(columns).reset_index()


def _race() -> dict[str, Column]:
    """A limit of zero at default is taken as unreported, as lenders blank it on a charge-off."""
    before, after = F.col("credit_limit"), F.col("default_credit_limit")
    change = F.when((before > 0) & (after > 0), after / before - 1)
    return {
        "limit_cut": change < 0,
        "limit_rise": change > 0,
        "balance_rise": F.col("ead") > F.greatest("balance", F.when(F.col("balance").isNotNull(), 0.0)),
        "limit_change": change,
        "balance_change": F.col("ccf") - 1,
    }


def _doubles(values: dict[str, Column]) -> Column:
    return F.array(*(value.cast("double") for value in values.values()))


def _groups(horizon: int) -> Column:
    """The groups that a row counts in. Segments are told apart only at the model's horizon."""
    main, everything = F.col("horizon_months") == horizon, F.lit(ALL)
    segment, status = F.col("segment"), F.col("status")

    def group(segment: Column, status: Column, profiled: Column, year: Column = everything) -> Column:
        parts = {"year": year, "segment": segment, "status": status, "profiled": profiled}
        return F.struct(*(value.alias(name) for name, value in parts.items()))

    late = F.least(F.floor(F.col("days_past_due") / 30), F.lit(5)).cast("string")
    bucket, no = F.concat(F.lit("months late: "), late), F.lit(False)
    return F.array(
        group(everything, everything, main),
        group(everything, everything, no, F.year("default_on").cast("string")),
        F.when(main, group(segment, everything, main)),
        F.when(main, group(segment, status, segment == MORE)),
        F.when(main & segment.isin(FULL, LITTLE, MORE), group(F.lit(WITHIN), everything, no)),
        F.when(main & (segment == MORE) & (status == "delinquent"), group(segment, bucket, no)),
    )
