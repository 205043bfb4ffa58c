"""Bellotti and Crook's measures of a survival model (section 2.3). Spark reduces the account rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.estimation.scoring import with_scores
from cardrisk.models.hazard import HazardModel
from cardrisk.tidy import ALL

#: A month's `basis`: whether the behaviour that it reads was known at the observation date.
FORECAST, ROLLING = "forecast", "rolling"


def score_models(rows: DataFrame, model: HazardModel, segments: Sequence[str] = ()) -> DataFrame:
    """Every nested model in one pass: a row for each model and account-month, with `log_odds` and `pd`."""
    names, keep = list(model.models), ["account_id", "as_of", "defaulted", *segments]
    needed = dict.fromkeys([*keep, *(column for name in names for column in model.columns(name))])
    scores = [f"_{name}" for name in names]

    def score(batch: pd.DataFrame) -> Mapping[str, np.ndarray]:
        return {f"_{name}": model.log_odds(batch, name) for name in names}

    long = with_scores(rows.select(*needed), keep, scores, score).unpivot(
        [*keep], [*scores], "model", "log_odds"
    )
    return long.withColumns(
        {"model": F.substr("model", F.lit(2)), "pd": F.exp(-_softplus(-F.col("log_odds")))}
    )


def account_residuals(scored: DataFrame) -> DataFrame:
    """Equations 3 and 6, for each model and account, over the months in which it was scored."""
    eta, defaulted, cox_snell = F.col("log_odds"), F.col("defaulted"), F.col("cox_snell")
    accounts = scored.groupBy("model", "account_id").agg(
        F.max(defaulted).alias("defaulted"),
        F.sum(_softplus(eta)).alias("cox_snell"),
        F.sum(defaulted * eta).alias("_log_odds_at_default"),
    )
    martingale = defaulted - cox_snell
    square = -2 * (martingale + F.when(defaulted == 1, F.log(cox_snell)).otherwise(0.0))
    return accounts.select(
        *("model", "account_id", "defaulted", "cox_snell"),
        martingale.alias("martingale"),
        (F.signum(martingale) * F.sqrt(F.greatest(square, F.lit(0.0)))).alias("deviance"),
        (cox_snell - F.col("_log_odds_at_default")).alias("log_likelihood"),
    )


def residual_sums(residuals: DataFrame) -> pd.DataFrame:
    """Equation 4, and the sum of equation 6. Smaller is better."""
    sums = (
        F.count("*").alias("accounts"),
        F.sum(F.col("deviance") ** 2).alias("deviance"),
        F.sum("log_likelihood").alias("log_likelihood_residual"),
    )
    return residuals.groupBy("model").agg(*sums).toArrow().to_pandas()


def monthly_rates(scored: DataFrame, model: HazardModel) -> pd.DataFrame:
    """Equations 7 and 8 by model and month, and the cumulative PD that each compounds to."""
    sums = (
        F.count("*").alias("at_risk"),
        F.sum("defaulted").alias("defaults"),
        F.sum("pd").alias("expected"),
    )
    table = scored.groupBy("model", "as_of").agg(*sums).toArrow().to_pandas()
    return pd.concat(
        [
            _rates(table[table["model"] == name], m.lag, model.observation_month)
            for name, m in model.models.items()
        ],
        ignore_index=True,
    )


def _rates(rows: pd.DataFrame, lag: int | None, observed: int) -> pd.DataFrame:
    rows = rows.sort_values("as_of")
    ahead = rows["as_of"].map(months.index) - observed
    actual, expected = rows["defaults"] / rows["at_risk"], rows["expected"] / rows["at_risk"]
    # Past a month with nobody at risk, the product would leave that month's defaults out.
    unbroken = ahead == np.arange(1, len(rows) + 1)
    return rows.assign(
        months_ahead=ahead,
        basis=np.where(ahead <= (lag or np.inf), FORECAST, ROLLING),
        actual_rate=actual,
        expected_rate=expected,
        actual_cumulative_pd=(1 - (1 - actual).cumprod()).where(unbroken),
        expected_cumulative_pd=(1 - (1 - expected).cumprod()).where(unbroken),
    )


def comparison(monthly: pd.DataFrame, residuals: pd.DataFrame) -> pd.DataFrame:
    """Table 4 and Figure 2: a row for each model."""
    monthly = monthly.assign(error=(monthly["expected_rate"] - monthly["actual_rate"]).abs())
    table = monthly.groupby("model", sort=False).agg(
        basis=("basis", "last"),
        months=("as_of", "size"),
        defaults=("defaults", "sum"),
        expected=("expected", "sum"),
        mean_actual_rate=("actual_rate", "mean"),
        mean_absolute_difference=("error", "mean"),
    )
    table.insert(4, "actual_over_expected", table["defaults"] / table["expected"])
    return table.reset_index().merge(residuals, on="model")


def with_basis(statistics: pd.DataFrame, monthly: pd.DataFrame) -> pd.DataFrame:
    """Statistics by model and period, each with its `basis`. All periods together are rolling if any is."""
    bases = monthly.assign(period=monthly["as_of"].astype(str))[["model", "period", "basis"]]
    pooled = bases.groupby("model").tail(1).assign(period=ALL)
    return statistics.merge(pd.concat([bases, pooled]), "left", ["model", "period"])


def forecast_summary(curves: DataFrame) -> pd.DataFrame:
    """The mean of the accounts' curves. Its hazard is that of the accounts that are expected to be left."""
    means = (F.count("*").alias("accounts"), F.mean("cumulative_pd").alias("cumulative_pd"))
    table = curves.groupBy("as_of", "months_ahead").agg(*means).toArrow().to_pandas().sort_values("as_of")
    survival = 1 - table["cumulative_pd"]
    return table.assign(survival=survival, hazard=1 - survival / survival.shift(fill_value=1.0))


def life_table(rows: DataFrame) -> pd.DataFrame:
    """Accounts at risk, and defaults, at each duration."""
    sums = (F.count("*").alias("at_risk"), F.sum("defaulted").alias("defaults"))
    return (
        rows.groupBy("duration").agg(*sums).toArrow().to_pandas().sort_values("duration", ignore_index=True)
    )


def baseline(life: pd.DataFrame, model: HazardModel) -> pd.DataFrame:
    """Figure 1 and equation 2: the duration-only model beside the Kaplan-Meier estimate with late entry.

    Both curves start at the first duration seen, and end at the first with no account at risk.
    """
    actual, fitted = life["defaults"] / life["at_risk"], model.predict(life, "duration")
    unbroken = life["duration"] - life["duration"].iloc[0] == np.arange(len(life))
    return life.assign(
        actual_hazard=actual,
        fitted_hazard=fitted,
        actual_survival=(1 - actual).cumprod().where(unbroken),
        fitted_survival=(1 - fitted).cumprod().where(unbroken),
    )


def _softplus(eta: Column) -> Column:
    """Minus the log of one minus the hazard, exact even where the hazard rounds to 0 or 1."""
    return F.greatest(eta, F.lit(0.0)) + F.log1p(F.exp(-F.abs(eta)))
