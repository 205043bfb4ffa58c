import shutil
from datetime import date

import pandas as pd
import pytest

import cardrisk
from cardrisk.errors import CardriskError, ConfigError, DataError, SetupError
from cardrisk.runtime.files import from_csv, text_columns, to_csv
from cardrisk.runtime.places import on_disk, require_shared
from cardrisk.runtime.tables import store as tables
from cardrisk.runtime.tables.store import Rows, TableStore
from cardrisk.runtime.tracking import without_secrets


@pytest.fixture
def schema(spark):
    spark.sql("CREATE SCHEMA card_risk")
    yield "spark_catalog.card_risk"
    spark.sql("DROP SCHEMA card_risk CASCADE")


IN_CATALOG = pytest.param("delta catalog", marks=pytest.mark.jvm)


@pytest.mark.parametrize("kind", ["delta path", "parquet path", "delta uri", "parquet uri", IN_CATALOG])
def test_part_of_a_table_is_replaced_and_the_stamp_stays(spark, tmp_path, schema, kind):
    (kind, where), june, july = kind.split(), date(2007, 6, 30), date(2007, 7, 31)
    root = {
        "path": str(tmp_path / "my é files"),
        "uri": (tmp_path / "o'd`d; name").as_uri(),
        "catalog": schema,
    }[where]
    store = TableStore(lambda: spark, root, kind, in_catalog=where == "catalog")
    assert store.version("t") is store.identity("t") is None
    store.write("t", spark.createDataFrame([(1, june), (2, july), (3, None)], "n int, day date"))
    first = store.version("t")
    store.write("t", spark.createDataFrame([(4, july)], "n int, day date"), Rows("day", [july, None]))

    assert sorted(row.n for row in store.read("t").collect()) == [1, 4]
    assert sorted(n for batch in store.batches("t") for n in batch["n"].to_pylist()) == [1, 4]
    assert store.version("t") != first
    second = store.version("t")
    store.write("t", spark.createDataFrame([(5, None)], "n int, day date"), Rows("day", [None], are_new=True))
    assert sorted(row.n for row in store.read("t").collect()) == [1, 4, 5] and store.version("t") != second
    assert store._stamp("t", store.read("t").schema) == 1
    assert where == "catalog" or (on_disk(root) / "t").is_dir()
    store.write("t", store.read("t").where("n < 0"))
    assert store.read("t").dtypes == [("n", "int"), ("day", "date")] and store.read("t").isEmpty()


@pytest.mark.parametrize("kind", ["parquet path", "delta uri", IN_CATALOG])
def test_a_table_of_the_same_name_and_version_is_another_table(spark, tmp_path, schema, kind):
    kind, where = kind.split()
    root = {"path": str(tmp_path), "uri": tmp_path.as_uri(), "catalog": schema}[where]
    store = TableStore(lambda: spark, root, kind, in_catalog=where == "catalog")
    store.write("t", spark.range(1, numPartitions=1))
    first = store.identity("t")

    if where == "catalog":
        spark.sql(f"DROP TABLE {schema}.t")
        store.write("t", spark.range(1, 2, numPartitions=1))
    else:
        store.write("other", spark.range(1, 2, numPartitions=1))
        shutil.rmtree(tmp_path / "t")
        (tmp_path / "other").rename(tmp_path / "t")
    assert kind == "parquet" or store.version("t") == 0
    assert store.identity("t") not in (first, None)


@pytest.mark.jvm
def test_a_catalog_keeps_other_peoples_tables_and_needs_its_schema(spark, schema):
    spark.range(3).write.saveAsTable(f"{schema}.tradelines")
    store = TableStore(lambda: spark, schema, "delta", in_catalog=True)
    assert store.version("tradelines") is None
    with pytest.raises(DataError, match="cardrisk did not write it"):
        store.write("tradelines", spark.range(1))
    assert spark.table(f"{schema}.tradelines").count() == 3
    with pytest.raises(ConfigError, match="no schema absent"):
        TableStore(lambda: spark, "absent", "delta", in_catalog=True).write("t", spark.range(1))


