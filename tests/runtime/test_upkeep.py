"""Commits that change no data, old versions, and who can read what."""

import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

import cardrisk
from cardrisk.errors import ConfigError, SetupError
from cardrisk.ingest.tradelines.remote import signature
from cardrisk.runtime.engines.jars import delta_coordinate, delta_jars
from cardrisk.runtime.settings import SparkSettings
from cardrisk.runtime.tables.store import Rows, TableStore
from reading import behind_a_uri


def tradelines(spark, month):
    return spark.range(4, numPartitions=2).selectExpr("id account_id", f"'{month}' as_of", "0 days_past_due")


@pytest.mark.jvm
def test_vacuum_and_optimize_change_nothing_on_inputs_or_outputs(spark, tmp_path, capsys):
    source, config = tmp_path / "in", {"output": tmp_path / "out", "tradelines": {"path": tmp_path / "in"}}
    tradelines(spark, "2007-06").write.format("delta").save(str(source))
    cardrisk.run(config, "tradelines")
    remote = signature(spark, behind_a_uri(source, "delta"))
    for table in (source, tmp_path / "out/tables/received"):
        for command in ("OPTIMIZE {}", "VACUUM {}", "ALTER TABLE {} SET TBLPROPERTIES (owned = 'risk')"):
            spark.sql(command.format(f"delta.`{table}`")).collect()
    assert len(list(source.glob("_delta_log/*.json"))) >= 4
    capsys.readouterr()

    cardrisk.run(config, "tradelines")
    assert "2 steps were up to date" in capsys.readouterr().err
    assert signature(spark, behind_a_uri(source, "delta")) == remote
    spark.sql(f"DELETE FROM delta.`{source}` WHERE account_id = 0")
    assert signature(spark, behind_a_uri(source, "delta")) != remote
    assert cardrisk.run(config, "tradelines")["data_quality"].set_index("rule").loc["accepted", "rows"] == 3


def test_retention_frees_only_what_no_recent_version_holds(spark, tmp_path):
    store = TableStore(lambda: spark, str(tmp_path), "delta", retention_days=30)
    store.write("t", spark.range(2, numPartitions=1))
    (first,) = (tmp_path / "t").glob("*.parquet")
    store.write("t", spark.range(2, 4, numPartitions=1))
    store.write("t", spark.range(9, 10, numPartitions=1), Rows("id", [9]))
    store.free_old_versions("t")
    assert first.exists()

    for file in (tmp_path / "t").rglob("*"):
        os.utime(file, (time.time() - 40 * 86_400,) * 2)
    store.write("t", spark.range(9, 10, numPartitions=1), Rows("id", [9]))
    identity, before = store.identity("t"), set((tmp_path / "t").glob("*.parquet"))
    store.free_old_versions("t")
    assert before - set((tmp_path / "t").glob("*.parquet")) == {first} and store.identity("t") == identity
    # Delta itself refuses to travel to a commit that is over a week old.
    for file in (tmp_path / "t/_delta_log").iterdir():
        file.touch()
    for version in (2, 3):
        rows = spark.read.format("delta").option("versionAsOf", version).load(str(tmp_path / "t"))
        assert sorted(row.id for row in rows.collect()) == [2, 3, 9]


@pytest.mark.jvm
def test_retention_keeps_the_files_that_only_a_checkpoint_names(spark, tmp_path):
    store = TableStore(lambda: spark, str(tmp_path), "delta", retention_days=0)
    store.write("t", spark.range(2, numPartitions=1))
    spark.sql(f"ALTER TABLE delta.`{tmp_path}/t` SET TBLPROPERTIES (delta.checkpointInterval = 2)")
    for _ in range(2):
        store.write("t", spark.range(9, 10, numPartitions=1), Rows("id", [9]))
    for version in (0, 1):
        (tmp_path / f"t/_delta_log/{version:020}.json").unlink()
    store.free_old_versions("t")
    assert len(list((tmp_path / "t").glob("*.parquet"))) == 2
    assert sorted(row.id for row in store.read("t").collect()) == [0, 1, 9]


@pytest.mark.jvm
def test_retention_in_a_catalog_is_deltas_own_vacuum(spark):
    store = TableStore(lambda: spark, "default", "delta", in_catalog=True, retention_days=7)
    store.write("retained", spark.range(1))
    identity = store.identity("retained")
    store.free_old_versions("retained")
    assert spark.sql("DESCRIBE HISTORY retained").first().operation == "VACUUM END"
    assert store.identity("retained") == identity
    spark.sql("DROP TABLE retained")
    with pytest.raises(ConfigError, match="at least 7 days"):
        TableStore(lambda: spark, "default", "delta", in_catalog=True, retention_days=1)


def test_a_run_frees_old_copies_without_a_rebuild_and_its_tables_are_private(spark, tmp_path, capsys):
    config, tables = (
        {"output": tmp_path / "out", "tradelines": {"path": tmp_path / "t.csv"}},
        tmp_path / "out/tables",
    )
    for days in (0, 30):
        (tmp_path / "t.csv").write_text(f"account_id,as_of,days_past_due\na,2007-06,{days}")
        cardrisk.run(config, "tradelines")
    before = set(tables.glob("tradelines/*.parquet"))
    capsys.readouterr()
    cardrisk.run(config, "tradelines", ["storage.retention_days=0"])
    assert set(tables.glob("tradelines/*.parquet")) < before
    assert "2 steps were up to date" in capsys.readouterr().err
    assert spark.read.format("delta").load(str(tables / "tradelines")).first().days_past_due == 30
    assert stat.S_IMODE(tables.stat().st_mode) == 0o700


@pytest.mark.jvm
def test_the_jvm_spills_into_a_private_folder(spark):
    folder = Path(spark.sparkContext.getConf().get("spark.local.dir"))
    assert list(folder.glob("blockmgr-*")) and stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_the_scratch_of_a_killed_process_goes_with_the_next_and_a_live_ones_stays(tmp_path):
    code = "from cardrisk.runtime.scratch import private_folder; print(private_folder(), flush=True); input()"
    options = {"env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True, "stdout": subprocess.PIPE}
    live, dead = (
        subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, **options) for _ in range(2)
    )
    folders = [Path(process.stdout.readline().strip()) for process in (live, dead)]
    assert {stat.S_IMODE(folder.stat().st_mode) for folder in tmp_path.iterdir()} == {0o700}
    dead.kill()
    dead.communicate()
    subprocess.run([sys.executable, "-c", code], input="\n", check=True, **options)
    assert [folder.exists() for folder in folders] == [True, False]
    live.communicate("\n")
    assert list(tmp_path.iterdir()) == []


def test_a_spark_home_or_a_jar_of_another_spark_is_named(tmp_path, monkeypatch):
    assert delta_coordinate("4.0.2")[1] == "delta-spark_4.0_2.13"
    (tmp_path / "jars").mkdir()
    (tmp_path / "delta-spark_3.9_2.13-4.4.1.jar").touch()
    with pytest.raises(ConfigError, match=r"built for Spark 3\.9, and this is Spark 4"):
        delta_jars(SparkSettings(jars=[tmp_path]), tmp_path / "log")
    (tmp_path / "jars/spark-core_2.12-3.5.1.jar").touch()
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    with pytest.raises(SetupError, match=r"SPARK_HOME .* holds Spark 3\.5\.1, but pyspark is 4"):
        delta_jars(SparkSettings(), tmp_path / "log")


@pytest.mark.slow
def test_the_pipeline_needs_no_delta_package():
    code = "import sys; sys.modules['delta'] = None; import cardrisk.pipeline, cardrisk.api.panel"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
