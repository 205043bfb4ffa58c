"""The portfolio's default rate, worked out on paper."""

import numpy as np

from cardrisk import months
from cardrisk.exposure.panel import default_rates

START = months.index("2005-06")


def test_a_monthly_default_rate_looks_back_a_quarter():
    seen = list(range(START, START + 5))
    rates = default_rates(dict(zip(seen, [0, 1, 2, 3, 50], strict=True)), {START: 100, START + 1: 200}, seen)
    np.testing.assert_allclose(rates["portfolio_default_rate"], [0.06, 0.275])
