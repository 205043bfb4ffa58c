"""Files as people export them."""

import csv
import gzip
import logging
from datetime import UTC, date, datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.numbers import read_number
from reading import read

HEADER = "account_id,as_of,days_past_due,balance,region\n"
TEXTS = [
    "\uff11\uff12.5",
    "1",
    "-0",
    "007",
    "12.",
    ".5",
    "1.5",
    "1,5",
    "1.234",
    "-1.234",
    "1,234",
    "0.123",
    "1234.567",
    "1,234.5",
    "1.234,5",
    "1,23,456.7",
    "1,2,3",
    "1'234.5",
    "5e+05",
    "1,5E3",
    "1e999",
    "12d",
    "0x1p3",
    "inf",
    "(120.50)",
    "(-1)",
    "12-",
    "--1",
    "$1,200.50",
    "-$5",
    "($5)",
    "$(5)",
    "\u20ac5",
    "5%",
    "\u22123",
    "e5",
    "+",
    ",",
    "1\xa0234,5",
    "1\u202f234",
    "1 2",
    "12,50 \u20ac",
    "$ -",
    "USD 5",
    "\u0661\u0662",
    "1\n2",
    "Dec 31, 2007",
    "31 March 2007",
    "2007-12-31",
    "2007-02-30",
    "2007-1-2",
    "2007-12",
    "2007",
    "200712",
    "200713",
    "20071231",
    "2007M12",
    "31DEC2007",
    "31dec07",
    "Dec-07",
    "12/31/2007",
    "31/12/2007",
    "01/02/2007",
    "02/02/2007",
    "31.12.98",
    "13/13/2007",
    "12/2007",
    "39447",
    "39447.5",
    "99999",
    "2007-12-31T23:30:00-08:00",
    "31DEC2007:23:59:59",
    "12/31/2007 11:59 PM",
    "2007-12-31 x",
    "1-Sept-2007",
]


def test_arrays_and_single_values_are_read_alike():
    texts = pa.array(TEXTS)
    for mark in (".", ",", None):
        assert values.to_number(texts, mark).to_pylist() == [read_number(text, mark) for text in TEXTS]


@given(st.lists(st.text("0123456789.,-$e ", max_size=12), min_size=1), st.sampled_from([".", ",", None]))
def test_a_cast_never_reads_a_number_otherwise_than_the_rules(texts, mark):
    assert values.to_number(pa.array(texts), mark).to_pylist() == [read_number(text, mark) for text in texts]


def test_a_folder_of_exports_gives_the_same_rows(spark, tmp_path, caplog):
    plain = HEADER + "007,2007-12-31,30,1234.5,Zürich\nNA,2007-11-30,0,NA,NA\n"
    german = (
        "sep=;\r\nBericht für 2007\r\n\r\nRegion;Account ID;AS.OF;Days Past Due;Balance\r\n"
        'Zürich\u00a0;="007";31.12.2007;30;1.234,50 €;\r\n;;;;;\r\nNA;NA;30.11.07;0;.;\r\n'
    )
    files = {
        "bom.csv": plain.replace("rich", "rich\x00").replace("\n", "\r").encode("utf-8-sig"),
        "windows.csv": german.encode("cp1252"),
        "unicode.txt": plain.replace(",", "\t").encode("utf-16"),
        "packed.csv.gz": gzip.compress(plain.replace(",", "|").replace("2007-12-31", "31DEC2007").encode()),
        "notes.csv": (
            "note," + HEADER + '"a, ""b""\r\nc",007,12/31/2007,30,"$1,234.50",Zürich\n,NA,11/30/2007,0,,NA'
        ).encode(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    book = openpyxl.Workbook()
    for row in [["Cards"], HEADER.strip().split(","), [7, datetime(2007, 12, 31), 30, 1234.5, "Zürich"]]:
        book.active.append(row)
    book.active.append(["NA", 39416, 0, None, "NA"])
    book.active["A3"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    with caplog.at_level(logging.WARNING):
        rows = read(spark, tmp_path).collect()
    expected = [("007", date(2007, 12, 31), 30, 1234.5, "Zürich"), ("NA", date(2007, 11, 30), 0, None, "NA")]
    assert sorted(map(tuple, rows)) == sorted(
        (*r, name, None, None) for r in expected for name in [*files, "book.xlsx"]
    )
    assert "windows.csv is not UTF-8 and is read as Windows-1252, which affects region" in caplog.text


def test_values_past_the_sample_are_never_misread(spark, tmp_path):
    late = {
        "x,12/31/2007,0,1,a": "unreadable as_of",
        'x,31/12/2007,0,"1,5",a': "unreadable balance",
        'x,31/12/2007,0,1,"a': "unclosed quote",
        'b"': "wrong number of fields",
    }
    lines = [f"{i},31/12/2007,0,1.5,{'a' * 200}" for i in range(8_000)]
    lines[1_250:1_250] = late
    (tmp_path / "t.csv").write_text(HEADER + "\n".join(lines))
    rows = read(spark, tmp_path).select("raw", "reason").collect()
    assert len(rows) == len(lines)
    assert {row.raw: row.reason for row in rows if row.reason} == late


def test_timestamps_keep_their_date_and_order_in_any_time_zone(spark, tmp_path):
    times = {
        "2007-12-31T23:30:00-08:00": datetime(2008, 1, 1, 7, 30),
        "2007-12-01 00:00:00.5": datetime(2007, 12, 1, 0, 0, 0, 500_000),
        "31DEC07:10:30:05": datetime(2007, 12, 31, 10, 30, 5),
        "12/31/2007 12:05 AM": datetime(2007, 12, 31, 0, 5),
        "12/31/2007 1:05:09 PM": datetime(2007, 12, 31, 13, 5, 9),
        "39447.5": datetime(2007, 12, 31, 12),
        "200712": datetime(2007, 12, 1),
    }
    with (tmp_path / "t.csv").open("w") as file:
        header = ["account_id", "as_of", "reported_at", "days_past_due"]
        csv.writer(file).writerows([header, *([text, text, text, 0] for text in times)])
    zoned = pd.to_datetime(["2007-12-01"]).tz_localize("Asia/Taipei")
    frame = pd.DataFrame({"account_id": "p", "as_of": zoned, "reported_at": zoned, "days_past_due": 0})
    frame.to_parquet(tmp_path / "t.parquet")
    spark.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    try:
        rows = read(spark, tmp_path).select("account_id", "as_of", F.unix_micros("reported_at")).collect()
    finally:
        spark.conf.set("spark.sql.session.timeZone", "UTC")
    assert {row[0]: row[1:] for row in rows} == {
        text: (date(2007, 12, 31), when.replace(tzinfo=UTC).timestamp() * 1e6)
        for text, when in (times | {"p": datetime(2007, 12, 1)}).items()
    }


def test_a_file_is_not_settled_by_its_neighbours(spark, tmp_path):
    (tmp_path / "a.csv").write_text(HEADER.replace("region", "x") + "1,31/01/2007,0,1,5\n")
    (tmp_path / "b.csv").write_text(HEADER.replace("region", "x") + "1,01/02/2007,0,1,high\n")
    with pytest.raises(DataError, match=r"b\.csv.*tradelines\.date_format"):
        read(spark, tmp_path)
    with pytest.raises(DataError, match=r"tradelines\.extra_types\.x"):
        read(spark, tmp_path, date_format="%d/%m/%Y", extra=["x"])
