"""The choice of macro terms, on made-up cells whose true drivers are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cardrisk import months
from cardrisk.hazard.macro import EXPECTED, choose_macro_terms

DRIVERS = ["rate", "rate_change", "unemployment", "unemployment_change"]
PAIR = "unemployment + unemployment_change"


def cells(length=60, drift=0.0, **effects):
    rng, t = np.random.default_rng(0), np.arange(-12, length)
    table = pd.DataFrame({"rate": 5 - t / 15 + np.sin(t / 2) / 4, "unemployment": 6 + 2 * np.sin(t / 5)}, t)
    table = table.join(table.diff(12).add_suffix("_change")).loc[0:]
    shift = sum(size * (table[name] - table[name].mean()) for name, size in effects.items())
    return table.assign(
        as_of=[months.end(months.index("2005-01") + month) for month in table.index],
        vintage="all",
        defaulted=rng.poisson(5000 * np.exp(shift + drift * (table.index < 12))),
        **{EXPECTED: 5000.0},
    )


@pytest.mark.parametrize(
    ("truth", "formula"),
    [
        ({"unemployment": 0.1}, PAIR),
        ({"unemployment_change": 0.1}, PAIR),
        ({"unemployment": 0.1, "rate_change": 0.2}, f"{PAIR} + rate_change"),
        ({"unemployment": 0.1, "rate": 0.2}, f"{PAIR} + rate + rate_change"),
    ],
)
def test_the_true_drivers_are_among_those_chosen(truth, formula):
    assert choose_macro_terms(cells(**truth), DRIVERS).formula == formula


def test_a_series_that_only_tells_the_date_is_left_out_though_it_is_significant():
    table = cells(drift=0.2, unemployment=0.1)
    fit = sm.GLM(table["defaulted"], sm.add_constant(table[DRIVERS]), sm.families.Poisson()).fit()
    assert fit.pvalues["rate"] < 1e-10
    assert choose_macro_terms(table, DRIVERS).formula == PAIR


def test_the_gain_is_statsmodels_likelihood_of_the_years_left_out():
    table, gains = cells(unemployment=0.1), np.zeros(5)
    for year in range(5):
        out = table.index // 12 == year
        for sign, terms in ((1, DRIVERS[2:]), (-1, [])):
            x, y = table[terms].assign(one=1.0), table["defaulted"]
            mean = sm.GLM(y[~out], x[~out], sm.families.Poisson()).fit().predict(x[out])
            gains[year] += sign * sm.families.Poisson().loglike(y[out], mean)
    lead = choose_macro_terms(table, DRIVERS).trials.iloc[0]
    assert [lead["gain"], lead["gain_std_err"]] == pytest.approx(
        [gains.sum(), gains.std(ddof=1) * 5**0.5], rel=1e-5
    )


def test_without_unemployment_the_best_series_leads():
    names = {name: name.replace("unemployment", "jobless") for name in DRIVERS}
    table = cells(unemployment=0.1).rename(columns=names)
    assert choose_macro_terms(table, list(names.values())).formula == "jobless + jobless_change"


@pytest.mark.parametrize(("length", "formula"), [(1, "rate_change"), (18, "unemployment_change"), (26, PAIR)])
def test_a_short_window_gets_one_series_untested(length, formula):
    choice = choose_macro_terms(cells(length, rate_change=0.2), DRIVERS)
    assert choice.formula == formula and choice.trials["gain"].isna().all()


def test_a_series_that_never_moves_does_not_lead():
    table = cells(rate_change=0.2).assign(unemployment=5.0, unemployment_change=0.0)
    assert choose_macro_terms(table, DRIVERS).formula == "rate + rate_change"
