"""The binned simulation against equation 9 written directly, and its economies against their history."""

import os
import signal
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtri

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import Lags, Macro
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.cluster import map_blocks
from cardrisk.runtime.settings import DaskSettings
from cardrisk.simulation.default_rate.bins import Grid
from cardrisk.simulation.default_rate.draws import (
    Simulation,
    bin_log_odds,
    factor_moves,
    simulate,
    simulate_block,
)
from cardrisk.simulation.default_rate.history import History, fit_economy, macro_history
from cardrisk.simulation.settings import MonteCarloSettings
from cardrisk.simulation.tail import tail_table

SHIFTS = 0.2 * ndtri((np.arange(2000) + 0.5) / 2000)


def history_of(*series):
    table = pd.DataFrame({("z", str(region)): values for region, values in enumerate(series)})
    return History(table, {"z": np.arange(len(series))}, [c for _, c in table], frozenset("z"))


def simulation(log_odds, loading=1.0, region=0, history=None, draws=25_000, transform="box_cox"):
    history, shape = history or history_of(SHIFTS), log_odds.shape
    grid = Grid.over([("z",)], history, MonteCarloSettings().bin_width)
    entries = pd.DataFrame(grid.entries(log_odds, np.broadcast_to(loading, shape)[:, None]))
    bins, economy = grid.bins(entries, np.broadcast_to(region, shape)), fit_economy(history, transform)
    return Simulation(bins, [("z",)], history.reference, economy, history.columns, draws, seed=1)


