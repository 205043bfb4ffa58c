"""Stress steps that need no Spark, run again on a copy of the demo's results."""

import re
import shutil

from cardrisk import Config
from cardrisk.runtime.ledger import Record
from cardrisk.stages import reverse_stress
from cardrisk.stages.workspace import Outputs, Workspace


def test_reverse_stress_is_the_same_under_either_name_for_unemployment(demo, tmp_path):
    folder = tmp_path / "out"
    shutil.copytree(demo.folder, folder, ignore=shutil.ignore_patterns("data", "tables", "ml*"))
    for file in (*folder.glob("models/*.json"), folder / "results" / "macro.csv"):
        file.write_text(re.sub(r"\bunemployment(?=\b|_change)", "unemployment_rate", file.read_text()))
    work = Workspace(Config.load(folder / "demo.yaml"))
    reverse_stress.search(work, out := Outputs(work, Record()))
    assert out.texts["results/reverse_stress.csv"] == (demo.folder / "results/reverse_stress.csv").read_text()
