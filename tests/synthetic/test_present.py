"""The bureau of 2016 to 2025 behaves as US card books did."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import industry, months, synthetic
from cardrisk.errors import ConfigError
from cardrisk.synthetic.blocks import BLOCK_ACCOUNTS
from synthetic import present

BLOCKS = 5


@pytest.fixture(scope="module")
def rows():
    return present.book(seed=1, blocks=BLOCKS)


@pytest.fixture(scope="module")
def years(rows):
    return present.rates(rows, rows.as_of.dt.year)


def test_it_covers_ten_years_alike_with_and_without_spark(spark):
    local = synthetic.frame(300, seed=2, era="present")
    assert local.as_of.unique().tolist() == pd.date_range("2016-01-31", "2025-12-31", freq="ME").tolist()
    assert local.account_id.nunique() == 300
    halves = (
        synthetic.tradelines(spark, 300, 2, every=6, era="present").toArrow().to_pandas(date_as_object=False)
    )
    pd.testing.assert_frame_equal(halves, local[local.as_of.dt.month % 6 == 0].reset_index(drop=True))


def test_an_unknown_era_is_named():
    with pytest.raises(ConfigError, match="era must be 'crisis' or 'present', not '2025'"):
        synthetic.macro(era="2025")


def test_national_unemployment_is_the_real_rate_and_every_region_spikes_in_april_2020():
    table = synthetic.macro(era="present").pivot(index="date", columns="region", values="unemployment")
    real = industry.unemployment().loc[: months.index("2025-12")]
    assert table.index.map(months.index).tolist() == real.index.tolist()
    np.testing.assert_allclose(table.US, real)
    assert set(table.diff().idxmax()) == {pd.Timestamp("2020-04-30")}


def test_the_interest_rate_continues_the_real_one():
    then, now = synthetic.interest_rate(), synthetic.interest_rate(era="present")
    pd.testing.assert_frame_equal(now.head(len(then)), then)
    assert now.date.max() == pd.Timestamp("2025-12-31")
    assert now.interest_rate[len(then) :].between(0, 6).all()


@pytest.mark.slow
def test_calm_years_charge_off_4_to_5_percent(years):
    assert 0.04 < years.charge_off_rate.drop([2020, 2021, 2022]).mean() < 0.05


def test_in_the_pandemic_losses_and_balances_fall_and_payments_rise(years):
    change = years / years.loc[2017:2019].mean()
    assert change.charge_off_rate[2020] < 1 and change.charge_off_rate[2021] < 0.7
    assert change.balance[2021] < 0.9 < 1 < change.balance[2023]
    assert change.payment_rate[2020] > 1.05 and change.payment_rate[2021] > 1.05
    assert change.charge_off_rate[2024] > 0.85


@pytest.mark.slow
def test_a_severe_recession_doubles_losses_as_it_does_the_industrys():
    calm, severe = (
        present.nine_quarter_loss_rate(1, BLOCKS, path) for path in (present.CALM, present.SEVERE)
    )
    # The industry's log charge-off rate, on the lagged level and four-quarter change of unemployment.
    quarters = np.r_[np.full(24, 4.4), present.SEVERE].reshape(-1, 3).mean(axis=1)
    expected = np.exp(0.025 * (quarters[6:-2] - 4.4) + 0.248 * (quarters[7:-1] - quarters[3:-5])).mean()
    assert severe / calm == pytest.approx(expected, rel=0.15)


def test_rewards_cards_are_large_and_safe_and_store_cards_small_and_risky(rows):
    order = ["rewards", "standard", "store"]
    rates = present.rates(rows, "product").loc[order]
    means = rows.groupby("product")[["credit_limit", "score"]].mean().loc[order]
    assert rates.charge_off_rate.is_monotonic_increasing
    assert (means.join(rates.payment_rate).diff().dropna() < 0).all(axis=None)


def test_new_accounts_ramp_up_and_then_level_off(rows):
    age = ((rows.as_of - rows.opened_on).dt.days / 30.44).round()
    totals = rows.groupby(age)[["balance", "credit_limit"]].sum()
    used = (totals.balance / totals.credit_limit)[[0, 3, 6, 12, 24, 48]]
    assert used.is_monotonic_increasing
    assert used[3] < 0.5 * used[24] and used[48] < 1.15 * used[24]


def test_recoveries_cover_the_era_of_the_tradelines_and_hold_up_in_the_pandemic(spark):
    flows = synthetic.recoveries(synthetic.tradelines(spark, BLOCK_ACCOUNTS, era="present"))
    totals = flows.groupby(flows.quarter_end.dt.year)[["charge_offs", "recoveries"]].sum()
    assert totals.index.tolist() == list(range(2016, 2026)) and len(flows) == 40 * 5
    calm, pandemic = (totals.loc[years].sum() for years in ([2017, 2018, 2019], [2020, 2021]))
    assert 0.1 < calm.recoveries / calm.charge_offs < pandemic.recoveries / pandemic.charge_offs < 0.3
