from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cardrisk import industry, months
from cardrisk.projection.backtest import tested_steps as steps_to_test
from cardrisk.projection.calibration import effects, response
from cardrisk.projection.calibration.effects import PeriodEffects, fit_effects
from cardrisk.projection.calibration.model import SHIFT, age_label
from cardrisk.projection.calibration.outcomes import ACTUAL, EXPECTED
from cardrisk.settings import Period

FIRST = months.index("2015-12")
DEFAULT = np.zeros(SHIFT.shape)
DEFAULT[0, 3] = 1


def sums(log_odds, accounts=lambda row: 50_000, periods=8, step=6):
    """One state whose accounts stay or default. The model expects 2% to, and `log_odds` is what it misses."""
    keys = product(range(periods), ["a", "b"], ["2019", "2020", "2021", "2022"])
    rows = pd.DataFrame(keys, columns=["period", "position", "vintage"])
    size, odds = rows.apply(accounts, axis=1), np.exp(rows.apply(log_odds, axis=1)) / 49
    defaults = np.random.default_rng(0).binomial(size, odds / (1 + odds))
    rows[ACTUAL], rows[EXPECTED] = 0.0, 0.0
    rows[ACTUAL[0]], rows[ACTUAL[3]], rows[EXPECTED[0]], rows[EXPECTED[3]] = (
        size - defaults, defaults, 0.98 * size, 0.02 * size,
    )  # fmt: skip
    dates = [str(months.end(FIRST + step * period)) for period in rows["period"]]
    return rows.assign(as_of=dates, from_state="current_low", age=age_label(60))


def test_with_wide_priors_the_effects_are_those_of_statsmodels(monkeypatch):
    monkeypatch.setattr(effects, "PRIORS", dict.fromkeys(effects.PRIORS, 1e3))
    rows = sums(lambda r: 0.5 * (r.position == "b") + 0.1 * int(r.vintage[-1]) + 0.03 * r.period, step=12)
    found = fit_effects(rows, 12, np.empty((8, 0)))
    design = pd.get_dummies(rows[["position", "vintage", "period"]].astype(str), drop_first=True, dtype=float)
    fit = sm.GLM(rows[[ACTUAL[3], ACTUAL[0]]], design.assign(one=1.0), sm.families.Binomial()).fit()
    position, periods = found.odds["position"], found.periods.values[:, 0, 3]
    assert (position["b"] - position["a"])[0, 3] == pytest.approx(fit.params["position_b"], abs=1e-6)
    np.testing.assert_allclose(periods[1:] - periods[0], fit.params.filter(like="period"), atol=1e-6)
    np.testing.assert_allclose(found.fitted[:, 3] / 49, fit.fittedvalues / (1 - fit.fittedvalues), rtol=1e-6)


@pytest.mark.parametrize(("accounts", "kept"), [(20, (0, 0.1)), (200_000, (0.95, 1.05))])
def test_a_thin_vintage_stays_near_its_neighbour_and_a_thick_one_does_not(accounts, kept):
    rows = sums(lambda r: 1.0 * (r.vintage == "2022"), lambda r: accounts if r.vintage == "2022" else 50_000)
    vintage = fit_effects(rows, 6, np.empty((8, 0))).odds["vintage"]
    assert kept[0] < (vintage["2022"] - vintage["2021"])[0, 3] < kept[1]


def test_seasons_go_by_calendar_month():
    rows = sums(lambda r: 0.3 * (r.period % 12 == 1), periods=120, step=1)
    seasons = fit_effects(rows, 1, np.empty((120, 0))).seasons[:, 0, 3]
    assert seasons.argmax() == 1
    # The mean of ten Februaries, shrunk by the priors of a month and of a period.
    assert seasons[1] - np.median(seasons) == pytest.approx(0.3 * 10 / (10 + (0.15 / 0.2) ** 2), abs=0.02)


