"""The model's numbers in units that a reader knows: dollars, years and percentages.

The model's period is a year, and its amounts are goods per household. Average earnings are not 1 in that unit.
They are the wage times labour, which is 0.417 in the benchmark and differs in every other economy.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import floor, log10, nan
from typing import Annotated, Any

from pydantic import Field

INCOME = 60_000
Income = Annotated[
    float,
    Field(
        gt=0,
        description="The average household's yearly earnings, in dollars. It is used only to show the model's "
        "amounts as dollars, and does not change the economy. The default is a round figure, and not an estimate.",
    ),
]
#: An economy's results by name, as in its summary or in its row of a sweep.
Row = Mapping[Any, Any]


def earnings(row: Row) -> float:
    return row["wage"] * row["labour"]


@dataclass(frozen=True)
class Scale:
    """The average earnings of one economy stand for `income`. Its fields are NaN if no economy was solved."""

    income: float
    earnings: float = nan
    wage: float = nan

    @classmethod
    def of(cls, rows: Iterable[Row], income: float) -> "Scale":
        """From the first economy that was solved. One scale serves a whole sweep, so that its dollars compare."""
        solved = (row for row in rows if not is_unset(row.get("wage")))
        return next((cls(income, earnings(row), row["wage"]) for row in solved), cls(income))

    def dollars(self, amount: Any) -> Any:
        return amount / self.earnings * self.income

    def columns(self, row: Row) -> dict[str, float]:
        """What the result files add to an economy's summary."""
        return {
            "average_earnings": earnings(row),
            "credit_limit_years": row["credit_limit"] / self.earnings,
            "credit_limit_dollars": self.dollars(row["credit_limit"]),
        }


def is_unset(value: Any) -> bool:
    return value is None or value != value


def as_dollars(amount: float) -> str:
    """To three significant figures, since the model supports no more."""
    if abs(amount) == float("inf"):
        return "no bound"
    rounded = abs(float(f"{amount:.3g}"))
    decimals = 0 if rounded >= 100 or not rounded else max(2, 2 - floor(log10(rounded)))
    return f"{'-' if amount < 0 else ''}${rounded:,.{decimals}f}"


@dataclass(frozen=True)
class Unit:
    #: The unit in a file or a config.
    filed: str
    #: The unit on the page, in charts and in the terminal.
    shown: str = ""
    form: Callable[[Any], str] = "{:.4g}".format
    #: From the first unit to the second. It takes a number or a whole column.
    convert: Callable[[Any, Scale], Any] = lambda value, _: value

    def show(self, value: Any, scale: Scale) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str):
            return value
        converted = self.convert(value, scale)
        return f"{value:.4g} model units" if is_unset(converted) else self.form(converted)


def _years(years: float) -> str:
    return f"{years:.3g} year" + "s" * (f"{years:.3g}" != "1")


MONEY = Unit("Model units", "dollars", as_dollars, lambda value, scale: scale.dollars(value))
#: Productivity times hours becomes money at the wage.
LABOUR = Unit(
    "Productivity times hours",
    "dollars a year",
    as_dollars,
    lambda value, scale: scale.dollars(value * scale.wage),
)
DOLLARS = Unit("Dollars", "dollars", as_dollars)
YEARS = Unit("Years of average earnings", "years of average earnings", "{:#.3g}".format)
SHARE = Unit("Fraction", "%", "{:z.2f}%".format, lambda value, _: 100 * value)
RATE = Unit("Fraction a year", "% a year", SHARE.form, SHARE.convert)
#: The yearly probability that a spell ends, which is shown as the spell's average length.
SPELL = Unit("Fraction a year", "years", _years, lambda value, _: 1 / value)
CONSUMPTION = Unit("Percent of consumption", "% of consumption", "{:+z.2f}%".format)
UTILITY = Unit("Units of well-being", "units of well-being")
NUMBER, TEXT, TRUTH = Unit("Number"), Unit("Text"), Unit("True or false")
