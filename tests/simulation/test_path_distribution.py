"""Both ways of drawing macro paths, on a made-up book."""

import logging

import numpy as np
import pandas as pd
import pytest

from cardrisk.macro import Macro
from cardrisk.report.stress.distribution import distributions
from cardrisk.runtime.blocks import Workers
from cardrisk.runtime.settings import DaskSettings
from cardrisk.simulation.paths.distribution import net_losses
from cardrisk.simulation.paths.draws import Simulation
from cardrisk.simulation.paths.generator import PathGenerator
from cardrisk.simulation.settings import PathSettings
from projection import toy_book as toy

SPAN = np.arange(toy.ORIGIN - 149, toy.ORIGIN + 1)
NATION = 6 + 2 * np.sin(SPAN / 15) + np.random.default_rng(0).normal(0, 0.2, len(SPAN))
HISTORY = Macro({"unemployment": pd.DataFrame({"east": NATION - 1, "west": 1.2 * NATION, "": NATION}, SPAN)})


@pytest.fixture
def run():
    def results(**given):
        settings = PathSettings(draws=100, **given)
        generator = PathGenerator.fit(HISTORY, toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 33, settings)
        losses = net_losses(
            Workers(DaskSettings()), Simulation(toy.book(), generator, 0, 27), HISTORY, settings
        )
        files = {
            f"net_loss_{name}": getattr(losses, name) for name in ("methods", "convergence", "histogram")
        }
        files |= {"net_loss_distribution": losses.table, "macro_fan": losses.fan}
        return (
            files
            if losses.shortfall_shares is None
            else files | {"shortfall_shares": losses.shortfall_shares}
        )

    return results


def test_the_other_method_is_what_choosing_it_gives(run, caplog):
    by_default = run()
    assert [r.levelno for r in caplog.records if "rest on only" in r.message] == [logging.WARNING]
    both = by_default["net_loss_methods"]
    for chosen, alone in ((True, by_default), (False, run(method="bootstrap"))):
        rows = both[both["chosen"] == chosen].drop(columns="chosen")
        pd.testing.assert_frame_equal(rows, alone["net_loss_distribution"])
    blocks = distributions(by_default)
    shown = next(block for block in blocks if "each way" in getattr(block, "title", ""))
    assert [row[1] for row in shown.rows] == ["Autoregression (chosen)", "Bootstrap"] * 2


def test_a_method_that_cannot_be_fitted_is_noted(run, caplog):
    with caplog.at_level(logging.INFO, "cardrisk"):
        found = run(block_quarters=30)
    assert found["net_loss_methods"]["method"].tolist() == ["var", "var"]
    assert "not compared with the method bootstrap. Random macro paths need 90" in caplog.text


@pytest.mark.parametrize(("level", "draws"), [(0.95, 2000), (0.999, 20_000), (0.9999, 50_000)])
def test_a_long_simulation_is_not_doubled(level, draws):
    assert PathSettings(draws=50_000, levels=[level]).other_method().draws == draws
