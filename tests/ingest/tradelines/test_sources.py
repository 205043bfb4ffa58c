import subprocess
import sys
from datetime import date

import pandas as pd
import pytest
from pydantic import ValidationError

from cardrisk.errors import DataError
from cardrisk.ingest.files.dates import declared_style, read_date
from cardrisk.ingest.tradelines.columns import match_columns
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import list_sources


def listed(path):
    return {source.name: source for source in list_sources(TradelineSettings(path=path))}


def test_folders_and_globs_list_data_files_only(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ["a.csv", "old/a.csv", "_SUCCESS", ".a.csv.crc"]:
        (tmp_path / name).write_text("x\n")
    pd.DataFrame({"x": [1], "m": ["a"]}).to_parquet(tmp_path / "hive", partition_cols=["m"])
    before = listed(tmp_path)
    assert {n: s.format for n, s in before.items()} == {"a.csv": "csv", "hive": "parquet", "old/a.csv": "csv"}
    assert list(listed(tmp_path / "**" / "*.csv")) == ["a.csv", "old/a.csv"]
    (tmp_path / "a.csv").write_text("x\n1\n")
    assert [name for name, source in listed(tmp_path).items() if source != before[name]] == ["a.csv"]
    with pytest.raises(DataError, match="No files at"):
        listed(tmp_path / "absent.csv")


def test_listing_does_not_import_spark():
    code = (
        "import sys, cardrisk.ingest.tradelines.sources; assert not {'pyspark', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"table": "t"}, "exactly one"),
        ({"columns": {"balanse": "B"}}, "Did you mean 'balance'"),
        ({"wide": {"2005-04": {"status": "S"}}}, "needs status_codes"),
        ({"columns": {"balance": ["a", "b"]}}, "takes one column"),
        ({"header": ["a"], "widths": [1, 2]}, "1 names, but widths has 2"),
        ({"wide": {"2005-04": {"balance": "B"}, "2005-05": {}}}, "2005-05 has no column for balance"),
        ({"date_format": "dd/mm/yyyy"}, "needs a year and a month"),
        ({"date_format": "DD/MM/YYYY"}, "not understood"),
        ({"extra": ["Reason"]}, "already in use"),
    ],
)
def test_impossible_settings(given, message):
    with pytest.raises(ValidationError, match=message):
        TradelineSettings(path="a.csv", **given)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ("%d/%m/%Y", "1/2/2007"),
        ("dd/MM/yyyy", "01/02/2007"),
        ("%Y%m", "200702"),
        ("%m%d%y", "020107"),
        ("%y/%m/%d", "07/02/01"),
        ("%Y-%d-%m", "2007-01-02"),
        ("%d%b%Y:%H:%M:%S", "01FEB2007:10:00:00"),
        ("sas", "17198"),
        ("excel", "39114"),
    ],
)
def test_date_formats(given, text):
    assert read_date(text, declared_style(given)) == date(2007, 2, 1)


@pytest.mark.parametrize(
    ("columns", "given", "message"),
    [
        (["id", "as_of"], {}, r"f.csv has no column 'account_id'.*columns.account_id.*are: id, as_of"),
        (["ACCT"], {"columns": {"account_id": "ACT"}}, r"tradelines.columns.account_id. Did you mean 'ACCT'"),
        (["S"], {"columns": {"status": "S"}}, "needs tradelines.status_codes"),
        (["Account ID", "account_id"], {}, "either could be account_id"),
        (["account_id", "as_of", "days_past_due"], {"exclude_products": ["x"]}, "no column 'product'"),
    ],
)
def test_column_errors_name_the_fix(columns, given, message):
    with pytest.raises(DataError, match=message):
        match_columns("f.csv", columns, TradelineSettings(path="f.csv", **given))
