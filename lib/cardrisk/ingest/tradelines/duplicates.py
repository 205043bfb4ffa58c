"""Rows that report the same account and month more than once."""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from cardrisk.frames import among, joined
from cardrisk.ingest.tradelines.events import codes
from cardrisk.ingest.tradelines.schema import AUDIT, KEY, NOTES, RANK

DUPLICATE = "duplicate row"
SUPERSEDED = "superseded by a later report"
CONFLICT = "conflicting duplicate"
JOINT = "another holder of the account"
#: What describes a holder, and not the account.
HOLDER = ("consumer_id", "score", "region")


def repeated_keys(rows: DataFrame) -> DataFrame:
    """The `account_id` and `as_of` of rows that share them. Only the keys are shuffled."""
    return rows.groupBy(*KEY).count().where(F.col("count") > 1).select(*KEY)


def without_repeats(
    good: DataFrame, keys: DataFrame, lenient: Collection[str]
) -> tuple[DataFrame, DataFrame | None]:
    """One row for each account and month, and any rows set aside. `keys` are the `repeated_keys`."""
    if keys.isEmpty():
        return good, None
    # Holders of one account may differ in whether they are bankrupt.
    repeats = resolve_repeats(among(good, keys), [*lenient, *codes.COLUMNS])
    marked = joined(good, keys.withColumn("_repeated", F.lit(True)), KEY, outer=True)
    single = marked.where(F.isnull("_repeated")).select(*good.columns)
    is_kept = F.col("reason").isNull()
    return single.unionByName(repeats.where(is_kept)), repeats.where(~is_kept)


def resolve_repeats(rows: DataFrame, lenient: Collection[str] = ()) -> DataFrame:
    """Good rows with `reason` filled in for all but the one kept of each key, and `raw` with their JSON.

    The latest `reported_at` wins, and a row without one contends too, since it might be the latest. Then the
    latest day of the month wins. If those left disagree, none is kept, unless they differ only in `lenient`
    columns or in their holder.
    """
    data = [name for name in rows.columns if name not in (*AUDIT, NOTES, RANK)]
    account, is_older = Window.partitionBy(*KEY), F.col("is-older")
    rows = rows.withColumn("is-older", F.lit(False))
    for name in (name for name in ("reported_at", RANK) if name in rows.columns):
        latest = F.max(F.when(~is_older, F.col(name))).over(account)
        rows = rows.withColumn("is-older", is_older | F.coalesce(F.col(name) < latest, F.lit(False)))

    def disagree(names: list[str], among: WindowSpec) -> Column:
        # As JSON, since the engines order structs that hold nulls differently.
        content = F.when(~is_older, F.to_json(F.struct(*names)))
        return F.min(content).over(among) != F.max(content).over(among)

    compared = [name for name in data if name not in ("reported_at", *lenient)]
    holder = [name for name in HOLDER if name in data] if "consumer_id" in data else []
    own = disagree(compared, Window.partitionBy(*KEY, *holder[:1]))
    shared = disagree([name for name in compared if name not in holder], account)
    rows = rows.withColumn("is-unsure", own).withColumn(
        "is-unsure", F.max("is-unsure").over(account) | shared
    )
    # The same holder comes first in every month.
    order = [is_older, *(F.asc_nulls_last(name) for name in holder[:1])]
    order += [F.desc_nulls_last(name) for name in ["reported_at"] if name in data]
    order += [F.col(name) for name in ["source_file"] if name in rows.columns]
    ordered = account.orderBy(*order, *(F.desc_nulls_last(name) for name in lenient if name in data))
    is_other = ~F.col(holder[0]).eqNullSafe(F.first(holder[0]).over(ordered)) if holder else F.lit(False)
    reason = F.when(is_older, SUPERSEDED).when(F.col("is-unsure"), CONFLICT).when(is_other, JOINT)
    reason = reason.when(F.row_number().over(ordered) > 1, DUPLICATE)
    resolved = rows.withColumn("reason", reason).drop("is-older", "is-unsure")
    return resolved.withColumn("raw", F.when(F.col("reason").isNotNull(), F.to_json(F.struct(*data))))
