from datetime import date

import numpy as np
import pandas as pd
import pytest

from cardrisk.capital.default_rates import cohort_rates, followable, long_run_pd
from cardrisk.capital.formula import capital_table, requirement, segment_capital
from cardrisk.capital.pools import pooled
from cardrisk.capital.settings import CapitalSettings
from cardrisk.config import Config
from cardrisk.errors import ConfigError

POOLS = pd.DataFrame(
    {
        "state": ["good", "good", "bad"],
        "transactor": [True, False, False],
        "accounts": [1, 3, 2],
        "balance": [10.0, 90, 80],
        "ead": [100.0, 300, 100],
        "ead_before_floor": [100.0, 250, 100],
        "pd_before_floor": [0.0003, 0.0003, 0.02],
        "pd_basis": "own history",
    }
)


@pytest.mark.parametrize("lgd", [45, 85])
def test_risk_weights_equal_the_published_ones(reference, lgd):
    published = pd.read_csv(reference / "basel_qrre_risk_weights.csv")
    pools = POOLS.iloc[[2] * len(published)].reset_index(drop=True)
    pools = pools.assign(state=pools.index.astype(str), pd_before_floor=published["pd_percent"] / 100)
    found = capital_table(pools, ["state"], lgd / 100, CapitalSettings(pd_floor=0, lgd_floor=0))
    np.testing.assert_allclose(100 * found["risk_weight"][:-1], published[f"lgd_{lgd}"], atol=0.01, rtol=0)


def test_a_certain_outcome_needs_no_capital():
    assert requirement([0, 1], 0.8).tolist() == [0, 0]


def test_floors_bind_by_kind_of_account_and_the_total_adds_up():
    found = capital_table(POOLS, ["state"], 0.4, CapitalSettings(lgd_floor=0.45)).set_index("state")
    # The published weights at an LGD of 45%, for PDs of 0.05%, 0.1% and 2%.
    np.testing.assert_allclose(found["rwa"], [1.51 + 3 * 2.71, 28.92, 1.51 + 3 * 2.71 + 28.92], atol=0.03)
    np.testing.assert_allclose(found["expected_loss"], 0.45 * np.array([0.35, 2, 2.35]))
    assert found.filter(like="binds").to_numpy().tolist() == [[1, 1, 1], [0, 1, 0], [1, 1, 1]]
    assert found.loc["all", ["accounts", "transactors", "ead"]].tolist() == [6, 1, 500]
    assert len(capital_table(POOLS.drop(columns="state"), [], 0.4, CapitalSettings())) == 1


def test_a_pools_figures_are_shared_out_by_the_ead_of_each_level():
    sums = POOLS.iloc[[0, 1, 1, 2], :-2].assign(segment__product=["travel", "travel", "store", "store"])
    pools, split = pooled(sums.assign(ead=[100.0, 100, 200, 100]).reset_index(drop=True), ["state"])
    assert pools[["state", "ead"]].to_numpy().tolist() == [["bad", 100], ["good", 300], ["good", 100]]
    pools = pools.assign(pd_before_floor=[0.02, 0.0003, 0.0003])
    found = segment_capital(pools, split, 0.4, CapitalSettings(lgd_floor=0.45)).set_index("level")
    rwa = {"store": 2 * 2.71 + 28.92, "travel": 1.51 + 2.71}
    assert found["rwa"].to_dict() == pytest.approx({"all": sum(rwa.values()), **rwa}, abs=0.03)
    assert found[["accounts", "balance", "ead"]].to_numpy().tolist() == [
        [9, 270, 500],
        [5, 170, 300],
        [4, 100, 200],
    ]
    np.testing.assert_allclose(found["expected_loss"], 0.45 * np.array([2.35, 2.2, 0.15]))


def outcomes(*rows):
    table = pd.DataFrame(rows, columns=["follow_up", "to_state", "months_followed", "accounts"])
    return table.assign(as_of=date(2007, 12, 31))


def test_vanishing_is_censoring_and_closure_is_not():
    counts = outcomes(
        ("observed", "default", 3, 100),
        ("observed", "closed", 4, 100),
        ("censored", None, 6, 400),
        ("observed", "default", 9, 40),
        ("observed", None, 12, 360),
    )
    assert cohort_rates(counts, [], 12, 6)["default_rate"].item() == pytest.approx(0.1 + 0.8 * 40 / 400)
    assert cohort_rates(counts, [], 12, 6, corrected=False)["default_rate"].item() == pytest.approx(140 / 600)


def test_under_a_year_survivors_default_at_the_later_rate():
    counts = outcomes(
        ("observed", "default", 1, 500), ("observed", "default", 4, 50), ("observed", None, 4, 450)
    )
    assert cohort_rates(counts, [], 4, 1)["default_rate"].item() == pytest.approx(1 - 0.5 * 0.9**5)
    assert cohort_rates(counts, [], 4, 4)["default_rate"].item() == pytest.approx(1 - 0.45**3)


def test_only_starts_with_unbroken_follow_up_count():
    assert followable([0, 6, 12, 24, 30], 6) == (12, [0, 6, 24])
    assert followable([1, 2, 3, 4, 5], 1) == (5, [1])
    assert followable([], 6) == (0, [])


def test_dates_count_alike_and_thin_pools_are_blended_by_name(caplog):
    rows = [(1, "a", 1000, 30), (2, "a", 9000, 90), (1, "none", 500, 0)]
    cohorts = pd.DataFrame(rows, columns=["as_of", "state", "accounts", "defaults"])
    cohorts["default_rate"] = cohorts["defaults"] / cohorts["accounts"]
    found = long_run_pd(
        cohorts, pd.DataFrame({"state": ["a", "none", "new"], "balance": [90, 6, 4]}), ["state"], 20
    )
    np.testing.assert_allclose(found["pd_before_floor"], [0.02, 1 / (500 + 1 / 0.015), 0.015])
    assert found["pd_basis"].tolist() == ["own history", *["blended with the whole book"] * 2]
    assert "10.0% of the book" in caplog.text and "'none', 'new'" in caplog.text


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("capital.segments=[account_id]", "cannot hold account_id"),
        ("capital.segments=[state, state]", "twice"),
        ("allowance.weights={baseline: 0.5, adverse: 0.4}", "sum to 0.9"),
        ("allowance.paydown=fixed", "go together"),
        ("allowance.monthly_rate=0.1", "go together"),
        ("allowance.forecast_months=60", "raise stress.horizon_months"),
    ],
)
def test_impossible_settings_are_refused(setting, message):
    with pytest.raises(ConfigError, match=message):
        Config.load({"output": "out", "tradelines": {"path": "in.csv"}}, [setting])


@pytest.mark.parametrize(("best_estimate", "k"), [(0.82, 0.08), (0.95, 0.0)])
def test_a_defaulted_exposure_needs_what_the_downturn_adds_to_its_best_estimate(best_estimate, k):
    amounts = dict.fromkeys(("balance", "ead", "ead_before_floor"), 100.0)
    pool = {
        "state": "default",
        "transactor": False,
        "accounts": 1,
        "pd_before_floor": 1.0,
        "pd_basis": "in default",
    }
    pools = pd.DataFrame([pool | amounts | {"best_estimate": best_estimate}])
    found = capital_table(pools, ["state"], 0.9, CapitalSettings()).iloc[0]
    assert found[["pd", "k", "rwa", "expected_loss"]].tolist() == pytest.approx(
        [1, k, 1250 * k, 100 * best_estimate]
    )
