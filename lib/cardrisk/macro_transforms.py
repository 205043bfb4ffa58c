"""The drivers that a formula can take from a macro series, such as `unemployment_change`.

A transform is declared here and nowhere else. Its one rule serves the panels, scenarios, random paths and scoring.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cardrisk.errors import ConfigError, DataError

#: The most months that a rule may look back. With the panel's own lag, that is as far as a scenario's history goes.
FURTHEST_BACK = 18


class Monthly(NamedTuple):
    """What a rule is given of a series. Its arrays can have any shape, so a rule works element by element."""

    #: The values so many months before the driver's own month.
    back: Callable[[int], np.ndarray]
    #: Whether the config gives the series `log: true`.
    logged: bool


Rule = Callable[..., np.ndarray]


@dataclass(frozen=True)
class Transform:
    rule: Rule
    #: The driver's name and its words, with `{series}` and, if the rule takes that argument, `{months}`.
    spelling: str
    words: str
    #: A change is read at `Lags.change` and can be of either sign. Any other driver is read at `Lags.level`.
    is_change: bool

    def of(self, series: str, **arguments: int) -> "Driver":
        return Driver(self, series, arguments)

    def match(self, name: str) -> "Driver | None":
        """The driver that has this name, whether or not there is such a series."""
        if not (found := self._pattern.fullmatch(name)):
            return None
        parts = found.groupdict()
        return self.of(parts.pop("series"), **{key: int(text) for key, text in parts.items()})

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(self.spelling.format(series="(?P<series>.+)", months=r"(?P<months>[1-9]\d{0,2})"))


@dataclass(frozen=True)
class Driver:
    """One transform of one series."""

    transform: Transform
    series: str
    arguments: dict[str, int]

    @property
    def name(self) -> str:
        return self.transform.spelling.format(series=self.series, **self.arguments)

    @property
    def months_back(self) -> list[int]:
        """The months that the rule reads, which are found by running it."""
        asked = set()

        def back(months: int) -> np.ndarray:
            asked.add(months)
            return np.empty(0)

        self.values(Monthly(back, logged=False))
        return sorted(asked)

    def values(self, series: Monthly) -> np.ndarray:
        try:
            with np.errstate(divide="raise", invalid="raise"):
                return self.transform.rule(series, **self.arguments)
        except FloatingPointError as error:
            raise DataError(
                f"{self.name} is undefined for some values of macro.{self.series} ({error}). Check the series "
                "and the scenarios, or name another driver."
            ) from None


TRANSFORMS: list[Transform] = []


def transform(spelling: str, words: str, is_change: bool = False) -> Callable[[Rule], Transform]:
    def declare(rule: Rule) -> Transform:
        TRANSFORMS.append(declared := Transform(rule, spelling, words, is_change))
        return declared

    return declare


@transform("{series}", words="{series}")
def level(x: Monthly) -> np.ndarray:
    return x.back(0)


@transform("{series}_change", words="{series} change", is_change=True)
def change(x: Monthly) -> np.ndarray:
    return np.log(x.back(0) / x.back(12)) if x.logged else x.back(0) - x.back(12)


@transform("{series}__lag{months}", words="{series}, {months}-month lag")
def lag(x: Monthly, months: int) -> np.ndarray:
    return x.back(months)


@transform("{series}__mean{months}", words="{series}, {months}-month mean")
def mean(x: Monthly, months: int) -> np.ndarray:
    return np.mean([x.back(k) for k in range(months)], axis=0)


@transform("{series}__log", words="log of {series}")
def log(x: Monthly) -> np.ndarray:
    return np.log(x.back(0))


def standard_names(series: Iterable[str]) -> list[str]:
    """Each series' level and change. The panel has these whether or not a formula names them."""
    return [kind.of(name).name for name in series for kind in (level, change)]


def readings(name: str) -> Iterator[Driver]:
    """Each driver that a name could stand for. A series of that very name comes first."""
    return filter(None, (kind.match(name) for kind in TRANSFORMS))


def drivers_among(names: Iterable[str], series: Collection[str]) -> dict[str, Driver]:
    """Those of the names that are drivers of these series."""
    found = {}
    for name in names:
        if driver := next((one for one in readings(name) if one.series in series), None):
            if (reach := driver.months_back[-1]) > FURTHEST_BACK:
                raise ConfigError(
                    f"{name} looks back {reach} months, and a macro driver can look back at most "
                    f"{FURTHEST_BACK}. Name a shorter one."
                )
            found[name] = driver
    return found
