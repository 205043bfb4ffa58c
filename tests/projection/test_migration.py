from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.ifrs9.chances import ECONOMY, default_chances
from cardrisk.projection.live import Projection
from cardrisk.projection.migration import END, START
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy

HARD = [months.end(toy.ORIGIN - back) for back in (12, 6)]


def flows(past, cells, by=()):
    ready = Projection.prepare(
        cells, past.migration, toy.cyclical_models(), past.macro, past.step_ends, toy.ORIGIN, 2
    )
    return ready.run(Paths.of(past.macro, toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 12), by)


def blended(moves, hardness):
    """One plain table, whose shares are this blend of those of calm and of hard times."""
    sums, parts = ["accounts", "end_balance"], []
    for own, weight in (
        (moves[~moves["as_of"].isin(HARD)], 1 - hardness),
        (moves[moves["as_of"].isin(HARD)], hardness),
    ):
        parts.append(
            own.assign(**own[sums] / own.groupby([*START, "to_state"])[sums].transform("sum") * weight)
        )
    table = pd.concat(parts).groupby([*START, "to_state", *END], as_index=False)[sums].sum()
    return table.assign(as_of=HARD[0], new=False)


@pytest.mark.parametrize("age", [6.0, 48.0])
@pytest.mark.parametrize("level", [2.0, 6.0, 15.0])
def test_accounts_move_as_those_of_their_age_did_in_such_an_economy(age, level):
    past, cells = toy.varied_past(level), toy.cells().query("age_months == @age")
    odds = np.exp(0.1 * np.array([level, 4, 8]))
    hardness = np.clip((odds[0] - odds[1]) / (odds[2] - odds[1]), 0, 1)
    alike = past.migration[past.migration["new"] == (age < 12)]
    found, expected = flows(past, cells), flows(replace(past, migration=blended(alike, hardness)), cells)
    np.testing.assert_allclose(found.defaults, expected.defaults, rtol=1e-4)
    np.testing.assert_allclose(found.gross_loss, expected.gross_loss, rtol=1e-4)
    pooled = flows(replace(past, migration=past.migration.assign(as_of=HARD[0], new=False)), cells)
    assert found.defaults[0, 1] != pytest.approx(pooled.defaults[0, 1], rel=1e-3)


def test_under_a_year_of_hard_times_is_pooled_with_the_rest():
    past = toy.varied_past(15.0)
    moves = past.migration[past.migration["as_of"] != HARD[1]]
    found, pooled = (
        flows(replace(past, migration=m), toy.cells()) for m in (moves, moves.assign(as_of=HARD[0]))
    )
    np.testing.assert_allclose(found.gross_loss, pooled.gross_loss)


def test_a_pd_worked_backwards_meets_the_same_moves():
    past, cells = toy.varied_past(6.0), toy.cells()
    rated = cells.assign(curve=None, **{ECONOMY: toy.ORIGIN + 6})
    forwards = (
        flows(past, cells.assign(cell=cells.index), ["cell"]).defaults.sum(axis=(1, 2)) / cells["accounts"]
    )
    np.testing.assert_allclose(default_chances(rated, past, toy.cyclical_models(), toy.ORIGIN), forwards)
