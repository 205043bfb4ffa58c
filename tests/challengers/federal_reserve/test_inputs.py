"""The frames and paths that `federal_reserve_losses` takes, what it assumes of them, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import CardriskError, federal_reserve_losses
from challengers.federal_reserve.plain_model import PATHS, portfolio

SEVERE, CALM = PATHS["severely_adverse_2026"], PATHS["baseline_2026"]
QUARTERS = pd.period_range("2024Q4", periods=18, freq="Q")
MONTHS = pd.date_range("2024-10", periods=54, freq="MS")
#: Each quarter's mean is the quarter's own figure.
MONTHLY = pd.Series(SEVERE.to_numpy().repeat(3) + np.tile([-0.2, 0.3, -0.1], 18), MONTHS)
TYPICAL = portfolio("typical")
BOOK = pd.DataFrame(
    {
        "account_id": TYPICAL["loan_id"],
        "as_of": "2025-12-31",
        "balance": TYPICAL["cycleendingbalance"],
        "credit_limit": TYPICAL["currentcreditlimit"],
        "score": TYPICAL["refreshedcreditscoreprimaryborrower"],
        "days_past_due": TYPICAL["dayspastdue"],
        "opened_on": (TYPICAL["accountoriginationyear"] + 5).astype(str) + "-06-15",
        "general_purpose": TYPICAL["creditcardtype"] == 1,
        "co_brand": TYPICAL["producttype"] == 1,
        "region": ["North", "south"] * 100,
    }
)


def lost(accounts, unemployment=SEVERE, **more):
    return federal_reserve_losses(accounts, unemployment, **more).quarters["loss"].to_numpy()


def assumed(accounts, unemployment=SEVERE):
    return federal_reserve_losses(accounts, unemployment).assumptions.set_index("input")


@pytest.mark.parametrize(
    "unemployment",
    [
        list(SEVERE),
        SEVERE.to_numpy(),
        SEVERE.to_dict(),
        SEVERE.reset_index(drop=True),
        SEVERE.reset_index(),
        SEVERE.reset_index().assign(scenario="severe")[::-1],
        SEVERE.to_frame(),
        SEVERE.set_axis(QUARTERS),
        SEVERE.set_axis(QUARTERS.to_timestamp()),
        pd.DataFrame({"Date": QUARTERS.strftime("%Y Q%q"), "Unemployment rate": SEVERE.to_numpy()}),
        MONTHLY,
        MONTHLY.rename_axis("date").reset_index(name="UNRATE"),
    ],
    ids=range(12),
)
@pytest.mark.slow
def test_one_path_in_any_shape_gives_one_result(unemployment):
    expected = lost(TYPICAL)
    np.testing.assert_allclose(lost(TYPICAL, unemployment), expected)
    np.testing.assert_allclose(lost(BOOK, unemployment), expected)


def test_a_file_a_longer_series_and_one_number(tmp_path):
    longer = MONTHLY.reindex(pd.date_range("2020-01", "2030-12", freq="MS"), fill_value=20.0)
    longer.rename_axis("date").rename("unemployment").to_csv(tmp_path / "rates.csv")
    np.testing.assert_allclose(lost(BOOK, tmp_path / "rates.csv"), lost(BOOK))
    np.testing.assert_allclose(lost(TYPICAL, longer, as_of="2025-12"), lost(BOOK))
    np.testing.assert_allclose(lost(BOOK, 4.5), lost(BOOK, [4.5] * 18))


def test_a_path_that_ends_after_eight_quarters_is_held():
    np.testing.assert_allclose(
        lost(BOOK, SEVERE.loc[:8]), lost(BOOK, SEVERE.where(SEVERE.index <= 8).ffill())
    )
    assert "after quarter 8" in assumed(BOOK, SEVERE.loc[:8])["assumed"]["unemployment"]


def test_each_account_takes_its_regions_path_or_else_the_nations():
    expected = lost(BOOK[::2], SEVERE) + lost(BOOK[1::2], CALM)
    wide = pd.DataFrame({"US": CALM, "north": SEVERE, "West": SEVERE + 3})
    long = wide.melt(var_name="region", ignore_index=False).reset_index()
    dated = long.assign(date=QUARTERS.end_time.date[long["projection_quarter"] + 4])[
        ["date", "region", "value"]
    ]
    for unemployment in (
        wide,
        long,
        wide.set_axis(QUARTERS),
        dated,
        {"North": list(SEVERE), "South": list(CALM)},
    ):
        np.testing.assert_allclose(lost(BOOK, unemployment), expected)
    assert assumed(BOOK, wide)["accounts"]["region"] == 100


@pytest.mark.parametrize(
    ("unemployment", "message"),
    [
        (list(SEVERE.loc[1:]), "has 13 values, and without labels it needs 18"),
        (SEVERE.loc[-3:], "no value for quarter -4"),
        (SEVERE.loc[1:].reset_index(), "no value for quarter -4, -3, -2, -1, 0"),
        (SEVERE.loc[:7], "no value for quarter 8"),
        (SEVERE.mask(SEVERE.index == 3), "no value for quarter 3"),
        (MONTHLY["2025-01":], "no value for 2024-10 to 2024-12"),
        (SEVERE / 100, "like a fraction"),
        (SEVERE * 100, "in percent"),
        (SEVERE.diff().fillna(0), "Give its level"),
        (PATHS.reset_index(), "If these are scenarios, give one at a time"),
        (PATHS.set_axis(QUARTERS), "If these are scenarios, give one at a time"),
        (pd.concat([SEVERE, CALM]), "two values for one quarter"),
        (pd.DataFrame({"North": SEVERE, "East": CALM}), "none for the region 'south'"),
        (None, "must be a list"),
    ],
    ids=range(14),
)
def test_a_bad_path_is_refused(unemployment, message):
    with pytest.raises(CardriskError, match=message):
        federal_reserve_losses(BOOK, unemployment)


@pytest.mark.parametrize(
    ("accounts", "message"),
    [
        (BOOK.drop(columns=["score", "credit_limit"]), "needs credit_limit and score"),
        (BOOK.assign(score=BOOK["score"] / 10), "FICO scale.* 200 of the 200 accounts have none"),
        (BOOK.assign(score=BOOK["score"] + 140), "FICO scale"),
        (BOOK.assign(score=BOOK["score"] - 230), "FICO scale.* Half of these are 4"),
        (BOOK.assign(credit_limit=BOOK["credit_limit"] * 30), "over 40,000"),
        (BOOK.assign(credit_limit=BOOK["credit_limit"] / 1000), "under 100"),
        (BOOK.assign(credit_limit=np.nan), "needs credit limits"),
        (BOOK.assign(balance=0), "has a balance"),
        (BOOK.assign(balance="much"), "balance to be numeric"),
        (BOOK.assign(days_past_due=None), "needs days_past_due"),
        (BOOK.assign(co_brand=2), "co_brand must be true or false"),
        (BOOK.assign(opened_on="20200615"), "opened_on must be a date"),
        (BOOK.drop(columns="as_of"), "date is needed to read opened_on"),
        (BOOK.assign(Balance=1), "two columns for balance"),
        (pd.concat([BOOK, BOOK, BOOK.assign(as_of="2025-11-30")]), "400 rows for 200 values of account_id"),
        (TYPICAL.assign(accountoriginationyear=2022), "Add a column age_months"),
        (TYPICAL.assign(creditcardtype=3), "consumer cards"),
        (BOOK[:0], "no accounts"),
        ("cards.csv", "pandas or Spark"),
    ],
    ids=range(19),
)
def test_a_bad_book_is_refused(accounts, message):
    with pytest.raises(CardriskError, match=message):
        federal_reserve_losses(accounts, SEVERE)


def test_the_date_must_be_known_and_be_one_of_the_frames():
    with pytest.raises(CardriskError, match="needed to read a dated series"):
        federal_reserve_losses(TYPICAL, MONTHLY[:-3])
    with pytest.raises(CardriskError, match="have rows for 2025-12"):
        federal_reserve_losses(BOOK, SEVERE, as_of="2025-06")


def test_gaps_are_filled_and_counted():
    gaps, by_hand = BOOK.astype({"score": float, "credit_limit": float}), BOOK.copy()
    gaps.loc[:2, "score"], gaps.loc[3:4, "credit_limit"], gaps.loc[5, "opened_on"] = (
        [np.nan, 0, 9003],
        [0, np.nan],
        None,
    )
    by_hand.loc[:2, "score"] = BOOK["score"][3:].quantile(0.1, "lower")
    by_hand.loc[3:4, "credit_limit"] = BOOK["balance"]
    by_hand.loc[5, "opened_on"] = BOOK["opened_on"].drop(5).sort_values().iloc[-20]
    np.testing.assert_allclose(lost(gaps), lost(by_hand))
    found = assumed(gaps)
    assert found["accounts"][["score", "credit_limit", "opened_on"]].tolist() == [3, 2, 1]
    assert found["balance"]["score"] == BOOK["balance"][:3].sum()
    assert not {"score", "credit_limit", "opened_on", "general_purpose"} & set(assumed(BOOK).index)
    np.testing.assert_allclose(lost(BOOK.drop(columns="opened_on")), lost(BOOK.assign(age_months=60)))


def test_lost_and_repaid_accounts_are_left_out():
    more = BOOK[:3].assign(days_past_due=[180, 0, 0], charged_off=[False, True, False], balance=[70, 30, 0])
    book = pd.concat([BOOK, more.assign(closed_on=[None, None, "2025-11-03"])])
    np.testing.assert_allclose(lost(book), lost(BOOK))
    assert federal_reserve_losses(book, SEVERE).balance == BOOK["balance"].sum()
    assert assumed(book).loc["charged_off", ["accounts", "balance"]].tolist() == [2, 100]


def with_past():
    """Rows of several months, and those of the last month but one with the flags worked out by hand."""
    today = BOOK[:40].assign(payment=0.0, days_past_due=0)
    today.loc[:3, "balance"] = 0

    def earlier(account, month, **values):
        return today.loc[[account]].assign(as_of=month, **values)

    rows = [
        earlier(0, "2025-01-31", balance=5),
        earlier(1, "2024-12-31", balance=5),
        earlier(2, "2025-06-30", payment=5.0),
        earlier(3, "2026-01-31", balance=5, days_past_due=60),
        earlier(4, "2023-01-31", days_past_due=60),
        earlier(5, "2022-12-31", days_past_due=90),
        earlier(6, "2025-11-30", days_past_due=59),
    ]
    flags = {"active_in_12_months": ~today.index.isin([1, 3]), "late_60_in_36_months": today.index == 4}
    return pd.concat([today, *rows]), today.assign(**flags)


def test_earlier_months_give_activity_and_past_lateness():
    rows, today = with_past()
    np.testing.assert_allclose(lost(rows, as_of="2025-12"), lost(today))
    found = federal_reserve_losses(rows, SEVERE, as_of="2025-12").assumptions.set_index("input")["assumed"]
    assert "4 of the 12 months" in found["active_in_12_months"]
    assert "6 of the 36 months" in found["late_60_in_36_months"]


@pytest.mark.both_engines
def test_spark_gives_what_pandas_does(spark):
    rows, today = with_past()
    wide = pd.DataFrame({"US": CALM, "North": SEVERE})
    dated = rows.assign(as_of=pd.to_datetime(rows["as_of"]).dt.date)
    np.testing.assert_allclose(lost(spark.createDataFrame(dated), wide, as_of="2025-12"), lost(today, wide))
    found = federal_reserve_losses(spark.createDataFrame(TYPICAL).repartition(3), SEVERE)
    expected = federal_reserve_losses(TYPICAL, SEVERE)
    pd.testing.assert_frame_equal(found.rates, expected.rates)
    pd.testing.assert_frame_equal(found.assumptions, expected.assumptions)
    with pytest.raises(CardriskError, match="needs days_past_due"):
        federal_reserve_losses(spark.createDataFrame(BOOK.assign(days_past_due=-1)), SEVERE)
