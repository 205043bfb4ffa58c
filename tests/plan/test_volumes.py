"""Reading a plan of new accounts."""

import pandas as pd
import pytest

from cardrisk import CardriskError, Config, months
from cardrisk.plan.volumes import planned_accounts

TODAY = months.index("2025-12")
#: 10 store cards a month until 2024 and 40 since, 20 travel cards, and a product that is closed to new accounts.
PAST = pd.DataFrame(
    [
        (str(months.end(month)), product, opened)
        for month in range(TODAY - 23, TODAY + 1)
        for product, opened in {"store": 10 + 30 * (month > TODAY - 12), "travel": 20, "legacy": 0}.items()
    ],
    columns=["as_of", "segment__product", "new_accounts"],
)


def planned(past=PAST, horizon=3, **plan):
    settings = Config.load({"output": "out", "tradelines": {"path": "t.csv"}, "plan": plan}).plan
    return planned_accounts(settings, past, TODAY, horizon)


@pytest.fixture
def from_file(tmp_path):
    def read(text, **more):
        (file := tmp_path / "plan.csv").write_text(text.replace(" ", "\n") + "\n")
        return planned(new_accounts=str(file), **more)

    return read


@pytest.mark.parametrize(("choice", "each"), [("recent", 60), ("none", 0), (250, 250)])
def test_a_plan_for_the_whole_book(choice, each):
    rows = planned(new_accounts=choice, score_shift=-10)
    assert rows.drop(columns="as_of").drop_duplicates().to_numpy().tolist() == [["all", "all", each, 1, -10]]
    assert [str(day) for day in rows["as_of"].iloc[[0, -1]]] == ["2026-01-31", "2027-03-31"]


def test_the_pace_of_a_short_history_and_of_half_yearly_reports():
    short = PAST[-12:].assign(
        new_accounts=lambda rows: rows["new_accounts"].mask(rows["as_of"] == "2025-09-30")
    )
    half_yearly = PAST[PAST["as_of"].str[5:7].isin(["06", "12"])].assign(
        new_accounts=lambda r: 6 * r["new_accounts"]
    )
    assert [planned(past)["new_accounts"].iloc[0] for past in (short, half_yearly)] == [60, 60]


@pytest.mark.parametrize(
    "text",
    [
        "month,product,new_accounts 2026-01,store,5 2026-01,travel,7 2026-02,store,9 2026-02,travel,0",
        "Date,Level,Accounts 31/01/2026,STORE,5 28/02/2026,Store,9 31/01/2026,travel,7 28/02/2026,travel,0",
        "as_of,segment,level,volume 2025-12-31,product,store,99 2026-01-31,product,store,5 "
        "2026-01-31,product,travel,7 2026-02-28,product,store,9 2026-02-28,product,travel,0",
    ],
)
def test_a_file_by_product_is_carried_on_at_its_mean(from_file, text, caplog):
    rows = from_file(text)
    assert rows["level"][:2].tolist() == ["store", "travel"]
    assert rows["new_accounts"][:8].tolist() == [5, 7, 9, 0, 7, 3.5, 7, 3.5]
    assert "ends in 2026-02, before the forecast does" in caplog.text


def test_columns_take_the_place_of_the_settings(from_file):
    rows = from_file(
        "month,new_accounts,score_shift 2026-01,5,-20 2026-02,5, 2026-03,5,15",
        score_shift=3,
        limit_multiple=2,
    )
    assert rows["score_shift"][:4].tolist() == [-20, 3, 15, 15]
    assert set(rows["limit_multiple"]) == {2}


def test_a_product_that_the_plan_leaves_out_is_named(from_file, caplog):
    from_file("month,product,new_accounts 2026-01,store,5 2026-02,store,5 2026-03,store,5")
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == [
        "plan.new_accounts has no rows for travel, so no such account is opened. Add them, with 0 if that is meant."
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2026-01,stores,5", "the product 'stores', which the book does not have. Did you mean 'store'"),
        ("2026-01,store,5 2026-03,store,5", "has a gap: no row for 2026-02 for 'store'"),
        ("2026-02,store,5", "no row for 2026-01"),
        ("2026-01,store,5 2026-02,store,5 2026-01,travel,5", "no row for 2026-02 for 'travel'"),
        ("2026-01,store,-5", "new_accounts is negative, -5 in 2026-01 for 'store'"),
        ("2026-01,store,1 2026-02,store,", "new_accounts is empty in 2026-02"),
        ("2026-01,store,5 2026-01,store,6", "two rows for 2026-01"),
        ("2025-11,store,5", "no month after the book's, 2025-12"),
        ("2026Q1,store,5", "is by quarter"),
        ("2026-01,legacy,5", "product 'legacy', but none was opened in the last 12 months"),
    ],
)
def test_a_faulty_plan_is_refused(from_file, rows, message):
    with pytest.raises(CardriskError, match=message):
        from_file("month,product,new_accounts " + rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,channel,new_accounts 2026-01,web,5", "has a column 'channel'"),
        ("month,product,sales 2026-01,store,5", "needs a column new_accounts"),
        (
            "month,segment,level,new_accounts 2026-01,region,east,5",
            "one of the segments .product., and names region",
        ),
        ("month,new_accounts,limit_multiple 2026-01,5,120", "limit_multiple is 120"),
    ],
)
def test_faulty_columns_are_refused(from_file, text, message):
    with pytest.raises(CardriskError, match=message):
        from_file(text)


@pytest.mark.parametrize(
    ("choice", "message"), [(-5, "plan.new_accounts"), (True, "write recent"), ("recnt", "no file")]
)
def test_a_faulty_setting_is_refused(choice, message):
    with pytest.raises(CardriskError, match=message):
        planned(new_accounts=choice)
