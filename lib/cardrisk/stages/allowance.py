"""Steps that measure how balances pay down, and compute the CECL allowance."""

import logging
import math
from typing import Any

import numpy as np

from cardrisk.errors import ConfigError, FitError
from cardrisk.stages.book import origin, projection, steps_for
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.panels import snapshot_months, step_starts
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.scenarios import stored_scenarios
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress import allowance as cecl
from cardrisk.stress import allowance_payments as payments
from cardrisk.stress.allowance_paydown import EXTRAPOLATED, Paydown
from cardrisk.stress.paths import Paths

log = logging.getLogger(__name__)

#: Average life is read off the book of this many months ago, or else the first one.
LIFE_COHORT_MONTHS = 36
#: Shares of the allowance above which its extrapolated part, and its last year, are reasons for doubt.
MUCH_EXTRAPOLATED, MUCH_IN_LAST_YEAR = 0.2, 0.05
#: FIFO needs payments to be known in this share of the rows.
MOSTLY = 0.9
RULES = {
    "fifo": "each payment retires the oldest debt first (FIFO)",
    "lifo": "payments cover new spending and interest first (LIFO)",
    "fixed": "a fixed share of it is repaid each month",
}


def measure_paydown(work: Workspace, out: Outputs) -> None:
    settings, panel = work.config.allowance, work.config.panel
    if not settings.enabled:
        raise Skipped("allowance.enabled is false.")
    if reason := work.results.skipped("book"):
        work.cannot("allowance", reason)
    rule = out.record.facts["rule"] = _rule(work)
    if rule == "fixed":
        return
    rows = payments.histories(checked_tradelines(work), panel, rule == "fifo", settings.finance_charge_rate)
    starts = snapshot_months(work)
    start = max((m for m in starts if m <= starts[-1] - LIFE_COHORT_MONTHS), default=starts[0])
    out.result("paydown_defaulted", payments.unpaid_at_default(rows, panel.step_months))
    out.result("paydown_all", payments.unpaid_since(rows, start))


def _rule(work: Workspace) -> str:
    settings = work.config.allowance
    if settings.paydown in ("lifo", "fixed"):
        return str(settings.paydown)
    if not (lack := _why_not_fifo(work)):
        return "fifo"
    if settings.paydown or settings.finance_charge_rate:
        raise ConfigError(
            f"allowance.paydown: fifo needs every month's payment, but {lack}. Use lifo or fixed."
        )
    log.warning("The allowance uses LIFO pay-down, which gives more than FIFO would, because %s.", lack)
    return "lifo"


def _why_not_fifo(work: Workspace) -> str | None:
    tradelines, reported = checked_tradelines(work), reported_months(work)
    if "payment" not in tradelines.columns:
        return "the data has no payment column"
    if len(reported) < MOSTLY * (reported[-1] - reported[0] + 1):
        return "the data is not monthly"
    known = payments.share_with_payment(tradelines)
    if known < MOSTLY:
        return f"only {known:.0%} of the current rows with a balance report a payment"
    return None


def allowance(work: Workspace, out: Outputs) -> None:
    work.require("paydown")
    settings, scenarios = work.config.allowance, stored_scenarios(work)
    weights = cecl.scenario_weights(settings.weights, list(scenarios))
    ready, paydown, reversion = projection(work, settings.life_months), _paydown(work), _reversion(work)
    lgd = ready.models.lgd
    outcomes = work.results["lgd_outcomes"] if lgd.share_source == "estimated" else None
    principal = cecl.principal_factor(lgd.charge_off_share, outcomes)
    paths = Paths.side_by_side(list(scenarios.values()))
    segments, loss = cecl.lifetime_losses(ready, paths, reversion, paydown, settings.life_months)
    # With no macro series there is one path, however many scenarios are named.
    losses = dict(
        zip(scenarios, np.broadcast_to(principal * loss, (len(scenarios), *loss.shape[1:])), strict=True)
    )
    whole, parts = cecl.allowance_tables(segments, losses, weights)
    out.result("allowance", whole)
    out.result("allowance_segments", parts)
    curves = paydown.at_default.assign(months=paydown.at_default["steps"] * ready.step_months)
    out.result("allowance_paydown", curves[["from_state", "months", "unpaid_share", "basis"]])
    _note(work, reversion, principal)
    _warn_of_tail(work, paydown, np.einsum("n,nst->t", [*weights.values()], [*losses.values()]))


