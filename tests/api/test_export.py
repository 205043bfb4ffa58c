import shutil
import stat
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import cardrisk
from cardrisk.cli import main
from cardrisk.errors import CardriskError
from cardrisk.runtime.files import MANIFEST, SUMS, from_csv
from cardrisk.runtime.tables.batches import Batches, write_csv

IDS = ["007", "=1+1", 'a,"b"\nc', "é"]


def tradelines(*dates):
    rows = [(account, day, 0, 100.5 + n) for n, day in enumerate(dates) for account in IDS]
    return pd.DataFrame(rows, columns=["account_id", "as_of", "days_past_due", "balance"])


def configured(folder, **storage):
    config = {
        "output": str(folder / "out"),
        "tradelines": {"path": str(folder / "in.parquet")},
        "storage": storage,
    }
    (folder / "bank.yaml").write_text(yaml.safe_dump(config))
    return folder / "bank.yaml"


def run_twice(folder, **storage):
    """The second run corrects every balance, so a reader of both versions would find twice the rows."""
    config = configured(folder, **storage)
    for dates in (["2024-02-29", "2024-01-31"], ["2024-01-31", "2024-02-29"]):
        tradelines(*dates).to_parquet(folder / "in.parquet")
        cardrisk.run(config, "tradelines")
    return config


@pytest.fixture(scope="module")
def config(spark, tmp_path_factory):
    return run_twice(tmp_path_factory.mktemp("export"))


def assert_current(rows):
    found = rows[["account_id", "as_of", "days_past_due", "balance"]].astype({"as_of": str})
    assert sorted(found.to_numpy().tolist()) == sorted(
        tradelines("2024-01-31", "2024-02-29").to_numpy().tolist()
    )


def test_only_the_current_version_is_read_and_no_spark_starts(config, tmp_path):
    assert len(pd.read_parquet(config.parent / "out/tables/tradelines")) == 16
    code = (
        "import sys, cardrisk; from cardrisk.runtime.spark import existing_session; conf, out, file = sys.argv[1:];"
        "print(cardrisk.export(conf, 'tradelines', file), len(cardrisk.Results.open(out).table('tradelines')),"
        "existing_session())"
    )
    arguments = [sys.executable, "-c", code, config, config.parent / "out", tmp_path / "rows.parquet"]
    assert subprocess.run(arguments, capture_output=True, text=True, check=True).stdout == "8 8 None\n"
    assert_current(pd.read_parquet(tmp_path / "rows.parquet"))
    assert_current(cardrisk.Results.open(config.parent / "out").table("tradelines"))


def test_the_command_writes_text_as_text_for_its_owner_alone(config, tmp_path, capsys):
    main(["export", str(config), "tradelines", "--output", str(file := tmp_path / "rows.CSV")])
    assert "Wrote 8 rows" in capsys.readouterr().out
    text = file.read_text(encoding="utf-8")
    assert '"\'=1+1"' in text and '"007"' in text
    assert_current(from_csv(text, ["account_id"]))
    assert stat.S_IMODE(file.stat().st_mode) == 0o600 and list(tmp_path.iterdir()) == [file]
    assert cardrisk.export(config, "quarantine", file) == 0 and "reason" in pd.read_csv(file)


def test_parquet_tables_are_found_under_a_path_of_their_own(spark, tmp_path):
    config = run_twice(tmp_path, format="parquet", path=str(tmp_path / "my tables"))
    cardrisk.export(config, "tradelines", tmp_path / "rows.parquet")
    assert_current(pd.read_parquet(tmp_path / "rows.parquet"))
    assert_current(cardrisk.Results.open(tmp_path / "out").table("tradelines"))


@pytest.mark.jvm
def test_tables_in_a_catalog_are_read_through_spark(spark, tmp_path):
    spark.sql("CREATE SCHEMA exported")
    try:
        config = run_twice(tmp_path, schema="spark_catalog.exported")
        cardrisk.export(config, "tradelines", tmp_path / "rows.parquet")
        assert_current(pd.read_parquet(tmp_path / "rows.parquet"))
        assert_current(cardrisk.Results.open(tmp_path / "out").table("tradelines"))
    finally:
        spark.sql("DROP SCHEMA exported CASCADE")


@pytest.mark.both_engines
def test_a_frame_streams_whole(spark, tmp_path):
    frame = spark.range(30_000, numPartitions=3).selectExpr(
        "id", "concat('-', id) text", "DATE'2024-01-31' day"
    )
    with (tmp_path / "rows.csv").open("wb") as file:
        write_csv(batches := Batches.of_frame(frame), file)
    found = from_csv((tmp_path / "rows.csv").read_text(), ["text"]).sort_values("id")
    assert batches.rows == 30_000 and found["text"].tolist() == [f"-{n}" for n in range(30_000)]


@pytest.mark.parametrize(
    ("table", "file", "message"),
    [
        (
            "tradeline",
            "rows.csv",
            "Did you mean 'tradelines'.*Its tables are: quarantine, received, tradelines",
        ),
        ("notes", "rows.csv", "'notes' is a result"),
        ("tradelines", "rows.xlsx", "must end in .csv or .parquet"),
        ("tradelines", "absent/rows.csv", "There is no folder"),
        ("tradelines", "out/results/rows.csv", "is for what the run writes"),
        ("tradelines", "out/tables/tradelines/rows.parquet", "is for what the run writes"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(config, table, file, message):
    with pytest.raises(CardriskError, match=message):
        cardrisk.export(config, table, config.parent / file)
    assert not (config.parent / file).exists()


def test_a_long_table_is_left_to_export(config):
    with pytest.raises(CardriskError, match=r"has 8 rows, and max_rows is 7.*cardrisk export"):
        cardrisk.Results.open(config.parent / "out").table("tradelines", max_rows=7)


def test_a_table_that_is_not_the_runs_own_is_refused(config, tmp_path):
    copy, file = configured(tmp_path), tmp_path / "rows.csv"
    with pytest.raises(CardriskError, match="There is no run"):
        cardrisk.export(copy, "tradelines", file)
    shutil.copytree(config.parent / "out", out := tmp_path / "out")
    for part in (out / "tables/received").glob("*.parquet"):
        part.unlink()
    with pytest.raises(CardriskError, match="received is missing, or was changed"):
        cardrisk.export(copy, "received", file)
    tradelines("2024-01-31", "2024-02-29", "2024-03-31").to_parquet(tmp_path / "in.parquet")
    cardrisk.run(copy, "load")
    with pytest.raises(CardriskError, match="tradelines is out of date"):
        cardrisk.export(copy, "tradelines", file)
    for name in (MANIFEST, SUMS):
        (out / name).touch()
    shutil.copy(config, out / "config.yaml")
    for close in (out, out / "config.yaml"):
        with pytest.raises(CardriskError, match="frozen close, which holds no account rows"):
            cardrisk.export(close, "tradelines", file)
    with pytest.raises(CardriskError, match="frozen close, which holds no account rows"):
        cardrisk.Results.open(out).table("tradelines")


def test_a_damaged_file_leaves_the_last_export_in_place(config, tmp_path):
    shutil.copytree(config.parent / "out", tmp_path / "out")
    (file := tmp_path / "rows.csv").write_text("last quarter's")
    for part in (tmp_path / "out/tables/tradelines").glob("*.parquet"):
        part.write_bytes(b"PAR1" + b"\xff" * 200 + part.read_bytes()[204:])
    with pytest.raises(CardriskError, match="is damaged"):
        cardrisk.export(configured(tmp_path), "tradelines", file)
    assert file.read_text() == "last quarter's" and not list(tmp_path.glob(".*"))
