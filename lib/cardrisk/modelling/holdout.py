"""Split the steps of a panel into those to fit on and the later ones to test on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import touches


@dataclass(frozen=True)
class Holdout:
    """Steps are named by the index of the month in which they start."""

    fitted: list[int]
    held_out: list[int]

    @property
    def cut(self) -> int:
        """The last month whose outcomes may be fitted on."""
        return self.held_out[0]


def hold_out(starts: list[int], step: int, holdout_months: int, settings: FitSettings) -> Holdout:
    """Hold out the steps of the last `holdout_months`, but at most half of them.

    Steps that the top-level `exclude` leaves out are neither fitted on nor tested on.
    """
    starts = [start for start in starts if not touches(settings.inherited, start + step, step)]
    held = min(math.ceil(holdout_months / step), len(starts) // 2)
    if not held or not (
        fitted := [start for start in starts if settings.until(starts[-held]).covers(start + step, step)]
    ):
        raise UnavailableError("An out-of-time test needs a step to fit on and a later one to test on.")
    return Holdout(fitted, starts[-held:])


def periods(starts: Iterable[int]) -> list[str]:
    """Month indices as the dates that result tables hold."""
    return [months.end(month).isoformat() for month in starts]
