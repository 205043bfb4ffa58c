"""Steps that fit and back-test the recovery model. They need no tradelines and no Spark."""

import logging
from typing import Any

import pandas as pd

from cardrisk.errors import DataError
from cardrisk.models.recovery import KEY, SPECIFICATIONS, RecoveryModel
from cardrisk.models.recovery_fit import (
    RecoveryFit,
    fit_in_use,
    fit_specification,
    out_of_time,
    warn_of_doubts,
)
from cardrisk.models.recovery_rates import OUTSIDE, USABLE, averages, national, quarterly_rates
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)


def _unemployment(work: Workspace) -> pd.Series | None:
    return national(stored_macro(work), work.config.models.recovery.series)


def stored_rates(work: Workspace) -> pd.DataFrame:
    return quarterly_rates(work.results["recoveries"], _unemployment(work), work.config.models.recovery)


def fit(work: Workspace, out: Outputs) -> None:
    if reason := work.results.skipped("recoveries"):
        work.cannot("models.recovery", reason)
    settings, rates = work.config.models.recovery, stored_rates(work)
    try:
        main = fit_in_use(rates, settings)
    except DataError as error:
        work.cannot("models.recovery", str(error))
    warn_of_doubts(main, rates)
    fits, number = _all_fits(work, rates), main.model.specification
    _write_rates(work, out, rates.assign(fitted_rate=main.rows["fitted_rate"]))
    out.result("recovery_coefficients", pd.concat([each.coefficients for each in fits]))
    summary = pd.DataFrame([each.summary for each in fits])
    out.result("recovery_fit", summary.assign(in_use=summary["specification"] == number))
    params = settings.model_dump(mode="json") | {"specification": number}
    metrics = {name: main.summary[name] for name in ("rows", "r_squared", "residual_std")}
    out.model("recovery", main.model, params=params, metrics=metrics | main.model.slopes, tables=[])


def _all_fits(work: Workspace, rates: pd.DataFrame) -> list[RecoveryFit]:
    settings, fits = work.config.models.recovery, []
    if _unemployment(work) is None:
        log.info(
            "Recovery specifications 2 to 4 are left out: there is no national macro.%s.", settings.series
        )
        return [fit_specification(rates, 1, settings)]
    for number in SPECIFICATIONS:
        try:
            fits.append(fit_specification(rates, number, settings))
        except DataError as reason:
            log.info("%s It is left out.", reason)
    return fits


def _write_rates(work: Workspace, out: Outputs, rates: pd.DataFrame) -> None:
    settings = work.config.models.recovery
    status = rates["status"].mask(
        (rates["status"] == USABLE) & rates["fitted_rate"].isna(), "no unemployment"
    )
    for name, rows in status.groupby(status).size().items():
        out.count(f"recovery quarters: {name}", rows, "fitted on" if name == USABLE else "not fitted on")
    out.result(
        "recovery_rates", rates.assign(status=status, in_window=status != OUTSIDE).drop(columns="month")
    )
    out.result("recovery_averages", means := averages(rates, settings))
    for name in sorted(set(settings.stress_periods) - set(means["period"])):
        log.warning("No recovery rate falls in %s.stress_periods.%s.", KEY, name)


def backtest(work: Workspace, out: Outputs) -> None:
    work.require("recovery")
    number = work.model("recovery", RecoveryModel).specification
    try:
        test = out_of_time(stored_rates(work), _unemployment(work), number, work.config.models.recovery)
    except DataError as error:
        raise Skipped(f"Without its last year: {error}") from None
    out.result("recovery_backtest", test)
    miss, naive = (test[name] - test["actual_rate"] for name in ("expected_rate", "last_rate"))
    figures = {
        "rmse": (miss**2).mean() ** 0.5,
        "bias": miss.mean(),
        "last_rate_rmse": (naive**2).mean() ** 0.5,
    }
    out.backtest("recovery", figures)


def recovery_inputs(work: Workspace) -> Any:
    # A specification that is asked for by name has no stand-in.
    return work.model_inputs("recovery"), "specification" in work.config.models.recovery.model_fields_set


STEPS = (
    Step("recovery", "fit", "Fit the recovery model", ("recoveries", "macro"), recovery_inputs, fit),
    Step(
        "recovery_backtest",
        "validate",
        "Back-test the recovery model",
        ("recovery",),
        recovery_inputs,
        backtest,
    ),
)
