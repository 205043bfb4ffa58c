import json
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from cardrisk.errors import DataError
from cardrisk.ingest.tradelines.remote import signature
from cardrisk.ingest.tradelines.rules import EXCLUDED
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import list_sources
from cardrisk.runtime.tables import delta_log
from reading import behind_a_uri, read, read_remote

JANUARY = date(2007, 1, 31)


def test_every_row_comes_back_with_its_reason(spark, tmp_path):
    cases = {
        '007,2007-01-15,30.0,5e+05,,"a, ""b"""': None,
        "a,2007-01-15,,,Y,": None,
        ",2007-01-15,0,1,N,": "missing account_id",
        "b,2007-02-30,0,1,N,": "unreadable as_of",
        "b,2007,0,1,N,": "unreadable as_of",
        "b,9999-12-31,0,1,N,": "implausible as_of",
        "b,2007-01-15,,1,N,": "missing days_past_due",
        "b,2007-01-15,-1,1,N,": "negative days_past_due",
        "b,2007-01-15,1.5,1,N,": "unreadable days_past_due",
        "b,2007-01-15,1e12,1,N,": "unreadable days_past_due",
        **{f"b,2007-01-15,0,{bad},N,": "unreadable balance" for bad in ["0x1p3", "inf", "1e999", "12d"]},
        "b,2007-01-15,0,1,maybe,": "unreadable charged_off",
        ",,days,USD,,": "missing account_id",
        "End of report": "wrong number of fields",
        "Total,2007-01-15,0,1,N,": "total row",
        "1.23457E+15,2007-01-15,0,1,N,": "account_id rounded by a spreadsheet",
        "b,2007-01-15,0,1,N": "wrong number of fields",
        "b,2007-01-15,0,1,234,N,": "wrong number of fields",
        "b,2007-01-15,0,x,N,SECURED": EXCLUDED,
    }
    text = "\r\n".join(["Account ID,AS.OF,DaysPastDue,balance,charged_off,product", *cases, "", ""])
    (tmp_path / "t.csv").write_bytes(text.encode("utf-8-sig") + b"\xe9,2007-01-15,0,1,N,")
    frame = read(spark, path=tmp_path / "t.csv", encoding="utf-8", exclude_products=["secured"])
    rows = frame.collect()
    assert [row.reason for row in rows] == [*cases.values(), "not UTF-8"]
    assert [row.raw for row in rows[:-1]] == [line if reason else None for line, reason in cases.items()]
    assert tuple(rows[0]) == ("007", JANUARY, 30, 5e5, None, 'a, "b"', "t.csv", None, None)
    assert frame.where("reason is null").count() == 2


def test_a_folder_with_two_layouts_codes_and_extras(spark, tmp_path):
    header = "acct,as_of,st,opened_on,Annual Income,zip\n"
    (tmp_path / "a [1]+%.csv").write_text(header + "1,5/1/07,C,31/12/98,10,02134\n2,5/1/07,?,,20,10001\n")
    (tmp_path / "b é.csv").write_text(header + "3,05/01/07,CO,,30,\n4,2007-01-05,,,,\n")
    (tmp_path / "c.csv").write_text("ST,annual_income,AS OF,ACCT\n2,lots,5/1/07,5\n")
    frame = read(
        spark,
        wanted=["zip", "absent", "balance"],
        path=tmp_path,
        columns={"account_id": "acct", "status": "st"},
        status_codes={"C": 0, 2: 60, "CO": "charged_off"},
        date_format="%d/%m/%y",
        extra=["Annual Income"],
        extra_types={"annual_income": "number"},
    )
    assert sorted(map(tuple, frame.drop("raw").collect())) == [
        ("1", JANUARY, 0, date(1998, 12, 31), False, 10, "02134", "a [1]+%.csv", None),
        ("2", JANUARY, None, None, False, 20, "10001", "a [1]+%.csv", "unknown status code"),
        ("3", JANUARY, None, None, True, 30, None, "b é.csv", None),
        ("4", JANUARY, None, None, False, None, None, "b é.csv", "missing status"),
        ("5", JANUARY, 60, None, False, None, None, "c.csv", "unreadable annual_income"),
    ]


def test_parquet_files_and_partitions(spark, tmp_path):
    one = pd.DataFrame(
        {"account.id": [1e7], "as_of": [date(2007, 1, 2)], "days_past_due": 0, "region": "007"}
    )
    one.assign(balance=1.0).to_parquet(tmp_path / "a.parquet")
    one.assign(balance=float("inf")).to_parquet(tmp_path / "b.parquet")
    one.assign(balance=2).to_parquet(tmp_path / "hive", partition_cols=["region"])
    nanos = one.assign(balance=pd.Series([3], dtype="uint32"), as_of=pd.to_datetime(["2007-01-31 23:59"]))
    for name in ["ns1.parquet", "ns2.parquet"]:
        nanos.assign(issuer=None).to_parquet(tmp_path / name)
    rows = read(spark, path=tmp_path).collect()
    assert {(row.account_id, row.as_of, row.region) for row in rows} == {("10000000", JANUARY, "007")}
    assert {row.source_file: (row.balance, row.reason) for row in rows} == {
        "a.parquet": (1, None),
        "b.parquet": (None, "unreadable balance"),
        "hive": (2, None),
        "ns1.parquet": (3, None),
        "ns2.parquet": (3, None),
    }


