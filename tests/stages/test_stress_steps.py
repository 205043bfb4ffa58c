"""Stress steps that need no Spark, run again on a copy of the demo's results."""

import re
import shutil
from io import StringIO

import pandas as pd

from cardrisk import Config
from cardrisk.runtime.ledger import Record
from cardrisk.stages import projection, scenarios
from cardrisk.stages.workspace import Outputs, Workspace


def test_reverse_stress_is_the_same_under_either_name_for_unemployment(demo, tmp_path):
    folder = tmp_path / "out"
    shutil.copytree(demo.folder, folder, ignore=shutil.ignore_patterns("data", "tables", "ml*"))
    for file in (*folder.glob("models/*.json"), folder / "results" / "macro.csv"):
        file.write_text(re.sub(r"\bunemployment(?=\b|_change)", "unemployment_rate", file.read_text()))
    work = Workspace(Config.load(folder / "demo.yaml"))
    projection.reverse(work, out := Outputs(work, Record()))
    assert out.texts["results/reverse_stress.csv"] == (demo.folder / "results/reverse_stress.csv").read_text()


def test_scenarios_do_without_the_rates_behind_the_recovery_model(demo):
    work = Workspace(Config.load(demo.folder / "demo.yaml"))
    del work.ledger.steps["recovery"].files["results/recovery_rates.csv"]
    scenarios.build(work, out := Outputs(work, Record()))
    assert set(pd.read_csv(StringIO(out.texts["results/scenario_ranges.csv"]))["model"]) == {"transition"}
