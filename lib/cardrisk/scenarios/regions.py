"""Where each macro series stands today, and how its regions follow the nation from there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.macro import NATIONAL, UNEMPLOYMENT, Macro
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths, with_nation, with_national

#: The months of a path up to and including the origin.
PAST = HISTORY_MONTHS + 1
#: With fewer twelve-month changes than this, a region moves one for one with the nation.
FEWEST_CHANGES = 24
SENSITIVITIES = (0.0, 3.0)


def unemployment_name(macro: Macro | Paths) -> str | None:
    return next((name for name in UNEMPLOYMENT if name in macro.series), None)


def history_of(macro: Macro, name: str, origin: int) -> pd.DataFrame:
    """Every month up to the origin. The nation always has a column."""
    table = macro.series[name]
    return with_national(table.reindex(range(min(table.index.min(), origin - HISTORY_MONTHS), origin + 1)))


def national_unemployment(macro: Macro, preferred: str, origin: int) -> pd.Series | None:
    """Every month up to the origin, under the name of its series: the preferred one, or else the usual one."""
    name = preferred if preferred in macro.series else unemployment_name(macro)
    return history_of(macro, name, origin)[NATIONAL].rename(name) if name else None


@dataclass(frozen=True)
class Spread:
    """One series. Arrays have a row per region, and the nation last."""

    #: The `PAST` months. A series that stops short of the origin is held up to it.
    past: np.ndarray
    sensitivity: np.ndarray
    #: Whether regions follow the nation in proportion, and not in points.
    in_logs: bool
    bounds: tuple[float, float]

    @classmethod
    def fit(cls, macro: Macro, name: str, regions: Sequence[str], origin: int) -> "Spread":
        columns = [region and macro.column_for(name, region) for region in regions]
        table = history_of(macro, name, origin)[columns]
        values = table.to_numpy(float).T
        in_logs = name in macro.logged or (name in UNEMPLOYMENT and not (values <= 0).any())
        past = table.ffill(limit_area="outside").to_numpy(float).T[:, -PAST:]
        learnt = np.array([not any(a <= month <= b for a, b in macro.excluded) for month in table.index])
        slopes = _slopes(np.log(values) if in_logs else values, learnt)
        return cls(past, slopes, in_logs, _bounds(name, values[:, learnt]))

    @property
    def today(self) -> float:
        return float(self.past[-1, -1])

    def regional(self, national: np.ndarray, anchor: np.ndarray | None = None) -> np.ndarray:
        """Months on the last axis become regions by months. `anchor` is one month's levels: by default today's."""
        levels = (self.past[:, -1] if anchor is None else anchor)[:, None]
        nation, slope = national[..., None, :], self.sensitivity[:, None]
        if self.in_logs:
            found = levels * np.exp(slope * np.log(nation / levels[-1]))
        else:
            found = levels + slope * (nation - levels[-1])
        # Bounds are for what is derived here, and give way to a national level that was asked for.
        np.clip(found, np.minimum(self.bounds[0], nation), np.maximum(self.bounds[1], nation), out=found)
        found[..., -1, :] = national
        return found

    def continued(self, future: np.ndarray) -> np.ndarray:
        """The book's own history, and then national paths by months, spread to the regions."""
        past = np.broadcast_to(self.past, (len(future), *self.past.shape))
        return np.concatenate([past, self.regional(future)], axis=-1)


@dataclass(frozen=True)
class Today:
    """What every path of a book starts from. It holds nothing from after the origin."""

    origin: int
    #: How many months a path runs past the origin.
    months: int
    regions: tuple[str, ...]
    spreads: dict[str, Spread]
    logged: frozenset[str]

    @classmethod
    def of(cls, macro: Macro, regions: Sequence[str], origin: int, last_month: int) -> "Today":
        columns = with_nation(regions)
        spreads = {name: Spread.fit(macro, name, columns, origin) for name in macro.series}
        return cls(origin, last_month - origin, columns, spreads, macro.logged)

    def paths(self, moved: Mapping[str, np.ndarray], count: int = 1) -> Paths:
        """These whole series, with every other one held at today's levels."""
        series = {name: moved[name] if name in moved else self._held(name, count) for name in self.spreads}
        return Paths(self.origin - HISTORY_MONTHS, self.regions, series, self.logged)

    def _held(self, name: str, count: int) -> np.ndarray:
        one = np.pad(self.spreads[name].past, [(0, 0), (0, self.months)], mode="edge")
        return np.repeat(one[None], count, axis=0)


def _slopes(values: np.ndarray, learnt: np.ndarray) -> np.ndarray:
    """Least squares of each row's twelve-month change on the last row's. Seasons cancel over twelve months.

    Only the changes that end in a month that is `learnt` from count.
    """
    changes = (values[:, 12:] - values[:, :-12])[:, learnt[12:]]
    slopes = np.ones(len(values))
    for row, own in enumerate(changes):
        known = np.isfinite(own + changes[-1])
        if known.sum() >= FEWEST_CHANGES and np.ptp(nation := changes[-1, known]) > 1e-9:
            nation = nation - nation.mean()
            slopes[row] = nation @ own[known] / (nation @ nation)
    return slopes.clip(*SENSITIVITIES)


def _bounds(name: str, values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    lowest, highest = known.min(initial=np.inf), known.max(initial=-np.inf)
    if name in UNEMPLOYMENT:
        return min(1.0, lowest / 2), max(50.0, highest)
    words = set(name.split("_"))
    is_interest = words & {"rate", "yield", "apr"} and not words & {"growth", "inflation", "real"}
    return (0.0 if is_interest and lowest >= 0 else -np.inf), np.inf
