"""The step that calibrates the transition model to today's level and to the anchor."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NewType

import pandas as pd

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.macro.read import read_series
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, Macro
from cardrisk.modelling.concentration import Cap
from cardrisk.modelling.settings import FitSettings
from cardrisk.notes import quietly
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration import notes
from cardrisk.projection.calibration.anchor import Anchor, LossHistory, is_american
from cardrisk.projection.calibration.fit import Calibrated, Outcomes, calibrate, responding_to
from cardrisk.projection.calibration.settings import AnchorFile
from cardrisk.projection.cells import book_cells
from cardrisk.projection.models import Models
from cardrisk.results.products import AnchorSpan, CalibrationFit
from cardrisk.scenarios.paths import with_national
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.settings import Period
from cardrisk.stages.data.accounts import BookAccounts
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.series import MACRO, PublishedMacro, SeriesExclusions
from cardrisk.stages.forecast.book import CALIBRATION, Cells, Method, Uncalibrated, Window
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import (
    Idle,
    Setting,
    derived,
    watched,
)

log = logging.getLogger(__name__)

KEY = "stress.anchor"
#: The results from which the calibration can be fitted again: the sums, and the cells if large accounts are capped.
SUMS, CAPPED_CELLS = "calibration_sums", "calibration_cells"
Choice = Annotated[
    str | AnchorFile,
    Setting(KEY, files=lambda choice: [Path(choice.path)] if isinstance(choice, AnchorFile) else []),
]


@dataclass(frozen=True)
class Fitter:
    """Fits a calibration on its sums. It needs no Spark."""

    window: FitSettings
    choice: str | AnchorFile
    macro: Macro
    #: The periods that are left out of the macro history.
    excluded: list[Period]

    def fit(
        self, outcomes: Outcomes, cells: pd.DataFrame, experience: Experience, models: Models, month: int
    ) -> Calibrated:
        anchor = self._anchor(responding_to(models, experience), month)
        return calibrate(outcomes, self.window.until(month), cells, experience, models, month, anchor)

    def _anchor(self, series: str | None, until: int) -> Anchor | None:
        if series is None and self.choice not in ("auto", "none"):
            raise ConfigError(
                f"{KEY} needs the series macro.unemployment, and a transition formula that reads it."
            )
        if series is None or (history := self._loss_history(series)) is None:
            return None
        try:
            return history.anchor(until)
        except DataError as reason:
            if self.choice != "auto":
                raise DataError(f"{KEY}: {reason}") from None
            log.info(
                "The response to unemployment has no anchor, so it comes from the book's own history alone. %s",
                reason,
            )
            return None

    def _loss_history(self, series: str) -> LossHistory | None:
        choice, national = self.choice, with_national(self.macro.series[series])[NATIONAL]
        if isinstance(choice, AnchorFile):
            rates = read_series("loss_rate", SeriesSettings(**choice.model_dump(exclude_unset=True)), KEY)
            if list(rates) != [NATIONAL]:
                raise DataError(f"{KEY}: the table has several regions. Give one loss rate for each quarter.")
            quarters = rates[NATIONAL].rolling(3).mean()[rates.index % 3 == 0].dropna()
            return LossHistory(Path(choice.path).name, quarters, national, self.excluded)
        is_industry = choice == "industry" or (choice == "auto" and is_american(national))
        return LossHistory.of_industry() if is_industry else None


@derived
def fitter(window: Window, choice: Choice, macro: PublishedMacro, left_out: SeriesExclusions) -> Fitter:
    return Fitter(window, choice, macro, left_out.periods.get(MACRO, []))


@dataclass(frozen=True)
class Calibrator:
    transitions: Transitions
    cap: Cap
    fitter: Fitter

    def __call__(self, cells: pd.DataFrame, experience: Experience, models: Models, month: int) -> Calibrated:
        """For the book of a month, on nothing that came after it."""
        outcomes = self.outcomes(self.fitter.window, cells, experience, models, month)
        return self.fitter.fit(outcomes, cells, experience, models, month)

    def outcomes(
        self, window: FitSettings, cells: pd.DataFrame, experience: Experience, models: Models, month: int
    ) -> Outcomes:
        rows = self.cap.apply(self.transitions.rows)
        return Outcomes.of(rows, window.until(month), cells, experience, models)


@derived
def calibrator(transitions: Transitions, cap: Cap, fitter: Fitter) -> Calibrator:
    return Calibrator(transitions, cap, fitter)


#: Whether the user turned the anchor off.
Unanchored = NewType("Unanchored", bool)


@watched
def unanchored(method: Method, choice: Choice) -> Unanchored:
    if method != "paper":
        return Unanchored(choice == "none")
    if choice not in ("auto", "none"):
        raise ConfigError(f"stress.method: paper borrows nothing. Take out either it or {KEY}.")
    raise Idle


@step("stress", "Calibrate the forecast")
def calibration(
    unanchored: Unanchored,
    cells: Cells,
    accounts: BookAccounts,
    models: Models,
    experience: Uncalibrated,
    calibrator: Calibrator,
    out: Outputs,
) -> CalibrationFit:
    mix = cells.rows
    if calibrator.cap:
        # The book's dollars weigh the states in the level and the response, which then apply to every account.
        with quietly():
            mix = book_cells(calibrator.cap.apply(accounts.rows), models.grid)
        out.result(CAPPED_CELLS, mix)
    # The periods that are left out are summed too, so that the sensitivities can put them back.
    every_period = calibrator.fitter.window.model_copy(update={"exclude": []})
    outcomes = calibrator.outcomes(every_period, mix, experience, models, cells.origin)
    found = calibrator.fitter.fit(outcomes, mix, experience, models, cells.origin)
    out.result(SUMS, outcomes.sums)
    out.file(CALIBRATION, found.calibration.model_dump_json())
    out.result("calibration_factors", found.calibration.tidy())
    out.result("calibration_history", found.history)
    fit = CalibrationFit(level=found.calibration.level)
    notes.note_level(found, cells.origin)
    if found.response is not None and found.multiples is not None:
        out.result("macro_response", found.response)
        out.result("recession_multiples", found.multiples())
        if anchor := found.anchor:
            span = [months.label(anchor.quarters[end]) for end in (0, -1)]
            fit.anchor = AnchorSpan(source=anchor.source, quarters=span)
        notes.note_response(found, chosen=unanchored)
        notes.warn_of_other_series(found, experience.macro.only(models.transition.variables))
    elif series := unemployment_name(experience.macro):
        log.info(
            "The transition formula does not read %s, so no response to it is estimated or borrowed.", series
        )
    return fit
