"""The step that calibrates the transition model to today's level and to the anchor."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.macro.read import read_series
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration import notes
from cardrisk.projection.calibration.anchor import Anchor, LossHistory, is_american
from cardrisk.projection.calibration.fit import Calibrated, calibrate, responding_to
from cardrisk.projection.calibration.settings import AnchorFile
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import with_national
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.stages.book import CALIBRATION, stored_cells, stress_models, uncalibrated_past
from cardrisk.stages.ingest import book_month
from cardrisk.stages.series import published_macro, signatures
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import MACRO, Outputs, Step, Workspace

log = logging.getLogger(__name__)

KEY = "stress.anchor"


def _loss_history(work: Workspace, series: str) -> LossHistory | None:
    choice, national = (
        work.config.stress.anchor,
        with_national(published_macro(work).series[series])[NATIONAL],
    )
    if isinstance(choice, AnchorFile):
        rates = read_series("loss_rate", SeriesSettings(**choice.model_dump(exclude_unset=True)), KEY)
        if list(rates) != [NATIONAL]:
            raise DataError(f"{KEY}: the table has several regions. Give one loss rate for each quarter.")
        quarters = rates[NATIONAL].rolling(3).mean()[rates.index % 3 == 0].dropna()
        return LossHistory(Path(choice.path).name, quarters, national, work.excluded(MACRO))
    return (
        LossHistory.of_industry()
        if choice == "industry" or (choice == "auto" and is_american(national))
        else None
    )


def _anchor(work: Workspace, series: str | None, until: int) -> Anchor | None:
    choice = work.config.stress.anchor
    if series is None and choice not in ("auto", "none"):
        raise ConfigError(
            f"{KEY} needs the series macro.unemployment, and a transition formula that reads it."
        )
    if series is None or (history := _loss_history(work, series)) is None:
        return None
    try:
        return history.anchor(until)
    except DataError as reason:
        if choice != "auto":
            raise DataError(f"{KEY}: {reason}") from None
        log.info("The response to unemployment has no anchor. %s", reason)
        return None


def calibrated(
    work: Workspace, cells: pd.DataFrame, past: Experience, models: Models, month: int
) -> Calibrated:
    """For the book of a month, on nothing that came after it."""
    window, anchor = (
        work.config.models.transition.until(month),
        _anchor(work, responding_to(models, past), month),
    )
    return calibrate(work.tables.read("transitions"), window, cells, past, models, month, anchor)


def fit(work: Workspace, out: Outputs) -> None:
    work.require("book")
    if work.config.stress.method == "paper":
        if work.config.stress.anchor not in ("auto", "none"):
            raise ConfigError(f"stress.method: paper borrows nothing. Take out either it or {KEY}.")
        return
    models, past = stress_models(work), uncalibrated_past(work)
    with skipping(work):
        found = calibrated(work, stored_cells(work), past, models, book_month(work))
    out.file(CALIBRATION, found.calibration.model_dump_json())
    out.result("calibration_factors", found.calibration.tidy())
    out.result("calibration_history", found.history)
    out.record.facts = {"level": found.calibration.level}
    notes.note_level(found, book_month(work))
    if found.response is not None and found.multiples is not None:
        out.result("macro_response", found.response)
        out.result("recession_multiples", found.multiples)
        if anchor := found.anchor:
            span = [months.label(anchor.quarters[end]) for end in (0, -1)]
            out.record.facts["anchor"] = {"source": anchor.source, "quarters": span}
        notes.note_response(found, chosen=work.config.stress.anchor == "none")
        notes.warn_of_other_series(found, past.macro.only(models.transition.variables))
    elif series := unemployment_name(past.macro):
        log.info(
            "The transition formula does not read %s, so no response to it is estimated or borrowed.", series
        )


def _inputs(work: Workspace) -> Any:
    method, choice = work.config.stress.method, work.config.stress.anchor
    files = [Path(choice.path)] if isinstance(choice, AnchorFile) else []
    return method, choice, signatures([file for file in files if file.is_file()])


STEPS = (Step("calibration", "stress", "Calibrate the forecast", ("book",), _inputs, fit),)
