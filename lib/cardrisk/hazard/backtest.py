"""Bellotti and Crook's measures of a survival model (section 2.3). Spark reduces the account rows."""

import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import DataError, UnavailableError
from cardrisk.estimation.scoring import with_scores
from cardrisk.frames import melted
from cardrisk.hazard.fit import check_scorable, count_unknown, held_out_rows
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.settings import HazardSettings
from cardrisk.hazard.terms import KEY
from cardrisk.modelling.backtest import Backtest
from cardrisk.notes import ASIDE, Counts
from cardrisk.panels.calendar import clear_of, month_index
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.tidy import ALL
from cardrisk.validation.metrics import validate
from cardrisk.validation.settings import ValidationSettings

log = logging.getLogger(__name__)

TRACKED = ["actual_over_expected", "mean_absolute_difference", "deviance", "log_likelihood_residual"]
#: A month's `basis`: whether the behaviour that it reads was known at the observation date.
FORECAST, ROLLING = "forecast", "rolling"


def backtest_hazard(
    model: HazardModel,
    panel: DataFrame,
    settings: HazardSettings,
    validation: ValidationSettings,
    last_month: int,
    keep: Callable[[DataFrame], DataFrame] = lambda frame: frame,
) -> Backtest:
    """Test on the survival panel's held-out accounts, after the observation date and up to `last_month`.

    `keep` is given the accounts' `residuals` while the scores are still cached, and may store them.
    """
    model.layout.check_horizon(settings.horizon_months or 0, f"{KEY}.horizon_months")
    rows = held_out_rows(panel, model, _horizon(settings, last_month - model.observation_month))
    rows = rows.where(clear_of(settings.inherited, month_index("as_of"), model.layout.period_months))
    counts = _count_scorable(rows, model)
    segments = _segments(validation.segments or [], model, rows.columns)
    with materialised(predict(rows, model, segments)) as wide:
        scored = by_model(wide, model)
        monthly, sums = monthly_rates(scored, model), residual_sums(keep(residuals(scored)))
        ones = {"rows": F.lit(1), "accounts": F.lit(1.0), "defaults": F.col("defaulted").cast("double")}
        statistics = validate(scored.withColumns(ones), segments, validation.correlation)
    _note_hindsight(model, monthly)
    compared = comparison(monthly, sums, model.layout.period_months)
    main = compared.set_index("model").loc[model.main]
    tables = {
        "hazard_backtest": monthly,
        "hazard_comparison": compared,
        "hazard_validation": with_basis(statistics, monthly),
    }
    return Backtest(tables, main[TRACKED].to_dict() | {"rolling": main["basis"] == ROLLING}, counts)


def predict(rows: DataFrame, model: HazardModel, segments: Sequence[str] = ()) -> DataFrame:
    """Every nested model in one pass: each account-month's log odds, in a column for each model."""
    names, keep = list(model.models), ["account_id", "as_of", "defaulted", *segments]
    needed = dict.fromkeys([*keep, *(column for name in names for column in model.columns(name))])
    scores = [f"_{name}" for name in names]

    def score(batch: pd.DataFrame) -> Mapping[str, np.ndarray]:
        return {f"_{name}": model.log_odds(batch, name) for name in names}

    return with_scores(rows.select(*needed), keep, scores, score)


def by_model(wide: DataFrame, model: HazardModel) -> DataFrame:
    """The scores of `predict` as a row for each model and account-month, with `log_odds` and `pd`."""
    keep = wide.columns[: -len(model.models)]
    long = melted(wide, keep, {name: F.col(f"_{name}") for name in model.models}, "model", "log_odds")
    return long.withColumn("pd", F.exp(-_softplus(-F.col("log_odds"))))


def residuals(scored: DataFrame) -> DataFrame:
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
        "model",
        "account_id",
        "defaulted",
        "cox_snell",
        martingale.alias("martingale"),
        (F.signum(martingale) * F.sqrt(F.greatest(square, F.lit(0.0)))).alias("deviance"),
        (cox_snell - F.col("_log_odds_at_default")).alias("log_likelihood"),
    )


def residual_sums(accounts: DataFrame) -> pd.DataFrame:
    """Equation 4, and the sum of equation 6. Smaller is better."""
    sums = (
        F.count("*").alias("accounts"),
        F.sum(F.col("deviance") ** 2).alias("deviance"),
        F.sum("log_likelihood").alias("log_likelihood_residual"),
    )
    return accounts.groupBy("model").agg(*sums).toArrow().to_pandas()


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
            _rates(table[table["model"] == name], m.lag, model.observation_month, model.layout.period_months)
            for name, m in model.models.items()
        ],
        ignore_index=True,
    )


