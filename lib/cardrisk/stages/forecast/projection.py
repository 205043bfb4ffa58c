"""Steps that project the book: an earlier one as a back-test, under each scenario, and in reverse."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, NewType

import pandas as pd

from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import UnavailableError
from cardrisk.macro import Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.projection.backtest import (
    History,
    backtest,
    refit_ratios,
    tested_steps,
)
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.models import Models
from cardrisk.projection.stress import project, reverse_stress
from cardrisk.projection.verdict import direction, out_of_time
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.panels import Snapshots, Transitions
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.book import Window
from cardrisk.stages.forecast.calibration import Calibrator
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.outputs import Judged, Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import (
    HorizonMonths,
    Setting,
    Skipped,
    StepMonths,
    derived,
    watched,
)
from cardrisk.tidy import ALL
from cardrisk.transition.backtest import refit
from cardrisk.transition.settings import TransitionSettings

Refit = Callable[[Models, pd.DataFrame, Experience, int], tuple[Models, Experience]]
#: Where the back-test keeps each part that it refitted, so that the challengers' back-test need not fit it again.
REFITTED = "models/refitted/{}.json"


@derived
def refitting(
    transitions: Transitions,
    cap: Cap,
    calendar: Calendar,
    calibrator: Calibrator,
    transition: TransitionSettings,
    ratios: BalanceRatioSettings,
) -> Refit:
    def up_to(models: Models, cells: pd.DataFrame, then: Experience, until: int) -> tuple[Models, Experience]:
        rows, gap = cap.apply(transitions.rows), calendar.gap
        models = replace(models, transition=refit(models.transition, rows, transition, until, gap))
        if models.ratios:
            return refit_ratios(models, rows, ratios.until(until), gap), then
        return models, replace(then, calibration=calibrator(cells, then, models, until).calibration)

    return up_to


#: The months in which the periods start that the back-test projects.
TestedStarts = NewType("TestedStarts", list[int])


@watched
def tested_starts(
    transitions: Transitions,
    excluded: BookExclusions,
    period: StepMonths,
    horizon: HorizonMonths,
    start: Annotated[str | None, Setting("stress.backtest_start")],
) -> TestedStarts:
    try:
        return TestedStarts(tested_steps(transitions.with_balances, period, horizon, start, excluded))
    except UnavailableError as reason:
        raise Skipped(str(reason)) from None


@step("validate", "Back-test the projection")
def projection_backtest(
    experience: Experience,
    models: Models,
    snapshots: Snapshots,
    transitions: Transitions,
    cap: Cap,
    refit_up_to: Refit,
    window: Window,
    starts: TestedStarts,
    out: Outputs,
) -> Judged:
    history = History(cap.apply(snapshots.rows), cap.apply(transitions.rows), window, transitions.starts)

    def refit_and_keep(cells: pd.DataFrame, then: Experience, until: int) -> tuple[Models, Experience]:
        fitted, known = refit_up_to(models, cells, then, until)
        out.file(REFITTED.format("transition"), fitted.transition.to_json())
        if fitted.ratios:
            out.file(REFITTED.format("balance_ratio"), fitted.ratios.to_json())
        if known.calibration:
            out.file(REFITTED.format("calibration"), known.calibration.model_dump_json())
        return fitted, known

    test, why_not_refitted = backtest(history, models, experience, starts, refit_and_keep)
    out.result("projection_backtest", test)
    return out.evidence(out_of_time(test, why_not_refitted))


@step("stress", "Project losses", verified=True)
def losses(
    book: Book,
    scenarios: Scenarios,
    horizon: HorizonMonths,
    asked: Annotated[list[str] | None, Setting("segments")],
    out: Outputs,
) -> Judged:
    found = project(book, scenarios, horizon)
    out.result("scenario_losses", found.periods)
    out.result("quarterly_losses", found.quarters)
    out.result("scenario_summary", found.summary)
    # Closes from before there were segments have none configured, and no total among these rows.
    splits = found.segments[found.segments["segment"] != ALL] if asked == [] else found.segments
    out.result("segment_losses", splits if len(splits) else None)
    out.result("segment_quarterly_losses", found.segment_quarters)
    out.result("loss_attribution", found.attribution)
    return out.evidence(direction(scenarios, found.summary, book.live.origin))


@step("stress", "Reverse stress", name="reverse_stress", verified=True)
def reverse(
    rates: Annotated[list[float], Setting("stress.reverse_loss_rates", needed=True)],
    book: Book,
    macro: Macro,
    horizon: HorizonMonths,
    out: Outputs,
) -> None:
    out.result("reverse_stress", reverse_stress(book, macro, rates, horizon))