@pytest.mark.jvm
def test_a_store_that_spark_cannot_reach_is_named_without_its_key(spark):
    with pytest.raises(SetupError, match=r"no connector for memory://bucket/t\."):
        TableStore(lambda: spark, "memory://me:secret@bucket/t", "delta").version("t")


@pytest.mark.jvm
def test_a_file_that_spark_does_not_find_is_refused(spark, tmp_path):
    (file := tmp_path / "[a] b.csv").write_text("text")
    require_shared(spark, file, "tradelines.path")
    with pytest.raises(SetupError, match=r"tradelines\.path: Spark does not see"):
        require_shared(spark, file, "tradelines.path", scheme=f"file:{tmp_path}/another-disk")


@pytest.mark.jvm
def test_a_run_with_remote_results_and_catalog_tables(spark, tmp_path, schema, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)
    rows = [f"{account},2007-{month:02}-28,0" for account in "abc" for month in (6, 12)]
    (tmp_path / "in.csv").write_text("\n".join(["account_id,as_of,days_past_due", *rows]))
    config = {
        "output": f"memory://{tmp_path.name}/out",
        "tradelines": {"path": "in.csv"},
        "storage": {"schema": schema},
        "mlflow": {"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"},
    }
    state = (cardrisk.run(config, "tradelines").folder / "state.json").read_text()
    cardrisk.run(config, "tradelines")

    results = cardrisk.Results.open(config["output"])
    assert (results.folder / "state.json").read_text() == state
    assert results["data_quality"].set_index("rule").rows["accepted"] == 6
    assert spark.table(f"{schema}.tradelines").count() == 6
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", "state"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["output=memory://out"], "Set mlflow.tracking_uri"),
        (["output=memory://out?sig=secret"], "memory://out is a folder"),
        (["output=nothing://me:secret@out"], "cannot open nothing://out"),
        (["storage.path=memory://me:secret@t", "storage.format=parquet"], "Parquet cannot .* memory://t,"),
        (["storage.schema=a.b", "storage.format=parquet"], "Parquet cannot"),
        (["storage.schema=a.b", "storage.path=t"], "remove one"),
        (["storage.schema=a`; DROP TABLE b"], "catalog.schema"),
    ],
)
def test_places_that_cannot_work_are_refused_at_once(tmp_path, monkeypatch, overrides, message):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with pytest.raises(CardriskError, match=message) as refusal:
        cardrisk.run({"output": tmp_path, "tradelines": {"path": "in.csv"}}, "ingest", overrides)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("kind", ["delta", "parquet"])
def test_a_newer_format_is_refused(spark, tmp_path, kind, monkeypatch):
    store = TableStore(lambda: spark, str(tmp_path), kind)
    with monkeypatch.context() as later:
        later.setattr(tables, "FORMAT_VERSION", 2)
        store.write("t", spark.range(1))
    with pytest.raises(DataError, match="format version 2"):
        store.read("t")


def test_text_stays_text_in_csv():
    table = pd.DataFrame(
        {"region": ["=1+1", "'=x", "-a", "007", "NA", 'é,"\n'], "=n": [-1.5, 0.1 + 0.2, 3, 4, 5, 6]}
    )
    assert to_csv(table).splitlines()[:2] == ["region,'=n", "'=1+1,-1.5"]
    pd.testing.assert_frame_equal(from_csv(to_csv(table), text_columns(table)), table, check_exact=True)


def test_credentials_leave_uris():
    assert without_secrets("path: s3a://key:secret@bucket/t?sig=abc\n") == "path: s3a://bucket/t\n"
    assert (
        without_secrets("s3a://key:se/cr+et@bucket/t https://token@host/a") == "s3a://bucket/t https://host/a"
    )
    harmless = "abfss://container@account/t http://host:5000/models/pd@champion"
    assert without_secrets(harmless) == harmless
