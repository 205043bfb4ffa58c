"""The notebooks, and with them the whole pipeline, through a real Spark Connect session."""

import ast
import json
import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from nbclient import NotebookClient

import cardrisk
from cardrisk.demo import demo_config
from cardrisk.errors import ConfigError
from cardrisk.stages.plan import STAGES

pytestmark = pytest.mark.deploy

ROOT = Path(__file__).parents[2]
ACCOUNTS = 1500
BUNDLE = yaml.safe_load((ROOT / "conf" / "databricks.yml").read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebooks")
    widgets = {
        "all": {"folder": str(folder), "config": str(folder / "demo.yaml")},
        "00_synthetic_bureau": {
            "accounts": str(ACCOUNTS),
            "settings": "dask.workers=1; stress.paths.draws=100",
        },
        "05_scoring": {"promote": "yes"},
        "06_equilibrium": {"folder": str(folder / "sweep"), "overrides": "dask.workers=1"},
    }
    host = [sys.executable, Path(__file__).with_name("notebook_host.py"), folder, json.dumps(widgets)]
    done = subprocess.run(host, cwd=folder, capture_output=True, text=True, timeout=2400)
    assert done.returncode == 0, done.stderr[-6000:]
    return folder


@pytest.fixture(scope="module")
def tradelines(folder):
    return pd.read_parquet(folder / "data" / "tradelines")


def shown(folder, name):
    return pd.read_csv(folder / "shown" / f"{name}.csv")


def test_every_row_is_accounted_for(folder, tradelines):
    rows = shown(folder, "01_panels.1").set_index("rule")["rows"]
    assert tradelines["account_id"].nunique() == ACCOUNTS
    assert rows["input rows"] == len(tradelines)
    assert rows["accepted"] == (tradelines["product"] != "secured").sum()


def test_no_step_is_skipped_and_the_report_is_written(folder):
    results = cardrisk.Results.open(folder)
    assert list(results["notes"].query("level == 'skipped'")["text"]) == []
    assert "Projected losses" in results.report.read_text(encoding="utf-8")


def test_each_section_is_shown_with_charts_and_marked_synthetic(folder):
    pages = [page.read_text(encoding="utf-8") for page in (folder / "shown").glob("04_*.html")]
    assert len(pages) == 3
    assert all("data:image/svg+xml" in page and "The data is synthetic" in page for page in pages)


def test_the_api_gives_the_pipelines_figures_through_spark_connect(folder):
    results, losses = cardrisk.Results.open(folder), shown(folder, "03_ead_and_lgd.4")
    pd.testing.assert_frame_equal(shown(folder, "01_panels.3"), results["roll_rates"])
    ours, theirs = (table.query("scenario == 'baseline'") for table in (losses, results["quarterly_losses"]))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_the_tutorial_gives_a_stressed_loss_and_a_plan_and_leaves_no_file(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    held, adverse = map(
        float,
        re.findall(r"([\d.]+)%", "".join(o.get("text", "") for o in outputs if o.get("name") == "stdout")),
    )
    assert 5 < held < adverse < 30
    assert "2013-03-31" in outputs[-1]["data"]["text/plain"]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_mistyped_section_is_named(folder):
    with pytest.raises(ConfigError, match="Transitions"):
        cardrisk.to_html(cardrisk.Results.open(folder), "Transitons")


def test_scores_cover_the_latest_book(folder, tradelines):
    scores, totals = pd.read_parquet(folder / "tables" / "scores"), shown(folder, "05_scoring.2")
    latest = tradelines[tradelines["as_of"] == tradelines["as_of"].max()]
    assert scores["account_id"].is_unique and len(scores) == totals["accounts"].sum() > 0
    assert set(scores["account_id"]) <= set(latest["account_id"].astype(str))
    assert scores["pd"].between(0, 1).all()
    by_hand = (scores["pd"] * scores["ead"] * scores["lgd"]).sum()
    assert totals["expected_loss"].sum() == pytest.approx(by_hand)


def test_longer_exclusion_raises_the_credit_limit(folder):
    points = shown(folder, "06_equilibrium.3").sort_values("flag_exit_prob", ascending=False)
    assert list(points["status"]) == ["solved"] * 3
    assert points["credit_limit"].iloc[0] == pytest.approx(
        shown(folder, "06_equilibrium.1")["credit_limit"][0]
    )
    assert (np.diff(points["credit_limit"]) > 0).all()


def test_the_default_widgets_fit_together(tmp_path):
    first, *rest = (path.read_text() for path in sorted((ROOT / "notebooks").glob("*.py")))
    settings = ast.literal_eval(re.search(r"ON_DATABRICKS = (\[.*?\])", first, re.DOTALL)[1])
    config = cardrisk.Config.load(demo_config(tmp_path), settings)
    assert config.registry.prefix.startswith(f"{config.storage.schema}.")
    written = re.search(r'"folder", "(.*?)"', first)[1] + "/demo.yaml"
    assert re.findall(r'"config", "(.*?)"', "".join(rest)) == [written] * 2
    assert set(re.findall(r'"folder", "(.*?)"', "".join(rest[:3]))) == {written.removesuffix("/demo.yaml")}
    assert BUNDLE["variables"]["config"]["default"] == written


def test_the_bundle_runs_every_stage_in_order_by_an_entry_point_that_returns(capsys):
    jobs = BUNDLE["resources"]["jobs"]
    tasks = [task["python_wheel_task"] for job in jobs.values() for task in job["tasks"]]
    assert tuple(task["parameters"][0] for task in tasks) == STAGES
    chain = jobs["pipeline"]["tasks"]
    assert [task["depends_on"] for task in chain[1:]] == [[{"task_key": t["task_key"]}] for t in chain[:-1]]
    for task in tasks:
        main = distribution(task["package_name"]).entry_points[task["entry_point"]].load()
        assert main([*task["parameters"], "--help"]) is None
        assert f"cardrisk {task['parameters'][0]}" in capsys.readouterr().out
        with pytest.raises(SystemExit, match="2"):
            main(task["parameters"])


def test_the_bundles_jobs_fit_databricks_own_schema():
    from databricks.bundles.jobs import Job

    for job in BUNDLE["resources"]["jobs"].values():
        assert Job.from_dict(job).as_dict() == job
    with pytest.raises(ValueError, match="max_concurrent"):
        Job.from_dict(BUNDLE["resources"]["jobs"]["score"] | {"max_concurrent": 1})