def test_a_delta_table_with_a_void_column_is_read(spark, tmp_path):
    folder = tmp_path / "delta"
    frame = spark.sql("select 7 account_id, '2007-01-31' as_of, 30 days_past_due, 'east' region")
    frame.write.format("delta").partitionBy("region").save(str(folder))
    # As Databricks leaves a table that was given a column of lit(None).
    for checksum in list(folder.glob("_delta_log/*.crc")):
        checksum.unlink()
    lines = (folder / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    action = next(json.loads(line) for line in lines if '"metaData"' in line)
    schema = json.loads(action["metaData"]["schemaString"])
    schema["fields"].insert(1, {"name": "unused", "type": "void", "nullable": True, "metadata": {}})
    action["metaData"]["schemaString"] = json.dumps(schema)
    (folder / "_delta_log" / f"{1:020}.json").write_text(json.dumps(action))
    files = sorted(folder.rglob("*"))
    rows = read(spark, path=folder).select("account_id", "as_of", "days_past_due", "region").collect()
    assert [tuple(row) for row in rows] == [("7", JANUARY, 30, "east")]
    assert sorted(folder.rglob("*")) == files


def test_a_void_column_is_found_in_a_checkpoint_too(tmp_path):
    (log := tmp_path / "table/_delta_log").mkdir(parents=True)
    fields, pairs = (
        [{"name": "a", "type": "long"}, {"name": "b", "type": "void"}],
        pa.map_(pa.string(), pa.string()),
    )
    kind = pa.struct(
        {"schemaString": pa.string(), "configuration": pairs, "format": pa.struct({"options": pairs})}
    )
    about = {
        "schemaString": json.dumps({"fields": fields}),
        "configuration": [("k", "v")],
        "format": {"options": []},
    }
    pq.write_table(
        pa.table({"metaData": pa.array([None, about], kind)}), log / f"{10:020}.checkpoint.parquet"
    )
    (log / f"{10:020}.json").write_text("{}")
    (view := tmp_path / "view").mkdir()
    assert delta_log.without_voids(log.parent, lambda: view) == view
    added = json.loads((view / "_delta_log" / f"{11:020}.json").read_text())["metaData"]
    assert (json.loads(added["schemaString"])["fields"], added["configuration"]) == (fields[:1], {"k": "v"})


def test_delta_folders_and_catalog_tables(spark, tmp_path):
    frame = spark.sql("select 7 account_id, 200701 as_of, 30 days_past_due")
    folder = tmp_path / "delta"
    frame.write.format("delta").save(str(folder))
    frame.createOrReplaceTempView("ingest_view")
    for given in [{"path": folder}, {"table": "ingest_view"}]:
        assert read(spark, date_format="%Y%m", **given).first()[:3] == ("7", JANUARY, 30)

    def signatures():
        local, view = (
            list_sources(TradelineSettings(**g))[0] for g in [{"path": folder}, {"table": "ingest_view"}]
        )
        return local.signature, signature(spark, behind_a_uri(folder, "delta")), signature(spark, view)

    before = signatures()
    frame.write.format("delta").mode("append").save(str(folder))
    assert [old == new for old, new in zip(before, signatures(), strict=True)] == [False, False, True]
    frame.union(frame).createOrReplaceTempView("ingest_view")
    assert signature(spark, list_sources(TradelineSettings(table="ingest_view"))[0]) != before[2]
    with pytest.raises(DataError, match=r"Check tradelines\.table"):
        read(spark, table="no_such_table")


@pytest.mark.jvm
def test_files_behind_a_uri_keep_their_own_headers(spark, tmp_path):
    (tmp_path / "a 1.csv").write_text("account_id,as_of,days_past_due\n1,2007-01-31,30\n")
    (tmp_path / "b.csv").write_text("days_past_due,as_of,account_id\n60,2007-01-31,2\n")
    rows = read_remote(spark, tmp_path, "csv").collect()
    assert sorted(row[:3] for row in rows) == [("1", JANUARY, 30), ("2", JANUARY, 60)]


def test_taiwan_equals_pandas(spark, data):
    conf = yaml.safe_load((Path(__file__).parents[3] / "conf" / "taiwan.yaml").read_text())
    path = data / "taiwan" / "UCI_Credit_Card.csv"
    rows = read(spark, **conf["tradelines"] | {"path": path}).toPandas()
    assert len(rows) == 180_000
    assert rows.reason.isna().all()
    source = pd.read_csv(path, dtype={"ID": str}).rename(columns={"PAY_0": "PAY_1"}).set_index("ID")
    for as_of, month in rows.groupby("as_of"):
        n, expected = 10 - as_of.month, source.loc[month.account_id]
        assert month.days_past_due.tolist() == (30 * expected[f"PAY_{n}"].clip(lower=0)).tolist()
        columns = expected[[f"BILL_AMT{n}", f"PAY_AMT{n}", "LIMIT_BAL"]]
        assert (month[["balance", "payment", "credit_limit"]].to_numpy() == columns.to_numpy()).all()
