"""The code that travels with a model, on the stored output folder's models. It needs no Spark."""

import ast
import subprocess
import sys

import pytest

import released
from cardrisk.kinds import KINDS
from cardrisk.registry import artifact, scorers, shipped_code

BESIDE_CARDRISK = """
import sys
# MLflow itself imports pyspark if it can. This makes the import of any of these fail.
sys.modules.update(dict.fromkeys(["pyspark", "pysail", "delta", "dask", "distributed"]))
import mlflow.pyfunc, pandas as pd

loaded = [mlflow.pyfunc.load_model(folder) for folder in sys.argv[1:]]
found = [model.predict(model.input_example) for model in loaded]
assert "cardrisk" not in sys.modules

import cardrisk
from cardrisk.registry.flavor import _load_pyfunc

assert cardrisk.Config.__module__ == "cardrisk.config"
for folder, model, scores in zip(sys.argv[1:], loaded, found):
    pd.testing.assert_frame_equal(scores, _load_pyfunc(f"{folder}/data/model.json").predict(model.input_example))
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = released.unpack(tmp_path_factory.mktemp("release"))
    for name in KINDS:
        model = scorers.from_json((folder / f"models/{name}.json").read_text())
        artifact.save(model, folder / "saved" / name, None)
    return [folder / "saved" / name for name in KINDS]


def test_the_listed_libraries_are_those_that_the_code_imports():
    nodes = [node for source in shipped_code.sources().values() for node in ast.walk(ast.parse(source))]
    plain = {alias.name.split(".")[0] for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    named = {node.module.split(".")[0] for node in nodes if isinstance(node, ast.ImportFrom)}
    # Only `from cardrisk... import` is renamed in the copy.
    assert (plain | named - {"cardrisk"}) - sys.stdlib_module_names == set(shipped_code.LIBRARIES)


def test_a_model_lists_them_pinned_and_stays_small(saved):
    pins = dict(line.split("==") for line in (saved[0] / "requirements.txt").read_text().splitlines())
    assert set(pins) == {"mlflow", *shipped_code.LIBRARIES}
    sizes = [file.stat().st_size for file in saved[0].glob("code/*/*") if file.is_file()]
    assert len(sizes) == 2 and sum(sizes) < 100_000


@pytest.mark.slow
def test_loading_needs_no_spark_or_dask_and_leaves_the_installed_package_whole(saved):
    done = subprocess.run([sys.executable, "-c", BESIDE_CARDRISK, *saved], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