def _paydown(work: Workspace) -> Paydown:
    settings, panel, results = work.config.allowance, work.config.panel, work.results
    steps, life = steps_for(work, settings.life_months), settings.life_months
    if settings.monthly_rate is not None:
        missed = math.ceil(panel.default_days / 30)
        return Paydown.fixed(settings.monthly_rate, panel.step_months, steps, life, missed)
    try:
        sums = results["paydown_defaulted"], results["paydown_all"]
        return Paydown.observed(*sums, steps, life, settings.min_defaults)
    except FitError as error:
        work.cannot("allowance", f"{error} Set allowance.paydown: fixed, or a lower min_defaults.")


def _reversion(work: Workspace) -> cecl.Reversion:
    settings, step, today = work.config.allowance, work.config.panel.step_months, origin(work)
    ends, period = [month + step for month in step_starts(work)], settings.long_run
    first, last = period.bounds
    if period.start:
        ends = [month for month in range(first, min(last, today) + 1) if month % step == 0]
    if not (ends := [month for month in ends if month <= last]):
        raise ConfigError("allowance.long_run holds no snapshot month up to the book's date: widen it.")
    length = settings.reversion_months if settings.reversion == "straight_line" else 0
    forecast = settings.forecast(work.config.stress.horizon_months)
    return cecl.Reversion(today, step, forecast, length, stored_macro(work), ends)


def _note(work: Workspace, reversion: cecl.Reversion, principal: float) -> None:
    log.info(
        "The allowance covers today's balance of accounts not in default, undiscounted, as %s. Scenarios hold "
        "for %d months, and then revert to the long-run mean %s.",
        RULES[work.results.facts("paydown")["rule"]],
        reversion.forecast_months,
        f"over {reversion.months} months" if reversion.months else "at once",
    )
    if principal < 1:
        log.info(
            "The allowance takes %.1f%% of LGD. The rest is interest and fees that accrue after default.",
            100 * principal,
        )


def _warn_of_tail(work: Workspace, paydown: Paydown, by_step: np.ndarray) -> None:
    if not by_step.sum() > 0:
        return
    share, curves = by_step / by_step.sum(), paydown.at_default
    guessed = share[curves.loc[curves["basis"] == EXTRAPOLATED, "steps"].unique() - 1].sum()
    if guessed > MUCH_EXTRAPOLATED:
        log.warning(
            "%.0f%% of the allowance falls later than the data can show how defaulters pay down, so it rests "
            "on an extrapolated curve. Consider allowance.paydown: fixed.",
            100 * guessed,
        )
    if (late := share[-steps_for(work, 12) :].sum()) > MUCH_IN_LAST_YEAR:
        log.warning(
            "%.0f%% of the allowance falls in the last year of allowance.life_months, so that limit cuts it short.",
            100 * late,
        )


def _paydown_inputs(work: Workspace) -> Any:
    shaping = work.config.allowance.model_dump(include={"enabled", "paydown", "finance_charge_rate"})
    return shaping, "allowance" in work.config.model_fields_set


def _inputs(work: Workspace) -> Any:
    return (
        work.config.allowance,
        "allowance" in work.config.model_fields_set,
        work.config.stress.horizon_months,
    )


STEPS = (
    Step("paydown", "stress", "Measure pay-down", ("book",), _paydown_inputs, measure_paydown),
    Step("allowance", "stress", "Compute the allowance", ("paydown", "scenarios"), _inputs, allowance),
)
