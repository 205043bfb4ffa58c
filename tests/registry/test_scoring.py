"""The demo's registered models: raw columns in, and the pipeline's own numbers out."""

import shutil
import socket

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk.cli import main
from cardrisk.errors import ConfigError, DataError, SetupError
from cardrisk.kinds import KINDS
from cardrisk.panels.raw_accounts import with_state_and_drivers
from cardrisk.registry import scorers


def saved(demo, name):
    return scorers.from_json((demo.folder / f"models/{name}.json").read_text())


@pytest.fixture(scope="module")
def copy(demo, tmp_path_factory):
    """The demo's config, writing to a second folder that shares a copy of its registry and has none of its runs.

    The folder starts with the demo's results and tables, to spare reading the data again.
    """
    folder, registry = (
        tmp_path_factory.mktemp("copy") / "out",
        tmp_path_factory.mktemp("registry") / "shared.db",
    )
    shutil.copytree(
        demo.folder, folder, ignore=shutil.ignore_patterns("data", "tables", "mlflow.db", "mlruns")
    )
    shutil.copy(demo.folder / "mlflow.db", registry)
    overrides = [f"output={folder}", f"storage.path={demo.folder / 'tables'}"]
    return demo.folder / "demo.yaml", [*overrides, f"mlflow.registry_uri=sqlite:///{registry}"]


def test_pandas_gives_the_states_and_drivers_that_spark_does(demo, demo_table):
    rows = demo_table("snapshots").where("state != 'default'").toPandas()
    drivers = [name for name in rows if name.endswith("_band")]
    drivers += ["vintage", "reperforming", "fourth_quarter", "utilization", "age_months"]
    found = with_state_and_drivers(rows.drop(columns=drivers), saved(demo, "transition").panel)
    pd.testing.assert_frame_equal(found[drivers], rows[drivers], check_dtype=False)
    assert (found["from_state"] == rows["state"]).all()


@pytest.mark.parametrize("month", range(1, 13))
def test_an_account_has_one_pd_in_every_month(demo, month):
    """A six-month step from November shares five of its months with the one from December."""
    model, share = saved(demo, "transition"), abs(month - 6) / 6
    row = scorers.example(model).assign(as_of=pd.Timestamp(2010, month, 28))
    june, december, expected = (
        scorers.predict(model, row.assign(fourth_quarter=s))["pd"].item() for s in (0, 1, share)
    )
    assert june != pytest.approx(december, rel=0.01)
    assert scorers.predict(model, row)["pd"].item() == pytest.approx(expected, rel=1e-12)


def test_the_survival_model_scores_raw_columns_as_it_does_its_panel(demo, demo_table):
    model = saved(demo, "hazard")
    panel = demo_table("survival").where("duration > 0 and as_of = '2009-06-30'")
    opened = demo_table("tradelines").select("account_id", "opened_on").distinct()
    rows = panel.join(opened, "account_id").toPandas().assign(**dict.fromkeys(model.macro_variables, 0.5))
    raw = rows[scorers.required(model)]
    assert not {"duration", "vintage", "behaviour_missing"} & set(raw)
    np.testing.assert_allclose(scorers.predict(model, raw)["pd"], model.predict(rows))


def test_accounts_that_cannot_be_scored_are_named(demo):
    model = saved(demo, "transition")
    row = scorers.example(model)
    assert scorers.predict(model, row.assign(days_past_due=120.0))["pd"].item() == 1
    with pytest.raises(DataError, match="needs the columns lagged_score"):
        scorers.predict(model, row.drop(columns="lagged_score"))
    with pytest.raises(DataError, match="needs days_past_due"):
        scorers.predict(model, row.assign(days_past_due=np.nan))


