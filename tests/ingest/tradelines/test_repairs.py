"""Codes, signs and units that only whole columns show."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import cardrisk
from cardrisk.errors import DataError
from cardrisk.ingest.tradelines.checks.quality import histograms
from cardrisk.ingest.tradelines.checks.repairs import examine
from cardrisk.ingest.tradelines.settings import TradelineSettings

ACCOUNTS, MONTHS = 100, pd.date_range("2020-01-31", periods=4, freq="ME").date


@pytest.fixture
def book():
    """Row `4 * a + m` is account `a` in month `m`."""
    rng, rows = np.random.default_rng(0), ACCOUNTS * len(MONTHS)
    opened = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 3000, ACCOUNTS), "D")
    columns = {
        "account_id": np.repeat(np.arange(ACCOUNTS), 4).astype(str),
        "as_of": np.tile(MONTHS, ACCOUNTS),
        "days_past_due": 0,
        "balance": rng.integers(1_100, 20_000, rows).astype(float),
        "credit_limit": rng.choice([20_000.0, 50_000.0], rows),
        "payment": rng.integers(100, 900, rows).astype(float),
        "opened_on": np.repeat(opened.date, 4),
        "charged_off": False,
        "apr": 20.0,
        "age": rng.integers(18, 96, rows).astype(float),
    }
    return pd.DataFrame(columns)


def examiner(spark, book):
    frame = spark.createDataFrame(book).withColumn("days_past_due", F.col("days_past_due").cast("int"))
    counts = histograms(frame)
    return frame, lambda **given: examine(frame, counts, TradelineSettings(table="t", **given), (100, 990))


def test_true_values_that_look_like_codes_raise_no_alarm(spark, book, caplog):
    book.loc[:7, "balance"] = [9999, 999, -1, -250, -999, -30, -12, 1]
    book.loc[:3, ["credit_limit", "age"]] = 1_000_000, 99
    book.loc[8:9, "payment"] = [999, -40]
    book.loc[:15, "days_past_due"] = [939, 969, 999, 999, *[999] * 4, 38, 69, 99, 0, 150, 180, 999, 999]
    book.loc[14:15, "charged_off"] = True
    book.loc[:39, ["opened_on", "apr"]] = date(2009, 1, 1), 0.9
    repairs = examiner(spark, book)[1]()
    assert (repairs.unknown, repairs.factors, repairs.unusable, caplog.text) == ({}, {}, [], "")


def test_codes_stop_the_run_until_they_are_called_real(spark, book):
    book.loc[:7, "days_past_due"] = [0, 999, 0, 0, 930, 960, 990, 1020]
    book.loc[::20, "balance"] = 9999
    book.loc[1, "balance"] = 999_999_999
    book.loc[:2, "payment"] = -1
    book.loc[:2, "age"] = 999
    book.loc[:39, "opened_on"] = date(1980, 1, 1)
    book["closed_on"] = date(1999, 12, 31)
    check = examiner(spark, book)[1]
    with pytest.raises(DataError) as error:
        check()
    named = re.findall(r"set tradelines\.missing: \{(\w+): \[(.+?)\]\}", str(error.value))
    assert named == [
        ("days_past_due", "999"),
        ("balance", "9999"),
        ("balance", "999999999"),
        ("payment", "-1"),
        ("opened_on", "1980-01-01"),
        ("age", "999"),
        ("closed_on", "1999-12-31"),
    ]
    assert check(real=dict(named) | {"balance": "all"}).counts == []


def test_signs_units_and_doubtful_limits_are_put_right(spark, book, caplog):
    book.loc[0, "payment"] = -25
    written = book.copy()
    written.loc[written["as_of"] < MONTHS[2], "payment"] *= -1
    written.loc[written["as_of"] == MONTHS[3], "apr"] = 0.2
    written.loc[5, "credit_limit"], book.loc[5, "credit_limit"] = 9_999_999, np.nan
    frame, check = examiner(spark, written)
    repairs, names = check(), ["payment", "apr", "credit_limit"]
    pd.testing.assert_frame_equal(repairs.apply(frame).select(names).toPandas(), book[names])
    assert [rows for _, rows, _ in repairs.counts] == [1, 100, 200]
    assert "credit_limit is 9999999 in 1 rows" in caplog.text


def test_signs_and_units_that_cannot_be_settled(spark, book, caplog):
    book.loc[book["as_of"] == MONTHS[1], "balance"] *= -1
    book.loc[:199, "payment"] *= -1
    book["apr"] = 1.66
    check = examiner(spark, book)[1]
    with pytest.raises(DataError, match=r"(?s)negative in 2020-02.*owed_is_negative: true.*payment has both"):
        check()
    with pytest.raises(DataError, match=r"owed_is_negative is set, but much of balance is positive"):
        check(owed_is_negative=True)
    assert check(real={"balance": "all", "payment": "all"}).unusable == ["apr"]


def test_a_ledger_with_codes_runs_through(spark, book, tmp_path):
    book = book[["account_id", "as_of", "days_past_due", "balance", "payment"]].assign(closed_on="1900-01-01")
    days = pd.Series({1: 999, 4: 999, 9: 30}, dtype="Int64")
    ledger = book.assign(days_past_due=days, balance=-book["balance"], payment=-book["payment"])
    ledger.to_csv(tmp_path / "t.csv", index=False)
    meaning = {
        "missing": {"days_past_due": [999]},
        "blank_is": {"days_past_due": 0},
        "owed_is_negative": True,
    }
    config = {
        "output": str(tmp_path / "out"),
        "tradelines": {"path": str(tmp_path / "t.csv"), "max_bad_share": 0, **meaning},
        "storage": {"format": "parquet"},
        "panel": {"step_months": 1},
    }
    results = cardrisk.run(config, "panels")
    counts, rows = results["transition_counts"], results["data_quality"].set_index("rule")["rows"]
    # The two unknown rows start no transition and end none.
    starts = book[book["as_of"] < MONTHS[3]].drop([0, 1, 4])
    assert counts.groupby("to_state")["accounts"].sum().to_dict() == {"current_low": 296, "delinquent": 1}
    assert counts["balance"].sum() == starts["balance"].sum()
    rules = ["days_past_due coded as unknown", "blank: days_past_due", "filler date: closed_on"]
    assert rows[[*rules, "negative amounts: payment"]].tolist() == [2, 397, 398, 398]
