"""The Spark side of the allowance against a plain ledger."""

from collections import defaultdict

import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

from cardrisk.allowance import payments
from cardrisk.panels.histories import histories
from cardrisk.panels.standings import with_standing
from panels.plain_accounts import ACCOUNTS, MONTHS, PANEL, START, as_tradelines, default_month


@pytest.fixture(scope="module")
def tradelines(spark):
    return as_tradelines(spark)


def unpaid(rows, start, end, fifo, charge=0.0):
    left = rows[start][1]
    for before, (_, _, paid) in zip(rows[start:end], rows[start + 1 : end + 1], strict=True):
        left -= fifo * max(paid - before[1] * charge / 12, 0)
    return max(min(left, *(row[1] for row in rows[start : end + 1])), 0)


@pytest.mark.parametrize(
    ("fifo", "charge", "source"),
    [(True, 0.24, None), (True, 0.12, "apr"), (True, 0.3, "finance_charge"), (False, 0, None)],
)
def test_paydown_equals_a_plain_ledger(tradelines, fifo, charge, source):
    at_default, later = defaultdict(float), defaultdict(float)
    for rows in ACCOUNTS:
        end = default_month(rows)
        for start in range(0, end if end < MONTHS else 0, 6):
            if rows[start][1] > 0:
                at_default[-((start - end) // 6)] += unpaid(rows, start, end, fifo, charge)
        for month in range(7, len(rows)):
            later[month - 6] += unpaid(rows, 6, month, fifo, charge)

    before = F.lag("balance").over(Window.partitionBy("account_id").orderBy("as_of"))
    columns = {"apr": F.lit(100 * charge), "finance_charge": before * charge / 12}
    rows = tradelines.withColumn(source, columns[source]) if source else tradelines
    history = histories(with_standing(rows, PANEL, 180), range(START, START + MONTHS), 24)
    history = payments.with_unpaid(
        history, payments.Rule("fifo" if fifo else "lifo", 0.9 if source else charge)
    )
    found = payments.unpaid_at_default(history, 6).set_index("steps")["unpaid"]
    assert found.to_dict() == pytest.approx(at_default, abs=1e-3)
    found = payments.unpaid_since(history, START + 6).groupby("months")["unpaid"].sum()
    assert found.to_dict() == pytest.approx(later, abs=1e-3)
