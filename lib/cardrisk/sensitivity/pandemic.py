"""The treatment of the pandemic that the run did not choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from cardrisk.errors import UnavailableError
from cardrisk.modelling.exclusions import PANDEMIC, affordable
from cardrisk.modelling.settings import FitSettings
from cardrisk.settings import Period, touches

KEPT, LEFT_OUT = "kept", "left out"
S = TypeVar("S", bound=FitSettings)


@dataclass(frozen=True)
class Treatment:
    #: The periods that stand for the pandemic, and whether this treatment keeps them.
    pandemic: Sequence[Period]
    keeps: bool

    @classmethod
    def other_than(
        cls, excluded: Sequence[Period], ends: Sequence[int], period_months: int, has_macro: bool
    ) -> "Treatment":
        """For a book whose periods end in these months, and whose estimates leave out the `excluded` ones."""
        left_out = [period for period in excluded if _meets_pandemic(period)]
        if not any(touches(left_out or [PANDEMIC], end, period_months) for end in ends):
            raise UnavailableError("The data has no month of the pandemic.")
        if left_out:
            return cls(left_out, keeps=True)
        if not (
            periods := affordable([m for m in ends if not touches(excluded, m, period_months)], period_months)
        ):
            raise UnavailableError("Too little of the data lies outside the pandemic to leave it out.")
        # Only macro drivers carry it into later months.
        return cls(periods if has_macro else [PANDEMIC], keeps=False)

    @property
    def name(self) -> str:
        return KEPT if self.keeps else LEFT_OUT

    @property
    def in_use(self) -> str:
        return LEFT_OUT if self.keeps else KEPT

    def excluded(self, periods: Sequence[Period]) -> list[Period]:
        """What it leaves out, where the run leaves out these."""
        others = [period for period in periods if not _meets_pandemic(period)]
        return others if self.keeps else [*others, *self.pandemic]

    def applied(self, settings: S) -> S:
        """An estimate with an `exclude` of its own keeps it, as it would if the top-level one were changed."""
        if "exclude" in settings.model_fields_set:
            return settings
        changed = settings.model_copy(update={"exclude": self.excluded(settings.exclude)})
        changed.model_fields_set.discard("exclude")
        return changed


def _meets_pandemic(period: Period) -> bool:
    first, last = PANDEMIC.bounds
    return touches([period], last, last - first + 1)
