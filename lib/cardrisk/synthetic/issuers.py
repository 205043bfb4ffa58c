"""The made-up card issuers and their policies."""

from typing import NamedTuple

import numpy as np


class Issuer(NamedTuple):
    prime_share: float  # of new cards for good scores
    subprime_share: float  # of new cards for poor scores
    generosity: float  # scales starting limits and the probability of a rise
    apr: float
    recovery: float  # share of charge-offs recovered in calm years


ISSUERS = {
    "Acorn Bank": Issuer(0.26, 0.17, 1.10, 0.15, 0.150),
    "Bluebird Card": Issuer(0.24, 0.18, 1.25, 0.14, 0.110),
    "Cobalt Credit": Issuer(0.20, 0.18, 1.00, 0.16, 0.175),
    "Driftwood Financial": Issuer(0.13, 0.32, 0.70, 0.20, 0.325),
    "Evergreen Trust": Issuer(0.17, 0.15, 0.95, 0.15, 0.130),
}

PRIME_SHARE, SUBPRIME_SHARE, GENEROSITY, APR, RECOVERY = np.array(list(ISSUERS.values())).T
