"""Steps that fit and back-test loss given default, and the recovery model in it. With a file, that needs no Spark."""

import logging
from dataclasses import dataclass
from typing import Annotated

import pandas as pd

from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import DataError
from cardrisk.lgd.backtest import backtest
from cardrisk.lgd.fit import KEY, fit_lgd
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.panel import collect_cohorts
from cardrisk.lgd.recovery.backtest import backtest_recovery
from cardrisk.lgd.recovery.fit import fit_recovery
from cardrisk.lgd.recovery.flows import COLUMN, tradeline_flows
from cardrisk.lgd.recovery.model import CONSTANT, RecoveryModel
from cardrisk.lgd.recovery.pooling import POOL, issuer_sizes, pooled
from cardrisk.lgd.recovery.rates import national, quarterly_rates
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import with_enough_defaults
from cardrisk.macro import Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import ASSUMPTION, quietly
from cardrisk.panels.settings import PanelSettings
from cardrisk.results.products import Product, Tested
from cardrisk.scenarios.regions import national_unemployment
from cardrisk.settings import Period
from cardrisk.stages.data.concentration import CappedTradelines
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import CAPPED_FLOWS, FROM_TRADELINES, Flows, PublishedMacro
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import step, unavailable_on
from cardrisk.stages.wiring import From, HoldoutMonths, Needed, Setting, Skipped, derived, watched

log = logging.getLogger(__name__)

RecoveryFlows = Annotated[Flows, From(lambda config: "recoveries" if config.recoveries else FROM_TRADELINES)]


@dataclass(frozen=True)
class RecoveryChoice:
    """What the config says of where recoveries come from."""

    has_file: bool
    has_tradelines: bool
    #: Whether it gives the share that is lost, and asks for no recovery model.
    has_value: bool


@watched
def recovery_choice(config: Config) -> RecoveryChoice:
    has_value = (
        "value" in config.models.lgd.model_fields_set and "recovery" not in config.models.model_fields_set
    )
    return RecoveryChoice(config.recoveries is not None, config.tradelines is not None, has_value)


@step("fit", "Sum the tradelines' recoveries")
def tradeline_recoveries(
    tradelines: Tradelines,
    cap: Cap,
    choice: RecoveryChoice,
    panel: PanelSettings,
    lgd: Annotated[LgdSettings, Setting(KEY, only={"charge_off_days", "follow_up_months", "min_defaults"})],
    out: Outputs,
) -> None:
    rows = tradelines.checked(for_interest=True)
    if choice.has_file:
        if COLUMN in rows.columns:
            log.info("The tradelines' %s is not used, because a file of recoveries was given.", COLUMN)
        return
    if COLUMN not in rows.columns:
        raise Skipped(f"No recovery data was given, and the tradelines have no {COLUMN}.")
    if choice.has_value:
        raise Skipped(f"The tradelines' {COLUMN} is not used, because {KEY}.value is set.")
    out.result(FROM_TRADELINES, tradeline_flows(rows, tradelines.reported, panel, lgd))
    if cap:
        with quietly():
            out.result(CAPPED_FLOWS, tradeline_flows(cap.apply(rows), tradelines.reported, panel, lgd))


def _rates(flows: Flows, macro: Macro, settings: RecoveryModelSettings) -> pd.DataFrame:
    return quarterly_rates(pooled(flows.quarters, settings), national(macro, settings.series), settings)


def _note_pooling(flows: pd.DataFrame, settings: RecoveryModelSettings, out: Outputs) -> None:
    out.result("recovery_issuers", sizes := issuer_sizes(flows, settings))
    if len(thin := sizes[sizes["fitted_as"] == POOL]) > 1:
        rows = flows["issuer"].isin(thin["issuer"]).sum()
        out.count("recovery quarters: of thin issuers", rows, f"summed as '{POOL}'")
        log.info(
            "%d issuers each have under %g%% of the charge-offs (models.recovery.pool_below), and %.1f%% together. "
            "They are summed as '%s'.",
            len(thin),
            100 * settings.thin_share,
            100 * thin["share"].sum(),
            POOL,
        )


@step("fit", "Fit the recovery model", section="models.recovery")
def recovery(
    flows: Annotated[RecoveryFlows, Needed()],
    macro: PublishedMacro,
    settings: RecoveryModelSettings,
    choice: RecoveryChoice,
    out: FitOutputs,
) -> RecoveryModel:
    rates, unemployment = _rates(flows, macro, settings), national(macro, settings.series)
    with unavailable_on(DataError):
        fitted = fit_recovery(rates, unemployment, settings, or_constant=choice.has_tradelines)
    _note_pooling(flows.quarters, settings, out)
    out.counts(fitted.counts)
    out.result("recovery_rates", fitted.rates)
    out.result("recovery_averages", fitted.averages)
    out.result("recovery_coefficients", fitted.coefficients)
    out.result("recovery_fit", fitted.summary)
    model = fitted.in_use.model
    return out.model(
        model, settings.model_dump(mode="json") | {"specification": model.specification}, fitted.metrics
    )


