"""Monthly macro paths, history and future together, for each of a book's regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.macro_transforms import FURTHEST_BACK, Monthly, drivers_among

#: How far before a projection's origin its paths start. It covers every model's lags.
HISTORY_MONTHS = Lags().level + FURTHEST_BACK


@dataclass(frozen=True)
class Paths:
    """Each series is an array of paths by regions by months. The last region is the nation."""

    first_month: int
    regions: tuple[str, ...]
    series: dict[str, np.ndarray]
    logged: frozenset[str] = frozenset()

    @classmethod
    def of(cls, macro: Macro, regions: Sequence[str], origin: int, last_month: int) -> "Paths":
        """The one path that `macro` holds. A month that it lacks is an error only when it is asked for."""
        columns, span = with_nation(regions), range(origin - HISTORY_MONTHS, last_month + 1)
        series = {}
        for name, table in macro.series.items():
            own = [NATIONAL if region == NATIONAL else macro.column_for(name, region) for region in columns]
            series[name] = with_national(table).reindex(index=span, columns=own).to_numpy(float).T[None]
        return cls(span.start, columns, series, macro.logged)

    @classmethod
    def side_by_side(cls, parts: Sequence["Paths"]) -> "Paths":
        """Several as the paths of one run, which costs little more than one of them."""
        series = {name: np.concatenate([part.series[name] for part in parts]) for name in parts[0].series}
        return replace(parts[0], series=series)

    def __len__(self) -> int:
        return next((len(values) for values in self.series.values()), 1)

    def take(self, positions: Sequence[int] | np.ndarray) -> "Paths":
        return replace(self, series={name: values[positions] for name, values in self.series.items()})

    def national(self, name: str) -> np.ndarray:
        """Paths by months."""
        return self.series[name][:, -1]

    def driver(
        self, driver: str, regions: Sequence[str], outcome_months: np.ndarray, lags: Lags
    ) -> np.ndarray:
        """A driver by its name, as paths by regions by outcomes."""
        found = drivers_among([driver], self.series)[driver]
        name, when = found.series, outcome_months - lags.of(found)
        return found.values(Monthly(lambda back: self._at(name, regions, when - back), name in self.logged))

    def drivers(
        self, names: Sequence[str], regions: Sequence[str], outcome_months: np.ndarray, lags: Lags
    ) -> pd.DataFrame:
        """The first path's drivers, laid out as `Macro.drivers` does."""
        keys = pd.MultiIndex.from_product([regions, outcome_months], names=["region", "outcome_month"])
        values = {name: self.driver(name, regions, outcome_months, lags)[0].ravel() for name in names}
        return pd.DataFrame(values, keys).reset_index()

    def _at(self, name: str, regions: Sequence[str], wanted: np.ndarray) -> np.ndarray:
        values = self.series[name][:, [self.regions.index(region) for region in regions]]
        place = wanted - self.first_month
        found = values[..., np.clip(place, 0, values.shape[-1] - 1)]
        if (lacking := np.isnan(found).any(axis=(0, 1)) | (place < 0) | (place >= values.shape[-1])).any():
            raise DataError(f"The path of macro.{name} has no value for {months.spans(wanted[lacking])}.")
        return found


def with_nation(regions: Sequence[str]) -> tuple[str, ...]:
    return (*(region for region in regions if region != NATIONAL), NATIONAL)


def with_national(table: pd.DataFrame) -> pd.DataFrame:
    """Where a series has no national column, the regions' plain mean stands in."""
    if NATIONAL in table:
        return table
    return table.assign(**{NATIONAL: table.dropna(axis=1, how="all").mean(axis=1, skipna=False)})
