"""Steps that settle which months each estimate leaves out. A step that takes an estimate's section gets them in it.

The macro history and a file of recoveries are settled apart from the book, so that they need no Spark.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, NewType

import pandas as pd

from cardrisk import months
from cardrisk.config import ESTIMATES, Config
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
from cardrisk.stages.data.series import MACRO, Flows, PublishedMacro, SeriesExclusions
from cardrisk.stages.data.tradelines import AsOf, Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import (
    EXCLUSIONS,
    SERIES_EXCLUSIONS,
    Exclusions,
    From,
    Idle,
    Setting,
    StepMonths,
    derived,
    watched,
)

log = logging.getLogger(__name__)

#: By the key of each estimate: the months of its outcomes, and how many months each outcome takes.
Outcomes = dict[str, tuple[Sequence[int], int]]
#: The recovery regression takes eight quarters, and one more for its lag.
NEEDED = {"models.recovery": 27}
#: The key of the months that are left out of the book's history, for an estimate with no `exclude` key.
BOOK = "book"
BookExclusions = NewType("BookExclusions", list[Period])


@dataclass(frozen=True)
class Wanted:
    #: The periods to leave out where the data can afford it, and the top-level `exclude` that they come from.
    periods: list[Period]
    asked: list[Period] | None
    #: The window of each estimate that follows the top-level `exclude`.
    windows: dict[str, Period]
    has_tradelines: bool
    has_recovery_file: bool


@watched
def wanted(config: Config, macro: PublishedMacro) -> Wanted:
    periods = config.exclude
    if periods is None:
        periods = [PANDEMIC] if shows_pandemic(macro) else []
    if not periods:
        raise Idle
    sections = {key: reduce(getattr, key.split("."), config) for key in ESTIMATES}
    windows = {BOOK: Period(), MACRO: Period()} | {
        key: getattr(section, ESTIMATES[key])
        for key, section in sections.items()
        if "exclude" not in section.model_fields_set
    }
    periods = [with_run_on(period) for period in periods] if config.macro else periods
    return Wanted(
        periods, config.exclude, windows, config.tradelines is not None, config.recoveries is not None
    )


@step("fit", "Choose the series' months", name=SERIES_EXCLUSIONS)
def of_series(
    wanted: Wanted, macro: PublishedMacro, flows: Annotated[Flows, From("recoveries")] | None, as_of: AsOf
) -> Exclusions:
    last = months.index(as_of or "9999-12")
    history = sorted({m for s in macro.series.values() for m in s.index if m <= last})
    outcomes: Outcomes = dict.fromkeys((MACRO, "stress.paths", "stress.monte_carlo"), (history, 1))
    if flows is not None:
        outcomes["models.recovery"] = sorted(set(flows.quarters["quarter_end"].map(months.index))), 3
    found = _settle(outcomes, wanted)
    if not wanted.has_tradelines and found.get("models.recovery") == wanted.periods:
        _note(wanted, outcomes["models.recovery"][0][-1])
    return Exclusions(periods=found)


@step("fit", "Choose the book's months", name=EXCLUSIONS)
def of_book(
    wanted: Wanted,
    of_series: SeriesExclusions,
    calendar: Calendar,
    step: StepMonths,
    horizon: Annotated[int, Setting("models.exposure.horizon_months")],
    out: Outputs,
) -> Exclusions:
    reported = calendar.reported
    ends = [month for month in reported if month % step == 0 and month - step in reported]
    outcomes: Outcomes = dict.fromkeys(
        (BOOK, "models.transition", "models.balance_ratio", "capital"), (ends, step)
    )
    outcomes |= dict.fromkeys(("models.hazard", "models.lgd"), (reported[1:], 1))
    outcomes["models.exposure"] = [month for month in reported if month - horizon in reported], horizon
    if not wanted.has_recovery_file:
        outcomes["models.recovery"] = [month for month in reported[1:] if month % 3 == 0], 3
    found = _settle(outcomes, wanted)
    periods = found[BOOK]
    if ends and all(touches(periods, end, step) for end in ends):
        raise ConfigError(
            f"exclude leaves out {in_words(periods)}, and so every period of the tradelines, which have "
            f"{months.spans(reported)}. Shorten it."
        )
    if periods == wanted.periods:
        _note(wanted, reported[-1])
    rows = [
        (key, period.start, period.end)
        for key, each in (found | of_series.periods).items()
        for period in each
    ]
    out.result("excluded_periods", pd.DataFrame(rows, columns=["estimate", "start", "end"]))
    return Exclusions(periods=found)


@derived
def book_exclusions(settled: Annotated[Exclusions, From(EXCLUSIONS)]) -> BookExclusions:
    return BookExclusions(settled.periods.get(BOOK, []))


def _settle(outcomes: Outcomes, wanted: Wanted) -> dict[str, list[Period]]:
    """The periods of each estimate that has no `exclude` of its own. Only the default yields to short data."""
    found = {}
    for key in (key for key in outcomes if key in wanted.windows):
        (ends, span), (first, last) = outcomes[key], wanted.windows[key].bounds
        within = [month for month in ends if first <= month <= last]
        found[key] = wanted.periods if wanted.asked else affordable(within, span, NEEDED.get(key, 0))
    for periods, result in (
        ([PANDEMIC], f"only {in_words([PANDEMIC])} is left out"),
        ([], "no month is left out"),
    ):
        if keys := [key for key in found if found[key] == periods != wanted.periods]:
            log.warning(
                "Too little data lies outside the pandemic and its lags (%s), so %s of %s. Add history, or choose "
                "the months with exclude.",
                in_words(wanted.periods),
                result,
                "most estimates" if BOOK in keys else _named(keys),
            )
    return found


def _named(keys: list[str]) -> str:
    return "the macro history" if MACRO in keys else ", ".join(keys)


def _note(wanted: Wanted, last_month: int) -> None:
    if all(period.bounds[0] > last_month for period in wanted.periods):
        return
    if wanted.asked is None:
        log.info(
            "Unemployment shows the pandemic's spike, so the estimates leave out %s. That is the pandemic and the "
            "%d months after it, when lagged drivers and twelve-month changes still reflect it. Setting exclude: "
            "[] keeps them.",
            in_words(wanted.periods),
            RUN_ON,
        )
    elif wanted.asked != wanted.periods:
        log.info(
            "The estimates leave out %s. Those are the periods under exclude and the %d months after each, when "
            "lagged drivers and twelve-month changes still reflect it.",
            in_words(wanted.periods),
            RUN_ON,
        )
