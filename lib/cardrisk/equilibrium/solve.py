"""Find the stationary equilibrium and verify it."""

import logging

from cardrisk.equilibrium import cases, deviations, markets, moments
from cardrisk.equilibrium.cases import Verdict
from cardrisk.equilibrium.economy import Economy
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.result import Equilibrium, welfare_change
from cardrisk.equilibrium.settings import Parameters
from cardrisk.errors import FitError

__all__ = ["Equilibrium", "NoEquilibriumError", "Parameters", "solve", "welfare_change"]

log = logging.getLogger(__name__)

#: Largest residual that a result may carry.
ACCEPTED = 1e-5
CASE_WORDS = "In cases (a) to (d), from none to three of the four types of household would file at the limit."


def solve(parameters: Parameters) -> Equilibrium:
    """The equilibrium, with the limit that competition sets unless `credit_limit` fixes it.

    Raises NoEquilibriumError, with the economic reason, where no single credit line can be sustained,
    and FitError where the search did not converge.
    """
    if parameters.credit_limit is None:
        economy, verdict = _competitive(parameters)
    else:
        economy, verdict = markets.at_fixed_limit(parameters), cases.FIXED
    residuals = moments.residuals(economy, verdict.marginal)
    for name, size in residuals.items():
        if not abs(size) <= ACCEPTED:
            raise FitError(f"The equilibrium did not converge: {name} is {size:.1e}. Try another grid_size.")
    result = Equilibrium(economy, verdict, residuals, deviations.best_undercut(economy) < 0)
    _warn(result)
    return result


def _competitive(parameters: Parameters) -> tuple[Economy, Verdict]:
    """Tries each case in turn, and returns the first in which no bank would gain by changing the limit."""
    reasons: dict[str, list[str]] = {}
    unsolved = []
    for case in cases.to_try(parameters):
        try:
            economy, marginal = markets.at_threshold(parameters, cases.CASES.index(case))
            verdict = cases.verify(economy, case, marginal)
        except (NoEquilibriumError, FitError) as error:
            reasons.setdefault(str(error), []).append(case)
            unsolved += [case] if isinstance(error, FitError) else []
            continue
        if unsolved:
            log.warning(
                f"There may be another equilibrium. This one is of case ({case}), and the search in case "
                f"({', '.join(unsolved)}) did not converge. {CASE_WORDS}"
            )
        return economy, verdict
    why = " ".join(
        [CASE_WORDS, *(f"Case ({', '.join(names)}): {reason}" for reason, names in reasons.items())]
    )
    if unsolved:
        raise FitError(f"The search for an equilibrium did not converge. {why}")
    asked = " in the case asked for" if parameters.limit_case else ""
    raise NoEquilibriumError(
        f"There is no single-contract equilibrium{asked}: no one limit and spread would suit every bank. {why}"
    )


def _warn(result: Equilibrium) -> None:
    capped = result.economy.mass[..., -1].sum()
    if capped > 1e-3:
        log.warning(
            f"{capped:.1%} of households save as much as max_assets allows, which distorts the results. Raise it."
        )
    if result.economy.prices.spread > 1:
        log.warning(
            f"The spread is {result.economy.prices.spread:.0%} and {result.economy.default_rate:.0%} of debt "
            "defaults. This solves the model but describes no real card market."
        )
    if not result.survives_price_competition:
        log.warning(
            "A bank could profit by undercutting the spread (Proposition 4 fails), so this is an "
            "equilibrium only if banks do not compete on price."
        )
