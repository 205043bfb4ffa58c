from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.allowance.losses import (
    Reversion,
    RevertingPaths,
    allowance_tables,
    lifetime_losses,
    scenario_weights,
)
from cardrisk.allowance.paydown import Paydown
from cardrisk.errors import ConfigError, FitError
from cardrisk.macro import Lags
from cardrisk.scenarios.paths import Paths
from cardrisk.validation.possible import require_possible
from projection import toy_book as toy

ENDS = toy.ORIGIN + 6 * np.arange(1, 6)


def reversion(forecast=12, months=12):
    return Reversion(toy.ORIGIN, 6, forecast, months, toy.macro(), [toy.ORIGIN - 6, toy.ORIGIN])


def test_constant_rates_give_a_geometric_series():
    models = toy.models(odds="1")
    fit = models.transition.fits["current_low"]
    alike = models.transition.model_copy(
        update={"fits": dict.fromkeys(models.transition.fits, fit), "lateness": {}}
    )
    ready = toy.book(replace(models, transition=alike), periods=20, with_defaulted=False)
    paydown = Paydown.fixed(0.05, 6, 20, 120, months_to_default=0)
    segments, (loss,) = lifetime_losses(ready, toy.paths(), reversion(), paydown, 120)
    odds = np.exp([0, -0.5, -1.5, -2, -3])
    default, kept = odds[3] / odds.sum(), odds[:3].sum() / odds.sum() * 0.95**6
    rate = 0.8 * 0.9 * default * np.mean(0.95 ** np.arange(1, 7)) * (1 - kept**20) / (1 - kept)
    np.testing.assert_allclose(loss.sum(axis=1), rate * segments["balance"])
    assert segments["balance"].sum() == pytest.approx(toy.cells()["balance"].sum())
    np.testing.assert_allclose(segments["average_life_months"], (1 - 0.95**120) / 0.05)
    _, (short,) = lifetime_losses(ready, toy.paths(), reversion(), paydown, 9)
    np.testing.assert_allclose(short.sum(axis=1), loss[:, 0] + loss[:, 1] / 2)


def test_a_defaulter_has_missed_its_last_payments():
    shares = Paydown.fixed(0.5, 1, 5, 5, months_to_default=3).shares(pd.Series(["delinquent"]))
    assert shares.tolist() == [[1, 1, 1, 0.5, 0.25]]


def test_drivers_revert_without_a_false_fall_in_their_change():
    def driver(name, rule):
        paths = RevertingPaths(**vars(toy.paths()), reversion=rule)
        return paths.driver(name, toy.REGIONS, ENDS, Lags())[0]

    share = np.array([1, 1, 1 - 3.5 / 12, 1 - 9.5 / 12, 0])
    np.testing.assert_allclose(driver("unemployment_change", reversion())[0], share * [0.45, *[1.35] * 4])
    at_once = driver("unemployment", reversion(months=0))
    np.testing.assert_allclose(at_once, [[4, 4.9, 4, 4, 4], [6, 7.8, 6, 6, 6]])


def test_a_scenario_counts_only_within_the_forecast():
    ready, paydown = toy.book(), Paydown.fixed(0.05, 6, toy.STEPS, 30, 3)
    calm, rising, late = toy.paths(0), toy.paths(), toy.paths(0)
    late.series["unemployment"][..., toy.ORIGIN + 13 - late.first_month :] = 20
    found = [lifetime_losses(ready, p, reversion(), paydown, 30)[1].sum() for p in (calm, late, rising)]
    assert found[0] == found[1] != found[2]
    _, together = lifetime_losses(ready, Paths.side_by_side([calm, late, rising]), reversion(), paydown, 30)
    np.testing.assert_allclose(together.sum(axis=(1, 2)), found)


def test_observed_curves_borrow_and_extrapolate_by_name():
    rows = [("current_low", k, 50, 100.0, 100 * 0.5**k) for k in (1, 2, 3)] + [
        ("delinquent", 1, 50, 1e-9, 1e-9)
    ]
    defaulted = pd.DataFrame(rows, columns=["from_state", "steps", "defaults", "balance", "unpaid"])
    # Half of the dollars vanish after the first month, which is not repayment.
    everyone = pd.DataFrame(
        {"from_state": "current_low", "months": [1, 2], "before": [100, 40], "unpaid": [80, 32]}
    )
    found = Paydown.observed(defaulted, everyone, 5, 600, 30)
    halves = 0.5 ** np.arange(1, 6)
    np.testing.assert_allclose(found.shares(pd.Series(["delinquent", "current_high"])), [2 * halves, halves])
    basis = found.at_default.query("from_state == 'delinquent'")["basis"]
    assert basis.str[:3].tolist() == ["own", "all", "all", "ext", "ext"]
    assert found.life["current_low"] == pytest.approx(5)
    with pytest.raises(FitError, match="no period has 500 defaults"):
        Paydown.observed(defaulted, everyone, 5, 600, 500)


def test_accounts_that_have_defaulted_lose_their_curves():
    paydown = Paydown.fixed(0.05, 6, 20, 120, 3)
    segments, (loss,) = lifetime_losses(toy.book(periods=20), toy.paths(0), reversion(), paydown, 120)
    found = pd.Series(loss.sum(axis=1)).groupby(segments["state"]).sum()
    assert found[["default", "cured"]].tolist() == pytest.approx([2e6 * 0.8 * 0.9, 5e6 * 0.18 * 0.9])


@pytest.mark.parametrize("rate", [12.16, -0.01, np.nan])
def test_an_impossible_allowance_stops_the_run(rate):
    with pytest.raises(FitError, match=r"allowance\.csv would give .* impossible"):
        require_possible("allowance", pd.DataFrame({"allowance": [1.0], "allowance_rate": [rate]}))


def test_scenarios_are_weighted():
    segments = pd.DataFrame({"state": ["a", "b"], "balance": [300.0, 100], "average_life_months": [10.0, 30]})
    losses = {"base": np.array([[1.0, 2], [3, 4]]), "bad": np.array([[10.0, 10], [10, 20]])}
    whole, parts, _ = allowance_tables(segments, losses, {"base": 0.75, "bad": 0.25})
    assert whole.iloc[-1].tolist() == ["weighted", 1, 400, 20, 0.05, 15]
    assert parts.groupby("scenario", sort=False)["allowance"].sum().tolist() == whole["allowance"].tolist()
    losses["bad"][0, 0] = np.nan
    assert allowance_tables(segments, losses, {"base": 1, "bad": 0})[0]["allowance"].isna().tolist() == [
        0,
        1,
        1,
    ]
    assert scenario_weights(None, ["base", "bad"]) == {"base": 1, "bad": 0}
    with pytest.raises(ConfigError, match="Did you mean 'base'"):
        scenario_weights({"bsae": 1}, ["base", "bad"])
