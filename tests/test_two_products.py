"""A plan with default settings, against the played-out future of an issuer of two products."""

import pytest

from two_products import TwoProducts, misses

pytestmark = pytest.mark.deploy


def test_the_baseline_plan_comes_true(spark, tmp_path):
    found = misses(TwoProducts(25_000, "2022-01", "2025-12", seed=11), tmp_path)
    print(found)
    assert abs(found.loc["all", "charge_offs"]) < 0.10
    assert abs(found.loc["all", "allowance"]) < 0.10
    assert found[["charge_offs", "late_30"]].abs().max(axis=None) < 0.15
    assert abs(found.loc["all", "worst_balance"]) < 0.06
