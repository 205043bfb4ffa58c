from datetime import date, datetime

import pytest

from cardrisk.ingest.tradelines.duplicates import (
    CONFLICT,
    DUPLICATE,
    JOINT,
    SUPERSEDED,
    repeated_keys,
    resolve_repeats,
)

EARLY, LATE = datetime(2007, 2, 1), datetime(2007, 2, 9)
# Account, balance, reported_at, and the reason with and without that column.
CASES = [
    ("single", 1.0, None, None, None),
    ("same", None, EARLY, None, None),
    ("same", None, EARLY, DUPLICATE, DUPLICATE),
    ("corrected", 1.0, EARLY, SUPERSEDED, CONFLICT),
    ("corrected", 2.0, LATE, None, CONFLICT),
    ("corrected", 2.0, LATE, DUPLICATE, CONFLICT),
    ("tied", 1.0, EARLY, SUPERSEDED, CONFLICT),
    ("tied", None, LATE, CONFLICT, CONFLICT),
    ("tied", 3.0, LATE, CONFLICT, CONFLICT),
    ("undated", 1.0, None, CONFLICT, CONFLICT),
    ("undated", 2.0, LATE, CONFLICT, CONFLICT),
]


@pytest.fixture
def rows(spark):
    data = [(*case[:3], date(2007, 1, 31), f"{i:02}.csv") for i, case in enumerate(CASES)]
    schema = "account_id string, balance double, reported_at timestamp, as_of date, source_file string"
    return spark.createDataFrame(data[::-1], schema)


@pytest.mark.parametrize("dated", [True, False])
def test_the_duplicate_rule(rows, dated):
    resolved = resolve_repeats(rows if dated else rows.drop("reported_at")).collect()
    resolved.sort(key=lambda row: row.source_file)
    assert [row.reason for row in resolved] == [case[3 if dated else 4] for case in CASES]
    assert all((row.raw is None) == (row.reason is None) for row in resolved)


def test_repeated_keys(rows):
    repeated = sorted(row.account_id for row in repeated_keys(rows).collect())
    assert repeated == ["corrected", "same", "tied", "undated"]


def test_holders_count_once_and_the_later_day_stands(spark):
    cases = [
        ("joint", "p", 700.0, 1.0, 31, None),
        ("joint", "q", 600.0, 1.0, 31, JOINT),
        ("two balances", "p", 700.0, 1.0, 31, CONFLICT),
        ("two balances", "q", 700.0, 2.0, 31, CONFLICT),
        ("two scores", "p", 700.0, 1.0, 31, CONFLICT),
        ("two scores", "p", 600.0, 1.0, 31, CONFLICT),
        ("twice", "p", 700.0, 1.0, 15, SUPERSEDED),
        ("twice", "q", 700.0, 2.0, 28, None),
    ]
    schema = "account_id string, consumer_id string, score double, balance double, _rank int, as_of date"
    rows = spark.createDataFrame([(*case[:5], date(2007, 1, 31)) for case in cases], schema)
    assert {(*row[:5], row.reason) for row in resolve_repeats(rows).collect()} == set(cases)
