"""Ordered bands of a number, defined once. `dialect` applies them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cardrisk.errors import ConfigError
from cardrisk.panels.settings import PanelSettings
from cardrisk.tidy import MISSING

#: Keeps a ratio that is exactly on an edge, such as 80.8 / 101, from crossing it by rounding.
HAIR = 1e-12
VINTAGE_YEARS = 60


@dataclass(frozen=True)
class Bands:
    """A value falls in the first band whose top it does not exceed. The last band is open."""

    tops: tuple[float, ...]
    labels: tuple[str, ...]
    unknown: str = MISSING

    def of(self, values: np.ndarray) -> np.ndarray:
        position = np.where(np.isnan(values), len(self.labels), np.searchsorted(self.tops, values))
        return np.array([*self.labels, self.unknown], dtype=object)[position]


BUCKET_DAYS = 30
#: The first day of each bucket of lateness.
DAYS_LATE = (0, 1, *range(BUCKET_DAYS, 181, BUCKET_DAYS))
LATENESS = Bands(
    tuple(first - 1 for first in DAYS_LATE[1:]),
    ("current", *(f"{first} to {end - 1}" for first, end in pairwise(DAYS_LATE[1:])), "180 and over"),
)
#: The charge-off curves of accounts that have defaulted: in default, cured but late again, and cured.
DEFAULT_CURVES = Bands(LATENESS.tops, tuple(f"in default, days late: {days}" for days in LATENESS.labels))
RELAPSE_CURVES = Bands(LATENESS.tops[2:], tuple(f"cured, days late: {days}" for days in LATENESS.labels[2:]))
CURE_CURVES = Bands(
    (3, 6, 12, 24),
    tuple(
        f"cured, months since: {span}" for span in ("1 to 3", "4 to 6", "7 to 12", "13 to 24", "25 and over")
    ),
)
JUST_DEFAULTED = "new default"


def _number(value: float) -> str:
    return f"{value:.12g}"


def up_to(edges: Sequence[float]) -> Bands:
    between = [f"{_number(low)} to {_number(high)}" for low, high in pairwise(edges)]
    return Bands(tuple(edges), (f"up to {_number(edges[0])}", *between, f"over {_number(edges[-1])}"))


def score_bands(settings: PanelSettings) -> Bands:
    return up_to(settings.score_edges)


def utilization_bands(settings: PanelSettings) -> Bands:
    tops = (settings.medium_utilization - HAIR, settings.high_utilization + HAIR)
    return Bands(tops, ("low", "medium", "high"), "unknown")


def age_bands(settings: PanelSettings) -> Bands:
    """Bands of the age in months, labelled in years."""
    years = [_number(edge) for edge in settings.age_edges]
    between = [f"{low} to {high} years" for low, high in pairwise(years)]
    labels = (f"under {years[0]} year{'s' * (years[0] != '1')}", *between, f"{years[-1]} years and over")
    return Bands(tuple(12 * edge - 1e-6 for edge in settings.age_edges), labels)


def vintages(settings: PanelSettings) -> Bands:
    """Bands of the month index of opening, labelled in years."""
    if (first_year := settings.first_vintage) is None:
        raise ConfigError("panel.first_vintage must be set before vintages can be named.")
    later = range(first_year + 1, first_year + VINTAGE_YEARS)
    return Bands(tuple(12 * year for year in later), (f"{first_year} or earlier", *map(str, later)))
