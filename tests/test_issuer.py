"""Forecasts with default settings, against the played-out futures of issuers that lived through the real economy.

`benchmarks/issuers.py` runs more of them, and docs/little-history.md quotes both.
"""

import pytest

from issuer import CALM, CRISIS, Issuer, Traits, misses

pytestmark = pytest.mark.deploy


@pytest.mark.parametrize("seed", [0, 1])
def test_ten_years_with_a_pandemic_and_no_recession_give_a_stress_test(spark, tmp_path, seed):
    found, results = misses(Issuer(25_000, *CALM, seed), tmp_path, 6)
    print(found)
    assert found.loc["baseline"].abs().max() < 0.10
    assert found.loc["severe"].abs().max() < 0.20
    assert results["macro_response"]["weight_on_anchor"].min() > 0.6


@pytest.mark.parametrize(("response", "step", "seed"), [(0.5, 1, 2), (1.5, 3, 3), (0.5, 6, 4), (1.5, 6, 5)])
def test_an_issuer_that_lived_through_2008_keeps_its_own_response(spark, tmp_path, response, step, seed):
    found, results = misses(Issuer(25_000, *CRISIS, seed, Traits(response)), tmp_path, step)
    print(found)
    assert found.abs().max(axis=None) < 0.12
    assert results["macro_response"]["weight_on_anchor"].iloc[-1] < 0.2
