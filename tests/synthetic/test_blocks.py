"""The simulated rows agree with each other, and resemble the papers' tables."""

import numpy as np
import pandas as pd
import pytest

from synthetic import figures


@pytest.fixture(scope="module")
def rows():
    return figures.book(seed=1, blocks=1, every=1)


@pytest.fixture(scope="module")
def next_month(rows):
    return figures.paired(rows, rows, 1)


@pytest.fixture(scope="module")
def large():
    return figures.book(seed=1, blocks=10, every=6)


@pytest.fixture(scope="module")
def steps(large):
    return figures.transitions(large)


def test_six_monthly_rows_are_the_same_histories(rows):
    halves = figures.book(seed=1, blocks=1, every=6)
    pd.testing.assert_frame_equal(halves, rows[rows.as_of.dt.month.isin([6, 12])].reset_index(drop=True))
    assert halves.account_id.nunique() == rows.account_id.nunique() == 10_000


def test_each_row_is_consistent(rows):
    assert rows.as_of.dt.is_month_end.all()
    assert (str(rows.as_of.min().date()), str(rows.as_of.max().date())) == ("2005-01-31", "2010-12-31")
    assert (rows.opened_on <= rows.as_of).all()
    closed = rows.dropna(subset="closed_on")
    assert closed.closed_on.between(closed.opened_on, closed.as_of).all()
    assert rows.past_due_amount.between(0, rows.balance).all()
    assert (rows.balance <= rows.high_balance).all()
    assert (rows.payment >= 0).all()
    assert ((rows.past_due_amount > 0) == (rows.days_past_due > 0)).all()
    assert ((rows.charge_off_amount > 0) == rows.charged_off).all()
    assert rows.charged_off[rows.days_past_due >= 180].all()
    assert rows.closed_on[rows.charged_off].notna().all()
    assert rows.score.dropna().between(350, 850).all()


def test_each_history_is_consistent(rows, next_month):
    accounts = rows.groupby("account_id")
    assert (accounts.month.diff().dropna() == 1).all()
    fixed = ["consumer_id", "opened_on", "closed_on", "region", "issuer", "product", "income"]
    assert (accounts[fixed].nunique() <= 1).all(axis=None)
    assert (rows.groupby(["consumer_id", "month"])[["score", "inquiries"]].nunique() <= 1).all(axis=None)
    assert (next_month.days_past_due_end <= next_month.days_past_due + 30).all()
    assert (next_month.payment_end <= next_month.balance).all()
    assert (next_month.balance_end >= next_month.balance - next_month.payment_end).all()
    lost = next_month[next_month.charged_off]
    assert (lost.charge_off_amount_end == lost.charge_off_amount).all()


def test_ended_accounts_are_reported_for_six_more_months(rows):
    ended = rows[rows.charged_off | (rows.closed_on.notna() & (rows.balance == 0))]
    reports = ended.groupby("account_id").size()
    assert reports.max() == reports.median() == 7


def test_the_mess_of_a_real_bureau_is_there(rows, next_month):
    last = rows.drop_duplicates("account_id", keep="last")
    first_loss = rows[rows.charged_off].drop_duplicates("account_id")
    late = next_month[(next_month.days_past_due >= 90) & ~next_month.charged_off]
    assert 0 < rows.score.isna().mean() < 0.02
    assert 0 < rows.credit_limit.isna().mean() < 0.02
    assert 0 < (rows["product"] == "secured").mean() < 0.05
    assert 0 < (last.closed_on.isna() & (last.as_of < "2010-12-31")).mean() < 0.06
    assert 0 < (rows.closed_on.notna() & ~rows.charged_off & (rows.balance > 0)).mean() < 0.1
    assert 0 < (late.days_past_due_end == 0).mean() < 0.2
    assert 0.2 < (first_loss.days_past_due < 180).mean() < 0.5
    assert rows[rows.as_of == "2007-12-31"].groupby("consumer_id").size().mean() > 2


@pytest.mark.slow
def test_default_rates_rise_as_in_table_3(steps):
    rate = steps.groupby("as_of").default_end.mean()
    assert rate.min() == pytest.approx(0.020, abs=0.003)
    assert rate.max() == pytest.approx(0.034, abs=0.003)
    assert rate.idxmax() == pd.Timestamp("2009-06-30")
    rolled = steps[steps.state == "delinquent"].groupby("as_of").default_end.mean()
    assert rolled.min() == pytest.approx(0.39, abs=0.04)
    assert rolled.max() == pytest.approx(0.54, abs=0.04)
    assert 0.012 < (steps.state_end == "delinquent").mean() < 0.015


def test_scores_are_spread_and_rank_risk_as_in_tables_2a_and_4(steps):
    shares = steps.band.value_counts(normalize=True).sort_index()
    assert shares.tolist() == pytest.approx([0.10, 0.09, 0.20, 0.61], abs=0.015)
    rates = steps.pivot_table("default_end", "state", "band").loc[["low", "high", "delinquent"]]
    assert (np.diff(rates, axis=1) < 0).all()
    # The middle of each range in Table 4. These are matched only to a factor of about two.
    paper = [[0.179, 0.047, 0.0104, 0.0011], [0.194, 0.062, 0.027, 0.008], [0.546, 0.215, 0.098, 0.071]]
    assert np.abs(np.log(rates / np.array(paper))).to_numpy().mean() < np.log(2)


def test_balances_grow_into_default_as_in_table_6(steps):
    ratios = figures.balance_ratios(steps)
    assert ratios["mean"][["low", "high", "delinquent"]].tolist() == pytest.approx(
        [1.817, 1.307, 1.214], rel=0.15
    )


def test_about_half_of_defaulters_were_at_their_limit_a_year_earlier(large):
    race = figures.year_before_charge_off(large)
    assert 0.45 < (race.credit_limit - race.balance <= 50).mean() < 0.6
    assert (race.credit_limit_end > race.credit_limit).mean() > (
        race.credit_limit_end < race.credit_limit
    ).mean()


def test_regions_with_more_job_losses_see_defaults_rise_more(steps):
    calm = steps[steps.as_of < "2007-07"].groupby("region").default_end.mean()
    rise = steps[steps.as_of > "2008-07"].groupby("region").default_end.mean() / calm
    assert rise[["Amber Coast", "Copper Flats"]].min() > rise[["Birch Hollow", "Elder Plains"]].max()
