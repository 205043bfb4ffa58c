"""Default settings fit every model on a small book with a short, calm history."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
import small_bank
from cardrisk.errors import FitError

FITS = ("transition", "balance_ratio", "hazard", "exposure", "recovery", "lgd")
USES = ("hazard_forecast", "default_monte_carlo", "capital")


@pytest.mark.parametrize(
    ("accounts", "first", "last", "step", "seed"),
    [
        (2000, "2020-01", "2023-12", 6, 4),
        (1000, "2016-01", "2019-12", 3, 6),
        (1000, "2022-01", "2025-12", 12, 8),
        (1000, "2024-01", "2025-12", 1, 10),
    ],
)
def test_every_model_fits(spark, tmp_path, accounts, first, last, step, seed):
    rows = small_bank.tradelines(accounts, first, last, seed).assign(product="classic")
    frames = rows, small_bank.unemployment(), small_bank.recoveries(first, last, seed)
    config = small_bank.config(tmp_path, *frames, panel={"step_months": step}, registry={"enabled": False})
    backtests = ("transition_backtest", "balance_ratio_backtest", "hazard_backtest", "exposure_backtest")
    for name in (*backtests, *USES):
        results = cardrisk.run(config, name, ["stress.monte_carlo.draws=1000"])
    assert {name: results.skipped(name) for name in (*FITS, *backtests, *USES) if results.skipped(name)} == {}
    assert np.isfinite(results["transition_coefficients"][["coef", "std_err"]]).all(axis=None)
    assert 0 < results["hazard_forecast"]["cumulative_pd"].iloc[-1] < 1


def test_the_default_formula_is_shrunk_where_the_same_one_of_the_user_is_refused(spark):
    rows = small_bank.tradelines(2000, "2020-01", "2023-12", 4)
    panel = cardrisk.Panel(rows, macro={"unemployment": small_bank.unemployment()})
    model = cardrisk.fit_transition(panel)
    assert "unemployment" in model.formula
    assert model._saved.fits["current_low"].penalised
    with pytest.raises(FitError, match=r"from current low: .* cannot tell apart the effects of '.+', '.+'"):
        cardrisk.fit_transition(panel, model.formula)


def test_terms_that_collide_are_named_and_the_economy_goes_first(spark, caplog):
    rows = small_bank.tradelines(2000, "2018-01", "2019-06").assign(twice=lambda table: 2 * table["apr"])
    panel = cardrisk.Panel(rows, macro={"unemployment": small_bank.unemployment()})
    cardrisk.fit_transition(panel, "apr + twice")
    assert "cannot tell 'twice' from 'apr'" in caplog.text.lower()
    # Two steps leave room for one term that varies only by date.
    fitted = cardrisk.fit_transition(panel)._saved
    dropped = fitted.fits["current_low"].dropped
    assert dropped["unemployment"] == dropped["unemployment_change"] == "collinear"
    assert "unemployment" in fitted.variables


def test_recoveries_that_trend_are_held_and_do_not_stop_the_book(spark, tmp_path):
    ends = pd.period_range("2016-01", "2019-12", freq="Q").end_time.date
    noise = np.random.default_rng(0).normal(0, 0.1, 16)
    flows = pd.DataFrame(
        {"quarter_end": ends, "charge_offs": 1000.0, "recoveries": 20 * 1.2 ** np.arange(16) + noise}
    )
    rows = small_bank.tradelines(500, "2018-01", "2019-12")
    results = cardrisk.run(small_bank.config(tmp_path, rows, small_bank.unemployment(), flows), "lgd")
    assert results["recovery_fit"]["specification"].tolist() == [0]
    assert results["notes"]["text"].str.contains("not stationary.*Recoveries are held at").any()
