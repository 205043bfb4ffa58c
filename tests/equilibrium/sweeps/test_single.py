import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cardrisk.cli import main

CONF = Path(__file__).parents[3] / "conf" / "sweeps"


@pytest.fixture
def command(capsys):
    def run(*arguments):
        try:
            main(["equilibrium", *map(str, arguments)])
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_is_a_row_of_the_reference(command, reference):
    case = "flag_exit_prob=1/12 credit_limit=0.60"
    expected = pd.read_csv(reference / "equilibrium.csv", index_col="case").loc[case]
    code, out, _ = command("--json", "--set", "flag_exit_prob=1/12", "--set", "credit_limit=0.60")
    found = strict(out)
    assert (code, found["case"]) == (0, case)
    assert {name: found[name] for name in expected.index} == pytest.approx(expected.to_dict(), rel=0.015)


def test_json_has_no_infinities_where_nobody_would_ever_file(command):
    code, out, _ = command(
        "--json", "--set", "stigma=1000", "--set", "credit_limit=0.1", "--set", "expense_size=0"
    )
    assert code == 0 and strict(out)["default_rate"] == 0


def test_a_summary_loads_nothing_slow_and_needs_no_java():
    script = (
        "import sys; from cardrisk.cli import app; app(['equilibrium', '--json'], standalone_mode=False);"
        "assert not {'pyspark', 'pandas', 'dask', 'mlflow', 'matplotlib', 'scipy.stats'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], env={"PATH": ""}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert strict(done.stdout)["case"] == "benchmark"


def test_the_shipped_calibration_is_met_and_its_parameters_reproduce_it(command, tmp_path):
    code, out, _ = command(CONF / "calibration.yaml", "--output", tmp_path)
    assert code == 0 and out.count(" met") == 4 and "MISSED" not in out
    charts = {path.stem for path in (tmp_path / "charts").iterdir()}
    assert charts == {f"equilibrium_{name}" for name in ("policy", "value", "distribution", "cash_flow")}
    assert pd.read_csv(tmp_path / "results" / "households.csv")["mass"].sum() == pytest.approx(1)
    again = strict(command(tmp_path / "results" / "parameters.yaml", "--json")[1])
    targets = pd.read_csv(tmp_path / "results" / "calibration.csv", index_col="moment")["target"]
    assert {name: again[name] for name in targets.index} == pytest.approx(targets.to_dict(), rel=0.002)


def test_a_missed_target_exits_2_and_is_marked_everywhere(command):
    calibration = "calibration={free: {fixed_cost: [0.01, 0.03]}, targets: {spread: 0.2}}"
    code, out, err = command("--json", "--set", calibration, "--set", "grid_size=300")
    found = strict(out)
    assert code == 2 and "out of reach" in err
    assert found["case"].startswith("nearest found, targets not met")
    assert not found["calibration"]["met"] and not found["calibration"]["targets"][0]["met"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("stigmaa=1", "Did you mean 'stigma'"),
        ("discount=1.2", "discount"),
        ("flag_exit_prob=1/0", "not a number"),
        ("limit_case=a", "no single-contract equilibrium"),
    ],
)
def test_no_answer_exits_2_with_the_reason_and_prints_no_numbers(command, setting, message):
    code, out, err = command("--json", "--set", setting)
    assert (code, out) == (2, "") and message in err
