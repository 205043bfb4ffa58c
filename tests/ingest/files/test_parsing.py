from datetime import date

import numpy as np
import pytest

from cardrisk.errors import DataError
from cardrisk.ingest.files.parsing import detect_dates, detect_decimal, parse_dates, parse_numbers
from cardrisk.ingest.files.settings import DialectSettings


def numbers(*texts, **given):
    return parse_numbers(texts, DialectSettings(**given), "k", "f.csv")


def dates(*texts, **given):
    return parse_dates(texts, DialectSettings(**given), "k", "f.csv")


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234", "0.5", "1,23,456"], [1234, 0.5, 123456]),
        (["1,234", "1.234,5", "1.234"], [1.234, 1234.5, 1234]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["(120.50)", "120.5-", "\u2212120.5", "-$120.50", "($120.50)", "$ (120.50)"], [-120.5] * 6),
        (["1\u00a0234,5", "1\u202f234,5 €", "1'234,5", "EUR 1 234,50"], [1234.5] * 4),
        (["\uff11\uff12\uff0e\uff15", "12.5\x00"], [12.5, 12.5]),
        (["5e+05", '="007"', "$ -"], [500_000, 7, 0]),
        (["NA", ".", "", "#N/A", ".B", "NULL"], [np.nan] * 6),
    ],
)
def test_numbers(texts, expected):
    np.testing.assert_array_equal(numbers(*texts), expected)


@pytest.mark.parametrize("text", ["12d", "1,2,3", "1e999", "(-1)", "5%", "1 2", "inf", "1_000"])
def test_unreadable_numbers_are_named(text):
    with pytest.raises(DataError, match="is not a number"):
        numbers("1.5", text)


@pytest.mark.parametrize("texts", [["1,234"], ["1.234", "17"], ["1,234", "1.5", "2,5"]])
def test_an_ambiguous_number_names_the_setting(texts):
    with pytest.raises(DataError, match=r"k\.decimal"):
        numbers(*texts)


def test_the_setting_decides():
    assert (numbers("1,234", decimal=".")[0], numbers("1,234", decimal=",")[0]) == (1234, 1.234)
    assert dates("01/02/2007", date_format="%m/%d/%Y") == [date(2007, 1, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "2007-12-31",
        "2007/12/31",
        "20071231",
        "31DEC2007",
        "31-Dec-07",
        "12/31/2007",
        "31.12.2007",
        "31/12/07",
        "December 31, 2007",
        "2007-12-31T23:30:00-08:00",
        "31DEC2007:23:59:59",
        "12/31/07 1:00 PM",
        "39447",
        "2007 Q4",
        "2007Q4",
        "Q4 2007",
    ],
)
def test_dates(text):
    assert dates(text, "NA") == [date(2007, 12, 31), None]


@pytest.mark.parametrize(
    "texts",
    [["01/02/2007", "01/03/2007"], ["13/01/31", "13/02/28"], ["17531"], ["1/2/07", "13/2/07", "2/13/07"]],
)
def test_ambiguous_dates_name_the_setting(texts):
    with pytest.raises(DataError, match=r"two ways. Set k\.date_format"):
        dates(*texts)


def test_any_column_can_settle_the_reading():
    settings = DialectSettings()
    assert detect_dates([["01/02/2007"], ["25/03/2001"]], settings, "k", "f").order == "day"
    assert detect_dates([["01/02/2007"]], settings, "k", "f", others=[["03/25/2001"]]).order == "month"
    assert detect_decimal([["1,234"]], settings, "k", "f", others=[["0,5"], ["1.2", "free text"]]) == ","
