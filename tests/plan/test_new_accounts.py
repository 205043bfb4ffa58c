"""What last year's new accounts were like, on a handful of accounts."""

from datetime import date

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels.histories import histories
from cardrisk.panels.segments import with_segments
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.standings import book_months, moves, with_standing
from cardrisk.plan.new_accounts import AGE, LEVEL, opening_cells, openings
from cardrisk.projection.cells import Grid

PANEL, TODAY = PanelSettings(first_vintage=2020, step_months=3), months.index("2025-12")
#: The product, the months before today of the opening and of the first report, and each month's balance from there.
ACCOUNTS = {
    "old": ("store", 60, 23, [900] * 24),
    "bought": ("store", 40, 5, [800] * 6),
    "before the last year": ("store", 20, 20, [700] * 21),
    "stays": ("store", 6, 6, [0, 100, 200, 300, 300, 300, 300]),
    "reported a month late": ("store", 5, 4, [50, 150, 250, 250, 250]),
    "busts out": ("store", 3, 3, [400, 1000]),
    "just launched": ("travel", 0, 0, [30]),
}


def tradelines(spark, gap):
    rows = [
        (
            name,
            months.end(TODAY - first + age),
            product,
            months.end(TODAY - opened),
            float(owed),
            owed == 1000,
        )
        for name, (product, opened, first, balances) in ACCOUNTS.items()
        for age, owed in enumerate(balances)
        if (first - age) % gap == 0
    ]
    table = pd.DataFrame(
        rows, columns=["account_id", "as_of", "product", "opened_on", "balance", "charged_off"]
    )
    frame = spark.createDataFrame(table.assign(days_past_due=0, credit_limit=1000.0, score=690.0))
    return with_segments(frame, ["product"], PANEL), sorted(set(table["as_of"].map(months.index)))


def described(spark, gap=1, shifts=(0.0,)):
    rows, reported = tradelines(spark, gap)
    standing, grid = with_standing(rows, PANEL, 180), Grid(["product", "score_band"], PANEL, lines=True)
    opened = openings(rows, "product", reported, 3)
    return opening_cells(opened, standing, histories(standing, reported, 12), grid, shifts, reported)


@pytest.mark.both_engines
def test_one_new_account_is_the_mean_of_last_years(spark):
    cells = described(spark, shifts=[0.0, 20.0])
    assert cells.groupby("score_shift")["score"].unique().map(list).tolist() == [[660], [730]]
    sums = (
        cells.query("score_shift == 0").groupby([LEVEL, AGE])[["accounts", "balance", "early_exposure"]].sum()
    )
    expected = [[1, 150, 0], [2 / 3, 250 / 3, 1000 / 3], [2 / 3, 150, 1000 / 3]]
    assert sums.loc["store"].to_numpy().tolist() == [pytest.approx(row) for row in expected]
    assert sums.loc["travel", "balance"].tolist() == [30, 30, 30]


def test_with_quarterly_reports_an_account_counts_from_its_opening_date(spark):
    sums = described(spark, gap=3).groupby([LEVEL, AGE])["balance"].sum()
    assert sums["store"].to_dict() == {0: 200, 1: 200, 2: 150}


def test_a_bought_account_is_not_a_new_one(spark):
    standing = with_standing(tradelines(spark, 1)[0], PANEL, 180)
    opened = book_months(moves(standing), []).groupby("as_of")["new_accounts"].sum()
    assert list(opened[opened > 0].index) == [
        date(2024, 4, 30), date(2025, 6, 30), date(2025, 8, 31), date(2025, 9, 30), date(2025, 12, 31)
    ]  # fmt: skip