def economy(first, last):
    rate, ends = industry.unemployment(), np.arange(months.index(first), months.index(last) + 1, 3)
    ends = ends[(ends < months.index("2020-03")) | (ends > months.index("2022-12"))]
    return ends, np.c_[rate[ends - 3], rate[ends].to_numpy() - rate[ends - 12].to_numpy()]


def test_more_accounts_do_not_make_up_for_a_history_with_no_recession():
    errors = {}
    for span, variance in product((("2016-03", "2025-12"), ("2006-03", "2015-12")), (1e-3, 1e-9)):
        ends, drivers = economy(*span)
        fit = response.regress(drivers @ [0.02, 0.25], np.full(len(ends), variance), drivers, ends)
        errors[span[0][:4], variance] = np.sqrt(fit.covariance[1, 1])
    assert errors["2016", 1e-9] > 0.9 * errors["2016", 1e-3] > 3 * errors["2006", 1e-3]


def test_the_errors_cover_a_response_seen_through_a_slow_wander():
    (ends, drivers), rng = economy("2004-03", "2019-12"), np.random.default_rng(0)
    noise = 0.05**2 * 0.95 ** np.abs(ends[:, None] - ends) + 1e-3 * np.eye(len(ends))
    fits = [
        response.regress(drivers @ [0.02, 0.25] + own, np.full(len(ends), 1e-3), drivers, ends)
        for own in rng.multivariate_normal(np.zeros(len(ends)), noise, 300)
    ]
    misses = [(fit.slopes[1] - 0.25) / np.sqrt(fit.covariance[1, 1]) for fit in fits]
    assert abs(np.mean(misses)) < 0.15
    assert np.std(misses) == pytest.approx(1, abs=0.12)


def test_the_blend_is_the_normal_posterior():
    own = response.Regression(np.array([0.08, 0.1]), np.diag([0.04, 0.1]) ** 2, 0.0)
    anchor, spread = np.array([0.02, 0.25]), np.array([0.03, 0.05])
    found = response.blend(own, anchor, spread)
    np.testing.assert_allclose(found.weight_on_anchor, [0.64, 0.8])
    np.testing.assert_allclose(found.used, own.given_prior(anchor, spread))
    np.testing.assert_allclose(found.errors, [0.024, np.sqrt(0.002)])


def test_a_negative_level_becomes_zero_and_the_change_is_fitted_given_that():
    own = response.Regression(np.array([-0.1, 0.3]), np.array([[1e-4, -5e-5], [-5e-5, 1e-4]]), 0.0)
    found = response.blend(own, None, None)
    np.testing.assert_allclose([*found.used, *found.weight_on_anchor], [0, 0.25, 0, 0])


@pytest.mark.parametrize(("variance", "share"), [(1e-6, 1.0), (4 * 0.2**2, 0.5)])
def test_todays_level_is_the_last_years_shrunk_by_its_error(variance, share):
    ends, values = FIRST + 3 * np.arange(4000), np.zeros((4000, *SHIFT.shape))
    values[-4:, 0, 3], covariance = 0.2, np.zeros((4000, *SHIFT.shape, 5))
    covariance[:, 0, 3, 3] = variance
    _, today, error = response.levels(PeriodEffects(ends, values, covariance), DEFAULT, 0 * values)
    assert today[0, 3] == pytest.approx(0.2 * share, abs=1e-3)
    assert error == pytest.approx(np.sqrt(variance / 4))


@pytest.mark.parametrize(
    ("last", "first_tested", "steps"),
    [
        ("2026-12", "2024-06", 5),
        ("2025-12", "2023-12", 4),
        ("2024-06", "2018-06", 3),
        ("2023-06", "2017-12", 4),
    ],
)
def test_a_back_test_keeps_clear_of_the_pandemic(last, first_tested, steps):
    starts, pandemic = range(FIRST, months.index(last), 6), [Period(start="2020-03", end="2022-12")]
    found = steps_to_test(starts, 6, 27, excluded=pandemic)
    assert (months.label(found[0]), len(found)) == (first_tested, steps)