@step("validate", "Back-test the recovery model")
def recovery_backtest(
    model: RecoveryModel,
    flows: RecoveryFlows,
    macro: PublishedMacro,
    settings: RecoveryModelSettings,
    out: Outputs,
) -> Tested:
    if model.specification == CONSTANT:
        raise Skipped("The recovery rate is held constant, so there is no regression to test.")
    with unavailable_on(DataError, "Without its last year: "):
        test = backtest_recovery(
            flows.quarters, national(macro, settings.series), model.specification, settings
        )
    return out.backtest("recovery", test)


@dataclass(frozen=True)
class Recoveries:
    model: RecoveryModel
    #: The quarterly rates that it was fitted on.
    rates: pd.DataFrame


@derived
def fitted_recoveries(
    model: RecoveryModel, flows: RecoveryFlows, macro: PublishedMacro, settings: RecoveryModelSettings
) -> Recoveries:
    return Recoveries(model, _rates(flows, macro, settings))


@step("fit", "Fit loss given default")
def lgd(
    tradelines: CappedTradelines,
    macro: Macro,
    recoveries: Recoveries | Skipped,
    choice: RecoveryChoice,
    settings: LgdSettings,
    panel: PanelSettings,
    series: Annotated[str, Setting("models.recovery.series")],
    exclude: Annotated[list[Period] | None, Setting("exclude")],
    out: FitOutputs,
) -> LgdModel:
    rows, reported = tradelines.checked(), tradelines.reported
    cohorts = collect_cohorts(rows, panel, settings)
    if cohorts is not None and exclude is None:
        settings = with_enough_defaults(cohorts, settings, reported)
    unemployment = national_unemployment(macro, series, reported[-1])
    if isinstance(recoveries, Skipped):
        _note_assumed(
            recoveries, settings, tried=choice.has_file or (COLUMN in rows.columns and not choice.has_value)
        )
    model, rates = (None, None) if isinstance(recoveries, Skipped) else (recoveries.model, recoveries.rates)
    definition = DefaultDefinition.of(panel, tradelines.gap)
    fitted = fit_lgd(cohorts, reported, settings, definition, model, rates, unemployment)
    out.counts(fitted.counts)
    if cohorts is not None:
        out.result("lgd_cohorts", cohorts.assign(default_month=cohorts["default_month"].map(months.label)))
        out.result("lgd_outcomes", fitted.outcomes)
    cures = fitted.model.cures
    out.result(
        "lgd_cures", cures.tidy() if cures else pd.DataFrame(columns=["term", "coef", "std_err", "mean"])
    )
    if not cures and macro.series:
        log.info(
            "Every scenario has the same charge-off share, because the data does not show that fewer defaults "
            "cure when unemployment is high."
        )
    out.result("lgd", fitted.overview())
    params = settings.model_dump(mode="json") | fitted.sources | {"recovery_run": out.run_of("recovery")}
    return out.model(fitted.model, params, fitted.metrics, ["tradelines"])


def _note_assumed(reason: Skipped, settings: LgdSettings, *, tried: bool) -> None:
    log.log(
        logging.INFO if "value" in settings.model_fields_set and not tried else logging.WARNING,
        "%s Every loss assumes that %.3g%% of a charge-off is recovered. To change that, give the share that is "
        "lost in %s.value.",
        reason,
        100 * (1 - settings.value),
        KEY,
        extra=ASSUMPTION.of(f"that {100 * (1 - settings.value):.3g}% of a charge-off is recovered"),
    )


@step("validate", "Back-test loss given default")
def lgd_backtest(
    fit: Annotated[Product, From("lgd")],
    recoveries: Annotated[Tested, From("recovery_backtest")] | None,
    calendar: Calendar,
    settings: LgdSettings,
    holdout: HoldoutMonths,
    out: Outputs,
) -> Tested:
    if (cohorts := fit.get("lgd_cohorts")) is not None:
        cohorts["default_month"] = cohorts["default_month"].map(months.index)
    tested = None if recoveries is None else recoveries["recovery_backtest"]
    return out.backtest("lgd", backtest(cohorts, calendar.reported, settings, holdout, tested))
