from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities
from cardrisk.projection.cells import SUMS
from cardrisk.projection.methods import PaperProjection
from cardrisk.projection.migration import END, START
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy

DOWNTURN = [months.end(toy.ORIGIN - back) for back in (12, 6)]


def flows(past, cells, by=()):
    ready = PaperProjection.prepare(
        cells, past.migration, toy.cyclical_models(), past.macro, past.period_ends, toy.ORIGIN, 2
    )
    return ready.run(Paths.of(past.macro, toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 12), by)


def blended(moves, downturn_weight):
    """One plain table, whose shares are this blend of those of calm times and of a downturn."""
    sums, parts = ["accounts", "end_balance"], []
    for own, weight in (
        (moves[~moves["as_of"].isin(DOWNTURN)], 1 - downturn_weight),
        (moves[moves["as_of"].isin(DOWNTURN)], downturn_weight),
    ):
        parts.append(
            own.assign(**own[sums] / own.groupby([*START, "to_state"])[sums].transform("sum") * weight)
        )
    table = pd.concat(parts).groupby([*START, "to_state", *END], as_index=False)[sums].sum()
    return table.assign(as_of=DOWNTURN[0], new=False)


@pytest.mark.parametrize("age", [6.0, 48.0])
@pytest.mark.parametrize("level", [2.0, 6.0, 15.0])
@pytest.mark.slow
def test_accounts_move_as_those_of_their_age_did_in_such_an_economy(age, level):
    past, cells = toy.varied_past(level), toy.cells().query("age_months == @age")
    odds = np.exp(0.1 * np.array([level, 4, 8]))
    downturn_weight = np.clip((odds[0] - odds[1]) / (odds[2] - odds[1]), 0, 1)
    alike = past.migration[past.migration["new"] == (age < 12)]
    found, expected = (
        flows(past, cells),
        flows(replace(past, migration=blended(alike, downturn_weight)), cells),
    )
    np.testing.assert_allclose(found.defaults, expected.defaults, rtol=1e-4)
    np.testing.assert_allclose(found.gross_loss, expected.gross_loss, rtol=1e-4)
    pooled = flows(replace(past, migration=past.migration.assign(as_of=DOWNTURN[0], new=False)), cells)
    assert found.defaults[0, 1] != pytest.approx(pooled.defaults[0, 1], rel=1e-3)


def test_under_a_year_of_downturn_is_pooled_with_the_rest():
    past = toy.varied_past(15.0)
    moves = past.migration[past.migration["as_of"] != DOWNTURN[1]]
    found, pooled = (
        flows(replace(past, migration=m), toy.cells()) for m in (moves, moves.assign(as_of=DOWNTURN[0]))
    )
    np.testing.assert_allclose(found.gross_loss, pooled.gross_loss)


def test_a_pd_worked_backwards_meets_the_same_moves():
    past, cells = toy.varied_past(6.0), toy.cells()
    rated = cells.assign(curve=None, **{ECONOMY: toy.ORIGIN + 6})
    forwards = (
        flows(past, cells.assign(cell=cells.index), ["cell"]).defaults.sum(axis=(1, 2)) / cells["accounts"]
    )
    np.testing.assert_allclose(
        default_probabilities(rated, past, toy.cyclical_models(), toy.ORIGIN), forwards
    )


def test_new_accounts_that_no_downturn_saw_move_as_new_ones_did_in_calm_times():
    past, cells = toy.varied_past(15.0), toy.cells().query("age_months == 6")
    moves = past.migration[~(past.migration["new"] & past.migration["as_of"].isin(DOWNTURN))]
    found, calm = (flows(replace(past, migration=m), cells) for m in (moves, moves[moves["new"]]))
    np.testing.assert_allclose(found.gross_loss, calm.gross_loss, rtol=1e-5)


def test_a_slight_macro_effect_does_not_part_calm_times_from_downturns():
    past, faint = toy.varied_past(15.0), toy.cyclical_models(slope=1e-3)
    ready = PaperProjection.prepare(
        toy.cells(), past.migration, faint, past.macro, past.period_ends, toy.ORIGIN, 2
    )
    np.testing.assert_array_equal(ready.shares.table[:, :, 0], ready.shares.table[:, :, 1])


def test_a_pd_does_not_depend_on_cells_that_hold_next_to_no_account():
    past, cells = toy.varied_past(6.0), toy.cells().assign(curve=None, **{ECONOMY: toy.ORIGIN + 6})
    past.macro.series["unemployment"].loc[toy.ORIGIN - 1 :, "west"] = 12.0
    east = cells["region"] == "east"
    cells[SUMS] = cells[SUMS].mul(np.where(east, 1, 1e-9), axis=0)
    alone, among = (
        default_probabilities(own, past, toy.cyclical_models(), toy.ORIGIN) for own in (cells[east], cells)
    )
    np.testing.assert_allclose(among[east], alone, rtol=1e-6)
