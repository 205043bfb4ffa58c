"""The step that fits loss given default."""

import logging
from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.models import lgd_share
from cardrisk.models.lgd_fit import KEY, fit_lgd
from cardrisk.models.recovery import RecoveryModel
from cardrisk.models.saved import DefaultDefinition
from cardrisk.panels.charge_offs import default_cohorts
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.recovery import recovery_inputs, stored_rates
from cardrisk.stages.workspace import Outputs, Step, Workspace

log = logging.getLogger(__name__)

FIGURES = (
    "charge_off_share",
    "long_run_recovery",
    "long_run_lgd",
    "downturn_share",
    "downturn_recovery",
    "downturn_lgd",
)


def fit(work: Workspace, out: Outputs) -> None:
    settings, defaults, recovery, rates = work.config.models.lgd, _defaults(work, out), None, None
    if reason := work.results.skipped("recovery"):
        level = logging.INFO if work.config.recoveries is None else logging.WARNING
        log.log(
            level,
            "%s The configured LGD is used: %s.value, %.4g of what is charged off.",
            reason,
            KEY,
            settings.value,
        )
    else:
        recovery, rates = work.model("recovery", RecoveryModel), stored_rates(work)
        if "value" in settings.model_fields_set:
            log.warning("%s.value is not used, because there is a recovery model.", KEY)
    model = fit_lgd(defaults, recovery, rates, settings, DefaultDefinition.of(work.config.panel))
    figures = {name: getattr(model, name) for name in FIGURES}
    first, last = map(months.label, model.downturn_months) if model.downturn_months else (None, None)
    sources = {"share_source": model.share_source, "recovery_source": "fitted" if recovery else "configured"}
    out.result("lgd", pd.DataFrame([figures | sources | {"downturn_start": first, "downturn_end": last}]))
    out.model(
        "lgd",
        model,
        params=settings.model_dump(mode="json") | sources | {"recovery_run": work.run_of("recovery") or ""},
        metrics=figures,
        tables=["tradelines"],
    )


def _defaults(work: Workspace, out: Outputs) -> pd.DataFrame | None:
    settings = work.config.models.lgd
    if (
        settings.charge_off_share is not None
        or "balance" not in (tradelines := checked_tradelines(work)).columns
    ):
        return None
    if "charged_off" not in tradelines.columns:
        log.info(
            "The data has no charge-off flag, so %d days past due counts as charged off.",
            settings.charge_off_days,
        )
    sums = default_cohorts(tradelines, work.config.panel, settings.follow_up_months, settings.charge_off_days)
    # Sums of doubles vary in their last digits with the order of the rows.
    cohorts = sums.toArrow().to_pandas().sort_values(sums.columns).round(4)
    out.result("lgd_cohorts", cohorts.assign(default_month=cohorts["default_month"].map(months.label)))
    cohorts = lgd_share.classified(cohorts, settings, reported_months(work))
    for outcome, accounts in cohorts.groupby("outcome")["accounts"].sum().items():
        out.count(
            f"defaults: {outcome}",
            accounts,
            "left out of the charge-off share" if outcome in lgd_share.LEFT_OUT else "followed",
        )
    defaults = lgd_share.followed(cohorts)
    out.result(
        "lgd_outcomes", defaults.groupby("outcome", as_index=False)[["accounts", "at_default", "lost"]].sum()
    )
    return defaults


def _inputs(work: Workspace) -> Any:
    panel = work.config.panel.model_dump(include={"default_days", "default_rule", "step_months"})
    return (
        work.model_inputs("lgd"),
        "value" in work.config.models.lgd.model_fields_set,
        recovery_inputs(work),
        panel,
    )


def backtest(work: Workspace, out: Outputs) -> None:
    """The recovery model's back-test stands for that of the LGD model, which holds it."""
    if not work.results.skipped("recovery_backtest"):
        out.backtest("lgd", work.results.facts("recovery_backtest")["backtests"]["recovery"])


STEPS = (
    Step("lgd", "fit", "Fit loss given default", ("quality", "recovery"), _inputs, fit),
    Step(
        "lgd_backtest",
        "validate",
        "Back-test loss given default",
        ("lgd", "recovery_backtest"),
        lambda w: None,
        backtest,
    ),
)
