"""The two periods that a synthetic bureau can be set in, and all that differs between them."""

from typing import NamedTuple

import numpy as np

from cardrisk import months
from cardrisk.errors import ConfigError

#: Scores under the first edge are poor, and those from the second up are good.
SCORE_TIERS = (600, 700)


class Product(NamedTuple):
    shares: tuple[float, float, float]  # of new cards for poor, fair and good scores
    line: float = 1.0  # scales the starting limit
    margin: float = 0.0  # added to the issuer's interest rate
    revolving: float = 0.0  # added to the utilisation that the holder would like to carry
    spending: float = 1.0  # scales everyday purchases
    holiday: float = 1.3  # December's everyday purchases over another month's


class Era(NamedTuple):
    first: int
    last: int
    #: Enough wallet places to yield a block's accounts with many standard deviations to spare.
    places: int
    #: The first is secured by a deposit, so its limit is small and never rises.
    products: dict[str, Product]
    #: The standard deviation of log starting limits, among applicants who look alike.
    limit_spread: float
    #: Months in which a new card reaches two thirds of its usual debt. With 0, its holder wants it all at once.
    ramp_up_months: int
    #: Households' mean financial cushion.
    cushion: float
    #: How much a point of unemployment above 5%, and a point of its rise over a year, add to households' bills.
    squeeze: tuple[float, float]

    @property
    def start(self) -> int:
        """The simulation runs for three years before the first report."""
        return self.first - 36


CRISIS = Era(
    first=months.index("2005-01"),
    last=months.index("2010-12"),
    places=7_700,
    products={"secured": Product((0.1, 0, 0)), "unsecured": Product((0.9, 1, 1))},
    limit_spread=1.2,
    ramp_up_months=0,
    cushion=1.35,
    squeeze=(0.004, 0.04),
)
PRESENT = Era(
    first=months.index("2016-01"),
    last=months.index("2025-12"),
    places=6_200,
    products={
        "secured": Product((0.1, 0, 0)),
        "rewards": Product((0.02, 0.15, 0.5), line=1.5, margin=0.03, revolving=-0.08, spending=2.5),
        "standard": Product((0.48, 0.55, 0.35), line=1.1, margin=0.06, spending=1.3),
        "store": Product((0.4, 0.3, 0.15), line=0.5, margin=0.13, spending=0.5, holiday=2.5),
    },
    limit_spread=0.6,
    ramp_up_months=6,
    cushion=1.25,
    squeeze=(0.008, 0.11),
)
ERAS = {"crisis": CRISIS, "present": PRESENT}

_RELIEF = {"2020-03": 0.0, "2020-04": 1.0, "2021-09": 1.0, "2022-10": 0.0}


def era_named(name: str) -> Era:
    if name not in ERAS:
        raise ConfigError(f"era must be {' or '.join(map(repr, ERAS))}, not {name!r}.")
    return ERAS[name]


def relief(month: int) -> float:
    """The strength of the pandemic's benefits, forbearance and forced saving, from 0 to 1."""
    return float(np.interp(month, [months.index(label) for label in _RELIEF], list(_RELIEF.values())))
