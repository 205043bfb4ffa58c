import gzip
import zipfile

import openpyxl
import pytest

from cardrisk.errors import DataError
from cardrisk.ingest.files.delimited import records
from cardrisk.ingest.files.format import read_cells
from cardrisk.ingest.files.formats import excel
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.ingest.files.values import trimmed
from cardrisk.ingest.tradelines import dialect
from cardrisk.ingest.tradelines.schema import COLUMNS
from cardrisk.ingest.tradelines.settings import TradelineSettings

PLAIN = "account_id,as_of,region\n007,2007-12-31,Zürich\n8,2007-12-31,NA\n"
ROWS = [line.split(",") for line in PLAIN.splitlines()]
SPELLINGS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": PLAIN.encode("utf-16-be"),
    "utf32": PLAIN.encode("utf-32"),
    "cp1252": PLAIN.replace(",", ";").encode("cp1252"),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(PLAIN.replace(",", "|").encode()),
    "sep line": ("sep=~\n" + PLAIN.replace(",", "~")).encode(),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n").encode(),
    "padding": PLAIN.replace(",", "\u00a0, ").replace("007\u00a0", '="007"').encode(),
}


def survey(tmp_path, content, **given):
    (tmp_path / "t.csv").write_bytes(content)
    return dialect.of_file(tmp_path / "t.csv", TradelineSettings(path=tmp_path, **given), COLUMNS, "t.csv")


def rows_of(extract):
    batches = [batch for piece in extract.pieces for batch in piece()]
    return [
        list(row) for b in batches for row in zip(*(trimmed(f).to_pylist() for f in b.fields), strict=True)
    ]


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_table(tmp_path, content):
    found = survey(tmp_path, content)
    assert [list(found.columns), *map(list, zip(*found.sample(()), strict=True))] == ROWS
    assert rows_of(found) == ROWS[1:]
    assert read_cells(tmp_path / "t.csv", DialectSettings(), "k") == ROWS


@pytest.mark.parametrize("title", ["Cards, by month\n\n", "X1,X2,X3\n", "Report,,\nas_of,2007-12-31,\n"])
def test_titles_are_skipped(tmp_path, title):
    assert survey(tmp_path, (title + PLAIN).encode()).sample(())[0] == ["007", "8"]


def test_a_declared_encoding_of_several_bytes(tmp_path):
    found = survey(tmp_path, PLAIN.replace("Zürich", "台北").encode("big5"), encoding="big5")
    assert found.sample(())[2] == [row[2] for row in rows_of(found)] == ["台北", "NA"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_sample_reaches_past_the_head(tmp_path, pack):
    text = "account_id,as_of\n" + "1,01/01/2007\n" * 200_000 + "1,13/01/2007\n" * 100_000
    assert set(survey(tmp_path, pack(text.encode())).sample(())[1]) == {"01/01/2007", "13/01/2007"}


def test_a_stray_quote_swallows_no_rows():
    lines = ['1,"a', 'b"', '2,"c', '3,"d"', '4,5" disk', '5,"e']
    assert list(records(lines, ",")) == ['1,"a\nb"', *lines[2:]]


REFUSED = {
    "is empty": b"\n \n",
    "no header": b"1,2007-12-31,0\n2,2007-12-31,30\n",
    "not a text file": bytes(range(256)) * 9,
    "only one column": b"a b\n1 2\n",
    "line of over": b"a" * 2_000_000,
    "over 5,000 columns": b"account_id,as_of" + b",x" * 5_000,
    "second header": (PLAIN + "as_of,account_id,region\n").encode(),
    "export the file again": gzip.compress(PLAIN.encode())[:-12],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(tmp_path, message):
    with pytest.raises(DataError, match=message):
        survey(tmp_path, REFUSED[message])


def test_sheets_and_workbook_limits(tmp_path, monkeypatch):
    path, book = tmp_path / "b.xlsx", openpyxl.Workbook()
    book.active.append(["Notes only"])
    book.create_sheet("2007").append([1.234, 1234567890123456789])
    book.save(path)
    assert read_cells(path, DialectSettings(), "k") == [["1.2340", "1.2345678901234570E+18"]]
    book.create_sheet("2008").append([1, 2])
    book.save(path)
    assert read_cells(path, DialectSettings(sheet=2008), "k") == [["1", "2"]]
    with pytest.raises(DataError, match=r"k\.sheet to one of: 2007, 2008"):
        read_cells(path, DialectSettings(), "k")
    monkeypatch.setattr(excel, "MAX_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", bytes(2_000_000))
    with pytest.raises(DataError, match="unpacks to over 1 MB"):
        read_cells(path, DialectSettings(), "k")
    path.write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(DataError, match=r"Cannot read b\.xlsx as a workbook"):
        read_cells(path, DialectSettings(), "k")
