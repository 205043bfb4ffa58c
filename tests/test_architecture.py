"""What users may rely on, and what each part loads. Nothing here starts Spark."""

import inspect
import subprocess
import sys

import pytest

import cardrisk
import released
from cardrisk.equilibrium.result import Equilibrium
from cardrisk.errors import ConfigError
from cardrisk.stages.plan import STAGES, STEPS, plan, with_needs
from conftest import ROOT

PACKAGE = ROOT / "lib" / "cardrisk"

# What stored/test_names.py cannot see: the order and defaults of arguments, and methods.
# These are promises. Add to them freely, but take nothing out.
FUNCTIONS = {
    "promote": "(config, models=(), force=False, overrides=())",
    "monitor": "(config, overrides=())",
    "freeze": "(config, output, overrides=())",
    "document": "(config, output, overrides=())",
    "export": "(config, table, output, overrides=())",
    "federal_reserve_losses": "(accounts, unemployment, *, as_of=None)",
    "verify": "(close, seal=None)",
    "compare": "(old, new, output, *, walk=True)",
    "run": "(config, stage='report', overrides=(), *, tradelines=None)",
    **dict.fromkeys(
        ("fit_transition", "fit_hazard", "fit_balance_ratio", "fit_exposure"),
        "(panel, formula=None, **settings)",
    ),
    "fit_lgd": "(panel, recoveries=None, recovery=None, **settings)",
    "project": "(panel, scenarios=None, *, transition=None, balance_ratio=None, lgd=None, exposure=None, "
    "plan=None, allowance=None, ifrs9=None, capital=None, challengers=None, sensitivities=None, **settings)",
    "side_by_side": "(*models, **named)",
    "load_model": "(source)",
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
        "table": "(self, name, max_rows=5000000)",
        "__getitem__": "(self, name)",
        "__contains__": "(self, name)",
    },
    cardrisk.Panel: {
        "__init__": "(self, tradelines, step_months=6, macro=None, recoveries=None, **settings)"
    },
    cardrisk.Model: dict.fromkeys(("tidy", "summary", "plot", "backtest"), "(self)")
    | {"predict": "(self, accounts)", "save": "(self, path)", "log": "(self, name=None)"},
    Equilibrium: {
        "summary": "(self)",
        "households": "(self)",
        "cash_flow": "(self, limits=None)",
        "price_deviations": "(self, spreads=None)",
    },
}
ATTRIBUTES = {
    cardrisk.Results: {"folder", "names", "report"},
    Equilibrium: {"parameters"},
    cardrisk.Panel: {"snapshots", "transitions", "quarantine", "results"},
    cardrisk.Model: {"kind", "formula"},
}

#: Without an underscore because other parts of the package use them, but no promise.
INTERNAL = {
    cardrisk.Config: {"extra_columns", "further_macro_drivers", "jvm_only", "excluding", "shareable"},
    cardrisk.Results: {"facts", "is_current"},
    Equilibrium: {"economy", "verdict", "residuals", "survives_price_competition"},
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_the_public_functions_keep_their_signatures():
    assert set(cardrisk.__all__) == {*FUNCTIONS, "CardriskError", "Config", "Results", "Panel", "Model"}
    assert {name: signature(getattr(cardrisk, name)) for name in FUNCTIONS} == FUNCTIONS
    assert issubclass(ConfigError, cardrisk.CardriskError)


@pytest.mark.parametrize("kind", METHODS)
def test_nothing_on_a_public_class_is_public_by_accident(kind):
    assert {name: signature(getattr(kind, name)) for name in METHODS[kind]} == METHODS[kind]
    own = {*vars(kind), *getattr(kind, "__dataclass_fields__", ())}
    declared = {*METHODS[kind], *ATTRIBUTES.get(kind, ()), *INTERNAL.get(kind, ())}
    assert {name for name in own ^ declared if not name.startswith(("_", "model_"))} == set()


def test_stages_and_steps_keep_their_names_and_follow_their_needs():
    names = [step.name for step in STEPS]
    assert set(STAGES) == {step.stage for step in STEPS} >= {"ingest", "panels", "fit", "validate", "stress"}
    for release in released.RELEASES:
        assert set(released.steps(release)) - set(names) == {"summary"}
    assert len(set(names)) == len(names)
    config = cardrisk.Config.load({"output": "out", "tradelines": {"path": "unread.csv"}})
    planned = [step.name for step in with_needs(names, config)]
    assert sorted(planned) == sorted(names)
    assert all(set(step.needs(config)) <= set(planned[: planned.index(step.name)]) for step in STEPS)


def test_a_stage_that_could_do_nothing_is_refused():
    config = cardrisk.Config.load({"output": "out", "recoveries": "recoveries.csv"})
    assert [step.name for step in plan("report", config)][-2:] == ["recovery", "recovery_backtest"]
    for stage in ("panels", "stress", "score", "transition"):
        with pytest.raises(ConfigError, match=f"{stage} needs tradelines"):
            plan(stage, config)
    with pytest.raises(ConfigError, match="Did you mean 'hazard'"):
        plan("hazzard", config)


def test_no_folder_is_a_heap():
    folders = {file.parent for file in PACKAGE.rglob("*.py")}
    sizes = {folder: sum(file.is_file() for file in folder.iterdir()) for folder in folders}
    assert {folder.name for folder, size in sizes.items() if size > 20} == set()


@pytest.mark.parametrize(
    ("pattern", "barred"),
    [
        ("equilibrium/*.py", "pyspark distributed mlflow matplotlib"),
        ("equilibrium/*/*.py", "pyspark"),
        ("report/**/*.py", "pyspark"),
        ("c[lo][in]*.py", "pyspark pandas distributed mlflow"),
    ],
    ids=["equilibrium", "sweeps", "report", "cli and config"],
)
@pytest.mark.slow
def test_light_parts_load_no_heavy_library(pattern, barred):
    modules = [
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts) for file in PACKAGE.glob(pattern)
    ]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(barred.split()) & set(loaded.split())