def here(run):
    return np.concatenate([simulate_block(run, block) for block in range(-(-run.draws // 1000))])


@pytest.mark.parametrize("transform", ["box_cox", "probit"])
def test_the_tail_multiples_of_a_normal_book(transform):
    run = simulation(np.random.default_rng(0).normal(-5.5, 1, 150_000), transform=transform)
    row = tail_table(here(run), [0.99]).iloc[0]
    # The references have two decimals, and three standard errors are about 0.025.
    assert row["var_multiple"] == pytest.approx(1.58, abs=0.03)
    assert row["expected_shortfall_multiple"] == pytest.approx(1.69, abs=0.03)


def test_bins_match_equation_9_with_regions_and_an_interaction():
    rng, accounts, draws = np.random.default_rng(2), 2000, 8000
    log_odds, loading = rng.normal(-3.5, 1.2, accounts), rng.uniform(0, 2, accounts)
    region = rng.integers(2, size=accounts)
    covariance = 0.04 * np.array([[1, 0.75], [0.75, 2.25]])
    history = history_of(*rng.multivariate_normal([0, 0], covariance, 50_000).T)
    ours = here(simulation(log_odds, loading, region, history, draws, "probit"))
    economies = rng.multivariate_normal([0, 0], covariance, draws)
    direct = np.array(
        [np.mean(log_odds + loading * z[region] + rng.logistic(size=accounts) > 0) for z in economies]
    )
    assert stats.ks_2samp(ours, direct).pvalue > 0.01
    a, b = (tail_table(rates, [0.99]).iloc[0] for rates in (ours, direct))
    for name in ("mean", "var", "expected_shortfall"):
        assert abs(a[name] - b[name]) < 3 * np.hypot(a[f"{name}_std_err"], b[f"{name}_std_err"])


@pytest.mark.parametrize(
    ("centre", "interacts", "bound"), [(-5.5, False, 1e-4), (-1, False, 5e-4), (-5.5, True, 2e-3)]
)
def test_the_binning_error_in_mean_and_variance(centre, interacts, bound):
    rng = np.random.default_rng(0)
    log_odds = rng.normal(centre, 1, 150_000)
    loading = rng.uniform(0, 2, len(log_odds)) if interacts else np.ones(len(log_odds))
    bins, shifts = simulation(log_odds, loading).bins, np.linspace(-1, 1, 9)
    p = expit(bin_log_odds(bins, shifts[None, :, None]))
    exact = expit(log_odds[:, None] + loading[:, None] * shifts)
    assert bins.accounts @ p == pytest.approx(exact.sum(axis=0), rel=bound)
    assert bins.accounts @ (p * (1 - p)) == pytest.approx((exact * (1 - exact)).sum(axis=0), rel=bound)


def test_certain_outcomes_stay_certain():
    assert set(here(simulation(np.array([-900.0, -900, -900, 900]), draws=100))) == {0.25}


@pytest.mark.slow
def test_one_seed_gives_the_same_draws_on_any_cluster(dask_client, tmp_path):
    run = simulation(np.random.default_rng(0).normal(-5, 1, 5000), draws=11_500)

    def dying(shared, block):
        if block == 6 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return simulate_block(shared, block)

    on_threads = simulate(Workers(DaskSettings()), run)
    assert len(on_threads) == 11_500
    with closing(Workers(DaskSettings(workers=1))) as workers:
        assert np.array_equal(simulate(workers, run), on_threads)
    assert np.array_equal(np.concatenate(map_blocks(dask_client, dying, run, 12, "Draws")), on_threads)
    assert (tmp_path / "killed").exists()
    dask_client.wait_for_workers(2, timeout=60)
    assert not np.array_equal(here(replace(run, seed=2)), on_threads)


@pytest.mark.parametrize("transform", ["box_cox", "probit"])
def test_draws_keep_the_skew_and_dependence_of_history(transform):
    rng = np.random.default_rng(0)
    u, v = rng.multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 3000).T
    past = np.column_stack([np.exp(0.3 * u) - 1.2, v, v, np.full(3000, 4.0)])
    drawn = fit_economy(history_of(*past.T), transform).draw(rng, 50_000)
    levels = [0.01, 0.5, 0.99]
    assert (
        abs(np.quantile(drawn, levels, axis=0) - np.quantile(past, levels, axis=0)) <= 0.15 * past.std(0)
    ).all()
    assert stats.spearmanr(drawn[:, :3])[0] == pytest.approx(stats.spearmanr(past[:, :3])[0], abs=0.02)


def test_the_power_is_scipys_and_the_inverse_is_bounded():
    rng = np.random.default_rng(0)
    level = rng.lognormal(1.5, 0.4, 300)
    fitted = fit_economy(replace(history_of(level), changes=frozenset()), "box_cox").transforms[0]
    assert fitted.power == pytest.approx(stats.boxcox(level)[1], abs=1e-4)
    assert fitted.values(fitted.scores(level)) == pytest.approx(level)
    assert fitted.values(np.array([-40.0])) > 0
    for past in (rng.pareto(1, 200), -rng.pareto(1, 200), np.append(np.zeros(99), 11)):
        ends = (
            fit_economy(history_of(past), "box_cox")
            .transforms[0]
            .values(np.array([-np.inf, -40, 40, np.inf]))
        )
        assert (abs(ends - (past.max() + past.min()) / 2) <= np.ptp(past) * (1 + 1e-9)).all()


def test_history_is_the_models_drivers_and_stops_at_the_observation_date():
    span, until = range(months.index("1990-01"), months.index("2010-12")), months.index("2004-12")
    table = pd.DataFrame(np.random.default_rng(0).uniform(3, 9, (len(span), 2)), span, ["", "East"])
    macro = Macro({"jobless": table, "prices": table[[""]] ** 2}, frozenset(["prices"]))
    drivers, regions = ["jobless", "jobless_change", "prices_change"], ["east", "north", "west"]
    settings = MonteCarloSettings(
        history={"end": "2009-01"}, exclude=[{"start": "2001-01", "end": "2001-12"}]
    )
    history = macro_history(macro, drivers, regions, until, settings)
    assert months.spans(history.table.index) == "1991-01 to 2000-12, 2002-01 to 2004-12"
    expected = macro.drivers(regions, history.table.index, Lags(0, 0))
    for name in drivers:
        assert history.table.to_numpy()[:, history.columns[name]].T.ravel() == pytest.approx(expected[name])
    with pytest.raises(DataError, match="there are 12"):
        macro_history(macro, drivers, regions, months.index("1991-12"), settings)


def test_an_undefined_macro_term_is_named():
    with pytest.raises(DataError, match=r"log\(z\) is infinite or undefined"):
        factor_moves([("log(z)",)], np.array([[-1.0]]), {"z": np.array([0])}, {"z": 1.0})
