"""Register and promote on a real `mlflow server`, then score from a second folder, from Spark and over HTTP.

The model is served by a Python that has only what the model lists: no pyspark, and no cardrisk.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import venv
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests
from mlflow import MlflowClient
from packaging.requirements import Requirement

import cardrisk
from cardrisk.errors import SetupError
from cardrisk.registry import scorers
from cardrisk.stages.workspace import Workspace
from cardrisk.transition.model import TransitionModel
from crisis import write_crisis

pytestmark = pytest.mark.deploy

NAME = "bank.risk.cards_transition"
MODEL = f"models:/{NAME}@champion"
FRESH_PROCESS = """
import sys
import mlflow, pandas as pd
from pyspark.sql import SparkSession, functions as F

rows = pd.read_parquet("rows.parquet")
local = mlflow.pyfunc.load_model(sys.argv[1]).predict(rows)
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
score = mlflow.pyfunc.spark_udf(spark, sys.argv[1], env_manager="local")
scored = spark.read.parquet("rows.parquet").select(score(F.struct(*rows)).alias("s")).select("s.pd")
pd.DataFrame({"pandas": local["pd"], "spark": scored.toPandas()["pd"]}).to_parquet("scores.parquet")
"""


@contextmanager
def serving(python, arguments, health, folder, env):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        python,
        "-m",
        "mlflow",
        *arguments,
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    env = env | {"PATH": f"{Path(python).parent}{os.pathsep}{env['PATH']}"}
    url, log = f"http://127.0.0.1:{port}", folder / f"{arguments[0]}.log"
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, cwd=folder, env=env, stdout=output, stderr=output, start_new_session=True
        ) as server,
    ):
        try:
            deadline = time.monotonic() + 240
            while not answers(url + health):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.5)
            yield url
        finally:
            os.killpg(server.pid, signal.SIGKILL)


def answers(url):
    try:
        return requests.get(url, timeout=5).ok
    except requests.RequestException:
        return False


def python_with_only(requirements, folder):
    """An environment of links to these of our installed distributions, and to all that they depend on."""
    venv.create(folder, symlinks=True)
    packages, seen = next(folder.glob("lib/python*/site-packages")), set()
    waiting = [Requirement(line) for line in requirements]
    while waiting:
        found = distribution((wanted := waiting.pop()).name)
        assert wanted.specifier.contains(found.version, prereleases=True), wanted
        if (key := (found.name, *sorted(wanted.extras))) in seen:
            continue
        seen.add(key)
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (packages / top).is_symlink():
                (packages / top).symlink_to(found.locate_file(top))
        waiting += [
            need
            for need in map(Requirement, found.requires or ())
            if not need.marker
            or any(need.marker.evaluate({"extra": extra}) for extra in ("", *wanted.extras))
        ]
    # MLflow starts it by name.
    (uvicorn := folder / "bin/uvicorn").write_text(f'#!/bin/sh\nexec "{folder}/bin/python" -m uvicorn "$@"\n')
    uvicorn.chmod(0o755)
    return folder / "bin/python"


def check_a_second_folder(first, conf, url):
    """It tracks in a store of its own, and shares only the registry."""
    overrides = [
        f"output={first / 'second'}",
        f"mlflow.registry_uri={url}",
        "registry.prefix=bank.risk.cards_",
    ]
    work = Workspace(cardrisk.Config.load(conf, overrides))
    work.output.mkdir(exist_ok=True)
    version, text = work.registry.find(MODEL), (first / "models/transition.json").read_text()
    model, made = work.registry.load(version), work.registry.made(version, "transition")
    assert model.to_json() == made.texts["models/transition.json"] == text
    with pytest.raises(SetupError, match="takes no model from this machine's disk"):
        work.registry.register("transition", model, work.tracker.log_model("transition", {}, {}, {}), {})


def test_a_promoted_model_scores_alike_everywhere(spark, tmp_path):
    # The embedded engine leaves settings behind that would keep a child from starting a JVM.
    env = {key: value for key, value in os.environ.items() if not key.startswith("SPARK_CONNECT")} | {
        "PYSPARK_PYTHON": sys.executable,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    conf = write_crisis(spark, tmp_path, 2000, every=6, storage="parquet")
    with serving(
        sys.executable, ["server", "--backend-store-uri", "sqlite:///server.db"], "/health", tmp_path, env
    ) as url:
        env |= {"MLFLOW_TRACKING_URI": url}
        overrides = [f"mlflow.tracking_uri={url}", "registry.prefix=bank.risk.cards_"]
        cardrisk.run(conf, "transition", overrides)
        assert not cardrisk.promote(conf, overrides=overrides)["promoted"].any()
        assert cardrisk.promote(conf, force=True, overrides=overrides)["promoted"].all()

        model = TransitionModel.from_json((tmp_path / "models/transition.json").read_text())
        panel = (
            spark.read.parquet(str(tmp_path / "tables/transitions")).where("as_of = '2008-12-31'").toPandas()
        )
        kinds = scorers.example(model).dtypes.drop(["closed_on", "charged_off"])
        rows = panel[kinds.index].astype(kinds.to_dict())
        rows.to_parquet(tmp_path / "rows.parquet", coerce_timestamps="us")
        done = subprocess.run(
            [sys.executable, "-c", FRESH_PROCESS, MODEL],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-4000:]
        check_a_second_folder(tmp_path, conf, url)

        run = MlflowClient(url).get_model_version_by_alias(NAME, "champion").run_id
        listed = Path(MlflowClient(url).download_artifacts(run, "model/requirements.txt", str(tmp_path)))
        python = python_with_only(listed.read_text().splitlines(), tmp_path / "serving")
        env.pop("PYTHONPATH", None)
        for absent in ("cardrisk", "pyspark", "distributed"):
            assert subprocess.run([python, "-c", f"import {absent}"], env=env, capture_output=True).returncode
        with serving(
            python, ["models", "serve", "-m", MODEL, "--env-manager", "local"], "/ping", tmp_path, env
        ) as endpoint:
            split = json.loads(
                rows.to_json(orient="split", index=False, date_format="iso", double_precision=15)
            )
            answer = requests.post(f"{endpoint}/invocations", json={"dataframe_split": split}, timeout=120)

    assert answer.ok, answer.text[:2000]
    served = [row["pd"] for row in answer.json()["predictions"]]
    for found in pd.read_parquet(tmp_path / "scores.parquet").assign(served=served).to_numpy().T:
        np.testing.assert_allclose(found, model.probabilities(panel)["default"], rtol=1e-10)
    assert not (tmp_path / "mlflow.db").exists()
