"""Monthly macro series by region, and the lagged drivers that models take from them."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError, some_of
from cardrisk.macro_transforms import Driver, Monthly, change, drivers_among, level, standard_names

#: The column of a series that holds the whole country.
NATIONAL = ""
#: The names by which a series is known to be the unemployment rate.
UNEMPLOYMENT = ("unemployment", "unemployment_rate")


def normalised(label: str) -> str:
    """One spelling of labels that look alike: accents composed, spaces single and plain, no NUL padding."""
    return " ".join(unicodedata.normalize("NFKC", label).replace("\0", "").split())


def folded(region: str) -> str:
    """What two names of one region have in common."""
    return normalised(region).casefold()


@dataclass(frozen=True)
class Lags:
    """How many months before the outcome a change is read, and how many any other driver is."""

    level: int = 6
    change: int = 3

    def of(self, driver: Driver) -> int:
        return self.change if driver.transform.is_change else self.level

    def reach(self, drivers: Iterable[Driver] = ()) -> int:
        """The most months before the outcome that these drivers read, or any series' level and change."""
        every = [level.of(""), change.of(""), *drivers]
        return max(self.of(driver) + driver.months_back[-1] for driver in every)


@dataclass(frozen=True)
class Macro:
    """Each series is a frame with a row per month index and a column per region.

    The change in a series that is `logged` is the change in its logarithm. In the series and regions that
    are `open_ended`, the last value holds until further notice, as a policy rate does. Nothing is learnt from the
    months that are `excluded`, each run of which is given by its first and last index.
    """

    series: dict[str, pd.DataFrame]
    logged: frozenset[str] = frozenset()
    open_ended: frozenset[tuple[str, str]] = frozenset()
    excluded: tuple[tuple[int, int], ...] = ()

    def among(self, names: Iterable[str]) -> dict[str, Driver]:
        """Those of the names that are drivers of these series."""
        return drivers_among(names, self.series)

    def only(self, names: Iterable[str]) -> "Macro":
        """The series that the drivers among these names are made from."""
        read = {driver.series for driver in self.among(names).values()}
        used = {name: table for name, table in self.series.items() if name in read}
        return Macro(used, self.logged & read, excluded=self.excluded)

    def held(self, months: int) -> "Macro":
        """With each region's last value standing for so many months more."""
        if not months:
            return self
        longer = {
            name: s.reindex(range(s.index.min(), s.index.max() + months + 1))
            for name, s in self.series.items()
        }
        filled = {name: s.ffill(limit=months, limit_area="outside") for name, s in longer.items()}
        return Macro(filled, self.logged, excluded=self.excluded)

    def padded(self, months: int) -> "Macro":
        """With each region's first and last values standing for so many months more."""
        longer = {
            name: s.reindex(range(s.index.min() - months, s.index.max() + 1))
            for name, s in self.held(months).series.items()
        }
        return replace(
            self, series={n: s.bfill(limit=months, limit_area="outside") for n, s in longer.items()}
        )

    def carried_to(self, month: int) -> "Macro":
        """With each open-ended value standing through this month."""
        series = dict(self.series)
        for name, region in self.open_ended:
            table = series[name]
            table = series[name] = table.reindex(range(table.index.min(), max(table.index.max(), month) + 1))
            last = table[region].last_valid_index()
            table.loc[(table.index > last) & (table.index <= month), region] = table.loc[last, region]
        return replace(self, series=series)

    def column_for(self, name: str, region: str) -> str:
        """The region's own series, matched without regard to case, or else the national one."""
        own = {folded(column): column for column in self.series[name]}
        wanted = folded(region)
        if wanted not in own and NATIONAL not in own:
            lacking = f"region '{region}'" if region else "accounts without a region"
            raise DataError(
                f"macro.{name} has no series for {lacking}, and no national one to use instead. Add one, or set "
                f"macro.{name}.national to one of: {some_of(self.series[name], 10)}."
            )
        return own.get(wanted, NATIONAL)

    def values(self, name: str, region: str, wanted: np.ndarray) -> np.ndarray:
        column = self.column_for(name, region)
        found = self.series[name][column].reindex(wanted.ravel()).to_numpy(float).reshape(wanted.shape)
        if np.isnan(found).any():
            where = f" in region '{column}'" if column else ""
            raise DataError(
                f"macro.{name} has no value{where} for {months.spans(wanted[np.isnan(found)])}, which the panel "
                "needs, lags included. Give a series that covers those months."
            )
        return found

    def driver(self, driver: Driver, region: str, when: np.ndarray) -> np.ndarray:
        """The driver as it stood in these months. It is NaN where the series lacks a month that it reads."""
        own = self.series[driver.series][self.column_for(driver.series, region)]
        logged = driver.series in self.logged
        return driver.values(Monthly(lambda back: own.reindex(when - back).to_numpy(float), logged))

    def drivers(
        self,
        regions: Iterable[str],
        outcome_months: Iterable[int],
        lags: Lags,
        names: Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """A row per region and month of outcome, with the drivers among `names`, or else the standard ones."""
        when = np.array(sorted(set(outcome_months)), dtype=int)
        wanted = self.among(standard_names(self.series) if names is None else names)
        read: dict[str, list[int]] = {}
        for one in wanted.values():
            read.setdefault(one.series, []).extend(lags.of(one) + back for back in one.months_back)
        tables = []
        for region in regions:
            # This names all the months that a series lacks in one message.
            for name, months_back in read.items():
                self.values(name, region, np.subtract.outer(when, months_back))
            columns = {name: self.driver(one, region, when - lags.of(one)) for name, one in wanted.items()}
            tables.append(pd.DataFrame({"region": region, "outcome_month": when, **columns}))
        return pd.concat(tables, ignore_index=True)

    def mean(
        self, driver: str, regions: Iterable[str], outcome_months: Iterable[int], lags: Lags
    ) -> np.ndarray:
        """A driver's mean over these months in each region. Every outlook reverts to it, so it is kept."""
        key = tuple(regions), tuple(outcome_months), lags, (driver,)
        if key not in self._means:
            self._means[key] = self.drivers(*key)[driver].to_numpy().reshape(len(key[0]), -1).mean(axis=1)
        return self._means[key]

    @cached_property
    def _means(self) -> dict[tuple, np.ndarray]:
        return {}

    def tidy(self) -> pd.DataFrame:
        """Columns series, region (empty for the nation), as_of, value, logged and open_ended."""
        rows = [
            (name, region, months.end(month), value, name in self.logged, (name, region) in self.open_ended)
            for name, table in self.series.items()
            for region in table
            for month, value in table[region].dropna().items()
        ]
        return pd.DataFrame(rows, columns=["series", "region", "as_of", "value", "logged", "open_ended"])

    @classmethod
    def from_tidy(cls, table: pd.DataFrame) -> "Macro":
        table = table.assign(month=table["as_of"].map(months.index), region=table["region"].fillna(NATIONAL))
        series = {
            str(name): rows.pivot(index="month", columns="region", values="value")
            for name, rows in table.groupby("series", sort=False)
        }
        holding = table[table["open_ended"].astype(bool)] if "open_ended" in table else table[:0]
        logged = frozenset(table.loc[table["logged"].astype(bool), "series"])
        return cls(series, logged, frozenset(zip(holding["series"], holding["region"], strict=True)))
