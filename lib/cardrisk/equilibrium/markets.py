"""Economies whose markets clear, with the limit fixed or at a default threshold.

One step past a threshold, everyone of that type who is at the limit files. So the types that are meant
to repay are made to, which keeps the equations smooth, and the solution is then checked to be one where
they want to.
"""

from cardrisk.equilibrium.economy import Economy
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.household import TIE, TYPES, Type
from cardrisk.equilibrium.search import clear
from cardrisk.equilibrium.settings import Parameters
from cardrisk.errors import CardriskError, FitError


def at_threshold(p: Parameters, filers: int) -> tuple[Economy, Type]:
    """The economy in which this many types file at the limit. The next type's threshold is the limit itself.

    Which types those are depends on the order of their thresholds, which is not known beforehand. So the two orders
    of the paper's section 3.1.1 are tried, and then any other order that a trial solution turns out to have.
    """
    first, second, third, last = TYPES
    orders = [[first, second, third, last], [first, third, second, last]]
    tried, errors = set(), list[CardriskError]()
    for order in orders:
        marginal, repaying = order[filers], frozenset(order[filers:])
        if (marginal, repaying) in tried:
            continue
        tried.add((marginal, repaying))
        try:
            economy = clear(p, repaying, marginal)
        except (NoEquilibriumError, FitError) as error:
            errors.append(error)
            continue
        beyond = economy.households.thresholds - economy.prices.limit
        if all(beyond[kind] >= -TIE if kind in repaying else beyond[kind] <= TIE for kind in TYPES):
            return economy, marginal
        orders.append(sorted(order, key=beyond.__getitem__))
    errors.append(
        NoEquilibriumError(
            "whichever types of household are assumed to file, others would choose to at the limit that results."
        )
    )
    raise next((error for error in errors if isinstance(error, FitError)), errors[0])


def at_fixed_limit(p: Parameters) -> Economy:
    """Starts with only the likeliest filers, and frees the other types when they turn out to want to file."""
    repaying, default_rate = list(TYPES)[1:], 0.0
    while True:
        try:
            economy = clear(p, repaying, None, default_rate)
        except NoEquilibriumError as error:
            raise NoEquilibriumError(
                f"There is no equilibrium at a limit of {p.credit_limit:g} model units: {error}"
            ) from None
        beyond = economy.households.thresholds - economy.prices.limit
        unwilling = [kind for kind in repaying if beyond[kind] < -TIE]
        if not unwilling:
            return economy
        repaying.remove(min(unwilling, key=beyond.__getitem__))
        # There is no solution on this side of the cliff, so go on from beyond its edge.
        default_rate = economy.default_rate + 0.01
