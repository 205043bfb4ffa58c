"""The evidence on a projection, and the verdict that it gets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import Config
from cardrisk.errors import ConfigError
from cardrisk.projection.stress import project
from cardrisk.projection.verdict import Evidence, direction, out_of_time
from cardrisk.registry.settings import RegistrySettings
from cardrisk.registry.verdicts import projection_verdict
from projection import toy_book as toy

BOUNDS = RegistrySettings().bounds("projection")


def backtest(losses=1.0, balance=1.0, defaults=5000, fits=("all_periods", "up_to_start")):
    """Only the last step of the fit up to the start misses."""
    rows = pd.DataFrame(
        [(fit, "2023-09-30", end) for fit in fits for end in ("2024-09-30", "2025-12-31")],
        columns=["fit", "start", "period_end"],
    ).assign(actual_defaults=defaults, actual_gross_loss=900.0 * defaults, actual_balance=1e7)
    misses = (rows["fit"] == "up_to_start") & (rows["period_end"] == "2025-12-31")
    return rows.assign(
        projected_gross_loss=rows["actual_gross_loss"] * np.where(misses, losses, 1),
        projected_balance=rows["actual_balance"] * np.where(misses, balance, 1),
    )


def judged(bounds=BOUNDS, **given):
    return projection_verdict(out_of_time(backtest(**given), "Too short a history."), bounds)


@pytest.mark.parametrize(
    ("given", "outcome", "words"),
    [
        (
            {"losses": 1.1, "balance": 0.95},
            "passes",
            "2023-09 to 2025-12, out of time. Its losses were 1.10 times the actual, where 0.85 to 1.15 passes.",
        ),
        ({"losses": 0.8}, "fails", "losses were 0.80"),
        ({"balance": 1.68}, "fails", "balance was 1.68 times the actual, where 0.9 to 1.1 passes"),
        (
            {"losses": 0.8, "defaults": 50},
            "inconclusive",
            "50 defaults, chance alone could put the losses at 0.67 to 1.49",
        ),
        ({"losses": 0.5, "defaults": 50}, "fails", "losses were 0.50"),
        ({"losses": 0.0, "defaults": 50}, "fails", "losses were 0.00"),
        ({"losses": 0.8, "balance": 1.2, "defaults": 50}, "fails", "covers the miss in losses"),
        ({"defaults": 50}, "passes", "the test of losses is weak"),
        ({"defaults": 0}, "not tested", "No balance defaulted"),
        ({"defaults": 0, "balance": 0.7}, "fails", "balance was 0.70"),
        ({"fits": ["all_periods"]}, "not tested", "Too short a history."),
    ],
)
def test_the_last_step_out_of_time_decides(given, outcome, words):
    found, finding = judged(**given)
    assert found == outcome and words in finding


def test_a_large_book_that_passes_has_no_word_on_chance():
    assert "chance" not in judged()[1]


def test_chance_seldom_fails_a_projection_that_is_right():
    rng, outcomes = np.random.default_rng(0), []
    for defaults in rng.poisson(60, 4000):
        losses = 60 / rng.exponential(1, defaults).sum()
        evidence = Evidence(losses=losses, balance=1, defaults=defaults, span="a year")
        outcomes.append(projection_verdict(evidence, BOUNDS)[0])
    assert outcomes.count("fails") / len(outcomes) == pytest.approx(0.046, abs=0.015)
    assert outcomes.count("inconclusive") / len(outcomes) > 0.3


def test_the_limits_are_settings(tmp_path):
    def bounds(text):
        config = Config.load(
            {"output": tmp_path, "tradelines": {"path": "a.csv"}}, [f"registry.thresholds.projection={text}"]
        )
        return config.registry.bounds("projection")

    assert judged(bounds("{losses: [0.7, null]}"), losses=0.8, balance=2)[0] == "passes"
    assert judged(bounds("{balance: [0.99, 1.01]}"), balance=1.02)[0] == "fails"
    with pytest.raises(ConfigError, match="judged by losses and balance, and not by loss"):
        bounds("{loss: [0.5, 2]}")


@pytest.mark.parametrize(
    ("slope", "rise", "is_wrong"), [(0.1, 0.2, False), (-0.1, 0.2, True), (0.1, -0.02, False)]
)
def test_lower_losses_under_higher_unemployment_fail_a_projection_that_back_tests_well(
    caplog, slope, rise, is_wrong
):
    scenarios = {"baseline": toy.paths(0), "other": toy.paths(rise)}
    summary = project(toy.book(toy.cyclical_models(slope)), scenarios, 27).summary
    evidence = out_of_time(backtest(), "") | direction(scenarios, summary, toy.ORIGIN)
    outcome, finding = projection_verdict(evidence, BOUNDS)
    assert (outcome == "fails") == ("worse economy of 'other'" in finding) == is_wrong
    assert ("higher under other than in the baseline" in caplog.text) == is_wrong


@pytest.mark.parametrize(
    ("gaps", "is_worse"),
    [
        ([-0.2] * 3 + [4] * 24, True),
        ([3] * 21 + [-0.5] * 6, True),
        ([0.5] * 3 + [-1] * 24, False),
        ([-1] * 13 + [1] * 14, False),
        ([0] * 27, False),
    ],
)
def test_a_worse_economy_may_dip_under_the_baseline(gaps, is_worse):
    baseline = toy.paths(0)
    rates, first = baseline.series["unemployment"].copy(), toy.ORIGIN + 1 - baseline.first_month
    rates[..., first : first + 27] += gaps
    scenarios = {"baseline": baseline, "other": replace(baseline, series={"unemployment": rates})}
    summary = pd.DataFrame({"scenario": list(scenarios), "horizon_months": 27, "net_loss": [100.0, 90.0]})
    found = direction(scenarios, summary, toy.ORIGIN)
    assert (found.wrong_sign, found.wrong_sign_ratio) == (("other", 0.9) if is_worse else (None, None))
