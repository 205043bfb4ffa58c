"""The past dates from which the forecast and its challengers are back-tested."""

from typing import Annotated, NewType

from cardrisk.challengers import dates
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.wiring import HorizonMonths, Setting, StepMonths, watched

#: By the month index of each past book, oldest first, the months for which it is followed. A short history has none.
#: Each method forecasts the net charge-offs, over those months, of the accounts that were on the book at the date.
PastDates = NewType("PastDates", dict[int, int])


@watched
def past_dates(
    transitions: Transitions,
    excluded: BookExclusions,
    period: StepMonths,
    horizon: HorizonMonths,
    start: Annotated[str | None, Setting("stress.backtest_start")],
) -> PastDates:
    return PastDates(dates.past_dates(transitions.with_balances, period, horizon, start, excluded))