@pytest.mark.parametrize("name", KINDS)
def test_each_model_is_a_pyfunc_of_json_with_its_lineage(demo, name, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{demo.folder / 'mlflow.db'}")
    client = mlflow.MlflowClient()
    version = client.get_model_version_by_alias(f"cardrisk_{name}", "challenger")
    loaded, run = mlflow.pyfunc.load_model(version.source), client.get_run(version.run_id)
    example = scorers.example(saved(demo, name))

    pd.testing.assert_frame_equal(loaded.predict(example), scorers.predict(saved(demo, name), example))
    assert loaded.metadata.saved_input_example_info
    assert not [path for path in demo.folder.glob("mlruns/**/*") if path.suffix in (".pkl", ".pickle")]
    assert {"cardrisk.source_sha256", "mlflow.parentRunId"} <= set(run.data.tags)
    tested = {key.replace(".", "_"): v for key, v in run.data.metrics.items() if key.startswith("backtest.")}
    assert tested and tested == {
        key: float(text) for key, text in version.tags.items() if key.startswith("backtest_")
    }
    assert any(key.startswith("input.") and key.endswith(".version") for key in run.data.params)
    assert {"charts", "config.yaml"} <= {file.path for file in client.list_artifacts(version.run_id)}


@pytest.mark.deploy
def test_promotion_scoring_and_stress_from_a_registry_whose_runs_are_elsewhere(spark, demo, copy, capsys):
    conf, overrides = copy
    with pytest.raises(DataError, match=r"no models:/cardrisk_transition@champion: `cardrisk promote`"):
        cardrisk.run(conf, "score", overrides)
    strict = [*overrides, "registry.thresholds.transition={auc: [0.999, null]}"]
    with pytest.raises(SystemExit, match="2"):
        main(["promote", str(conf), "--model", "transition", *(f"--set={each}" for each in strict)])
    assert "not promoted: auc is 0.9" in capsys.readouterr().out
    lenient = [
        *overrides,
        "registry.thresholds.transition={auc: [0.5, null]}",
        "registry.thresholds.projection={}",
    ]
    assert cardrisk.promote(conf, ["transition"], overrides=lenient)["promoted"].all()
    assert cardrisk.promote(conf, force=True, overrides=strict)["promoted"].tolist() == [True] * 5

    # Scores are those of the models as they were fitted, which the paper's method projects.
    paper = cardrisk.run(conf, "losses", [*overrides, "registry.use=champion", "stress.method=paper"])
    first, segments = paper["scenario_losses"].iloc[0], paper["segment_losses"]
    scores = cardrisk.run(conf, "score", overrides)["score_summary"]
    assert scores["accounts"].sum() == first["accounts"]
    assert scores["accounts"] @ scores["mean_pd"] == pytest.approx(first["defaults"], rel=1e-9)
    # The projection lets accounts with no balance draw on their group's mean limit.
    parts = segments.merge(first[["scenario", "period_end"]].to_frame().T)
    scored = parts.loc[parts["level"].isin(scores["state"]), "net_loss"].sum()
    assert scores["expected_loss"].sum() == pytest.approx(scored, rel=2e-3)

    capsys.readouterr()
    used = cardrisk.run(conf, overrides=[*overrides, "registry.use=champion"])
    assert "Fit " not in capsys.readouterr().err
    for name in ("allowance", "scenario_losses", "capital", "loss_distribution", "recovery_coefficients"):
        pd.testing.assert_frame_equal(used[name], demo[name])

    scores = cardrisk.run(conf, "score", [*overrides, "score.ead=exposure"])["score_summary"]
    assert scores["accounts"].sum() == first["accounts"]
    assert 0 < scores["ead"].sum() <= demo["capital"]["ead_before_floor"].iloc[-1] + 1


def test_a_model_fitted_on_other_bands_is_refused(demo):
    from cardrisk.stages.registered import check_panel

    panel = cardrisk.Config.load(demo.folder / "demo.yaml", ["panel.score_edges=[600]"]).panel
    with pytest.raises(ConfigError, match=r"fitted with panel.score_edges: \[560"):
        check_panel(panel, "models:/m/1", saved(demo, "transition"))


@pytest.mark.parametrize(("key", "scheme"), [("mlflow.tracking_uri", "http"), ("dask.scheduler", "tcp")])
def test_an_unreachable_server_stops_the_run_before_any_step(tmp_path, key, scheme):
    (file := tmp_path / "accounts.csv").write_text("account_id,as_of,days_past_due\na,2020-01-31,0\n")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        overrides = [f"{key}={scheme}://127.0.0.1:{ours.getsockname()[1]}", "dask.timeout_seconds=1"]
        with pytest.raises(SetupError, match=key):
            cardrisk.run({"output": tmp_path, "tradelines": {"path": str(file)}}, overrides=overrides)
    assert not (tmp_path / "state.json").exists()


def test_a_model_that_saw_only_high_utilisation_can_score_its_own_example(demo):
    model = saved(demo, "transition")
    model = model.model_copy(update={"fits": {"current_high": model.fits["current_high"]}})
    assert scorers.predict(model, scorers.example(model))["state"].item() == "current_high"
