"""Vintage curves: a handful of accounts by hand, a toy book's forecast, and the demo against plain pandas."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels.histories import histories
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.standings import with_standing
from cardrisk.projection.book import Book
from cardrisk.projection.vintages import curves, sums
from cardrisk.report.blocks import styled
from cardrisk.report.data.vintages import vintages
from projection import toy_book
from steps import rerun

FIRST = months.index("2020-09")
#: From the first month in which each is seen: its opening date, limits and balances. None is a charge-off.
ACCOUNTS = {
    "before the data": ("2020-09", [date(2019, 5, 1)] * 3, [900] * 3, [800, 800, None]),
    "lost at 3 months": ("2020-09", [date(2020, 9, 5)] * 5, [1000, *[5000] * 4], [0, 200, 300, None, None]),
    "lost at 2 months": ("2020-12", [date(2020, 12, 9)] * 2 + [None], [None, 2000, 2000], [50, 100, None]),
    "has no limit": ("2020-11", [date(2020, 11, 1)] * 5, [None] * 5, [100, 1000, 400, 0, 0]),
    "date corrected": ("2021-01", [date(2020, 1, 1), *[date(2021, 1, 1)] * 2], [500] * 3, [10, 20, 30]),
    "no date": ("2021-02", [None] * 2, [700] * 2, [70, None]),
    "bought": ("2021-10", [date(2020, 10, 1)], [8000], [4000]),
}


@pytest.fixture(scope="module")
def by_hand(spark):
    rows = [
        (
            name,
            months.end(months.index(seen) + k),
            opened,
            limit and float(limit),
            float(owed or 0),
            owed is None,
            0,
        )
        for name, (seen, *columns) in ACCOUNTS.items()
        for k, (opened, limit, owed) in enumerate(zip(*columns, strict=True))
    ]
    tradelines = spark.createDataFrame(
        rows,
        "account_id string, as_of date, opened_on date, credit_limit double, balance double, charged_off boolean, "
        "days_past_due int",
    )
    standing = with_standing(tradelines, PanelSettings(first_vintage=2020), 180)
    accounts = sums.openings(tradelines, FIRST)
    past = histories(standing, range(FIRST, FIRST + 14), 24)
    return sums.opening_sums(accounts), sums.charge_off_sums(accounts, past)


def test_a_cohort_is_every_account_that_was_followed_from_its_opening(by_hand):
    opened, lost = (table.fillna({"opened": "left out"}).astype({"opened": str}) for table in by_hand)
    assert opened.to_numpy().tolist() == [
        ["2020-09-30", 1, 1000],
        ["2020-11-30", 1, 1000],
        ["2020-12-31", 1, 2000],
        ["2021-01-31", 1, 500],
        ["left out", 3, 9600],
    ]
    by_opening = lost.groupby("opened")["charge_offs"].sum().to_dict()
    assert by_opening == {"2020-09-30": 300, "2020-12-31": 100, "left out": 870}


def test_a_curve_runs_on_until_its_youngest_accounts_reach_the_horizon(by_hand):
    opened, booked = by_hand
    ahead = [
        ("2020-11-30", "2021-04-30", 40.0),
        ("2020-11-30", "2021-07-31", 9.0),
        ("2021-01-31", "2021-07-31", 5.0),
    ]
    lost = pd.concat(
        [booked, pd.DataFrame(ahead, columns=["opened", "as_of", "charge_offs"])], ignore_index=True
    )
    found = curves.vintage_losses(opened, lost, months.index("2021-03"), 4).set_index("vintage")
    old, new = found.loc["2020"], found.loc["2021"]
    assert old["months_on_book"].tolist() == list(range(8))
    # The 9 falls at 8 months on book, which the account of December does not reach.
    assert old["cumulative_charge_offs"].tolist() == [0, 0, 100, 400, 400, 440, 440, 440]
    assert old["booked_charge_offs"].tolist() == [0, 0, 100, *[400] * 5]
    assert old["basis"].tolist() == ["actual"] * 4 + ["partly forecast"] * 3 + ["forecast"]
    assert (set(old["accounts_opened"]), set(old["credit_lines"])) == ({3}, {4000})
    assert old[["cumulative_loss_rate", "loss_per_account"]].iloc[-1].tolist() == [440 / 4000, 440 / 3]
    assert new["cumulative_loss_rate"].tolist() == [0] * 6 + [0.01]
    assert new["basis"].tolist() == ["actual"] * 3 + ["forecast"] * 4


def test_a_book_with_no_charge_offs_has_flat_curves(by_hand):
    opened, booked = by_hand
    found = curves.vintage_losses(opened, booked[:0], months.index("2021-03"), 0)
    assert found["cumulative_loss_rate"].tolist() == [0] * 7


@pytest.mark.parametrize("constant_balance", [False, True])
def test_each_group_of_cells_shares_its_forecast_among_its_own_opening_months(constant_balance):
    cells = toy_book.all_cells().assign(vintage="2005 or earlier")
    book = Book.prepare(cells, toy_book.past(), toy_book.models(), toy_book.ORIGIN, toy_book.STEPS)
    groups = cells.groupby(curves.GROUPS, as_index=False)["accounts"].sum()
    # A bin holds ages on both sides of its middle. The younger account of each owes a quarter of its balance.
    younger = groups.assign(age_months=groups["age_months"] - 1, accounts=1, weight=1.0)
    older = groups.assign(age_months=groups["age_months"] + 2, accounts=groups["accounts"] - 1, weight=3.0)
    today = pd.concat([older, younger], ignore_index=True)
    today["opened"] = today["age_months"].map({5: "2007-07-31", 8: "2007-04-30", 47: "2004-01-31"})
    given = replace(book, constant_balance=constant_balance)
    found = curves.forecast_by_opening(given, toy_book.paths(), today, 27).fillna({"opened": "left out"})
    found = found.pivot_table("charge_offs", "as_of", "opened")
    assert (found.index[0], found.index[-1]) == (date(2008, 1, 31), date(2010, 3, 31))
    losses = book.run(toy_book.paths(), ["age_months"])
    new, old = losses.charge_offs[np.argsort(losses.segments["age_months"]), :27, 0]
    expected = {
        "2004-01-31": old / 4,
        "2007-04-30": 3 * new / 4,
        "2007-07-31": new / 4,
        "left out": 3 * old / 4,
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, found.index), check_names=False)


def test_the_demo_ties_to_its_ledger_and_its_projection(present_demo):
    booked = present_demo["vintage_charge_offs"].groupby("as_of")["charge_offs"].sum()
    assert booked.tolist() == pytest.approx(present_demo["charge_offs"]["charge_offs"].tolist())
    forecast = present_demo["vintage_forecast"].dropna()
    by_year = forecast.groupby(forecast["opened"].str[:4])["charge_offs"].sum()
    total = present_demo["vintage_forecast"]["charge_offs"].sum()
    assert total == pytest.approx(present_demo["scenario_summary"]["charge_offs"].iloc[0])
    last = present_demo["vintage_losses"].groupby("vintage").last()
    drawn = last["cumulative_charge_offs"] - last["booked_charge_offs"]
    assert (drawn / by_year).between(0.6, 1).all()
    with styled():
        _, chart, table = vintages(present_demo)
    assert all(f">{year}<" in "".join(chart.svgs) for year in last.index)
    assert [row[0] for row in table.rows] == list(last.index)


def test_the_demos_actual_curves_are_those_of_its_raw_rows(spark, present_demo):
    rows = (
        spark.read.format("delta")
        .load(str(present_demo.folder / "tables/tradelines"))
        .select("account_id", "as_of", "opened_on", "charged_off", "charge_off_amount")
    )
    rows = rows.where("year(opened_on) = 2022").toArrow().to_pandas().sort_values("as_of")
    lost = rows[rows["charged_off"]].drop_duplicates("account_id")
    # One that is first seen charged off was never on the book.
    lost = lost.loc[lost.index.difference(rows.drop_duplicates("account_id").index)]
    age = lost["as_of"].map(months.index) - lost["opened_on"].map(months.index)
    curve = present_demo["vintage_losses"].query("vintage == '2022' and basis == 'actual'")
    expected = [lost.loc[age <= month, "charge_off_amount"].sum() for month in curve["months_on_book"]]
    assert curve["cumulative_charge_offs"].tolist() == pytest.approx(expected)
    assert expected[-1] > 0
    assert set(curve["accounts_opened"]) == {rows["account_id"].nunique()}


def test_without_a_projection_the_curves_end_with_the_data(present_demo):
    def unprojected(state):
        state.steps["book"].skipped = state.steps["scenarios"].skipped = "No model."

    _, files = rerun("vintage_losses", present_demo.folder / "demo.yaml", change=unprojected)
    header, *lines = present_demo.folder.joinpath("results/vintage_losses.csv").read_text().splitlines()
    assert files["results/vintage_losses.csv"].splitlines() == [
        header,
        *(x for x in lines if ",actual," in x),
    ]
