"""The Spark side of capital against plain loops."""

from collections import Counter

import pytest

from cardrisk import months
from cardrisk.capital import pools
from cardrisk.panels.snapshots import build_snapshots
from cardrisk.panels.standings import books, with_standing
from panels.plain_accounts import ACCOUNTS, MONTHS, PANEL, START, as_tradelines, default_month


@pytest.fixture(scope="module")
def tradelines(spark):
    return as_tradelines(spark)


def test_fates_equal_a_plain_count(tradelines):
    snapshots = build_snapshots(tradelines, PANEL, range(START, START + MONTHS))
    found = pools.outcomes(snapshots, [], [START, START + 6, START + 12], 12, 6)
    expected = Counter()
    for rows in ACCOUNTS:
        for start in (s for s in (0, 6, 12) if s < min(len(rows), default_month(rows))):
            wait, seen = default_month(rows) - start, min(len(rows) - 1 - start, 12)
            fate = ("default", wait) if wait <= 12 else ("observed" if seen == 12 else "censored", seen)
            expected[months.end(START + start), *fate] += 1
    keys = [found["as_of"], found["to_state"].fillna(found["follow_up"]), found["months_followed"]]
    assert found.groupby(keys)["accounts"].sum().to_dict() == expected


def test_transactors_paid_twelve_statements_in_full(tradelines):
    expected = {
        str(a)
        for a, rows in enumerate(ACCOUNTS)
        if len(rows) > 18 and all(rows[m][2] >= rows[m - 1][1] and not rows[m][0] for m in range(7, 19))
    }
    assert {row[0] for row in pools.transactors(tradelines, START + 18).collect()} == expected != set()


def test_relapses_equal_a_plain_count(tradelines):
    standing = pools.with_next_exit(with_standing(tradelines, PANEL, 180))
    found = pools.redefaults(books(standing, PANEL, [START + 12]), [], 12)
    expected = Counter()
    for rows in (rows for rows in ACCOUNTS if default_month(rows) < 12 < len(rows) and not rows[12][0]):
        wait, seen = default_month(rows[12:]), len(rows) - 13
        expected[("default", wait) if wait <= 12 else ("observed" if seen == 12 else "censored", seen)] += 1
    keys = [found["to_state"].fillna(found["follow_up"]), found["months_followed"]]
    assert found.groupby(keys)["accounts"].sum().to_dict() == expected
