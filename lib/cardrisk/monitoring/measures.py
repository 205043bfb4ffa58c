"""What is watched: each measure by month and segment, with the probability of so large a miss from a sound model.

Every function gives the columns `COLUMNS`. An `as_of` of `all` pools the months whose outcomes do not overlap.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import scipy
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.stability import population_stability
from cardrisk.monitoring.cohorts import MONTH, POOLED, with_pool
from cardrisk.tidy import ALL, over
from cardrisk.validation import metrics

RATIO, AUC, STABILITY = "actual_over_expected", "auc", "stability_index"
UNSCORED = "unscored_share"
#: The two parts of loss given default, each as actual over expected.
CHARGE_OFFS, RECOVERIES = "charge_offs_over_expected", "recoveries_over_expected"
KEYS = ["as_of", "segment", "level"]
COLUMNS = ["measure", *KEYS, "rows", "actual", "expected", "value", "p_value"]
#: With fewer defaults than this, the error of an AUC or of a mean amount is not close to normal.
FEWEST = 20


def _dated(periods: pd.Series) -> pd.Series:
    return periods.map(lambda period: ALL if period == POOLED else str(months.end(int(period))))


def default_checks(
    scored: DataFrame,
    segments: Sequence[str],
    pooled: Collection[int],
    fitted_rows: float,
    fit_errors: Mapping[str, float] = {},
) -> pd.DataFrame:
    """Actual over expected defaults, and the AUC beside the one that the PDs imply. `fit_errors` are from `noise`."""
    unscored = _unscored(scored)
    rows = with_pool(scored.where(F.col("pd").isNotNull()), pooled)
    both = rows.withColumn("model", F.explode(F.array(F.lit("actual"), F.lit("implied"))))
    defaults = F.when(F.col("model") == "actual", F.col("defaults")).otherwise(
        F.col("accounts") * F.col("pd")
    )
    if rows.isEmpty():
        return unscored
    table = metrics.ranking(both.withColumn("defaults", defaults), segments)
    table = table[(table["period"] != ALL) & (table["segment"] != "pd_band")]
    table = table.assign(as_of=_dated(table["period"])).set_index(KEYS)
    seen, implied = (table[table["model"] == name] for name in ("actual", "implied"))
    implied = implied.loc[seen.index]
    # The fit has its own noise, which weighs more the larger the test is beside it.
    tested = seen["rows"].groupby("as_of").transform("max")
    noise = 1 + tested / fitted_rows
    binomial, shared = implied["squared_error"], seen["period"].map(fit_errors).fillna(0) * seen["expected"]
    counts = seen[["rows", "expected"]].assign(
        actual=seen["defaults"],
        value=seen[RATIO],
        p_value=count_p(
            seen["defaults"], seen["expected"], np.maximum(noise * binomial, binomial + shared**2)
        ),
    )
    error = auc_error(implied[AUC], seen["defaults"], seen["accounts"] - seen["defaults"]) * np.sqrt(noise)
    below = scipy.special.ndtr(
        (seen[AUC] - implied[AUC]) / error.where((error > 0) & (seen["defaults"] >= FEWEST))
    )
    ranks = seen[["rows"]].assign(actual=seen[AUC], expected=implied[AUC], value=seen[AUC], p_value=below)
    found = pd.concat({RATIO: counts, AUC: ranks.dropna(subset="value")}, names=["measure"])
    return pd.concat([found.reset_index()[COLUMNS], *([unscored] if unscored["value"].any() else [])])


def _unscored(scored: DataFrame) -> pd.DataFrame:
    """Rows with a level that the model never saw. No other check sees them, and chance explains none."""
    sums = (
        F.sum("rows").alias("rows"),
        F.sum(F.when(F.isnull("pd"), F.col("rows")).otherwise(0)).alias("actual"),
    )
    table = scored.groupBy(MONTH).agg(*sums).toArrow().to_pandas().sort_values(MONTH)
    keys = {"measure": UNSCORED, "as_of": _dated(table[MONTH]), "segment": ALL, "level": ALL}
    return table.assign(**keys, expected=0.0, value=table["actual"] / table["rows"], p_value=0.0)[COLUMNS]


def count_p(actual: pd.Series, expected: pd.Series, variance: pd.Series) -> pd.Series:
    """Two-sided, from a Poisson count that is scaled to this variance. A normal one fails on few defaults."""
    scale = (variance / expected).where(variance > 0, 1.0)
    count, mean = actual / scale, expected / scale
    at_least = scipy.special.gammainc(count, mean).where(count > 0, 1.0)
    return (2 * np.minimum(at_least, scipy.special.gammaincc(count + 1, mean))).clip(upper=1)


def auc_error(auc: pd.Series, bad: pd.Series, good: pd.Series) -> pd.Series:
    """The standard error of Hanley and McNeil (1982)."""
    spread = (
        auc * (1 - auc)
        + (bad - 1) * (auc / (2 - auc) - auc**2)
        + (good - 1) * (2 * auc**2 / (1 + auc) - auc**2)
    )
    return np.sqrt((spread / (bad * good)).clip(lower=0))


def amount_checks(scored: DataFrame, pooled: Collection[int], fitted_rows: float) -> pd.DataFrame:
    """Actual over expected dollars, with a t-test of the mean miss. Rows may give the `least_variance` of theirs."""
    miss = F.col("actual") - F.col("expected")
    least = F.col("least_variance") if "least_variance" in scored.columns else F.lit(0.0)
    sums = [*(F.sum(name).alias(name) for name in ("actual", "expected")), F.sum(least).alias("least")]
    rows = with_pool(scored.where(miss.isNotNull()), pooled).groupBy("as_of")
    table = (
        rows.agg(F.count("*").alias("rows"), *sums, F.sum(miss * miss).alias("squares")).toArrow().to_pandas()
    )
    count, total = table["rows"], table["actual"] - table["expected"]
    variance = (table["squares"] - total**2 / count) * count / (count - 1)
    variance = np.maximum(variance, table["least"]) * (1 + count / fitted_rows)
    t = total.abs() / np.sqrt(variance.clip(lower=1e-12).where(count >= FEWEST))
    return table.assign(
        measure=RATIO,
        as_of=_dated(table["as_of"]),
        segment=ALL,
        level=ALL,
        value=over(table["actual"], table["expected"]),
        p_value=2 * scipy.special.stdtr(count - 1, -t),
    ).sort_values("as_of")[COLUMNS]


def stability_checks(now: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Each month's `mix` against the one that was fitted on."""
    rows = []
    for (as_of, segment), own in now[now["segment"].isin(fitted["segment"])].groupby(["as_of", "segment"]):
        sides = fitted[fitted["segment"] == segment], own
        counts = pd.concat([side.set_index("level")["rows"] for side in sides], axis=1).fillna(0).to_numpy()
        index, p = population_stability(*counts.T)
        rows.append((STABILITY, str(as_of), segment, ALL, own["rows"].sum(), np.nan, np.nan, index, p))
    return pd.DataFrame(rows, columns=COLUMNS)
