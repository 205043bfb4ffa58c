"""The Board's equations, read from its table of coefficients. A term's printed name says how it is computed."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TypeAlias

import numpy as np
import pandas as pd

#: By the name that the Board prints, a value for each account or one for all.
Variables: TypeAlias = Mapping[str, np.ndarray | float]
#: The names that are shortened in an interaction.
IN_FULL = {"General Purpose": "General Purpose Card", "Pandemic": "Pandemic Indicator"}
#: What a knot's unit is in dollars, months or a fraction.
UNITS = {"": 1, "k": 1000, "%": 0.01, " Year": 12, " Years": 12}


@dataclass(frozen=True)
class Term:
    """A variable, times another if it is an interaction."""

    variable: str
    times: str | None = None
    #: The variable counts by how far it is above a `knot`, or by whether it is this `quarter`, or else as it is.
    knot: float | None = None
    quarter: int | None = None

    @classmethod
    def parse(cls, printed: str) -> "Term":
        names, _, detail = printed.partition(": ")
        variable, _, other = names.partition(" x ")
        times = IN_FULL.get(other, other) or None
        if knot := re.fullmatch(r"Knot at \$?(\d+)(.*)", detail):
            return cls(variable, times, knot=int(knot[1]) * UNITS[knot[2]])
        if quarter := re.fullmatch(r"Q(\d)", detail):
            return cls(variable, quarter=int(quarter[1]))
        return cls(printed if detail else variable, times)

    def value(self, x: Variables) -> np.ndarray | float:
        value = x[self.variable]
        if self.knot is not None:
            value = np.maximum(value - self.knot, 0)
        elif self.quarter is not None:
            value = value == self.quarter
        return value * x[self.times] if self.times else value


@dataclass(frozen=True)
class Equation:
    terms: list[Term]
    #: A row for each term, and a column for each set of coefficients.
    coefficients: np.ndarray

    def split(self, names: Collection[str]) -> tuple["Equation", "Equation"]:
        """The terms that read any of these variables, and the rest."""
        reads = np.array([term.variable in names or term.times in names for term in self.terms])
        return self._only(reads), self._only(~reads)

    def _only(self, kept: np.ndarray) -> "Equation":
        return Equation([self.terms[place] for place in np.flatnonzero(kept)], self.coefficients[kept])

    def total(self, x: Variables, accounts: int) -> np.ndarray:
        """Accounts by sets of coefficients."""
        design = np.empty((len(self.terms), accounts))
        for row, term in zip(design, self.terms, strict=True):
            row[:] = term.value(x)
        return design.T @ self.coefficients


@cache
def printed() -> pd.DataFrame:
    """The table, with each coefficient's `rounding`: half a unit in its last printed digit."""
    with (files(__package__) / "published" / "coefficients.csv").open("rb") as file:
        table = pd.read_csv(file, dtype={"coefficient": str})
    decimals = table["coefficient"].str.partition(".")[2].str.len()
    return table.assign(coefficient=table["coefficient"].astype(float), rounding=0.5 * 10.0**-decimals)


def equations(coefficients: np.ndarray) -> dict[str, Equation]:
    """By name. `coefficients` has a row for each row of `printed`, and a column for each set."""
    return {
        str(name): Equation([Term.parse(term) for term in rows["term"]], coefficients[rows.index])
        for name, rows in printed().groupby("equation")
    }


@cache
def as_printed() -> dict[str, Equation]:
    return equations(printed()[["coefficient"]].to_numpy())
