"""Look for trouble in accepted tradelines: gaps, missing values, sentinel scores and breaks between months."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.stability import population_stability
from cardrisk.ingest.tradelines.checks.codes import looks_like_code

#: The bin of a missing value. Bins are whole numbers, which Spark groups fastest.
NO_VALUE = -999
#: A break must be this unlikely by chance, or every small book would be full of them.
SIGNIFICANCE = 1e-6
UNWATCHED = ("account_id", "consumer_id", "as_of", "reported_at", "source_file")


def findings(
    tradelines: DataFrame, valid_scores: tuple[float, float], issuer: Column, more: Mapping[str, Column]
) -> tuple[list[tuple[str, int, str]], pd.DataFrame]:
    """Rule, rows and action for each check that the data's columns allow.

    The same pass counts the `rows` of each `issuer` and `as_of`, and those that meet `more` tests.
    """
    limit, score = F.col("credit_limit"), F.col("score")
    checks = [
        (
            "credit_limit",
            "missing or zero credit limit",
            limit.isNull() | (limit <= 0),
            "utilisation unknown",
        ),
        ("score", "missing score", score.isNull(), "own level"),
        ("score", "sentinel score", ~score.between(*valid_scores), "treated as missing"),
        ("balance", "missing balance", F.isnull("balance"), "left out of amounts"),
        ("balance", "credit balance", F.col("balance") < 0, "zero utilisation and exposure"),
        (
            "opened_on",
            "opened after the reporting month",
            F.col("opened_on") > F.col("as_of"),
            "youngest age",
        ),
    ]
    checks = [check for check in checks if check[0] in tradelines.columns]
    tests = {f"_{i}": test for i, (_, _, test, _) in enumerate(checks)} | {"rows": F.lit(True), **more}
    sums = tradelines.groupBy(issuer.alias("issuer"), "as_of").agg(
        *(F.count_if(test).alias(name) for name, test in tests.items())
    )
    cells = sums.toArrow().to_pandas().sort_values(["issuer", "as_of"], ignore_index=True)
    found = [
        (rule, cells.pop(f"_{i}").sum(), f"kept: {action}") for i, (_, rule, _, action) in enumerate(checks)
    ]
    return found, cells


def by_account(tradelines: DataFrame, reported: Sequence[int], more: Mapping[str, Column]) -> DataFrame:
    """Each account's `rows`, the `reported` months that are `missing` inside its history, and `more` sums."""
    sums = {"_first": F.min("as_of"), "_last": F.max("as_of"), "rows": F.count("*"), **more}
    spans = tradelines.groupBy("account_id").agg(*(value.alias(name) for name, value in sums.items()))
    calendar = F.lit([months.end(month) for month in reported])
    length = F.array_position(calendar, F.col("_last")) - F.array_position(calendar, F.col("_first")) + 1
    return spans.withColumn("missing", length - F.col("rows")).drop("_first", "_last")


def missing_months(accounts: DataFrame) -> tuple[int, int]:
    """Rows missing inside the histories of `by_account`, and the accounts that miss any."""
    rows, count = accounts.agg(F.sum("missing"), F.count_if(F.col("missing") > 0)).collect()[0]
    return rows, count


def histograms(tradelines: DataFrame) -> pd.DataFrame:
    """Rows by month, column and bin. A value that looks like a `code` is counted by itself.

    Numbers have their `low`, `high` and `total`, and so do dates, as counts of days.
    """
    watched = [(name, kind) for name, kind in tradelines.dtypes if name not in UNWATCHED]
    parts = [_histogram(tradelines, name, kind) for name, kind in watched]
    counts = reduce(lambda some, more: some.union(more), parts).toArrow().to_pandas()
    return counts.sort_values(["column", "as_of", "bin", "code"], ignore_index=True)


def _histogram(tradelines: DataFrame, name: str, kind: str) -> DataFrame:
    value = code = F.lit(None).cast("double")
    if kind in ("int", "double", "date"):
        value = (F.unix_date(name) if kind == "date" else F.col(name)).cast("double")
        code = F.when(looks_like_code(F.col(name), kind), value)
    place = F.when(F.isnull(name), NO_VALUE).otherwise(_bin(name, kind).cast("int"))
    cells = tradelines.select("as_of", place.alias("bin"), code.alias("code"), value.alias("value"))
    measures = {"count": F.count("*"), "low": F.min("value"), "high": F.max("value"), "total": F.sum("value")}
    sums = cells.groupBy("as_of", "bin", "code").agg(*(total.alias(n) for n, total in measures.items()))
    return sums.select("as_of", F.lit(name).alias("column"), "bin", "code", *measures)


def _bin(name: str, kind: str) -> Column:
    value = F.col(name)
    if name == "days_past_due":
        return F.least(F.floor(value / 30), F.lit(6))
    if name == "score":
        return F.floor(F.greatest(F.least(value, F.lit(1000.0)), F.lit(0.0)) / 50)
    if kind == "double":
        # Half powers of ten suit any currency, and a change of unit moves every row.
        return F.signum(value) * F.ceil(2 * F.log10(1 + F.abs(value)))
    if kind == "string":
        return F.pmod(F.hash(value), F.lit(256))
    # Dates drift by nature, so only whether they are filled in is watched.
    return value if kind == "boolean" else F.lit(0)


def empty_columns(counts: pd.DataFrame) -> list[str]:
    return sorted(set(counts["column"]) - set(counts.loc[counts["bin"] != NO_VALUE, "column"]))


def shifts(counts: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """How far each column's distribution moved from each month to the next."""
    rows = []
    for name, group in counts.groupby("column"):
        table = group.groupby(["as_of", "bin"])["count"].sum().unstack(fill_value=0)
        for day, (before, after) in zip(table.index[1:], pairwise(table.to_numpy()), strict=True):
            index, p_value = population_stability(before, after)
            rows.append((name, day, after.sum(), index, index > threshold and p_value < SIGNIFICANCE))
    return pd.DataFrame(rows, columns=["column", "as_of", "rows", "stability_index", "is_break"])
