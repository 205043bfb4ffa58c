"""What an assumption is, and what its declaration is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Measurement, Repayments
from cardrisk.allowance.payments import Rule
from cardrisk.projection.book import Experience
from cardrisk.scenarios.regions import Spread
from cardrisk.sensitivity.case import Case
from cardrisk.sensitivity.pandemic import Treatment

T = TypeVar("T")


@dataclass(frozen=True)
class Trials(Generic[T]):
    """The values to try for an assumption. If it does not apply to the book, raise `UnavailableError` instead."""

    in_use: str
    #: Each value has what it takes to try it, or the reason why it cannot be tried.
    values: Mapping[str, T | str]
    #: What a reader must know of how it is moved.
    note: str = ""


@dataclass(frozen=True)
class Scan:
    """What is known when the accounts' pay-down is about to be measured."""

    own: Measurement
    #: Each rule, or why the data cannot show it. A fixed rate's is at the rate in use, or else at one over the life.
    rules: Mapping[str, Rule | str]
    #: Whether the data gives any account's own interest.
    has_interest: bool
    pandemic: Treatment | str


@dataclass(frozen=True)
class Measured:
    """The pay-down under another value of an assumption."""

    repaid: Repayments
    monthly_rate: float | None = None


class Refits(Protocol):
    """Estimates that are made again from stored sums. Each raises `UnavailableError` where that cannot be done."""

    def anchor_in_use(self) -> str: ...

    def with_anchor(self, choice: str) -> Experience: ...

    def other_treatment(self) -> Treatment: ...

    def with_treatment(self, treatment: Treatment, curve_sums: pd.DataFrame | None) -> Basis:
        """With the charge-off curves of these sums, if there are any."""
        ...

    def spread(self, series: str) -> Spread:
        """How the regions follow the nation."""
        ...


@dataclass(frozen=True)
class Run:
    case: Case
    #: Beside the baseline, the scenario that loses most, if there is another.
    severe: str | None
    refits: Refits
    #: Why the run has no allowance, if it has none.
    no_allowance: str | None = None
    #: By assumption, what its `measures` found, or why it does not apply.
    measured: Mapping[str, Trials[Measured] | str] = field(default_factory=dict)


#: A case is made only when it is tried, since a refit takes a while.
Change = Callable[[], Case]


@dataclass(frozen=True)
class Assumption:
    name: str
    words: str
    trials: Callable[[Run], Trials[Change]]
    #: Whether nothing but the allowance reads it.
    of_allowance: bool = False
    #: The further ways in which the pass over the accounts must measure the pay-down for it.
    measures: Callable[[Scan], Trials[Measurement]] | None = None


def others(in_use: T, values: Sequence[T]) -> list[T]:
    return [value for value in dict.fromkeys(values) if value != in_use]
