"""Which accounts are outliers, and what a cap does to rows."""

import numpy as np
import pandas as pd
import pytest

from cardrisk.modelling.concentration import Cap, Tails, outlier_bounds


def book(accounts, seed=0, defaults=0.1):
    """Skewed as a card book is: the top limit is 17 times the median."""
    rng = np.random.default_rng(seed)
    limit = np.minimum(rng.lognormal(8, 1, accounts), 50_000)
    balance = limit * rng.uniform(0.05, 1.05, accounts)
    sizes = {"peak_balance": balance, "peak_limit": limit, "balances": 20 * balance, "lines": 30 * limit}
    return pd.DataFrame(sizes).assign(
        defaulted=balance * (np.arange(accounts) < defaults * accounts), recovered=0.0
    )


def tails(sizes):
    return Tails(sizes, sizes.sum(), (sizes > 0).sum())


def enlarged(sizes, rows, times):
    return sizes.mul(pd.Series(times, rows).reindex(sizes.index, fill_value=1), axis=0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("accounts", "defaults"), [(40, 0.1), (1000, 0.005), (1000, 0.04), (20_000, 0.1)])
def test_a_skewed_book_has_no_outlier_however_few_its_defaults(accounts, defaults, seed):
    found = tails(book(accounts, seed, defaults))
    assert outlier_bounds(found) == {}
    assert found.dominated().empty


@pytest.mark.parametrize("seed", range(5))
def test_a_segment_of_business_cards_is_no_outlier(seed):
    found = tails(enlarged(book(5000, seed), np.arange(0, 5000, 25), 15))
    assert outlier_bounds(found) == {}


@pytest.mark.parametrize("times", [[1000], [1000] * 5, [300, 3000, 30_000]])
def test_outliers_do_not_hide_each_other_and_go_to_the_mean_of_the_rest(times):
    clean = book(3000)
    rows = (clean["peak_balance"] - 2000).abs().nsmallest(len(times)).index
    bounds = outlier_bounds(tails(sizes := enlarged(clean, rows, times)))
    assert set(bounds) == {"peak_balance", "peak_limit"}
    for name, bound in bounds.items():
        assert set(sizes.index[sizes[name] > bound.above]) == set(rows)
        assert bound.to == pytest.approx(clean[name].drop(rows).mean())


def test_limits_that_are_codes_do_not_hide_a_huge_balance():
    sizes = enlarged(book(3000), [0], 1000)
    sizes.loc[100:200, "peak_limit"] = 9_999_999
    assert set(outlier_bounds(tails(sizes))) == {"peak_balance"}


def test_an_outlier_that_is_lost_in_a_large_book_is_left_alone():
    sizes = book(200_000)
    sizes.loc[199_999, ["peak_balance", "balances"]] = 500_000, 20 * 500_000
    assert outlier_bounds(tails(sizes)) == {}
    sizes.loc[199_999, "defaulted"] = 500_000
    assert set(outlier_bounds(tails(sizes))) == {"peak_balance"}


def test_the_only_business_card_to_default_dominates_but_is_no_outlier():
    sizes = book(2000)
    sizes.loc[[0, *range(1950, 2000)], ["peak_balance", "peak_limit"]] = 400_000
    sizes.loc[0, "defaulted"] = 400_000
    assert outlier_bounds(tails(sizes)) == {}
    assert tails(sizes).dominated().to_dict() == {"defaulted": 400_000 / sizes["defaulted"].sum()}


def test_two_that_dominate_do_not_hide_each_other():
    sizes = book(2000)
    sizes.loc[[0, 1], "defaulted"] = 1_000_000
    assert list(tails(sizes).dominated().index) == ["defaulted"]


def test_a_cap_scales_amounts_alone_and_zero_leaves_out(spark):
    rows = spark.createDataFrame(
        [("a", 800.0, 1000.0, 19.9), ("b", 5.0, None, 9.9), ("c", 7.0, 8.0, 9.9)],
        "account_id string, balance double, end_credit_limit double, apr double",
    )
    cap = Cap(spark.createDataFrame([("a", 0.25), ("c", 0.0)], "account_id string, scale double"))
    assert sorted(map(tuple, cap.apply(rows).collect())) == [("a", 200, 250, 19.9), ("b", 5, None, 9.9)]
