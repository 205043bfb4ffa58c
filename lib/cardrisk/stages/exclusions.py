"""Steps that settle which months each estimate leaves out. `Workspace.config` then holds what they found.

The macro history and a file of recoveries are settled apart from the book, so that they need no Spark.
"""

import logging
from collections.abc import Sequence
from functools import reduce
from typing import Any

import pandas as pd

from cardrisk import months
from cardrisk.config import ESTIMATES
from cardrisk.errors import ConfigError
from cardrisk.modelling.exclusions import (
    PANDEMIC,
    RUN_ON,
    affordable,
    in_words,
    shows_pandemic,
    with_run_on,
)
from cardrisk.settings import Period, touches
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.series import published_macro
from cardrisk.stages.workspace import BOOK, EXCLUSIONS, MACRO, SERIES_EXCLUSIONS, Outputs, Step, Workspace

log = logging.getLogger(__name__)

#: By the key of each estimate: the months of its outcomes, and how many months each outcome takes.
Outcomes = dict[str, tuple[Sequence[int], int]]
#: The recovery regression takes eight quarters, and one more for its lag.
NEEDED = {"models.recovery": 27}


def of_series(work: Workspace, out: Outputs) -> None:
    if not (wanted := _wanted(work)):
        return
    last = months.index(work.given.book.as_of or "9999-12")
    history = sorted({m for s in published_macro(work).series.values() for m in s.index if m <= last})
    outcomes: Outcomes = dict.fromkeys((MACRO, "stress.paths", "stress.monte_carlo"), (history, 1))
    if "recoveries" in work.results:
        quarters = sorted(set(work.results["recoveries"]["quarter_end"].map(months.index)))
        outcomes["models.recovery"] = quarters, 3
    found = _settle(work, out, outcomes, wanted)
    if work.given.tradelines is None and found.get("models.recovery") == wanted:
        _note(work, wanted, outcomes["models.recovery"][0][-1])


def of_book(work: Workspace, out: Outputs) -> None:
    if not (wanted := _wanted(work)):
        return
    reported, step = reported_months(work), work.given.panel.step_months
    horizon = work.given.models.exposure.horizon_months
    ends = [month for month in reported if month % step == 0 and month - step in reported]
    outcomes: Outcomes = dict.fromkeys(
        (BOOK, "models.transition", "models.balance_ratio", "capital"), (ends, step)
    )
    outcomes |= dict.fromkeys(("models.hazard", "models.lgd"), (reported[1:], 1))
    outcomes["models.exposure"] = [month for month in reported if month - horizon in reported], horizon
    if work.given.recoveries is None:
        outcomes["models.recovery"] = [month for month in reported[1:] if month % 3 == 0], 3
    periods = _settle(work, out, outcomes, wanted)[BOOK]
    if ends and all(touches(periods, end, step) for end in ends):
        raise ConfigError(
            f"exclude leaves out {in_words(periods)}, and so every step of the tradelines, which have "
            f"{months.spans(reported)}. Shorten it."
        )
    if periods == wanted:
        _note(work, wanted, reported[-1])
    found = out.record.facts | work.results.facts(SERIES_EXCLUSIONS)
    rows = [(key, period["start"], period["end"]) for key, each in found.items() for period in each]
    out.result("excluded_periods", pd.DataFrame(rows, columns=["estimate", "start", "end"]))


def _wanted(work: Workspace) -> list[Period]:
    asked = work.given.exclude
    if asked is None:
        asked = [PANDEMIC] if shows_pandemic(published_macro(work)) else []
    return [with_run_on(period) for period in asked] if work.given.macro else asked


def _settle(
    work: Workspace, out: Outputs, outcomes: Outcomes, wanted: list[Period]
) -> dict[str, list[Period]]:
    """Record the periods of each estimate that has no `exclude` of its own. Only the default yields to short data."""
    windows, found = _windows(work), {}
    for key in (key for key in outcomes if key in windows):
        (ends, span), (first, last) = outcomes[key], windows[key].bounds
        found[key] = (
            wanted
            if work.given.exclude
            else affordable([m for m in ends if first <= m <= last], span, NEEDED.get(key, 0))
        )
        out.record.facts[key] = [period.model_dump() for period in found[key]]
    for periods, result in (
        ([PANDEMIC], f"only {in_words([PANDEMIC])} is left out"),
        ([], "no month is left out"),
    ):
        if keys := [key for key in found if found[key] == periods != wanted]:
            log.warning(
                "Too little data lies outside the pandemic and its lags (%s), so %s of %s. Add history, or choose "
                "the months with exclude.",
                *(in_words(wanted), result, "most estimates" if BOOK in keys else _named(keys)),
            )
    return found


def _named(keys: list[str]) -> str:
    return "the macro history" if MACRO in keys else ", ".join(keys)


def _note(work: Workspace, wanted: list[Period], last_month: int) -> None:
    if all(period.bounds[0] > last_month for period in wanted):
        return
    if work.given.exclude is None:
        log.info(
            "Unemployment shows the pandemic's spike, so the estimates leave out %s: the pandemic, and the %d "
            "months after it in which lags and twelve-month changes still read it. exclude: [] keeps them.",
            *(in_words(wanted), RUN_ON),
        )
    elif work.given.exclude != wanted:
        log.info(
            "The estimates leave out %s: the periods under exclude, and the %d months after each in which the "
            "macro drivers' lags and twelve-month changes still read it.",
            *(in_words(wanted), RUN_ON),
        )


def _windows(work: Workspace) -> dict[str, Period]:
    """The window of each estimate that follows the top-level `exclude`."""
    sections = {key: reduce(getattr, key.split("."), work.given) for key in ESTIMATES}
    return {BOOK: Period(), MACRO: Period()} | {
        key: getattr(section, ESTIMATES[key])
        for key, section in sections.items()
        if "exclude" not in section.model_fields_set
    }


def _series_inputs(work: Workspace) -> Any:
    given = work.given
    return (wanted := _wanted(work)) and (wanted, given.exclude, _windows(work), given.book.as_of)


def _book_inputs(work: Workspace) -> Any:
    given = work.given
    return (inputs := _series_inputs(work)) and (
        inputs,
        given.panel.step_months,
        given.models.exposure.horizon_months,
    )


STEPS = (
    Step(
        SERIES_EXCLUSIONS,
        "fit",
        "Choose the series' months",
        ("macro", "recoveries"),
        _series_inputs,
        of_series,
        optional=True,
    ),
    Step(
        EXCLUSIONS,
        "fit",
        "Choose the book's months",
        (SERIES_EXCLUSIONS, "tradelines"),
        _book_inputs,
        of_book,
        optional=True,
    ),
)
