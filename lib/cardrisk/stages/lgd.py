"""Steps that fit and back-test loss given default, and the recovery model in it. With a file, that needs no Spark."""

import logging
from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.lgd.backtest import backtest
from cardrisk.lgd.fit import KEY, fit_lgd
from cardrisk.lgd.panel import collect_cohorts
from cardrisk.lgd.recovery.backtest import backtest_recovery
from cardrisk.lgd.recovery.fit import fit_recovery
from cardrisk.lgd.recovery.flows import COLUMN, tradeline_flows
from cardrisk.lgd.recovery.model import CONSTANT, RecoveryModel
from cardrisk.lgd.recovery.pooling import POOL, issuer_sizes, pooled
from cardrisk.lgd.recovery.rates import national, quarterly_rates
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import with_enough_defaults
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.scenarios.regions import national_unemployment
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.panels import report_gap
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.series import published_macro, stored_macro
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)

#: The step, and its result, that stands in for a file of recoveries.
FROM_TRADELINES = "tradeline_recoveries"


def sum_recoveries(work: Workspace, out: Outputs) -> None:
    config, tradelines = work.config, checked_tradelines(work, for_interest=True)
    given = COLUMN in tradelines.columns
    if config.recoveries is not None:
        if given:
            log.info("The tradelines' %s is not used, because the config names a file of recoveries.", COLUMN)
        return
    if not given:
        raise Skipped(f"The config names no recovery data, and the tradelines have no {COLUMN}.")
    if _value_is_chosen(work):
        raise Skipped(f"The tradelines' {COLUMN} is not used, because {KEY}.value is set.")
    out.record.facts["tried"] = True
    with skipping(work):
        flows = tradeline_flows(tradelines, reported_months(work), config.panel, config.models.lgd)
    out.result(FROM_TRADELINES, flows)


def _value_is_chosen(work: Workspace) -> bool:
    models = work.config.models
    return "value" in models.lgd.model_fields_set and "recovery" not in models.model_fields_set


def _source(work: Workspace) -> str:
    """The step that gives the flows, and its result."""
    return FROM_TRADELINES if work.config.recoveries is None else "recoveries"


def _unemployment(work: Workspace) -> pd.Series | None:
    return national(published_macro(work), work.config.models.recovery.series)


def _rates(work: Workspace) -> pd.DataFrame:
    settings = work.config.models.recovery
    return quarterly_rates(pooled(work.results[_source(work)], settings), _unemployment(work), settings)


def _note_pooling(work: Workspace, out: Outputs) -> None:
    flows, settings = work.results[_source(work)], work.config.models.recovery
    out.result("recovery_issuers", sizes := issuer_sizes(flows, settings))
    if len(thin := sizes[sizes["fitted_as"] == POOL]) > 1:
        rows = flows["issuer"].isin(thin["issuer"]).sum()
        out.count("recovery quarters: of thin issuers", rows, f"summed as '{POOL}'")
        log.info(
            "%d issuers each have under %g%% of the charge-offs (models.recovery.pool_below), and %.1f%% together. "
            "They are summed as '%s'.",
            *(len(thin), 100 * settings.thin_share, 100 * thin["share"].sum(), POOL),
        )


def recovery(work: Workspace, out: Outputs) -> None:
    if reason := work.results.skipped(_source(work)):
        work.cannot("models.recovery", reason)
    settings, rates = work.config.models.recovery, _rates(work)
    with skipping(work, "models.recovery", on=DataError):
        fitted = fit_recovery(
            rates, _unemployment(work), settings, or_constant=work.config.tradelines is not None
        )
    _note_pooling(work, out)
    for count in fitted.counts:
        out.count(*count)
    out.result("recovery_rates", fitted.rates)
    out.result("recovery_averages", fitted.averages)
    out.result("recovery_coefficients", fitted.coefficients)
    out.result("recovery_fit", fitted.summary)
    model = fitted.in_use.model
    params = settings.model_dump(mode="json") | {"specification": model.specification}
    out.model("recovery", model, params=params, metrics=fitted.metrics, tables=[])


def validate_recovery(work: Workspace, out: Outputs) -> None:
    work.require("recovery")
    number = work.model("recovery", RecoveryModel).specification
    if number == CONSTANT:
        raise Skipped("The recovery rate is held constant, so there is no regression to test.")
    try:
        test = backtest_recovery(
            work.results[_source(work)], _unemployment(work), number, work.config.models.recovery
        )
    except DataError as error:
        raise Skipped(f"Without its last year: {error}") from None
    out.backtest("recovery", test)


