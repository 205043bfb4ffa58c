"""The step that back-tests the survival models on held-out accounts."""

import logging

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.models.hazard import HazardModel
from cardrisk.models.hazard_fit import held_out_rows, try_scoring
from cardrisk.models.hazard_settings import HazardSettings
from cardrisk.models.hazard_terms import KEY
from cardrisk.runtime.materialise import materialised
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.validation import survival as measures
from cardrisk.validation.metrics import validate

log = logging.getLogger(__name__)

TRACKED = ["actual_over_expected", "mean_absolute_difference", "deviance", "log_likelihood_residual"]


def backtest(work: Workspace, out: Outputs) -> None:
    work.require("hazard")
    model = work.model("hazard", HazardModel)
    horizon = _horizon(work.config.models.hazard, reported_months(work)[-1] - model.observation_month)
    rows = held_out_rows(work.tables.read("survival"), model, horizon)
    _check_scorable(work, rows, model, out)
    segments = _segments(work.config.validation.segments or [], model, rows.columns)
    with materialised(measures.score_models(rows, model, segments)) as scored:
        monthly = measures.monthly_rates(scored, model)
        residuals = out.table("survival_residuals", measures.account_residuals(scored))
        counts = {"rows": F.lit(1), "accounts": F.lit(1.0), "defaults": F.col("defaulted").cast("double")}
        statistics = validate(scored.withColumns(counts), segments, work.config.validation.correlation)
    out.result("hazard_backtest", monthly)
    out.result(
        "hazard_comparison", compared := measures.comparison(monthly, measures.residual_sums(residuals))
    )
    out.result("hazard_validation", measures.with_basis(statistics, monthly))
    main = compared.set_index("model").loc[model.main]
    out.backtest("hazard", main[TRACKED].to_dict() | {"rolling": main["basis"] == measures.ROLLING})
    _label(monthly, model)


def _horizon(settings: HazardSettings, available: int) -> int:
    if not available or not settings.test_share:
        raise Skipped(f"{KEY}.observation_date and test_share hold nothing out to back-test on.")
    wanted = settings.horizon_months or (available if settings.rolling else min(*settings.lags, available))
    if wanted > available:
        log.warning(
            "The data ends %d months after the observation date, and so does the back-test.", available
        )
    elif wanted < available and not settings.horizon_months:
        log.info("The survival back-test stops at the lag, %d months. Set %s.rolling to go on.", wanted, KEY)
    return min(wanted, available)


def _segments(asked: list[str], model: HazardModel, columns: list[str]) -> list[str]:
    offered = {"region", *model.layout.application_names} & set(columns)
    if absent := [name for name in asked if name not in offered]:
        log.info(
            "The survival back-test is not split by %s: its panel has no such column.", ", ".join(absent)
        )
    return list(dict.fromkeys(["vintage", *(name for name in asked if name in offered)]))


def _check_scorable(work: Workspace, rows: DataFrame, model: HazardModel, out: Outputs) -> None:
    try:
        tested, unknown = try_scoring(rows, model, model.models)
    except DataError as error:
        work.cannot("models.hazard", f"The survival model cannot score the held-out accounts. {error}")
    if not tested:
        raise Skipped("No held-out account is at risk after the observation date.")
    out.count("survival: held-out months at risk", tested, "back-tested")
    if unknown:
        out.count(
            "survival: held-out months with an unknown never fitted on", unknown, "behaviour taken as missing"
        )


def _label(monthly: pd.DataFrame, model: HazardModel) -> None:
    if (monthly["basis"] == measures.ROLLING).any():
        log.info("The survival back-test is rolling: past its lag, a model reads behaviour as it turned out.")
    if model.macro_variables and monthly["months_ahead"].max() > model.macro_lag:
        log.info("The survival back-test takes the economy as it turned out, so it tests no macro forecast.")


STEPS = (
    Step(
        "hazard_backtest",
        "validate",
        "Back-test the survival models",
        ("hazard",),
        lambda w: (w.config.models.hazard, w.config.validation.correlation, w.config.validation.segments),
        backtest,
    ),
)
