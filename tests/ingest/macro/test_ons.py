"""Files laid out as the Office for National Statistics gives them, with made-up values."""

import csv

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.macro.read import read_macro
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL

ABOVE = [
    ["Title", "Unemployment rate (aged 16 and over, seasonally adjusted): %", "Gross domestic product"],
    ["CDID", "MGSX", "ABMI"],
    ["Source dataset ID", "LMS", "QNA"],
    ["PreUnit", "", "£"],
    ["Unit", "%", "m"],
    ["Release date", "14-05-2024", "14-05-2024"],
    ["Next release", "11 June 2024", "11 June 2024"],
    ["Important notes", "", ""],
]
YEARS = [[str(year), "9.9", "999"] for year in range(1890, 1973)]
QUARTERS = [[f"{1971 + i // 4} Q{i % 4 + 1}", "8.8", str(100 + i)] for i in range(8)]
DAYS = pd.date_range("1971-02", periods=23, freq="MS")
MONTHS = [[f"{day:%Y %b}".upper(), str(3 + i / 4), ""] for i, day in enumerate(DAYS)]
BY_MONTH = {months.index("1971-02") + i: 3 + i / 4 for i in range(23)}


@pytest.fixture
def read(tmp_path):
    def _read(rows, width=2, name="unemployment", suffix="csv", **keys):
        file, rows = tmp_path / f"series.{suffix}", [row[:width] for row in rows]
        if suffix == "xlsx":
            pd.DataFrame(rows).to_excel(file, header=False, index=False)
        else:
            with file.open("w", newline="", encoding="utf-8") as stream:
                csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(rows)
        return read_macro({name: SeriesSettings(path=file, **keys)}).series[name][NATIONAL].to_dict()

    return _read


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_months_are_used(read, suffix, caplog):
    caplog.set_level("INFO")
    assert read(ABOVE + YEARS + QUARTERS + MONTHS, suffix=suffix) == BY_MONTH
    assert "Its 23 months are used, and its 91 other rows are not" in caplog.text
    assert "WARNING" not in caplog.text


def test_coarser_series_and_plain_headers(read):
    assert list(read(ABOVE + YEARS + QUARTERS).values()) == [8.8] * 24
    assert list(read(ABOVE + YEARS[-3:]).values()) == [9.9] * 36
    assert read(ABOVE + MONTHS) == read([["period", "value"], *YEARS[-2:], *QUARTERS, *MONTHS]) == BY_MONTH


def test_each_series_of_a_dataset_has_its_own_finest_period(read):
    rows = ABOVE + YEARS + QUARTERS + MONTHS
    assert read(rows, 3, column="mgsx") == BY_MONTH
    quarterly = [100 + i // 3 for i in range(24)]
    assert list(read(rows, 3, "gdp", column="ABMI").values()) == quarterly
    assert list(read(rows, 3, "gross_domestic_product").values()) == quarterly
    with pytest.raises(DataError, match=r"Set macro\.gdp\.column"):
        read(rows, 3, "gdp")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no values"),
        ([*YEARS, *MONTHS, ["1972 Q5", "1"]], "'1972 Q5' is not a year, a quarter or a month"),
        ([*YEARS, *MONTHS, ["1973 JAN", "4,1,"]], "is not a number"),
    ],
)
def test_faults_are_named(read, rows, message):
    with pytest.raises(DataError, match=message):
        read(ABOVE + rows)
