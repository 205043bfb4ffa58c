from datetime import date

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance import disclosures
from cardrisk.panels.settings import PanelSettings

MONTH = months.index("2024-05")


def of_level(table, level, label, column):
    return table[table["level"] == level].set_index(label)[column].to_dict()


@pytest.mark.both_engines
def test_the_book_is_split_by_lateness_and_by_its_latest_score(spark):
    rows = [
        ("gold", 0, 750.0, 750.0, 100.0),
        ("gold", 29, None, 750.0, -5.0),
        ("gold", 30, 500.0, 750.0, 20.0),
        ("store", 89, 560.0, 600.0, 40.0),
        ("store", 90, 561.0, 500.0, 80.0),
        ("store", 150, 500.0, 500.0, None),
    ]
    columns = "segment__product string, days_past_due int, score double, lagged_score double, balance double"
    accounts = spark.createDataFrame(rows, columns)
    aged = disclosures.ageing(accounts, MONTH)
    assert of_level(aged, "all", "status", "closing_balance") == {
        "current": 100,
        "30 to 59 days": 20,
        "60 to 89 days": 40,
        "90 days and over": 80,
    }
    assert aged["accounts"].tolist() == [2, 1, 1, 2, 2, 1, 0, 0, 0, 0, 1, 2]
    assert of_level(aged, "gold", "status", "credit_balances")["current"] == -5
    assert of_level(aged, "store", "status", "balance_share")["90 days and over"] == pytest.approx(2 / 3)
    scored = disclosures.score_balances(accounts, MONTH, PanelSettings())
    assert of_level(scored, "all", "score_band", "closing_balance") == {
        "up to 560": 60,
        "560 to 620": 80,
        "620 to 700": 0,
        "over 700": 100,
        "no score": 0,
    }
    assert of_level(scored, "gold", "score_band", "accounts")["no score"] == 1


def test_write_offs_are_summed_by_calendar_quarter_and_year():
    rows = [
        ("2023-09-30", "gold", 1, 10.0),
        ("2023-12-31", "store", 2, 20.0),
        ("2024-04-30", "gold", 1, 40.0),
        ("2024-05-31", "gold", 1, 80.0),
    ]
    booked = pd.DataFrame(rows, columns=["as_of", "segment__product", "accounts", "charge_offs"])
    table = disclosures.write_offs(booked, range(months.index("2023-07"), MONTH + 1))
    assert table.query("level == 'all'").iloc[:, 2:].to_numpy().tolist() == [
        [date(2023, 9, 30), 2, 1, 10, 10],
        [date(2023, 12, 31), 3, 2, 20, 30],
        [date(2024, 3, 31), 3, 0, 0, 0],
        [date(2024, 5, 31), 2, 2, 120, 120],
    ]
    assert table.query("level == 'store'")["write_offs_year_to_date"].tolist() == [0, 20, 0, 0]
    assert disclosures.write_offs(booked[:0], [MONTH - 1, MONTH])["write_offs"].tolist() == [0]


@pytest.mark.both_engines
def test_this_years_write_offs_are_split_by_origination(spark):
    given = [
        (2024, MONTH, 1.0),
        (2020, MONTH - 4, 2.0),
        (2019, MONTH, 4.0),
        (None, MONTH, 8.0),
        (2022, MONTH - 5, 16.0),
    ]
    rows = [
        (str(lost), year and date(year, 1, 1), "default", "charged_off", left, left - 1, lost)
        for year, left, lost in given
    ]
    columns = "account_id string, opened_on date, state string, exit string, exit_month int, _month int, lost double"
    histories = spark.createDataFrame(rows, columns)
    assert of_level(
        disclosures.vintage_write_offs(histories, MONTH), "all", "origination_year", "write_offs_year_to_date"
    ) == {"2024": 1, "2023": 0, "2022": 0, "2021": 0, "2020": 2, "before 2020": 4, "missing": 8}
    assert disclosures.vintage_write_offs(histories, MONTH + 12)["accounts"].tolist() == [0] * 6


@pytest.mark.parametrize("name", ["ageing", "score_balances"])
def test_each_segment_ties_to_the_ledger(present_demo, name):
    ledger = present_demo["book_reconciliation"].query("on_book")[["accounts", "owed", "balance"]].sum()
    sums = present_demo[name].groupby("segment").sum(numeric_only=True)
    assert {"all", "product"} <= set(sums.index)
    for own in sums.itertuples():
        found = own.accounts, own.closing_balance, own.closing_balance + own.credit_balances
        assert found == pytest.approx(tuple(ledger), abs=1e-4)


def test_write_offs_tie_to_the_ledger_and_to_the_file(present_demo):
    table, rows = present_demo["write_offs"], present_demo.table("tradelines").sort_values("as_of")
    flagged = rows[rows["charged_off"]].drop_duplicates("account_id")
    seen = flagged[flagged["as_of"] > flagged["account_id"].map(rows.groupby("account_id")["as_of"].min())]
    ledger = present_demo["book_reconciliation"].set_index("group")["accounts"]
    assert ledger["charged off"] == len(flagged)
    last = rows.drop_duplicates("account_id", keep="last")
    vanished = last[
        ~last["charged_off"] & (last["days_past_due"] >= 90) & (last["as_of"] < rows["as_of"].max())
    ]
    for _, own in table.groupby("segment"):
        assert own["accounts"].sum() == len(seen) + len(vanished)
        assert own["write_offs"].sum() == pytest.approx(
            seen["charge_off_amount"].sum() + vanished["balance"].sum()
        )
    this_year = table.groupby(["segment", "level"])["write_offs_year_to_date"].last()
    by_vintage = (
        present_demo["vintage_write_offs"].groupby(["segment", "level"])["write_offs_year_to_date"].sum()
    )
    pd.testing.assert_series_equal(by_vintage[by_vintage > 0], this_year[this_year > 0])
