import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR, AutoReg

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import Macro
from cardrisk.scenarios.settings import GeneratorSettings
from cardrisk.simulation.paths.generator import PathGenerator

US = macrodata.load_pandas().data
ORIGIN, NOW, DRAWS = months.index("2009-09"), 24, 20_000
ODDS = np.log(US["unemp"] / (100 - US["unemp"])).to_numpy()
COLUMNS = {"unemployment": "unemp", "real_rate": "realint", "prices": "cpi"}


def economy(*names):
    """US quarters since 1959, each repeated to its months."""
    index = np.arange(months.index("1959-01"), ORIGIN + 1)
    series = {name: pd.DataFrame({"": US[COLUMNS[name]].repeat(3).to_numpy()}, index) for name in names}
    return Macro(series, frozenset({"prices"} & set(names)))


def fit(macro, origin=ORIGIN, regions=("",), **settings):
    return PathGenerator.fit(macro, regions, origin, origin + 27, GeneratorSettings(**settings))


def quarters(paths, name):
    values = paths.national(name)[:, NOW::3]
    return np.log(values / (100 - values)) if name == "unemployment" else values


@pytest.mark.parametrize("shocks", ["residuals", "normal"])
def test_draws_have_statsmodels_forecast_moments(shocks):
    paths = fit(economy(*COLUMNS), shocks=shocks).draw(np.random.default_rng(0), DRAWS)
    history = np.c_[ODDS, US["realint"], np.log(US["cpi"]).diff()][1:]
    reference = VAR(history).fit(2)
    mean, cov = reference.forecast(history[-2:], 9), reference.forecast_cov(9)
    growth = np.diff(np.log(quarters(paths, "prices")))
    drawn = np.stack(
        [quarters(paths, "unemployment")[:, 1:], quarters(paths, "real_rate")[:, 1:], growth], -1
    )
    centred = drawn - mean
    products = centred[..., None] * centred[..., None, :]
    assert (abs(centred.mean(0)) < 4 * centred.std(0) / DRAWS**0.5).all()
    assert (abs(products.mean(0) - cov) < 4 * products.std(0) / DRAWS**0.5).all()


def test_one_series_is_an_autoregression_and_keeps_its_skew():
    drawn = quarters(fit(economy("unemployment")).draw(np.random.default_rng(1), DRAWS), "unemployment")[
        :, 1:
    ]
    forecast = AutoReg(ODDS, 2).fit().get_prediction(len(ODDS), len(ODDS) + 8)
    assert (abs(drawn.mean(0) - forecast.predicted_mean) < 4 * forecast.se_mean / DRAWS**0.5).all()
    np.testing.assert_allclose(drawn.std(0), forecast.se_mean * (201 / 198) ** 0.5, rtol=0.02)
    assert stats.skew(drawn[:, 0]) > 0.3


@pytest.mark.parametrize("names", [["unemployment"], ["unemployment", "real_rate"]])
def test_an_excluded_period_drops_every_row_that_touches_it(names):
    found = fit(economy(*names), exclude=[{"start": "1980-02", "end": "1982-10"}]).dynamics
    values = np.c_[ODDS, US["realint"]][:, : len(names)]
    values[US["year"].between(1980, 1982)] = np.nan
    x, y = np.c_[np.ones(len(values) - 2), values[1:-1], values[:-2]], values[2:]
    whole = np.isfinite(np.c_[x, y]).all(axis=1)
    coefs = np.linalg.lstsq(x[whole], y[whole], rcond=None)[0]
    np.testing.assert_allclose(np.c_[found.intercept, *found.coefs], coefs.T, atol=1e-8)
    assert len(found.residuals) == whole.sum()


@pytest.mark.parametrize("method", ["var", "bootstrap"])
def test_paths_start_today_and_know_nothing_later(method):
    origin, macro = months.index("2005-11"), economy("unemployment")
    table = macro.series["unemployment"]
    table["West"] = 0.5 * table[""] ** 1.4
    cut = Macro({"unemployment": table.loc[:origin]})
    one, other = (
        fit(m, origin, ["West"], method=method).draw(np.random.default_rng(2), 500).series["unemployment"]
        for m in (macro, cut)
    )
    np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(one[7, :, : NOW + 1].T, table.loc[origin - NOW : origin, ["West", ""]])
    np.testing.assert_allclose(one[:, 0], 0.5 * one[:, 1] ** 1.4)
    assert one.shape == (500, 2, NOW + 28) and abs(one[:, 1, NOW + 1] - one[:, 1, NOW]).max() < 0.6


def test_the_bootstrap_draws_runs_of_history_without_their_drift():
    generator = fit(
        economy("unemployment"), method="bootstrap", block_quarters=4, window={"start": "1990-01"}
    )
    changes = np.diff(quarters(generator.draw(np.random.default_rng(3), 200), "unemployment"))
    runs = np.lib.stride_tricks.sliding_window_view(np.diff(ODDS[US["year"] >= 1990]), 4)
    for block in (changes[:, :4], changes[:, 4:8]):
        assert abs(block[:, None] - (runs - runs.mean())).max(axis=2).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("method", ["var", "bootstrap"])
def test_too_short_a_history(method):
    with pytest.raises(DataError, match="need 24 usable quarters"):
        fit(economy("unemployment"), method=method, window={"start": "2006-01"})
    with pytest.raises(DataError, match="there are 0"):
        fit(economy("unemployment"), method=method, window={"start": "2030-01"})


def test_2020_is_pointed_out_until_it_is_excluded(data, caplog):
    rows = pd.read_csv(data / "fred" / "observation_date" / "UNRATE.csv")
    table = pd.DataFrame(
        {"": rows["UNRATE"].to_numpy()}, rows["observation_date"].map(months.index).to_numpy()
    )
    macro, origin = Macro({"unemployment": table}), months.index("2024-12")
    fit(macro, origin, exclude=[{"start": "2020-03", "end": "2021-06"}])
    assert "standard deviations" not in caplog.text
    fit(macro, origin)
    assert "quarter to 2020-06" in caplog.text


def test_a_worker_draws_without_statsmodels():
    code = (
        "import pickle, sys, numpy\n"
        "pickle.load(sys.stdin.buffer).draw(numpy.random.default_rng(0), 2)\n"
        "assert not {'statsmodels', 'pyspark'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(fit(economy(*COLUMNS))), check=True)
