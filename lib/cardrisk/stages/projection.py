"""Steps that project the book: an earlier one as a back-test, under each scenario, and in reverse."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cardrisk.projection.backtest import (
    History,
    backtest,
    refit_ratios,
    tested_steps,
)
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.projection.stress import project, reverse_stress
from cardrisk.stages.book import past, stress_inputs, stress_models, stressed_book
from cardrisk.stages.calibration import calibrated
from cardrisk.stages.panels import report_gap, step_starts, steps_with_balances
from cardrisk.stages.scenarios import stored_scenarios
from cardrisk.stages.series import stored_macro
from cardrisk.stages.skips import skipping
from cardrisk.stages.summary import judge_backtest, judge_scenarios
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.transition.backtest import refit


def validate(work: Workspace, out: Outputs) -> None:
    work.require("book")
    models, stress, step = stress_models(work), work.config.stress, work.config.panel.step_months
    history = History(
        snapshots=work.tables.read("snapshots"),
        transitions=work.tables.read("transitions"),
        window=work.config.models.transition,
        step_starts=step_starts(work),
    )
    with skipping(work):
        starts = tested_steps(
            steps_with_balances(work), step, stress.horizon_months, stress.backtest_start, work.excluded()
        )
        test, why_not_refitted = backtest(history, models, past(work), starts, partial(_refit, work, models))
    out.result("projection_backtest", test)
    judge_backtest(work, out, test, why_not_refitted)


def _refit(
    work: Workspace, models: Models, cells: pd.DataFrame, then: Experience, until: int
) -> tuple[Models, Experience]:
    rows, settings, gap = work.tables.read("transitions"), work.config.models, report_gap(work)
    models = replace(models, transition=refit(models.transition, rows, settings.transition, until, gap))
    if models.ratios:
        return refit_ratios(models, rows, settings.balance_ratio.until(until), gap), then
    return models, replace(then, calibration=calibrated(work, cells, then, models, until).calibration)


def losses(work: Workspace, out: Outputs) -> None:
    book, scenarios = stressed_book(work), stored_scenarios(work)
    found = project(book, scenarios, work.config.stress.horizon_months)
    out.result("scenario_losses", found.periods)
    out.result("quarterly_losses", found.quarters)
    out.result("scenario_summary", found.summary)
    judge_scenarios(work, out, scenarios, found.summary)
    if found.segments is not None:
        out.result("segment_losses", found.segments)
    if found.attribution is not None:
        out.result("loss_attribution", found.attribution)


def reverse(work: Workspace, out: Outputs) -> None:
    if rates := work.config.stress.reverse_loss_rates:
        book, horizon = stressed_book(work), work.config.stress.horizon_months
        out.result("reverse_stress", reverse_stress(book, stored_macro(work), rates, horizon))


def _backtest_inputs(work: Workspace) -> Any:
    stress, models = work.config.stress, work.config.models
    return stress.backtest_start, stress.horizon_months, models.balance_ratio, models.transition


def _reverse_inputs(work: Workspace) -> Any:
    return stress_inputs(work), work.config.stress.reverse_loss_rates


#: It runs before the scenarios are built, and the others after.
BACKTESTS = (
    Step(
        "projection_backtest",
        "validate",
        "Back-test the projection",
        ("calibration",),
        _backtest_inputs,
        validate,
    ),
)
STEPS = (
    Step("losses", "stress", "Project losses", ("scenarios",), stress_inputs, losses),
    Step("reverse_stress", "stress", "Reverse stress", ("calibration",), _reverse_inputs, reverse),
)
