"""The account drivers, each declared once. These are the ones of Banerjee and Canals-Cerdá, Table 1.

The panels, the scoring of raw rows, the projection and the report all work from these declarations.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from cardrisk.panels import bands
from cardrisk.panels.bands import Bands
from cardrisk.panels.dialect import Rows, Value
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import DELINQUENT
from cardrisk.words import NAMES

Rule: TypeAlias = Callable[[Rows], Value]


@dataclass(frozen=True)
class Driver:
    rule: Rule
    #: The columns and other drivers that the rule reads. Data that lacks one of them does not have the driver.
    reads: tuple[str, ...]
    #: In a projection it is `held` at today's value with a warning, or is `lasting` and held without one, or
    #: `moves` with the account's state, utilisation and scores, or follows its age and the `calendar`.
    projected: Literal["held", "lasting", "moves", "calendar"] = "held"
    #: With bands, the driver is the label of the band that the rule's number falls in.
    bands: Callable[[PanelSettings], Bands] | None = None
    #: Whether the rule reads earlier months. One row cannot give such a driver, so a model takes it as an input.
    history: bool = False

    def of(self, x: Rows) -> Value:
        return x.band(self.rule(x), self.bands(x.panel)) if self.bands else self.rule(x)


DRIVERS: dict[str, Driver] = {}


def driver(words: str = "", into: dict[str, Driver] = DRIVERS, **fields: Any) -> Callable[[Rule], Rule]:
    """Declare a function as the `Driver` of its name. A report calls it `words`, or else that name with spaces."""

    def declare(rule: Rule) -> Rule:
        into[rule.__name__] = Driver(rule, **fields)
        if words:
            NAMES[rule.__name__] = words
        return rule

    return declare


def behind(names: Iterable[str], drivers: Mapping[str, Driver]) -> list[str]:
    """These names and all that a row needs to give them, each after what it reads."""
    found = []
    for name in names:
        is_computed = name in drivers and not drivers[name].history
        found += [*behind(drivers[name].reads if is_computed else (), drivers), name]
    return list(dict.fromkeys(found))


def inputs(names: Iterable[str], drivers: Mapping[str, Driver]) -> list[str]:
    """What a row must bring to give these names: columns, and drivers with history."""
    return [name for name in behind(names, drivers) if name not in drivers or drivers[name].history]


def computed(x: Rows, names: Iterable[str], drivers: Mapping[str, Driver]) -> dict[str, Value]:
    """The value of each name, from its `inputs`."""
    for name in behind(names := list(names), drivers):
        if name in drivers and not drivers[name].history and name not in x.given:
            x.given[name] = drivers[name].of(x)
    return {name: x[name] for name in names}


def valid_score(x: Rows, name: str = "score") -> Value:
    """Other numbers are codes for no score. Every driver reads the score as this leaves it."""
    low, high = x.panel.valid_scores
    return x.where((x[name] >= low) & (x[name] <= high), x[name])


@driver(reads=("score",), projected="moves", history=True)
def lagged_score(x: Rows) -> Value:
    return x.earlier(x["score"], x.panel.score_lag_months)


@driver(reads=("days_past_due",), projected="moves", history=True)
def months_since_delinquent(x: Rows) -> Value:
    return x.months_since(x["days_past_due"] >= x.panel.delinquent_days)


@driver(reads=("months_since_delinquent",), projected="moves")
def reperforming(x: Rows) -> Value:
    since = x["months_since_delinquent"]
    return x.number(x.holds((since >= 1) & (since <= x.panel.reperforming_months)), "int")


@driver(reads=("as_of",), projected="calendar")
def fourth_quarter(x: Rows) -> Value:
    """The share of the period's months that the period from December has too. As a label it must be 0 or 1."""
    month = x.month("as_of") % 12
    share = x.at_least(1 - x.where(month > 6, 12 - month, month) / x.panel.step_months, 0.0)
    return x.number(share > 0.5, "int") if "fourth_quarter" in x.codes else share


@driver(reads=("credit_limit",), projected="lasting", bands=lambda panel: bands.up_to(panel.limit_edges))
def limit_band(x: Rows) -> Value:
    return x.positive(x["credit_limit"])


@driver(reads=("balance", "credit_limit"), projected="moves")
def utilization(x: Rows) -> Value:
    return x.at_least(x["balance"], 0.0) / x.positive(x["credit_limit"])


@driver(reads=("utilization",), projected="moves", bands=bands.utilization_bands)
def utilization_band(x: Rows) -> Value:
    return x["utilization"]


@driver(reads=("score", "lagged_score", "state"), projected="moves", bands=bands.score_bands)
def score_band(x: Rows) -> Value:
    """A delinquent account's score has fallen already, and the earlier one says more."""
    return x.where(x["state"] == DELINQUENT, x["lagged_score"], x["score"])


@driver(reads=("score",), projected="moves", bands=bands.score_bands)
def current_score_band(x: Rows) -> Value:
    return x["score"]


@driver(reads=("lagged_score",), projected="moves", bands=bands.score_bands)
def lagged_score_band(x: Rows) -> Value:
    return x["lagged_score"]


@driver(reads=("as_of", "opened_on"), projected="calendar")
def age_months(x: Rows) -> Value:
    return x.month("as_of") - x.month("opened_on")


@driver(reads=("age_months",), projected="calendar", bands=bands.age_bands)
def age_band(x: Rows) -> Value:
    return x["age_months"]


@driver(reads=("opened_on",), projected="lasting", bands=bands.vintages)
def vintage(x: Rows) -> Value:
    return x.month("opened_on")
