"""Sweeps on real Dask clusters and a real MLflow store."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk.equilibrium.solve import welfare_change
from cardrisk.equilibrium.sweeps import pictures
from cardrisk.equilibrium.sweeps.plan import Design
from cardrisk.equilibrium.sweeps.points import Outcome, Point, points, solve_point, table
from cardrisk.equilibrium.sweeps.settings import SweepConfig
from cardrisk.equilibrium.sweeps.store import Store
from cardrisk.errors import ConfigError
from cardrisk.report.blocks import figure
from cardrisk.runtime.settings import MlflowSettings
from cardrisk.runtime.tracking import Tracker
from cardrisk.settings_file import load_settings

CONF = Path(__file__).parents[3] / "conf" / "sweeps"


def planned(**design):
    return points(load_settings(Design, design))


def stored(output):
    return {path.name: path.stat().st_mtime_ns for path in (output / "points").glob("?" * 20 + ".json")}


def test_lists_move_in_step_and_grids_cross():
    lists = {"both": {"stigma": [1, 2], "flag_exit_prob": ["1/4", "1/8"], "credit_limit": 0.5}}
    found = planned(
        base={"loan_cost": 0.04}, lists=lists, grid={"stigma": [1, 2], "means_test": [None, 0.04]}
    )
    assert [point.case for point in found] == [
        "base",
        "stigma=1 flag_exit_prob=0.25 credit_limit=0.5",
        "stigma=2 flag_exit_prob=0.125 credit_limit=0.5",
        *(f"stigma={stigma} means_test={test}" for stigma in (1, 2) for test in (None, 0.04)),
    ]
    assert {point.values["loan_cost"] for point in found} == {0.04}


def test_a_sobol_sample_is_even_seeded_and_extends():
    ranges = {"stigma": [1, 2], "loan_cost": [0, 0.1]}
    sample = planned(sobol={"points": 16, "ranges": ranges})
    stigmas = np.array([point.values["stigma"] for point in sample[1:]])
    assert sorted((16 * (stigmas - 1)).astype(int)) == list(range(16))
    assert planned(sobol={"points": 21, "ranges": dict(reversed(ranges.items()))})[:17] == sample
    assert planned(sobol={"points": 16, "ranges": ranges}, seed=1) != sample


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "nothing to sweep"),
        ({"grid": {"stigmaa": [1]}}, "Did you mean 'stigma'"),
        ({"grid": {"discount": [0.9, 1.2]}}, "discount = 1.2"),
        ({"grid": {"stigma": [float("nan")]}}, "finite"),
        ({"grid": {"stigma": []}}, "stigma has no values"),
        ({"grid": {"stigma": list(range(400)), "exemption": list(range(400))}}, "160,000 points"),
        ({"lists": {"a": {"stigma": [1, 2], "exemption": [1, 2, 3]}}}, "lists.a needs lists of one length"),
        ({"cases": {"base": {"stigma": 1}}}, "'base' is taken"),
        ({"cases": {"wide": {"productivity_gap": 2}}}, "cases.wide: productivity_gap"),
        ({"sobol": {"points": 4, "ranges": {"stigma": [-1, 1]}}}, "stigma = -1"),
    ],
)
def test_mistakes_stop_a_sweep_before_it_starts(tmp_path, design, message):
    with pytest.raises(ConfigError, match=message):
        cardrisk.sweep({"output": tmp_path / "out", **design})
    assert not (tmp_path / "out").exists()


def test_the_shipped_tables_are_the_rows_of_the_reference(reference):
    def parameters(case):
        settings = [] if case == "benchmark" else [f"cases.row.{setting}" for setting in case.split()]
        return tuple(points(load_settings(Design, {"cases": {"row": {}}}, settings))[1].values.items())

    configs = [load_settings(SweepConfig, CONF / f"table{number}.yaml") for number in (5, 6, 7)]
    shipped = {tuple(point.values.items()) for config in configs for point in points(config)}
    assert shipped == set(map(parameters, pd.read_csv(reference / "equilibrium.csv")["case"]))


@pytest.mark.parametrize(("name", "count"), [("sobol", 201), ("single-factors", 56), ("exclusion", 11)])
def test_the_other_shipped_sweeps_load(name, count):
    assert len(points(load_settings(SweepConfig, CONF / f"{name}.yaml"))) == count


def test_the_store_knows_what_is_left(tmp_path):
    base, again, failed, crashed, damaged = design = planned(grid={"stigma": [0.96, 1, 2, 3]})
    store = Store(tmp_path)
    assert store.pending(design) == [base, failed, crashed, damaged]
    for point, status in ((again, "solved"), (failed, "no_equilibrium"), (crashed, "error")):
        store.put(point, Outcome(status=status).model_dump_json())
    store.put(damaged, '{"status": "sol')
    # The base case needs the households' table, which the same point in a grid did not keep.
    assert store.pending(design) == [base, crashed, damaged]
    assert Store(tmp_path, release="99").pending([again, failed]) == [again, failed]


def test_welfare_is_left_out_where_it_has_no_meaning():
    design = planned(base={"grid_size": 200}, grid={"discount": [0.91]})
    outcomes = [solve_point(point) for point in design]
    for at_base, why in ((outcomes[0], "differ in discount"), (Outcome(status="error"), "base case")):
        row = table(design, [at_base, outcomes[1]]).iloc[1]
        assert (
            row["status"] == "solved" and np.isnan(row["welfare_change_percent"]) and why in row["warnings"]
        )


def test_a_point_keeps_the_solvers_warnings():
    assert "max_assets" in solve_point(Point("", "", {"max_assets": 2.5, "grid_size": 200})).warnings[0]


def test_names_stay_in_the_charts_folder_and_apart(tmp_path):
    paths = pictures.save([(name, figure(1)) for name in ("../a", "..\\A")], tmp_path, "sweep")
    assert len(set(paths)) == 2 and set(tmp_path.iterdir()) == set(paths)


@pytest.mark.slow
def test_a_sweep_goes_past_failures_and_reruns_only_what_changed(dask_client, tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    config = {
        "output": tmp_path,
        "dask": {"scheduler": dask_client.scheduler.address},
        "base": {"grid_size": 300},
        "cases": {"=twelve $years$": {"flag_exit_prob": "1/12"}, "nobody files": {"limit_case": "a"}},
        "grid": {"productivity_gap": [1.4, 2.5], "means_test": [None, 0.04]},
    }
    found = cardrisk.sweep(config)
    assert list(found["status"]) == ["solved"] * 2 + ["no_equilibrium"] + ["solved"] * 2 + ["impossible"] * 2
    failed = found[found["status"] != "solved"]
    assert failed["reason"].str.contains("no single-contract|no productivity").all()
    assert failed[["credit_limit", "default_rate", "welfare_change_percent"]].isna().all(axis=None)

    base, twelve = (cardrisk.solve_equilibrium(grid_size=300, flag_exit_prob=p) for p in (1 / 6, 1 / 12))
    written = pd.read_csv(tmp_path / "results" / "sweep.csv").iloc[1]
    assert written["case"] == "'=twelve $years$"
    assert written["credit_limit"] == pytest.approx(twelve.summary()["credit_limit"])
    assert written["welfare_change_percent"] == pytest.approx(welfare_change(twelve, base))
    charts = {path.stem for path in (tmp_path / "charts").iterdir()}
    assert {"sweep_cases", "sweep_grid", "sweep__twelve_years_value"} <= charts

    page = (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert "=twelve $years$" in page and "$60,000" in page
    (tmp_path / "sweep.html").unlink()

    before = stored(tmp_path)
    pd.testing.assert_frame_equal(cardrisk.sweep(config), found)
    assert (tmp_path / "sweep.html").read_text(encoding="utf-8") == page
    tracker = Tracker(MlflowSettings(), tmp_path, "")
    runs = {run.info.run_name: run for run in tracker.client.search_runs([tracker.experiment])}
    assert len(tracker.client.search_runs([tracker.experiment])) == len(found) + 1
    assert runs["=twelve $years$"].data.metrics["credit_limit"] == pytest.approx(written["credit_limit"])
    assert runs["nobody files"].info.status == "FAILED" and not runs["nobody files"].data.metrics
    kept = {file.path for file in tracker.client.list_artifacts(runs["sweep"].info.run_id)}
    assert {"sweep.csv", "sweep.html", "sweep_grid.png", "config.yaml"} <= kept

    changed = cardrisk.sweep(config, ["cases={}", "grid.productivity_gap=[1.4, 1.45]", "income=45000"])
    after = stored(tmp_path)
    assert list(changed["status"]) == ["solved"] * 5
    assert before.items() < after.items() and len(after) == len(before) + 2
    assert not (tmp_path / "charts" / "sweep_cases.png").exists()
    page = (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert "=twelve $years$" not in page and "$45,000" in page


@pytest.mark.deploy
def test_a_killed_sweep_resumes_with_no_spark_or_java(tmp_path):
    conf, output = tmp_path / "sweep.yaml", tmp_path / "out"
    conf.write_text(
        "output: out\ndask: {workers: 1}\nsobol: {points: 15, ranges: {stigma: [0.8, 1.2]}}\n",
        encoding="utf-8",
    )
    # It shadows the real one in every process, the workers too. MLflow looks for it, and does without.
    trap = "import os, sys\nif 'mlflow' not in sys.modules: os._exit(9)\nraise ImportError\n"
    (tmp_path / "pyspark.py").write_text(trap, encoding="utf-8")
    command = [sys.executable, "-m", "cardrisk", "sweep", conf]
    env = {"PATH": "", "PYTHONPATH": str(tmp_path)}
    with subprocess.Popen(command, env=env, start_new_session=True) as first:
        deadline = time.monotonic() + 180
        while len(stored(output)) < 3 and first.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        os.killpg(first.pid, signal.SIGKILL)
    before = stored(output)
    assert 3 <= len(before) < 16 and not (output / "results" / "sweep.csv").exists()

    second = subprocess.run(command, env=env, capture_output=True, text=True)
    assert second.returncode == 0, second.stderr
    assert f"16 points, {16 - len(before)} to solve" in second.stderr and "16 solved" in second.stdout
    assert before.items() < stored(output).items()
    found = pd.read_csv(output / "results" / "sweep.csv").sort_values("stigma")
    assert found["credit_limit"].is_monotonic_increasing and found["credit_limit"].is_unique
