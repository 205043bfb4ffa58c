"""The product as a term that the default models add, and so one that must fit and score on any book."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from pyspark.sql import DataFrame

from cardrisk.estimation.samples import Profile
from cardrisk.panels.segments import MOST_LEVELS
from cardrisk.tidy import MISSING, PRODUCT

#: A product has a term of its own where this many of its rows go bad, and this many do not.
FEWEST_EVENTS = 30
#: Fewer will do where the rate of all rows would give it this many, since it is then plainly unlike the rest.
MANY_EXPECTED = 100


def products_of(rows: DataFrame) -> list[str]:
    """The products, the commonest first. It is empty unless there are two, and few enough for each to have a term."""
    if PRODUCT not in rows.columns:
        return []
    found = dict(map(tuple, rows.groupBy(PRODUCT).count().limit(MOST_LEVELS + 1).collect()))
    if len(set(found) - {None}) < 2 or len(found) > MOST_LEVELS:
        return []
    sizes = {MISSING if name is None else name: size for name, size in found.items()}
    return sorted(sizes, key=lambda name: (-sizes[name], name))


def commonest_product(*profiles: Profile) -> dict[str, str]:
    """The `fallbacks` of a design."""
    sizes = [profile.levels[PRODUCT] for profile in profiles]
    return {PRODUCT: max(sorted(set().union(*sizes)), key=lambda lv: sum(own.get(lv, 0) for own in sizes))}


def thin_products(
    profile: Profile, bad: Sequence[int], fallbacks: Mapping[str, str], seen: Collection[str] = ()
) -> dict[str, list[str]]:
    """The products to fit as one with the commonest. `bad` has the positions of the outcomes that are events.

    A product that was `seen` by a sister fit, and has no rows in this one, is among them.
    """
    if PRODUCT not in fallbacks:
        return {}
    sizes, total = profile.levels[PRODUCT], profile.outcome_weights

    def shares(weights: np.ndarray) -> np.ndarray:
        share = weights[list(bad)].sum() / weights.sum()
        return np.array([share, 1 - share])

    def is_thin(level: str) -> bool:
        actual, expected = (sizes[level] * shares(w) for w in (profile.level_weights[PRODUCT][level], total))
        return bool(((actual.round() < FEWEST_EVENTS) & (expected < MANY_EXPECTED)).any())

    kept = fallbacks[PRODUCT] if fallbacks[PRODUCT] in sizes else commonest_product(profile)[PRODUCT]
    thin = [level for level in sorted({*sizes, *seen} - {kept}) if level not in sizes or is_thin(level)]
    return {PRODUCT: thin} if thin else {}
