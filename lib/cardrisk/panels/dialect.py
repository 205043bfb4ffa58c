"""The words in which `drivers` and `rules` are written, and their meaning in NumPy. `spark_rows` has it in Spark.

Values take Python's arithmetic, comparisons, `&` and `|`. Arithmetic on an unknown value gives an unknown one.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from cardrisk.panels.bands import Bands
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.panels.settings import PanelSettings

#: A NumPy array, in which NaN is unknown, or a Spark column, in which null is.
Value: TypeAlias = Any


@dataclass
class Rows:
    """Rows of accounts, as a rule sees them."""

    #: A pandas frame or, in Spark, the names of a frame's columns.
    source: Any
    panel: PanelSettings = field(default_factory=PanelSettings)
    #: The drivers that a formula takes as labels.
    codes: Collection[str] = ()
    #: Values that stand in for the source's: drivers that are worked out already, or columns of another name.
    given: dict[str, Value] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.given or name in self.source

    def __getitem__(self, name: str) -> Value:
        """A driver, or a column of numbers. It is unknown where the data lacks it."""
        return self.given[name] if name in self.given else self._column(name)

    def _column(self, name: str) -> Value:
        return numbers(self.source, name)

    def month(self, name: str) -> Value:
        """The month index of a column of dates."""
        return self.given[name] if name in self.given else month_indices(self.source, name)

    def flag(self, name: str) -> Value:
        """False where the flag is unknown, or the data lacks it."""
        return self[name] > 0

    def holds(self, test: Value) -> Value:
        """False where the test is of an unknown value. Only such a test can be turned round with `~`."""
        return test

    def is_known(self, value: Value) -> Value:
        return ~np.isnan(value)

    def number(self, value: Value, kind: str = "double") -> Value:
        """A constant or a test as a number. `kind` is its type in a table."""
        return np.full(len(self.source), value, float)

    def where(self, test: Value, then: Value, otherwise: Value = None) -> Value:
        """Without `otherwise`, the result is unknown wherever the test does not hold."""
        return np.where(test, then, np.nan if otherwise is None else otherwise)

    def greatest(self, one: Value, other: Value) -> Value:
        """Of those that are known."""
        return np.fmax(one, other)

    def band(self, value: Value, bands: Bands) -> Value:
        return bands.of(value)

    def earlier(self, value: Value, months: int) -> Value:
        """The value on the account's row of so many months before, and unknown if it has none."""
        raise TypeError("A driver that reads earlier months must be declared with history=True.")

    def months_since(self, test: Value) -> Value:
        """Since the account's last row that met the test: zero if this one does, and unknown if none has."""
        raise TypeError("A driver that reads earlier months must be declared with history=True.")

    def first_of(self, tests: Mapping[str, Value], otherwise: Value) -> Value:
        """The label of the first test that holds."""
        for label, test in reversed(list(tests.items())):
            otherwise = self.where(test, label, otherwise)
        return otherwise

    def at_least(self, value: Value, floor: float) -> Value:
        return self.where(value < floor, floor, value)

    def positive(self, value: Value) -> Value:
        return self.where(value > 0, value)

    def ratio(self, top: Value, bottom: Value) -> Value:
        """Unknown where `bottom` is zero, at which Spark's `/` would stop the run."""
        return top / self.where(bottom != 0, bottom)
