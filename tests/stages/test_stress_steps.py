"""Stress steps that need no Spark, run again on a copy of the demo's results."""

import re
import shutil
from io import StringIO

import pandas as pd

from steps import rerun


def test_reverse_stress_is_the_same_under_either_name_for_unemployment(demo, tmp_path):
    folder = tmp_path / "out"
    shutil.copytree(demo.folder, folder, ignore=shutil.ignore_patterns("data", "tables", "ml*"))
    for file in (*folder.glob("models/*.json"), folder / "results" / "macro.csv"):
        file.write_text(re.sub(r"\bunemployment(?=\b|_change)", "unemployment_rate", file.read_text()))

    def accept_the_edits(state):
        for record in state.steps.values():
            record.checksums.clear()

    _, files = rerun("reverse_stress", folder / "demo.yaml", change=accept_the_edits)
    assert files["results/reverse_stress.csv"] == (demo.folder / "results/reverse_stress.csv").read_text()


def test_scenarios_do_without_the_rates_behind_the_recovery_model(demo):
    def forget(state):
        del state.steps["recovery"].files["results/recovery_rates.csv"]

    _, files = rerun("scenarios", demo.folder / "demo.yaml", change=forget)
    assert set(pd.read_csv(StringIO(files["results/scenario_ranges.csv"]))["model"]) == {"transition"}
