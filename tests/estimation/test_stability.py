import numpy as np
import pytest

from cardrisk.estimation.stability import population_stability


def test_the_index_has_its_closed_form():
    index, _ = population_stability(np.array([50, 50, 0]), np.array([160, 40, 0]))
    assert index == pytest.approx(0.3 * np.log(0.8 / 0.5) - 0.3 * np.log(0.2 / 0.5))


def test_p_values_are_uniform_when_nothing_changed():
    rng, shares = np.random.default_rng(0), [0.5, 0.3, 0.2]
    p_values = [
        population_stability(rng.multinomial(900, shares), rng.multinomial(400, shares))[1]
        for _ in range(2000)
    ]
    assert np.mean(np.array(p_values) < 0.05) == pytest.approx(0.05, abs=0.015)
