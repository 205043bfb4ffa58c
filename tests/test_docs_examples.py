"""Every code block of the README and docs/ is checked, by its language and the marks after it.

yaml                is loaded by the real settings classes.
python              runs, with a demo in out/demo and out/small. A line `expression  # 0.778` must give that figure.
python slow         the same, under `make test-deploy`.
python quarter      runs on the closes of close/test_quarter.py.
pycon               is a docstring's example, and runs in test_docstrings.py.
sh                  is parsed: cardrisk commands by the real command line, with their configs and overrides.
sh run              also runs, under `make test-deploy`.
sh quarter          also runs, in close/test_quarter.py.
text, or indented   is a formula or a diagram. Any cardrisk command in it is parsed.
not-run="why"       is checked as far as it can be without running, and then listed as skipped.
"""

import ast
import io
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from make_reference import fields
from pyspark.sql import DataFrame
from typer.main import get_command

import cardrisk
from cardrisk.cli import app
from cardrisk.equilibrium.calibration.settings import EquilibriumConfig
from cardrisk.equilibrium.sweeps.settings import SweepConfig
from cardrisk.errors import ConfigError
from cardrisk.macro import Macro
from cardrisk.settings_file import load_settings
from conftest import ROOT
from manual import PAGES, Block, blocks
from steps import rerun

BLOCKS = list(blocks())
#: Each kind of config, with the least that it needs.
CONFIGS = {
    cardrisk.Config: {"output": "out", "tradelines": {"path": "tradelines.csv"}},
    EquilibriumConfig: {},
    SweepConfig: {"output": "out", "cases": {"one": {"stigma": 1}}},
}
MARKS = {
    "yaml": set(),
    "python": {"slow", "quarter"},
    "sh": {"run", "quarter"},
    "pycon": set(),
    "text": set(),
    "": set(),
}


def each(chosen):
    return pytest.mark.parametrize("block", chosen, ids=str)


def check_yaml(text, folder):
    """A block is a config, a part of one, or the keys of one group. The outermost fit is taken."""
    keys = set(yaml.safe_load(text))
    places = [(kind, "") for kind in CONFIGS] + [
        (cardrisk.Config, f"{k}.") for k, _ in fields(cardrisk.Config)
    ]
    kind, prefix = next(
        (place for place in places if {place[1] + key for key in keys} <= dict(fields(place[0])).keys()),
        places[0],
    )
    for group in reversed(prefix.split(".")[:-1]):
        text, keys = f"{group}:\n" + re.sub(r"(?m)^", "  ", text) + "\n", {group}
    rest = {key: value for key, value in CONFIGS[kind].items() if key not in keys}
    (folder / "example.yaml").write_text(text + (yaml.safe_dump(rest) if rest else ""), encoding="utf-8")
    return load_settings(kind, folder / "example.yaml")


def check_cardrisk(name, *arguments):
    given = get_command(app).commands[name].make_context(name, list(arguments)).params
    kind = {"equilibrium": EquilibriumConfig, "sweep": SweepConfig}.get(name, cardrisk.Config)
    shipped = str(given.get("conf")).startswith("conf/")
    load_settings(kind, ROOT / given["conf"] if shipped else CONFIGS[kind], given.get("overrides") or ())


def check_command(program, *arguments):
    """Whether the program is one that can be checked."""
    scripts = [word for word in arguments if word.endswith(".py")]
    assert [script for script in scripts if not (ROOT / script).exists()] == []
    if program == "cardrisk":
        check_cardrisk(*arguments)
    elif scripts and scripts[0].startswith("jobs/"):
        check_cardrisk(Path(scripts[0]).stem, *arguments[arguments.index(scripts[0]) + 1 :])
    elif program == "make":
        targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
        assert {word for word in arguments if "=" not in word} <= set(targets)
    else:
        return program in ("source", "cp") or (program in ("python", "pytest") and bool(scripts))
    return True


def check(block, folder):
    runs = "not-run" not in block.marks
    assert not runs or set(block.marks) <= MARKS[block.language]
    if block.language == "yaml":
        check_yaml(block.text, folder)
    elif block.language == "python":
        ast.parse(block.text)
    elif block.language == "sh":
        unchecked = [words for words in block.commands if not check_command(*words)]
        assert not (runs and unchecked), f'{unchecked} cannot be checked: mark the block not-run="why"'
    else:
        lines = re.findall(r"(?m)^\s*(?:\.venv/bin/)?cardrisk .*", block.text)
        for words in replace(block, text="\n".join(lines)).commands:
            check_command(*words)


@each(BLOCKS)
def test_a_block_is_valid(block, tmp_path):
    check(block, tmp_path)
    if "not-run" in block.marks:
        assert block.marks["not-run"], "say why"
        pytest.skip(f"{block} is not run: it {block.marks['not-run']}")


