"""Tail statistics against hand counts and the normal distribution's closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from cardrisk.errors import ConfigError, DataError
from cardrisk.simulation.tail import convergence, histogram, tail_indices, tail_table

NORMAL = np.random.default_rng(0).normal(10, 1, 20_000)


def test_the_tail_is_the_worst_ceil_qm_draws():
    draws = np.random.default_rng(0).permutation(np.arange(1.0, 1001))
    table = tail_table(draws, [0.99, 0.9975, 0.9999])
    assert table["var"].tolist() == [991, 998, 1000]
    assert table["expected_shortfall"].tolist() == [995.5, 999, 1000]
    assert table["var_multiple"][0] == 991 / 500.5
    assert table["var_std_err"].isna().tolist() == [False, False, True]
    assert draws[tail_indices(draws, 0.9975)].tolist() == [1000, 999, 998]


def test_standard_errors_match_the_asymptotic_ones():
    row, z, m = tail_table(NORMAL, [0.95]).iloc[0], norm.ppf(0.95), len(NORMAL)
    shortfall = norm.pdf(z) / 0.05
    tail_variance = 1 + z * shortfall - shortfall**2
    expected = {
        "mean": 1 / m,
        "median": np.pi / 2 / m,
        "var": 0.95 * 0.05 / norm.pdf(z) ** 2 / m,
        "expected_shortfall": (tail_variance + 0.95 * (shortfall - z) ** 2) / (0.05 * m),
    }
    for name, variance in expected.items():
        assert row[f"{name}_std_err"] == pytest.approx(variance**0.5, rel=0.3)
    assert row["expected_shortfall"] == pytest.approx(
        10 + shortfall, abs=3 * row["expected_shortfall_std_err"]
    )


def test_copies_within_a_block_add_no_precision():
    copied, blocks = np.repeat(NORMAL[:400], 25), np.repeat(np.arange(400), 25)
    assert tail_table(copied, [0.9], blocks)["mean_std_err"][0] == pytest.approx(1 / 20, rel=0.15)
    assert tail_table(copied, [0.9], blocks * 0).filter(like="std_err").isna().all(axis=None)


def test_convergence_ends_at_the_table():
    path = convergence(NORMAL, 0.99)
    assert path.iloc[-1].to_dict() == tail_table(NORMAL, [0.99]).iloc[0][path.columns].to_dict()
    assert path["var"][0] == np.sort(NORMAL[:500])[-5]


@pytest.mark.parametrize("draws", [NORMAL, np.zeros(5), np.array([1.0, 2.0]), np.arange(170) / 7919])
def test_the_histogram_holds_every_draw(draws):
    bars = histogram(draws)
    assert bars["draws"].sum() == len(draws) and len(bars) <= 60
    width = bars["upper"] - bars["lower"]
    assert np.allclose(width, width[0]) and width[0] > 0


def test_rates_on_a_lattice_fill_bars_evenly():
    assert set(histogram(np.arange(170) / 7919)["draws"][:-1]) == {3}


def test_degenerate_input():
    assert np.isnan(tail_table(np.append(np.zeros(99), 1), [0.99])["var_multiple"][0])
    with pytest.raises(DataError, match="finite"):
        tail_table(np.array([1, np.nan]), [0.99])
    with pytest.raises(ConfigError, match="between 0 and 1"):
        tail_table(NORMAL, [99])
