from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.macro import Macro
from cardrisk.projection.losses import summary
from cardrisk.runtime.cluster import map_blocks
from cardrisk.scenarios.settings import GeneratorSettings
from cardrisk.simulation.paths.draws import Simulation, Tail, block_losses, shortfall_shares, tail_losses
from cardrisk.simulation.paths.generator import PathGenerator
from cardrisk.simulation.tail import tail_indices, tail_table
from projection import toy_book as toy


@pytest.fixture(scope="module")
def simulation():
    span = np.arange(toy.ORIGIN - 359, toy.ORIGIN + 1)
    nation = 6 + 2 * np.sin(span / 15) + np.random.default_rng(0).normal(0, 0.2, len(span))
    history = Macro(
        {"unemployment": pd.DataFrame({"east": nation - 1, "west": 1.2 * nation, "": nation}, span)}
    )
    generator = PathGenerator.fit(history, toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 33, GeneratorSettings())
    return Simulation(toy.book(), generator, seed=0, horizon_months=27)


def test_a_draw_is_its_path_run_as_a_scenario(simulation):
    alone = summary(simulation.book, simulation.paths(3).take([5]), 27)
    assert block_losses(simulation, 3)[5] == pytest.approx(alone["net_charge_offs"], rel=1e-12)


@pytest.mark.slow
def test_workers_give_exactly_what_the_driver_does(simulation, dask_client):
    here = [block_losses(simulation, block) for block in range(6)]
    np.testing.assert_array_equal(map_blocks(dask_client, block_losses, simulation, 6, "Paths"), here)
    assert not np.array_equal(block_losses(replace(simulation, seed=1), 0), here[0])


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.slow
def test_segments_add_up_to_the_expected_shortfall(simulation, uncertain):
    book = toy.with_earlier(replace(simulation.book, constant_balance=True), 1e6, 2e6)
    simulation = replace(simulation, parameter_uncertainty=uncertain, book=book)
    draws = np.concatenate([block_losses(simulation, block) for block in range(5)])
    tail = Tail(simulation, tail_indices(draws, 0.9), ["current_score_band", "region"])
    shares = shortfall_shares(tail, [tail_losses(tail, position) for position in range(len(tail.blocks))])
    expected = tail_table(draws, [0.9])["expected_shortfall"].item()
    np.testing.assert_allclose(shares.groupby("segment")["expected_shortfall"].sum(), [expected] * 2)


@pytest.mark.slow
def test_drawn_coefficients_have_the_fits_covariance(simulation):
    fit, rng = simulation.book.live.models.transition.fits["delinquent"], np.random.default_rng(0)
    covariance = np.eye(fit.coef.size)
    covariance[:2, :2] = [[4.0, 1.8], [1.8, 1.0]]
    fit = fit.model_copy(update={"covariance": covariance, "penalised": [(fit.outcomes[1], fit.terms[2])]})
    drawn = np.array([(fit.drawn_beta(rng) - fit.beta)[0, :3] for _ in range(600)])
    np.testing.assert_allclose(np.cov(drawn.T), [[4, 1.8, 0], [1.8, 1, 0], [0, 0, 0]], rtol=0.2, atol=1e-9)