def fit(work: Workspace, out: Outputs) -> None:
    settings, panel, reported = work.config.models.lgd, work.config.panel, reported_months(work)
    cohorts = collect_cohorts(checked_tradelines(work), panel, settings)
    if cohorts is not None and work.config.exclude is None:
        settings = with_enough_defaults(cohorts, settings, reported)
    unemployment = national_unemployment(stored_macro(work), work.config.models.recovery.series, reported[-1])
    definition = DefaultDefinition.of(panel, report_gap(work))
    fitted = fit_lgd(cohorts, reported, settings, definition, *_stored_recovery(work), unemployment)
    for count in fitted.counts:
        out.count(*count)
    if cohorts is not None:
        out.result("lgd_cohorts", cohorts.assign(default_month=cohorts["default_month"].map(months.label)))
        out.result("lgd_outcomes", fitted.outcomes)
    cures = fitted.model.cures
    out.result(
        "lgd_cures", cures.tidy() if cures else pd.DataFrame(columns=["term", "coef", "std_err", "mean"])
    )
    if not cures and work.config.macro:
        log.info(
            "Every scenario has the same charge-off share: no fall in cures with unemployment was found."
        )
    out.result("lgd", fitted.overview())
    params = (
        settings.model_dump(mode="json") | fitted.sources | {"recovery_run": work.run_of("recovery") or ""}
    )
    out.model("lgd", fitted.model, params=params, metrics=fitted.metrics, tables=["tradelines"])


def _stored_recovery(work: Workspace) -> tuple[RecoveryModel | None, pd.DataFrame | None]:
    if not (reason := work.results.skipped("recovery")):
        return work.model("recovery", RecoveryModel), _rates(work)
    tried = work.config.recoveries is not None or work.results.facts(FROM_TRADELINES).get("tried")
    settings = work.config.models.lgd
    log.log(
        logging.INFO if "value" in settings.model_fields_set and not tried else logging.WARNING,
        "%s Every loss assumes that %.3g%% of a charge-off is recovered: %s.value sets the share that is lost.",
        *(reason, 100 * (1 - settings.value), KEY),
    )
    return None, None


def validate(work: Workspace, out: Outputs) -> None:
    results, cohorts = work.results, None
    if "lgd_cohorts" in results:
        cohorts = results["lgd_cohorts"].assign(default_month=lambda t: t["default_month"].map(months.index))
    recoveries = None if results.skipped("recovery_backtest") else results["recovery_backtest"]
    with skipping(work):
        test = backtest(cohorts, reported_months(work), *_backtest_inputs(work), recoveries)
    out.backtest("lgd", test)


def _backtest_inputs(work: Workspace) -> tuple[LgdSettings, int]:
    return work.config.models.lgd, work.config.validation.holdout_months


def _sum_inputs(work: Workspace) -> Any:
    config = work.config
    lgd = config.models.lgd.model_dump(include={"charge_off_days", "follow_up_months", "min_defaults"})
    return config.recoveries is None, _value_is_chosen(work), config.panel, lgd


def _recovery_inputs(work: Workspace) -> Any:
    # A specification that is asked for by name has no stand-in, and nor has one with no book to project.
    is_named = "specification" in work.config.models.recovery.model_fields_set
    return work.model_inputs("recovery"), is_named, work.config.tradelines is None


def _inputs(work: Workspace) -> Any:
    panel = work.config.panel.model_dump(include={"default_days", "default_rule", "step_months"})
    return (
        work.model_inputs("lgd"),
        "value" in work.config.models.lgd.model_fields_set,
        work.config.exclude is None,
        _recovery_inputs(work),
        panel,
    )


STEPS = (
    Step(FROM_TRADELINES, "fit", "Sum the tradelines' recoveries", ("quality",), _sum_inputs, sum_recoveries),
    Step(
        "recovery",
        "fit",
        "Fit the recovery model",
        ("series_exclusions", "exclusions", FROM_TRADELINES),
        _recovery_inputs,
        recovery,
    ),
    Step(
        "recovery_backtest",
        "validate",
        "Back-test the recovery model",
        ("recovery",),
        _recovery_inputs,
        validate_recovery,
    ),
    Step("lgd", "fit", "Fit loss given default", ("quality", "exclusions", "recovery"), _inputs, fit),
    Step(
        "lgd_backtest",
        "validate",
        "Back-test loss given default",
        ("lgd", "recovery_backtest"),
        _backtest_inputs,
        validate,
    ),
)
