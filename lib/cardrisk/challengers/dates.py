"""The past dates from which every method is back-tested."""

from collections.abc import Sequence
from itertools import takewhile

from cardrisk.errors import UnavailableError
from cardrisk.projection.backtest import tested_steps
from cardrisk.settings import Period, touches

NINE_QUARTERS = 27
#: The months of outcomes that a second date needs before it, and after it.
LEAST_HISTORY, LEAST_FOLLOW_UP = 24, 12


def past_dates(
    starts: Sequence[int],
    period: int,
    horizon_months: int,
    start: str | None = None,
    excluded: Sequence[Period] = (),
) -> dict[int, int]:
    """By the month of each past book, oldest first, the months for which it is followed.

    One is where the projection's own back-test starts. Where the history allows there is a second, whose follow-up
    shares no month with the first's and has none that is `excluded`. `starts` are those of the panel's periods.
    """
    try:
        tested = tested_steps(starts, period, horizon_months, start, excluded)
    except UnavailableError:
        return {}
    longest = min(horizon_months, NINE_QUARTERS)
    found = {tested[0]: min(len(tested) * period, longest)}
    usable = [month for month in starts if not touches(excluded, month + period, period)]
    free = set(usable) - set(range(tested[0], tested[0] + found[tested[0]]))

    def followed(month: int) -> int:
        periods = takewhile(free.__contains__, range(month, month + longest, period))
        return min(len(list(periods)) * period, longest)

    # Each method takes its level from the year before the date, so that year must be usable too.
    sound = [
        month
        for place, month in enumerate(usable)
        if place * period >= LEAST_HISTORY
        and all(month - back in usable for back in range(period, 13, period))
        and followed(month) >= min(LEAST_FOLLOW_UP, longest)
    ]
    if sound:
        second = max(sound, key=lambda month: (followed(month), month))
        found[second] = followed(second)
    return dict(sorted(found.items()))
