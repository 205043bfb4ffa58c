"""The past dates from which every method is back-tested."""

from collections.abc import Sequence

from cardrisk.errors import UnavailableError
from cardrisk.months import NINE_QUARTERS
from cardrisk.projection.backtest import tested_steps
from cardrisk.projection.prepare import periods_for
from cardrisk.settings import Period

#: The months from the first date to the second, and the fewest for which the second must be followed.
APART, LEAST_FOLLOW_UP = 12, 6


def past_dates(
    starts: Sequence[int],
    period: int,
    horizon_months: int,
    start: str | None = None,
    excluded: Sequence[Period] = (),
) -> dict[int, int]:
    """By the month of each past book, oldest first, the months for which it is followed.

    The first is where the projection's own back-test starts. Where that runs long enough, the second is a year later,
    so that models which are fitted up to the first are out of time for both. `starts` are those of the panel's periods.
    """
    try:
        tested = tested_steps(starts, period, horizon_months, start, excluded)
    except UnavailableError:
        return {}
    later = tested[periods_for(APART, period) :]
    runs = [tested, later] if len(later) * period >= LEAST_FOLLOW_UP else [tested]
    # Whole periods end on a report, so all of their charge-offs are seen.
    most = max(min(horizon_months, NINE_QUARTERS) // period, 1)
    return {run[0]: period * min(len(run), most) for run in runs}
