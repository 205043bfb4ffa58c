"""The output folder that each release wrote can be opened, scored with and continued.

These tests use public and released names alone, so that they hold wherever the code is moved.
"""

import json
import shutil
from io import StringIO

import pandas as pd
import pytest

import cardrisk
import released
from cardrisk.cli import main
from cardrisk.registry.flavor import _load_pyfunc

MODELS = ("transition", "hazard", "balance_ratio", "exposure", "lgd")
#: The accounts that each release scored, by state.
SCORED = {"374ef10": [128, 288, 7], "cfdddf9": [228, 597, 12]}
#: Back-tests for which a release's data has too few quarters, now that the pandemic is left out by default.
TOO_SHORT = {"cfdddf9": {"recovery_backtest", "lgd_backtest"}}


@pytest.fixture(scope="module", params=released.RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def folder(release, tmp_path_factory):
    """For the tests that only read."""
    return released.unpack(tmp_path_factory.mktemp("release"), release)


def table(spark, folder, name):
    return spark.read.format("delta").load(str(folder / "tables" / name))


def assert_predicts_as_released(model, folder, name):
    then = json.loads((folder / "predictions.json").read_text())[name]
    rows, expected = (
        pd.read_json(StringIO(json.dumps(then[part])), orient="table") for part in ("rows", "predictions")
    )
    pd.testing.assert_frame_equal(model.predict(rows)[list(expected)], expected, rtol=1e-9, atol=1e-12)


def test_every_result_opens(release, folder):
    results = cardrisk.Results.open(folder)
    assert results.names == sorted(file.stem for file in folder.glob("results/*.csv"))
    assert released.missing_columns(results, release) == []
    assert results["score_summary"]["accounts"].tolist() == SCORED[release]
    assert results.report.exists()
    assert results.skipped("allowance") is None


def test_every_table_opens(spark, release, folder):
    names = [name for record in released.steps(release).values() for name in record["tables"]]
    rows = {name: table(spark, folder, name).toArrow().num_rows for name in names}
    counted = cardrisk.Results.open(folder)["data_quality"].set_index("rule")["rows"]
    assert sorted(rows) == sorted(path.name for path in folder.glob("tables/*"))
    assert (rows["received"], rows["tradelines"]) == (counted["input rows"], counted["accepted"])
    assert rows["scores"] == sum(SCORED[release])


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_predicts_what_it_did(folder, name):
    assert_predicts_as_released(_load_pyfunc(str(folder / f"models/{name}.json")), folder, name)


def test_the_recovery_model_is_the_one_inside_lgd(folder):
    inside = _load_pyfunc(str(folder / "models/lgd.json")).model.recovery
    assert type(inside).from_json((folder / "models/recovery.json").read_text()) == inside


@pytest.mark.parametrize("name", MODELS)
def test_a_champion_loads_through_mlflow_and_predicts_what_it_did(folder, name, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
    assert_predicts_as_released(mlflow.pyfunc.load_model(f"models:/cardrisk_{name}@champion"), folder, name)


# One copy goes through what a user would do after an upgrade, each fixture building on the one before.


@pytest.fixture(scope="module")
def used(spark, release, tmp_path_factory):
    return released.unpack(tmp_path_factory.mktemp("used"), release)


@pytest.fixture(scope="module")
def scored(spark, used):
    """The scores before and after `cardrisk score`."""
    before = table(spark, used, "scores").toPandas().set_index("account_id")
    shutil.rmtree(used / "tables/scores")
    main(["score", str(used / "demo.yaml")])
    return before, table(spark, used, "scores").toPandas().set_index("account_id")


@pytest.fixture(scope="module")
def continued(used, scored):
    (july,) = used.glob("later/*")
    shutil.move(july, used / "data/tradelines")
    return cardrisk.run(used / "demo.yaml")


@pytest.mark.deploy
def test_the_champions_give_the_scores_that_they_did(scored):
    before, after = scored
    columns = ["as_of", "state", "pd", "ead", "horizon_months", "models"]
    assert set(before) <= set(after)
    pd.testing.assert_frame_equal(after.loc[before.index, columns], before[columns], rtol=1e-9)


@pytest.mark.deploy
def test_a_plain_rerun_takes_one_more_month_to_the_report(spark, release, folder, continued):
    rows = sum(len(pd.read_parquet(file)) for file in continued.folder.glob("data/tradelines/*"))
    assert continued["data_quality"].set_index("rule").loc["input rows", "rows"] == rows
    last = table(spark, continued.folder, "tradelines").agg({"as_of": "max"}).first()[0]
    assert [f"{last:%Y-%m}"] == [file.stem for file in folder.glob("later/*")]
    lacking = {name.partition(".")[0] for name in released.missing_columns(continued, release)}
    assert lacking <= TOO_SHORT.get(release, set()) and all(map(continued.skipped, lacking))
    assert continued.report.read_text() != (folder / "report.html").read_text()

    runs, old_runs = (
        set(results["lineage"].query("kind == 'MLflow run'")["version"])
        for results in (continued, cardrisk.Results.open(folder))
    )
    assert len(runs) >= len(old_runs) and not runs & old_runs


@pytest.mark.deploy
def test_the_champions_carry_a_stress_run(release, folder, continued):
    results = cardrisk.run(continued.folder / "demo.yaml", "stress", ["registry.use=champion"])

    then = cardrisk.Results.open(folder)
    for name in ("transition_coefficients", "balance_ratio_coefficients", "hazard_coefficients"):
        pd.testing.assert_frame_equal(results[name][list(then[name])], then[name])
    headlines = ("scenario_losses", "scenario_summary", "hazard_forecast", "loss_distribution")
    assert released.missing_columns(results, release, (*headlines, "capital", "allowance")) == []
    rates = results["scenario_summary"].set_index("scenario")["nine_quarter_loss_rate"]
    assert 0 < rates["baseline"] < rates["adverse"] < 1
