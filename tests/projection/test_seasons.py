"""Seasons, and the months between the ends of periods."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels.states import STATES
from cardrisk.projection.defaulted.timing import Timing
from cardrisk.projection.seasons import Seasons, seasonal_factors
from cardrisk.settings import Period
from projection import toy_book as toy
from projection.test_lines import past

DECEMBER = months.index("2025-12")
#: From December, with a geometric mean of 1.
PEAK = np.exp(np.array([11, *[-1] * 11]) / 100)


def history(years, factors=PEAK, noise=0.0):
    month = np.arange(DECEMBER - 12 * years + 1, DECEMBER + 1)
    wobble = np.random.default_rng(0).normal(0, noise, len(month))
    return pd.Series(1e6 * np.exp(0.01 * (month - DECEMBER) + wobble) * factors[month % 12], month)


def test_a_season_is_told_from_growth_and_from_noise():
    assert seasonal_factors(history(2)) == pytest.approx(PEAK)
    assert seasonal_factors(history(2)[1:]) is None
    noise = history(4, np.ones(12), 0.1)
    raw = np.log(noise).diff().dropna().groupby(lambda month: month % 12).mean().std()
    assert np.log(seasonal_factors(noise)).std() < raw / 3


def test_each_product_has_its_own_season_and_excluded_months_have_no_say():
    store, travel = history(4), history(4, np.ones(12))
    store.loc[DECEMBER - 20 : DECEMBER - 18] *= 5
    rows = pd.concat({"store": store, "travel": travel}, names=["product", "month"]).reset_index(
        name="balance"
    )
    rows = rows.assign(
        as_of=rows["month"].map(months.end), state="current_low", late_30=0, late_60=0, late_90=0
    )
    seasons = Seasons.estimate(rows, [Period(start="2024-04", end="2024-06")], past().migration)
    ends = np.array([[store[DECEMBER]], [travel[DECEMBER]]])[..., None]
    june = ends / np.array([PEAK[0] / PEAK[6], 1])[:, None, None]
    found = seasons.between(
        "balance", pd.DataFrame({"product": ["store", "travel"]}), ends, june, DECEMBER, 6
    )
    assert found[0, :, 0] == pytest.approx([ends[0, 0, 0], *[june[0, 0, 0]] * 5])
    assert found[1, :, 0] == pytest.approx(np.full(6, ends[1, 0, 0]), rel=1e-3)


def test_a_book_of_another_month_gets_the_peak_in_december():
    # From October, a period moves accounts as those from December do, and so ends in June's season and then December's.
    stock = np.array([PEAK[10], PEAK[6], PEAK[0]])[None, :, None]
    found = Seasons({("balance", "all"): PEAK}).between(
        "balance", pd.DataFrame(index=[0]), stock[:, :-1], stock[:, 1:], DECEMBER - 2, 6
    )
    assert found.ravel() == pytest.approx(np.roll(PEAK, 2))


def test_defaults_keep_in_step_with_the_pace_but_for_those_of_accounts_that_are_late_today():
    timing = Timing.estimate(toy.past().timing, toy.no_history(), 6, 24, 18)
    defaults = np.zeros((1, 3, 4, 1))
    # Current and 60 days late, in the first period and in the second.
    defaults[0, :2, 0], defaults[0, :2, 3] = [[18], [20]], [[5], [1]]
    pace = np.tile(np.arange(1.0, 7), 3).reshape(1, 3, 6, 1)
    found = timing.charge_offs(defaults, pace).sum(axis=0).ravel()
    assert found[3:15] == pytest.approx([5, 0, 3, 4, 5, 6, 1, 2, 3, 4, 5, 6], abs=1e-9)


def test_balances_that_are_slow_to_change_keep_the_books_own_season():
    # From December's peak the projection ends in June's season. From a peak in October, it keeps half of that peak.
    october = np.roll(PEAK, 10)
    kept = october[10] / october[0]
    stock = np.array([october[10], october[6] * kept**0.5, october[0] * kept**0.25])[None, :, None]
    found = Seasons({("balance", "all"): october}, persistence=0.5).between(
        "balance", pd.DataFrame(index=[0]), stock[:, :-1], stock[:, 1:], DECEMBER - 2, 6
    )
    assert found.ravel() == pytest.approx(PEAK)


def test_a_period_off_the_snapshots_defaults_with_the_lateness_of_its_own_months():
    # Lateness doubles in February. It counts in March and in April, so periods that hold both have 14 parts in 12.
    late = np.where(np.arange(12) == 2, 2.0, 1.0)
    added = Seasons({("late_30", "all"): late}).off_snapshots(6)[:, 0, STATES.index("default")]
    june, august, february = 5, 7, 1
    assert added[[june, 11]] == pytest.approx(0)
    # The fitted seasons lie on a line from June's to December's, a third of the way along in August.
    assert added[august] == pytest.approx(np.log(14 / 12) / 3)
    assert added[february] == pytest.approx(-np.log(14 / 12) / 3)
