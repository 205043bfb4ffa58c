"""The one rule for which outcomes a back-test fits on, and which later ones it tests on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cardrisk.errors import UnavailableError
from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import touches


@dataclass(frozen=True)
class Holdout:
    """All are month indices."""

    fitted: list[int]
    held_out: list[int]
    #: The last month whose outcomes may be fitted on.
    cut: int


def last_fitted(outcomes: Sequence[int], holdout_months: int, at_most_one_in: int = 2) -> int:
    """The month `holdout_months` before the last of the sorted outcomes, or later if that would hold out too many."""
    return max(outcomes[-1] - holdout_months, outcomes[-1 - len(outcomes) // at_most_one_in])


def testable(outcomes: Iterable[int], span: int, settings: FitSettings) -> list[int]:
    """Outcomes of `span` months that the top-level `exclude` leaves out are neither fitted on nor tested on."""
    return [month for month in outcomes if not touches(settings.inherited, month, span)]


def hold_out(outcomes: Iterable[int], holdout_months: int, unit: str) -> Holdout:
    """Hold out the outcomes of the last `holdout_months`, but at most half. `unit` is one of them, in words."""
    if len(known := sorted(set(outcomes))) < 2:
        raise _too_few(unit)
    cut = last_fitted(known, holdout_months)
    return Holdout([month for month in known if month <= cut], [month for month in known if month > cut], cut)


def hold_out_periods(starts: Sequence[int], span: int, holdout_months: int, settings: FitSettings) -> Holdout:
    """The same for a panel's periods of `span` months, which are named by the months in which they start."""
    ends = hold_out(testable((start + span for start in starts), span, settings), holdout_months, "a period")
    held_out = [end - span for end in ends.held_out]
    if not (
        fitted := [end - span for end in ends.fitted if settings.covers(end, span) and end <= held_out[0]]
    ):
        raise _too_few("a period")
    return Holdout(fitted, held_out, cut=held_out[0])


def _too_few(unit: str) -> UnavailableError:
    return UnavailableError(f"An out-of-time test needs {unit} to fit on and a later one to test on.")
