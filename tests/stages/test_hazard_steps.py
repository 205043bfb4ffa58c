"""The survival steps, run through the pipeline."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.hazard.forecast import model_rows
from cardrisk.hazard.model import HazardModel
from cardrisk.report.models.hazard import hazard
from hazard.plain_survival import as_pandas, plain_panel, tradelines, up_to_charge_off

ROWS = up_to_charge_off(tradelines(700, seed=2))


def project(folder, rows):
    rows.to_parquet(folder / "in.parquet")
    return {
        "output": folder / "out",
        "tradelines": {"path": folder / "in.parquet"},
        "storage": {"format": "parquet"},
    }


def test_a_rolling_backtest_is_labelled_and_every_row_is_counted(spark, tmp_path):
    config = project(tmp_path, as_pandas(ROWS))
    rolling = ["models.hazard.lag=6", "models.hazard.rolling=true", "validation.segments=[region]"]
    results = cardrisk.run(config, "hazard_backtest", rolling)
    counts = results["data_quality"].set_index("rule")["rows"]
    left_out = results["data_quality"].query("action == 'not at risk'")["rows"].sum()
    assert counts["survival: months at risk"] == len(plain_panel(ROWS, [6])) == len(ROWS) - left_out

    monthly = results["hazard_backtest"].query("model == 'behaviour_6'")
    assert monthly["basis"].tolist() == ["forecast"] * 6 + ["rolling"] * 5
    overall = results["hazard_validation"].query("model == 'behaviour_6' and period == segment == 'all'")
    assert overall["expected"].item() == pytest.approx(monthly["expected"].sum())
    assert overall["basis"].item() == "rolling"
    by_region = results["hazard_validation"].query("model == 'behaviour_6' and segment == 'region'")
    assert by_region.query("period != 'all'").groupby("period")["basis"].first().tolist() == [
        *monthly["basis"]
    ]
    assert "rolling" in results["model_verdicts"].set_index("model").loc["hazard", "finding"]
    residuals = pd.read_parquet(tmp_path / "out/tables/survival_residuals").groupby("model")["log_likelihood"]
    summed = results["hazard_comparison"].set_index("model")["log_likelihood_residual"]
    assert residuals.sum().to_dict() == pytest.approx(summed.to_dict())
    assert "Rolling back-test errors" in [getattr(block, "title", "") for block in hazard(results)]

    true = cardrisk.run(config, "hazard_backtest", ["models.hazard.lag=6"])["hazard_backtest"]
    assert (set(true["basis"]), true["months_ahead"].max()) == ({"forecast"}, 6)

    notes = cardrisk.run(config, "hazard_backtest", ["models.hazard.observation_date=2005-11"])["notes"]
    assert notes["text"].str.contains("behaviour_12 is the same as application").any()


def test_the_forecast_compounds_each_accounts_hazard_under_the_baseline(demo, demo_table):
    model = HazardModel.from_json((demo.folder / "models/hazard.json").read_text())
    curves = demo_table("survival_curves").toPandas().sort_values(["account_id", "as_of"], ignore_index=True)
    rows = model_rows(model, demo_table("tradelines"), months.index("2010-12"), 12).toPandas()
    rows = rows.sort_values(["account_id", "as_of"], ignore_index=True)
    paths = demo["scenario_paths"].query("scenario == 'baseline'").fillna({"region": ""})
    level = paths.assign(month=paths["as_of"].map(months.index)).set_index(["series", "region", "month"])[
        "value"
    ]
    month = rows["as_of"].map(months.index)
    for name in ("unemployment", "interest_rate"):
        late, early = (
            level[name].loc[list(zip(rows["region"], month - lag, strict=True))] for lag in (3, 15)
        )
        rows[name] = late.to_numpy()
        rows[f"{name}_change"] = late.to_numpy() - early.to_numpy()
    expected = 1 - (1 - model.predict(rows)).groupby(rows["account_id"]).cumprod()

    np.testing.assert_allclose(curves["cumulative_pd"], expected, rtol=1e-5)
    summary = demo["hazard_forecast"]
    np.testing.assert_allclose(summary["cumulative_pd"], expected.groupby(month).mean(), rtol=1e-5)
    np.testing.assert_allclose(np.cumprod(1 - summary["hazard"]), summary["survival"])
    stored = demo["hazard_forecast_drivers"].merge(rows.astype({"as_of": str}), on=["region", "as_of"])
    np.testing.assert_allclose(stored["unemployment_change_x"], stored["unemployment_change_y"], atol=1e-9)
    np.testing.assert_allclose(stored["interest_rate_change_x"], stored["interest_rate_change_y"], atol=1e-9)
    assert len(stored) == len(rows)
    chosen = demo["hazard_macro_terms"].query("chosen")["terms"]
    assert " + ".join(chosen).split(" + ") == model.macro_variables
    assert set(summary["accounts"]) == {rows["account_id"].nunique()}


def test_a_term_that_only_the_last_months_leave_undefined_skips_the_forecast(spark, tmp_path):
    rows = as_pandas(ROWS)
    rows["balance"] = rows["balance"].where(rows["as_of"] == rows["as_of"].max(), rows["balance"].abs() + 1)
    config = project(tmp_path, rows)
    results = cardrisk.run(config, "hazard_forecast", ["models.hazard.behaviour=log(lagged_balance)"])
    assert "log(lagged_balance) is infinite" in results.skipped("hazard_forecast")


def test_without_monthly_rows_the_model_is_skipped_unless_named(spark, tmp_path):
    rows = as_pandas(ROWS)
    config = project(tmp_path, rows[rows["as_of"].map(lambda day: day.month % 6 == 0)])
    results = cardrisk.run(config, "hazard")
    assert "monthly tradelines" in results.skipped("hazard")
    assert "monthly tradelines" in next(hazard(results)).text
    with pytest.raises(DataError, match=r"models\.hazard: .*monthly tradelines"):
        cardrisk.run(config, "survival", ["models.hazard.lag=6"])
    assert "enabled is false" in cardrisk.run(config, "hazard", ["models.hazard.enabled=false"]).skipped(
        "hazard"
    )
