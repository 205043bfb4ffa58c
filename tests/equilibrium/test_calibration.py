import numpy as np
import pytest

import cardrisk
from cardrisk.equilibrium.calibration.fit import Goal, calibrate
from cardrisk.equilibrium.calibration.search import Search
from cardrisk.equilibrium.settings import Parameters
from cardrisk.equilibrium.solve import solve
from cardrisk.errors import ConfigError, FitError

START = Parameters(grid_size=300)


def test_known_parameters_are_recovered_from_their_moments():
    truth = {"discount": 0.912, "fixed_cost": 0.03, "stigma": 1.3, "expense_prob": 0.055}
    moments = solve(Parameters(grid_size=300, **truth)).summary()
    goals = [
        Goal(name, moments[name], 0.001)
        for name in ("deposit_rate", "spread", "credit_limit", "default_rate")
    ]
    free = {
        "discount": (0.89, 0.94),
        "fixed_cost": (0, 0.06),
        "stigma": (0.3, 2.5),
        "expense_prob": (0.01, 0.12),
    }
    found = calibrate(START, free, goals, 150)
    found.check()
    assert found.chosen == pytest.approx(truth, rel=0.01)


def test_a_parameter_that_is_unset_by_default_can_be_free():
    calibration = {"free": {"credit_limit": [0.3, 0.6]}, "targets": {"debt_to_output": 0.086731}}
    found = cardrisk.solve_equilibrium(calibration=calibration)
    # Row 6 of the paper's Table 7.
    assert found.parameters.credit_limit == pytest.approx(0.48, abs=0.005)


def test_a_target_out_of_reach_gives_the_nearest_value_and_is_not_met():
    found = calibrate(START, {"fixed_cost": (0.01, 0.03)}, [Goal("spread", 0.2, 0.002)], 150)
    nearest = solve(Parameters(grid_size=300, fixed_cost=0.03)).summary()["spread"]
    assert not found.met and not found.exhausted
    assert found.values == pytest.approx([nearest])
    with pytest.raises(
        FitError, match=rf"out of reach.*spread is {nearest:.5g} against.*range of fixed_cost"
    ):
        found.check()


def test_running_out_of_solves_is_not_called_out_of_reach():
    calibration = {"free": {"fixed_cost": [0, 0.06]}, "targets": {"spread": 0.13}, "max_solves": 2}
    with pytest.raises(FitError, match=r"stopped short after 2 solves.*max_solves"):
        cardrisk.solve_equilibrium(grid_size=300, calibration=calibration)


def test_a_range_with_no_economy_in_it_gives_the_reason():
    with pytest.raises(FitError, match=r"None of the .* leaves low earners no productivity"):
        calibrate(START, {"productivity_gap": (2.1, 3)}, [Goal("spread", 0.1, 0.002)], 150)


@pytest.mark.parametrize(
    ("curve", "start", "answer"),
    [
        (lambda x: None if x > 0.62 else x**4 - 0.6**4, 0.2, 0.6),
        (lambda x: None if x < 0.3 else x - 0.7, 0.1, 0.7),
        (lambda x: 0.3 + (x - 0.1) ** 2 if x < 0.5 else x - 0.8, 0.2, 0.8),
    ],
    ids=["overshoots into a hole", "starts in a hole", "starts in the wrong valley"],
)
def test_the_search_gets_round_obstacles(curve, start, answer):
    search = Search(lambda p: None if (miss := curve(p[0])) is None else np.array([miss / 1e-4]), 1, 100)
    search.run(np.array([start]))
    assert search.best == pytest.approx([answer], abs=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": {"stigmaa": [0, 1]}}, "Did you mean 'stigma'"),
        ({"free": {"stigma": [2, 1]}}, r"must be \[low, high\]"),
        ({"free": {"discount": [0.9, 1.1]}}, "discount = 1.1"),
        ({"free": {"grid_size": [100, 200]}}, "not continuous"),
        ({"targets": {"spred": 0.1}}, "Did you mean 'spread'"),
        ({"targets": {"spread": 0}}, "cannot be zero"),
        ({"targets": {"spread": {"book": "out"}}}, "no counterpart of spread"),
        ({"targets": {"default_rate": {"book": "out", "value": 0.1}}}, "either value or book"),
        (
            {"targets": {"filing_share": {"book": {"path": "out", "measure": "net_loss_rate"}}}},
            "must be account",
        ),
    ],
)
def test_mistakes_are_named(change, message):
    calibration = {"free": {"stigma": [0.5, 1]}, "targets": {"spread": 0.1}} | change
    with pytest.raises(ConfigError, match=message):
        cardrisk.solve_equilibrium(grid_size=300, calibration=calibration)
