"""Sales and purchases, among books that only grow."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels import standings
from cardrisk.panels.events.transfers import warn_of_transfers
from cardrisk.panels.settings import PanelSettings

START, MONTHS, ACCOUNTS = months.index("2020-01"), 8, 100
REPORTED = list(range(START, START + MONTHS))


def test_each_way_of_leaving_or_arriving_is_named_with_its_month_and_shares(spark, caplog):
    rows = pd.DataFrame([(a, m) for a in range(ACCOUNTS) for m in range(MONTHS)], columns=["number", "month"])
    number, month = rows["number"], rows["month"]
    # In March 30 accounts vanish, and 30 with twice the balance arrive. In May 20 are zeroed, and in August 30 closed.
    rows = pd.concat(
        [rows[(number >= 30) | (month < 2)], rows[(number < 30) & (month >= 2)].assign(number=number + 100)]
    )
    number, month = rows["number"], rows["month"]
    rows = rows.assign(
        account_id=number.astype(str),
        as_of=(START + month).map(months.end),
        days_past_due=0,
        balance=np.select([number >= 100, number.between(30, 49) & (month >= 4)], [200.0, 0.0], 100.0),
        closed_on=np.where(
            number.between(50, 79) & (month == 7), months.end(START + 7), months.end(START + 99)
        ),
    )
    standing = standings.with_standing(spark.createDataFrame(rows), PanelSettings(), 180)
    warn_of_transfers(standings.moves(standing), REPORTED)
    sale, purchase = caplog.messages
    assert (
        "30% of balances and 30% of accounts in 2020-03; 15% of balances and 20% of accounts in 2020-05; "
        "27% of balances and 30% of accounts in 2020-08."
    ) in sale
    assert "count as repaid" in sale and "exclude" in sale and "book.as_of" in sale
    assert "46% of balances and 30% of accounts in 2020-03." in purchase and "book.as_of" not in purchase


@pytest.mark.parametrize(
    "sizes",
    [
        [1000] * 8,
        [500 * k for k in range(1, 9)],
        [int(1000 * 1.25**k) for k in range(8)],
        [1000, 1050],
        [5, 5, 9],
    ],
    ids=["steady", "from nothing", "fast", "two months", "tiny"],
)
def test_growth_is_no_purchase(sizes, caplog):
    reported = REPORTED[: len(sizes)]
    moves = pd.DataFrame({"month": reported, "next_month": [*reported[1:], np.nan], "accounts": sizes})
    owed = 100.0 * moves["accounts"]
    same = {"state": "current_low", "to_bucket": "current", "emptied": 0, "emptied_owed": 0.0}
    warn_of_transfers(moves.assign(owed=owed, next_owed=owed, **same), reported)
    assert caplog.messages == []
