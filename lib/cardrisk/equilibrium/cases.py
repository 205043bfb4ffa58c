"""Whether a limit is the one that competition sets: Propositions 2 and 3."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cardrisk.equilibrium import deviations
from cardrisk.equilibrium.economy import Economy
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.household import TIE, TYPES, Type
from cardrisk.equilibrium.settings import Parameters

#: The paper's names for equilibria in which none, one, two or three of the four types would file at the limit.
CASES = ["a", "b", "c", "d"]


@dataclass(frozen=True)
class Verdict:
    case: str
    #: 3 if that proposition's conditions hold; 2 if only the weaker ones do.
    proposition: int | None
    #: The type whose threshold is the limit.
    marginal: Type | None

    def summary(self) -> dict[str, Any]:
        name = TYPES[self.marginal] if self.marginal else None
        return {"limit_case": self.case, "limit_proposition": self.proposition, "marginal_type": name}


FIXED = Verdict("fixed", None, None)


def to_try(p: Parameters) -> str:
    """The cases in the order that they are tried. Several can be equilibria, and the first that is one is reported.

    The usual order starts with (b), the tightest limit at which anyone defaults, as in the paper's Appendix B.3.
    It goes on to (a), (c) and (d), which is from the lowest spread to the highest.

    Case (a) goes first if Proposition 3 says that it holds. That can be checked before solving, because nobody
    defaults in (a), and so banks' margin is just their `fixed_cost`.
    """
    floor, ceiling = _band(p, "a")
    return p.limit_case or ("abcd" if floor < p.fixed_cost < ceiling else "bacd")


def verify(economy: Economy, case: str, marginal: Type) -> Verdict:
    """Raises NoEquilibriumError if a bank would gain from another limit."""
    at, past = marginal_default(economy)
    if not economy.margin > at:
        raise NoEquilibriumError(
            f"banks would cut the limit, since the largest loans default at {at:.2%} and their margin is "
            f"{economy.margin:.2%}."
        )
    if not past > economy.margin:
        raise NoEquilibriumError(
            f"banks would raise the limit, since larger loans would default at {past:.2%} and their margin is "
            f"{economy.margin:.2%}."
        )
    _check_distant_limits(economy)
    floor, ceiling = _band(economy.parameters, case)
    in_order = (np.diff([economy.households.thresholds[kind] for kind in TYPES]) > 0).all()
    return Verdict(case, 3 if in_order and floor < economy.margin < ceiling else 2, marginal)


def marginal_default(economy: Economy) -> tuple[float, float]:
    """MD of equation 5 among the deepest borrowers: at the limit, and just past it."""
    h = economy.households
    borrowing = np.where(economy.choosers > 1e-12, h.next_assets, np.inf)
    by_productivity = (economy.choosers * (borrowing <= borrowing.min() + TIE)).sum(axis=(0, 2, 3))
    g, beyond = by_productivity / by_productivity.sum(), h.thresholds - economy.prices.limit
    at, past = (g @ deviations.default_probability(economy, beyond < edge) for edge in (-TIE, TIE))
    return float(at), float(past)


def _band(p: Parameters, case: str) -> tuple[float, float]:
    """The margins between which Proposition 3 gives this case, for both productivity levels."""
    low = np.array([1 - p.productivity_persistence, p.productivity_persistence])
    probabilities = [
        0 * low,
        low * p.expense_prob,
        low,
        low * (1 - p.expense_prob) + p.expense_prob,
        1 + 0 * low,
    ]
    return probabilities[CASES.index(case)].max(), probabilities[CASES.index(case) + 1].min()


def _check_distant_limits(economy: Economy) -> None:
    """The propositions rest on Assumption 1. This looks at the cash flow itself, where it could peak."""
    limit, thresholds = economy.prices.limit, economy.households.thresholds.ravel()
    peaks = thresholds[(thresholds > 0) & (np.abs(thresholds - limit) > TIE)]
    flow = deviations.cash_flow(
        economy, np.r_[peaks, limit + 3 * TIE, limit * np.array([0.5, 0.75, 0.99, 1.25, 1.5])]
    )
    best = flow["cash_flow"].argmax()
    if flow["cash_flow"][best] > TIE * economy.loans:
        raise NoEquilibriumError(
            f"a bank would profit by offering a limit of {flow['credit_limit'][best]:.3f} model units "
            f"in place of {limit:.3f}."
        )
