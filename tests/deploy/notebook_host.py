"""Run the notebooks in order on a local Spark Connect server: python notebook_host.py FOLDER WIDGETS_AS_JSON

What they display is saved in FOLDER/shown. Only the names that Databricks gives a notebook are stand-ins.
"""

import json
import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
from pyspark.sql import SparkSession

from cardrisk.runtime.engines.jars import delta_jars
from cardrisk.runtime.engines.jvm import DELTA
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.spark import existing_session

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def start_connect(folder):
    os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    jars = delta_jars(SparkSettings(), folder / "jars.log")
    conf = DELTA | {
        "spark.driver.extraClassPath": ":".join(map(str, jars)),
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=512m",
        "spark.driver.memory": "3g",
        "spark.driver.host": "127.0.0.1",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.databricks.delta.snapshotPartitions": "1",
    }
    SparkSession.builder.remote("local[2]").config(map=conf).getOrCreate()


def run_notebook(path, given, folder):
    values, shown = {}, []

    def declare(name, default, *_):
        values[name] = given.get(name, default)

    def display(thing):
        shown.append(thing)
        file = folder / f"{path.stem}.{len(shown)}"
        if isinstance(thing, pd.DataFrame):
            thing.to_csv(f"{file}.csv", index=False)
        elif isinstance(thing, str):
            Path(f"{file}.html").write_text(thing, encoding="utf-8")
        else:
            thing.savefig(f"{file}.png")

    widgets = SimpleNamespace(text=declare, dropdown=declare, get=values.__getitem__)
    runpy.run_path(
        str(path), {"dbutils": SimpleNamespace(widgets=widgets), "display": display, "displayHTML": display}
    )


if __name__ == "__main__":
    folder, widgets = Path(sys.argv[1]), json.loads(sys.argv[2])
    (folder / "shown").mkdir(exist_ok=True)
    start_connect(folder)
    assert type(existing_session()).__module__ == "pyspark.sql.connect.session"
    for path in sorted(NOTEBOOKS.glob("*.py")):
        run_notebook(path, widgets["all"] | widgets.get(path.stem, {}), folder / "shown")
