"""What a user installs holds all that it needs, and runs away from the checkout."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import PathDistribution, packages_distributions
from pathlib import Path
from zipfile import Path as ZipPath

import pytest

from cardrisk import Results
from conftest import FEW_PATHS, ON_JVM, assert_same_results

pytestmark = pytest.mark.deploy

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip"]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def call(*command, cwd=None):
    env = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "PYSPARK_PYTHON")}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def names(requirements):
    return {re.match(r"[\w-]+", line)[0].lower().replace("_", "-") for line in requirements}


def wheel(folder):
    """Built from a copy, because setuptools writes into the source."""
    source = folder / "source"
    shutil.copytree(ROOT / "lib", source / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    call(*PIP, "wheel", "--no-deps", "-w", folder, source)
    return next(folder.glob("*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


def installed(source, folder):
    """The home of a new environment that holds the package, and nothing that leads to the checkout."""
    folder.mkdir()
    home, python = folder / "venv", folder / "venv" / "bin" / "python"
    venv.create(home, symlinks=True)
    call(*PIP, "--python", python, "install", "--no-deps", source(folder))
    # The dependencies are borrowed. Their folder's own .pth files, which lead to the checkout, are not read.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import cardrisk; print(cardrisk.__file__)", cwd=folder).startswith(str(home))
    return home


def test_a_wheel_runs_the_demo_from_an_empty_folder_and_a_git_url_installs_the_same(tmp_path):
    home, from_git = (installed(source, tmp_path / source.__name__) for source in (wheel, git_url))
    code = "from cardrisk.runtime.code import SOURCE; print(SOURCE)"
    assert len({call(each / "bin" / "python", "-c", code, cwd=tmp_path) for each in (home, from_git)}) == 1
    assert "demo" in call(from_git / "bin" / "cardrisk", "--help", cwd=tmp_path)
    (empty := tmp_path / "empty").mkdir()

    printed = call(home / "bin" / "cardrisk", "demo", "--accounts", "300", "--set", FEW_PATHS, cwd=empty)

    results = Results.open(empty / "out" / "demo")
    assert "report.html" in printed and "The data is synthetic" in results.report.read_text(encoding="utf-8")
    assert set(results["scenario_summary"]["scenario"]) == {"baseline", "adverse"}


def test_every_import_is_a_declared_dependency():
    imported = set()
    for path in (ROOT / "lib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    providers, outside = packages_distributions(), imported - sys.stdlib_module_names - {"cardrisk"}
    assert {"pyspark", "numpy"} <= outside
    assert {name for name in outside if not names(providers.get(name, [])) & names(REQUIRED)} == set()


def test_the_cluster_wheel_asks_for_all_but_spark_and_delta(tmp_path):
    call(sys.executable, ROOT / "conf" / "cluster_wheel.py", tmp_path)
    built = ZipPath(next(tmp_path.glob("*.whl")))
    about = PathDistribution(next(entry for entry in built.iterdir() if entry.name.endswith(".dist-info")))
    required = names(line for line in about.requires if "extra ==" not in line)
    assert required == names(REQUIRED) - {"pyspark", "delta-spark", "pysail"}
    assert (built / "cardrisk" / "report" / "page.html").exists()

    copy = tmp_path / "copy"
    shutil.copytree(ROOT / "lib", copy / "lib", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "conf/cluster_wheel.py"):
        (copy / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    (copy / "lib/cardrisk/corrected.py").touch()
    version = about.version
    call(sys.executable, copy / "conf/cluster_wheel.py", tmp_path)
    (rebuilt,) = tmp_path.glob("*.whl")
    assert "+" in version and version not in rebuilt.name


def test_the_oldest_declared_versions_give_the_demos_figures(present_demo, tmp_path):
    oldest = [re.sub(r">=([\w.]+)(,<[\w.]+)?", r"==\1", line) for line in REQUIRED]
    assert all("==" in line.split(";")[0] for line in oldest)
    python, uv = (
        tmp_path / "venv/bin/python",
        [sys.executable, "-m", "uv", "pip", "install", "--system-certs", "--python"],
    )
    venv.create(tmp_path / "venv", symlinks=True)
    call(*uv, python, wheel(tmp_path / "wheel"), *oldest, cwd=tmp_path)
    assert "demo" in call(python, "-m", "cardrisk", "--help", cwd=tmp_path)
    call(
        python, "-m", "cardrisk", "demo", "--accounts=8000", "--output=out", "--set", FEW_PATHS, cwd=tmp_path
    )
    assert_same_results(tmp_path / "out", present_demo)

    # The oldest Spark, with the jar that is chosen for it.
    sets = [f"--set={setting}" for setting in (*ON_JVM, "output=jvm")]
    call(python, "-m", "cardrisk", "ingest", "out/demo.yaml", *sets, cwd=tmp_path)
    (folder,) = (state.parent for state in tmp_path.rglob("jvm/state.json"))
    assert (
        Results.open(folder)["distribution_shifts"]
        .round(9)
        .equals(present_demo["distribution_shifts"].round(9))
    )