def _rates(rows: pd.DataFrame, lag: int | None, observed: int, period: int) -> pd.DataFrame:
    rows = rows.sort_values("as_of")
    ahead = rows["as_of"].map(months.index) - observed
    actual, expected = rows["defaults"] / rows["at_risk"], rows["expected"] / rows["at_risk"]
    # Past a month with nobody at risk, the product would leave that month's defaults out.
    unbroken = ahead == period * np.arange(1, len(rows) + 1)
    return rows.assign(
        months_ahead=ahead,
        basis=np.where(ahead <= (lag or np.inf), FORECAST, ROLLING),
        actual_rate=actual,
        expected_rate=expected,
        actual_cumulative_pd=(1 - (1 - actual).cumprod()).where(unbroken),
        expected_cumulative_pd=(1 - (1 - expected).cumprod()).where(unbroken),
    )


def comparison(monthly: pd.DataFrame, sums: pd.DataFrame, period: int = 1) -> pd.DataFrame:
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
    table["months"] *= period
    table.insert(4, "actual_over_expected", table["defaults"] / table["expected"])
    return table.reset_index().merge(sums, on="model")


def with_basis(statistics: pd.DataFrame, monthly: pd.DataFrame) -> pd.DataFrame:
    """Statistics by model and period, each with its `basis`. All periods together are rolling if any is."""
    bases = monthly.assign(period=monthly["as_of"].astype(str))[["model", "period", "basis"]]
    pooled = bases.groupby("model").tail(1).assign(period=ALL)
    return statistics.merge(pd.concat([bases, pooled]), "left", ["model", "period"])


def _note_hindsight(model: HazardModel, monthly: pd.DataFrame) -> None:
    """Log what the test knew that a forecast would not."""
    if (monthly["basis"] == ROLLING).any():
        log.info(
            "The survival back-test is rolling, and so is no true forecast. Beyond its lag, each model reads the "
            "accounts' behaviour as it really turned out."
        )
    if model.macro_variables and monthly["months_ahead"].max() > model.macro_lag:
        log.info(
            "The survival back-test uses the economy as it really turned out, so it does not test a forecast of "
            "the economy."
        )


def _softplus(eta: Column) -> Column:
    """Minus the log of one minus the hazard, exact even where the hazard rounds to 0 or 1."""
    return F.greatest(eta, F.lit(0.0)) + F.log1p(F.exp(-F.abs(eta)))


def _horizon(settings: HazardSettings, available: int) -> int:
    if not available or not settings.test_share:
        raise UnavailableError(f"{KEY}.observation_date and test_share hold nothing out to back-test on.")
    wanted = settings.horizon_months or (available if settings.rolling else min(*settings.lags, available))
    if wanted > available:
        log.warning(
            "The data ends %d months after the observation date, so the survival back-test is shorter than you "
            "asked for. Set an earlier observation date to test more months.",
            available,
            extra=ASIDE,
        )
    elif wanted < available and not settings.horizon_months:
        log.info(
            "The survival back-test stops at the lag, %d months, since later months need behaviour that was not "
            "yet known. Set %s.rolling to test those too.",
            wanted,
            KEY,
        )
    return min(wanted, available)


def _segments(asked: list[str], model: HazardModel, columns: list[str]) -> list[str]:
    offered = {"region", *model.layout.application_names} & set(columns)
    if absent := [name for name in asked if name not in offered]:
        log.info(
            "The survival back-test is not split by %s: its panel has no such column.", ", ".join(absent)
        )
    return list(dict.fromkeys(["vintage", *(name for name in asked if name in offered)]))


def _count_scorable(rows: DataFrame, model: HazardModel) -> Counts:
    try:
        tested, unknown = check_scorable(rows, model, model.models)
    except DataError as error:
        raise DataError(f"The survival model cannot score the held-out accounts. {error}") from None
    if not tested:
        raise UnavailableError("No held-out account is at risk after the observation date.")
    blanked = count_unknown("survival: held-out months with an unknown never fitted on", unknown)
    return [(f"survival: held-out {model.layout.period}s at risk", tested, "back-tested"), *blanked]
