"""The rows that rest on stored sums, against real runs with that one thing changed."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
import small_bank
from cardrisk import months
from cardrisk.config import Config
from cardrisk.lgd.model import LgdModel
from cardrisk.sensitivity.assumptions import _recovering
from cardrisk.stages.plan import plan
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.stored import Stored

FIRST, LAST = "2018-01", "2024-12"
FIGURES = ["allowance", "adjusted_allowance", "nine_quarter_loss_rate", "severe_nine_quarter_loss_rate"]
OVERLAY = {"amount": 1000, "reason": "A test", "owner": "Risk", "expires": "2030-01"}
ALLOWANCE = {"min_defaults": 3, "life_months": 48, "overlays": [OVERLAY]}


@pytest.fixture(scope="module")
def flows():
    return small_bank.recoveries(FIRST, LAST)


@pytest.fixture(scope="module")
def config(spark, tmp_path_factory, flows):
    rows = small_bank.tradelines(600, FIRST, LAST).drop(columns=["apr", "finance_charge"], errors="ignore")
    settings = {
        "allowance": ALLOWANCE,
        "models": {"transition": {"formula": "utilization_band + unemployment + unemployment_change"}},
        "registry": {"enabled": False},
        "storage": {"format": "parquet"},
    }
    return small_bank.config(
        tmp_path_factory.mktemp("bank"), rows, small_bank.unemployment(), flows, **settings
    )


@pytest.fixture(scope="module")
def rows(config):
    results = cardrisk.run(config, "sensitivities")
    # A stored run refuses to start Spark.
    work = Stored(Config.load(config))
    bring_up_to_date(plan("sensitivities", work.config)[-1], work)
    assert work.recomputed["sensitivities"][0].files and not work.recomputed["sensitivities"][0].notes
    np.testing.assert_array_equal(results["sensitivities"].loc[0, FIGURES].astype(float), figures(results))
    return results["sensitivities"].set_index(["assumption", "value"])[FIGURES].sort_index()


def figures(results):
    booked = results["allowance"].iloc[-1]
    return [*booked[FIGURES[:2]], *results["scenario_summary"]["nine_quarter_loss_rate"]]


def rerun(config, *overrides):
    for step in ("allowance", "losses"):
        results = cardrisk.run(config, step, [*overrides, "sensitivities.enabled=false"])
    assert "paydown_alternatives" not in results
    return figures(results)


@pytest.mark.parametrize(
    ("row", "override"),
    [
        (("paydown", "lifo"), "allowance.paydown=lifo"),
        (("interest_rate", "23% a year"), "allowance.finance_charge_rate=0.23"),
        (("anchor", "none"), "stress.anchor=none"),
    ],
)
def test_a_row_equals_a_run_with_that_setting(config, rows, row, override):
    np.testing.assert_allclose(rows.loc[row], rerun(config, override), rtol=1e-8)
    assert abs(rows.loc[row, "allowance"] / rows.loc[("base", "as run"), "allowance"] - 1) > 1e-3


def test_the_fixed_rate_equals_a_run_at_the_rate_that_it_names(config, rows):
    value = next(value for value in rows.loc["paydown"].index if value.startswith("fixed"))
    rate = float(value.split()[2].removesuffix("%")) / 100
    found = rerun(config, "allowance.paydown=fixed", f"allowance.monthly_rate={rate:g}")
    np.testing.assert_allclose(rows.loc["paydown", value], found, rtol=1e-8)


def test_more_recoveries_equal_a_run_on_a_file_with_more(config, rows, flows, tmp_path):
    scaled = _recovering(lgd_model(cardrisk.run(config, "lgd")), 1.25)
    flows.assign(recoveries=1.25 * flows["recoveries"]).to_csv(tmp_path / "more.csv", index=False)
    found = rerun(config, f"recoveries.path={tmp_path / 'more.csv'}")
    refitted, path = lgd_model(cardrisk.Results.open(config["output"])), np.linspace(4, 9, 60)
    origin = months.index(LAST)
    np.testing.assert_allclose(*(own.step_lgd(path, origin - 23, origin, 6, 5) for own in (scaled, refitted)))
    # The rerun also scales the response again, since the anchor's losses are net of recoveries.
    np.testing.assert_allclose(rows.loc["recoveries", "25% more"], found, rtol=1e-4)


def lgd_model(results):
    return LgdModel.from_json((results.folder / "models/lgd.json").read_text())


def test_the_pandemic_kept_comes_close_to_a_run_that_keeps_it(config, rows):
    found, base = pd.Series(rerun(config, "exclude=[]"), FIGURES), rows.loc["base", "as run"]
    np.testing.assert_allclose(rows.loc["pandemic", "kept"], found, rtol=0.01)
    assert (found / base - 1).abs().max() > 0.1
