"""What users may rely on, and which way imports point. Nothing here starts Spark."""

import ast
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
import typer.main

import cardrisk
from cardrisk.cli import app
from cardrisk.equilibrium.result import Equilibrium
from cardrisk.errors import ConfigError
from cardrisk.stages.plan import STAGES, STEPS, plan
from conftest import ROOT

PACKAGE = ROOT / "lib" / "cardrisk"

# These are promises. Add to them freely, but take nothing out.
FUNCTIONS = {
    "promote": "(config, models=(), force=False, overrides=())",
    "run": "(config, stage='report', overrides=())",
    "solve_equilibrium": "(**parameters)",
    "sweep": "(config, overrides=())",
    "to_html": "(results, *sections)",
    "write_demo": "(folder, accounts=10000, overrides=())",
}
METHODS = {
    cardrisk.Config: {"load": "(source, overrides=())"},
    cardrisk.Results: {
        "open": "(folder)",
        "skipped": "(self, step)",
        "__getitem__": "(self, name)",
        "__contains__": "(self, name)",
    },
    Equilibrium: {
        "summary": "(self)",
        "households": "(self)",
        "cash_flow": "(self, limits=None)",
        "price_deviations": "(self, spreads=None)",
    },
}
ATTRIBUTES = {cardrisk.Results: {"folder", "names", "report"}, Equilibrium: {"parameters"}}
STAGE_NAMES = ("ingest", "panels", "fit", "validate", "stress", "report", "score")
STEP_NAMES = """
    macro recoveries load tradelines quality snapshots transitions portfolio transition balance_ratio
    transition_backtest survival hazard hazard_backtest defaults exposure exposure_backtest recovery
    recovery_backtest lgd lgd_backtest book projection_backtest scenarios losses reverse_stress
    hazard_forecast default_monte_carlo path_monte_carlo loss_distribution capital paydown allowance report score
"""
COMMANDS = {
    **dict.fromkeys(("run", "sweep", *STAGE_NAMES), "conf --set"),
    "demo": "--output --accounts --set",
    "init": "file --output --sheet",
    "equilibrium": "conf --json --output --set",
    "promote": "conf --model --force --set",
}

#: Without an underscore because other parts of the package use them, but no promise.
INTERNAL = {
    cardrisk.Config: {"extra_columns", "shareable"},
    cardrisk.Results: {"facts"},
    Equilibrium: {"economy", "verdict", "residuals", "survives_price_competition"},
}

SHARED = "arrays errors frames macro months notes progress settings settings_file stability tidy"
#: Each part, and what it may import beside the shared modules. What those may import is allowed too.
ABOVE = {
    **dict.fromkeys(("runtime", "ingest", "estimation", "equilibrium", "synthetic", *SHARED.split()), ""),
    "results": "runtime",
    "report": "results",
    "sweeps": "equilibrium report",
    "panels": "estimation",
    "models": "ingest panels runtime",
    "validation": "models",
    "stress": "models",
    "registry": "models",
    "config": "validation stress registry",
    "stages": "config report",
    "pipeline": "stages",
    "demo": "pipeline synthetic",
    "cli": "demo sweeps",
    "__init__": "demo sweeps",
    "__main__": "cli",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_the_public_functions_keep_their_signatures():
    assert set(cardrisk.__all__) == {*FUNCTIONS, "CardriskError", "Config", "Results"}
    assert {name: signature(getattr(cardrisk, name)) for name in FUNCTIONS} == FUNCTIONS
    assert issubclass(ConfigError, cardrisk.CardriskError)


@pytest.mark.parametrize("kind", METHODS)
def test_nothing_on_a_public_class_is_public_by_accident(kind):
    assert {name: signature(getattr(kind, name)) for name in METHODS[kind]} == METHODS[kind]
    own = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    declared = {*METHODS[kind], *ATTRIBUTES.get(kind, ()), *INTERNAL[kind]}
    assert {name for name in own ^ declared if not name.startswith(("_", "model_"))} == set()


def test_the_commands_keep_their_arguments_and_flags():
    commands = typer.main.get_command(app).commands
    assert {name: " ".join(p.opts[0] for p in each.params) for name, each in commands.items()} == COMMANDS


def test_stages_and_steps_keep_their_names_and_follow_their_needs():
    names = [step.name for step in STEPS]
    assert (STAGES, sorted(names)) == (STAGE_NAMES, sorted(STEP_NAMES.split()))
    assert all(set(step.needs) <= set(names[:place]) for place, step in enumerate(STEPS))


def test_a_stage_that_could_do_nothing_is_refused():
    config = cardrisk.Config.load({"output": "out", "recoveries": "recoveries.csv"})
    assert [step.name for step in plan("report", config)][-2:] == ["recovery", "recovery_backtest"]
    for stage in ("panels", "stress", "score", "transition"):
        with pytest.raises(ConfigError, match=f"{stage} needs tradelines"):
            plan(stage, config)
    with pytest.raises(ConfigError, match="Did you mean 'hazard'"):
        plan("hazzard", config)


@pytest.fixture(scope="module")
def imports():
    """The package's modules that each of its modules imports, inside functions too."""
    files = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    found = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                found[module] |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    packages = {module.removesuffix(".__init__") for module in files} - {"cardrisk"}
    return {module: names & packages for module, names in found.items()}


def below(part):
    return {part}.union(*map(below, ABOVE[part].split()))


def test_imports_point_one_way(imports):
    wrong = [
        f"{module} imports {name}"
        for module, names in imports.items()
        for name in names
        if name.split(".")[1] not in below(module.split(".")[1]) | set(SHARED.split())
    ]
    assert wrong == []
    assert len(list(TopologicalSorter(imports).static_order())) > len(ABOVE)


@pytest.mark.parametrize(
    ("pattern", "barred"),
    [
        ("equilibrium/*.py", "pyspark distributed mlflow matplotlib"),
        ("sweeps/*.py", "pyspark"),
        ("report/*.py", "pyspark"),
        ("c[lo]*.py", "pyspark pandas distributed mlflow"),
    ],
    ids=["equilibrium", "sweeps", "report", "cli and config"],
)
def test_light_parts_load_no_heavy_library(pattern, barred):
    modules = [
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts) for file in PACKAGE.glob(pattern)
    ]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(barred.split()) & set(loaded.split())