@pytest.mark.parametrize(
    ("language", "text", "error", "message"),
    [
        ("yaml", "panel: {step_month: 6}\n", ConfigError, "panel.step_month is not a setting"),
        ("yaml", "compare_lags: [5]\n", ConfigError, "models.hazard.compare_lags"),
        ("yaml", "grid: {stigmas: [1, 2]}\n", ConfigError, "stigmas"),
        ("sh", "cardrisk run my.yaml --set panel.step=6", ConfigError, "panel.step is not a setting"),
        ("sh", "cardrisk sweep conf/gone.yaml", ConfigError, "Cannot read"),
        ("sh", "cardrisk init data.csv --out my.yaml", Exception, "No such option"),
        ("sh", "mlflow ui", AssertionError, "not-run"),
        ("", "cardrisk fit my.yaml --set sead=1", ConfigError, "sead is not a setting"),
        ("sql", "SELECT 1", KeyError, "sql"),
    ],
)
def test_a_wrong_block_fails(language, text, error, message, tmp_path):
    with pytest.raises(error, match=message):
        check(Block(PAGES[0], 1, language, {}, text), tmp_path)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A reader's working folder. Configs are copied, as their outputs start at their own folder."""
    shutil.copytree(ROOT / "conf", tmp_path / "conf", ignore=shutil.ignore_patterns("dist"))
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def readers_data(spark, present_demo):
    """What an example may take as given, where its page says what it is."""
    history = Macro.from_tidy(present_demo["macro"]).series
    held = {
        name: rows.reindex(range(rows.index.min(), rows.index.max() + 25)).ffill()
        for name, rows in history.items()
    }
    regions = list(history["unemployment"])
    tradelines = spark.read.format("delta").load(str(present_demo.folder / "tables/tradelines"))
    return {"Path": Path, "tradelines": tradelines, "regions": regions, "macro": Macro(held)}


def run_python(block, given):
    lines, names = block.text.splitlines(), dict(given)
    for statement in ast.parse(block.text).body:
        figure = re.search(r"# (-?\d+\.(\d+))", lines[statement.end_lineno - 1])
        if figure and isinstance(statement, ast.Expr):
            assert f"{eval(ast.unparse(statement), names):.{len(figure[2])}f}" == figure[1]
        else:
            exec(compile(ast.Module([statement], []), str(block), "exec"), names)
    # Spark does nothing until it is asked for a row.
    frames = [value for name, value in names.items() if name not in given and isinstance(value, DataFrame)]
    assert not frames or frames[-1].first() is not None


@each([block for block in BLOCKS if block.language == "python" and not block.marks])
def test_python_runs(block, checkout, present_demo, readers_data):
    (checkout / "out").mkdir()
    for name in ("demo", "small"):
        (checkout / "out" / name).symlink_to(present_demo.folder)
    (checkout / "out" / "models").symlink_to(present_demo.folder / "models")
    run_python(block, readers_data)


def test_the_first_stress_tests_commands_do_what_the_guide_says(present_demo):
    """Each is run as far as the first step that it changes."""
    guide = [
        block for block in BLOCKS if block.page.name == "first-stress-test.md" and block.language == "sh"
    ]
    mild, unanchored = (words[-1] for block in guide for words in block.commands if "--set" in words)

    def result(step, name, override):
        files = rerun(step, present_demo.folder / "demo.yaml", override)[1]
        return pd.read_csv(io.StringIO(files[f"results/{name}.csv"]))

    paths = result("scenarios", "scenario_paths", mild)
    nation = paths[paths["region"].isna()].query("scenario == 'mild' and series == 'unemployment'")
    rates = nation.set_index("as_of")["value"][["2025-12-31", "2026-12-31", "2027-12-31"]]
    assert rates.tolist() == pytest.approx([4.4, 6.4, 6.4])
    assert present_demo["macro_response"]["weight_on_anchor"].min() > 0.5
    assert not result("calibration", "macro_response", unanchored)["weight_on_anchor"].any()


@pytest.mark.deploy
@each([block for block in BLOCKS if "slow" in block.marks])
def test_slow_python_runs(block, checkout, spark):
    run_python(block, {})


def shell(text):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", text], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.deploy
@each([block for block in BLOCKS if "run" in block.marks and block.page != PAGES[0]])
def test_commands_run(block, checkout):
    assert shell(block.text)


def write_tradelines(path):
    """Two years of 600 synthetic accounts. Returns their days past due, by month and account."""
    rng, limits = np.random.default_rng(0), np.resize([1000, 5000, 12000], 600)
    late, rows = np.zeros(600, int), []
    for month in pd.date_range("2022-01-31", periods=24, freq="ME"):
        late = np.where(rng.random(600) < np.where(late > 0, 0.6, 0.04), late + 30, 0)
        columns = {"Acct No": range(600), "Report Date": f"{month:%d/%m/%Y}", "DPD": late}
        rows.append(
            pd.DataFrame(columns | {"Total Debt": (limits * rng.random(600)).round(2), "Credit Line": limits})
        )
    pd.concat(rows).to_csv(path, index=False)
    return np.array([month["DPD"] for month in rows])


@pytest.mark.deploy
def test_the_readme_takes_a_file_to_a_report(checkout):
    days = write_tradelines(checkout / "tradelines.csv")
    (block,) = (block for block in BLOCKS if "run" in block.marks and block.page == PAGES[0])
    *drafting, running = block.text.splitlines()
    shell("\n".join(drafting))
    config = checkout / "my.yaml"
    config.write_text(config.read_text().replace("# balance: ", "balance: "))
    assert "report.html" in shell(running)

    results = cardrisk.Results.open("out")
    counts, step = results["transition_counts"], cardrisk.Config.load(config).panel.step_months
    defaulted = np.maximum.accumulate(days >= 90)
    new_defaults = (defaulted[-1] & ~defaulted[step - 1]).sum()
    assert counts.loc[counts["to_state"] == "default", "accounts"].sum() == new_defaults > 0
    assert (results["scenario_losses"]["net_loss"] > 0).all()
    assert "opened_on" in results.report.read_text(encoding="utf-8"), "it says what duration counts from"
