"""What the defaults panel shows before any model: Qi's Tables 1 to 5."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.exposure.drivers import FORMULAS, FULL, LITTLE, MORE, RATE, SEGMENTS
from cardrisk.runtime.operations.quantiles import quantiles
from cardrisk.tidy import ALL

WITHIN = "open, within limit"
KEYS = ["horizon_months", "year", "segment", "status"]
#: The low bits of a key number the variable, and the rest are a hash of the group.
VARIABLE_BITS = 12
QUARTILES = {"p25": 0.25, "median": 0.5, "p75": 0.75}
SHARES, CHANGES = ("limit_cut", "limit_rise", "balance_rise"), ("limit_change", "balance_change")


def summarise(
    defaults: DataFrame, rates: pd.DataFrame, horizon: int, drivers: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`by_segment` and `race_to_default` of a defaults panel, with each year's default rate."""
    found = statistics(defaults, horizon, drivers)
    race, yearly = race_to_default(found), rates[RATE].groupby([str(day.year) for day in rates["as_of"]])
    return by_segment(found, horizon), race.assign(**{RATE: race["year"].map(yearly.mean().to_dict())})


def statistics(defaults: DataFrame, horizon: int, drivers: Sequence[str]) -> pd.DataFrame:
    """The distribution of each variable in each group of defaults."""
    race = {name: F.col(name) for name in ("ead", *FORMULAS)} | _race()
    limit = F.col("default_credit_limit")
    profile = {"utilization_at_default": F.when(limit > 0, F.col("ead") / limit), "undrawn": F.col("undrawn")}
    profile |= {name: F.col(name) for name in drivers}
    variables = {name: value.cast("double") for name, value in (race | profile).items()}
    order, profiled = [*variables], F.col("profiled")
    rows = _in_groups(defaults, horizon, variables)
    values = F.array(*(F.col(f"_{n}") if n in race else F.when(profiled, F.col(f"_{n}")) for n in order))
    long = rows.select("key", F.posexplode(values)).where(F.col("col").isNotNull())
    found = _distributions(
        long.select((F.col("key") + F.col("pos")).alias("key"), F.col("col").alias("value"))
    )
    position = found["key"] % 2**VARIABLE_BITS
    found = found.assign(key=found["key"] - position, variable=position.map(dict(enumerate(order))))
    groups = rows.select("key", *KEYS).distinct().toArrow().to_pandas()
    table = groups.merge(found, on="key", validate="one_to_many")
    orders = {"segment": [ALL, WITHIN, *SEGMENTS], "variable": order}
    return table[[*KEYS, "variable", *found.columns.drop(["key", "variable"])]].sort_values(
        [*KEYS, "variable"],
        key=lambda column: column.map(orders[column.name].index) if column.name in orders else column,
        ignore_index=True,
    )


def _distributions(values: DataFrame) -> pd.DataFrame:
    moments = (f("value").alias(f.__name__) for f in (F.mean, F.stddev, F.min, F.max))
    found = values.groupBy("key").agg(F.count("*").alias("defaults"), *moments).toArrow().to_pandas()
    return found.join(quantiles(values, QUARTILES, interpolate=True), on="key")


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


def _in_groups(defaults: DataFrame, horizon: int, variables: dict[str, Column]) -> DataFrame:
    """A row for each group that a default counts in, with its `KEYS`, their `key`, and `_<variable>`."""
    groups, kind = _groups(horizon), F.col("_kind")
    kinds = F.array(*(F.when(group.holds, i) for i, group in enumerate(groups)))
    rows = defaults.withColumns({f"_{name}": value for name, value in variables.items()})
    rows = rows.withColumn("_kind", F.explode(kinds)).where(kind.isNotNull())
    labels = {
        name: F.coalesce(*(F.when(kind == i, getattr(group, name)) for i, group in enumerate(groups)))
        for name in (*KEYS[1:], "profiled")
    }
    # One number is grouped far faster than five labels.
    return rows.withColumns(labels).withColumn("key", F.shiftleft(F.xxhash64(*KEYS), VARIABLE_BITS))


class _Group(NamedTuple):
    holds: Column
    year: Column
    segment: Column
    status: Column
    profiled: Column


def _groups(horizon: int) -> list[_Group]:
    """Segments are told apart only at the model's horizon."""
    main, every, yes, no = F.col("horizon_months") == horizon, F.lit(ALL), F.lit(True), F.lit(False)
    segment, status = F.col("segment"), F.col("status")
    late = F.least(F.floor(F.col("days_past_due") / 30), F.lit(5)).cast("string")
    bucket = F.concat(F.lit("months late: "), late)
    return [
        _Group(yes, every, every, every, main),
        _Group(yes, F.year("default_on").cast("string"), every, every, no),
        _Group(main, every, segment, every, yes),
        _Group(main, every, segment, status, segment == MORE),
        _Group(main & segment.isin(FULL, LITTLE, MORE), every, F.lit(WITHIN), every, no),
        _Group(main & (segment == MORE) & (status == "delinquent"), every, segment, bucket, no),
    ]
