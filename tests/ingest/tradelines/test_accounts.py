"""What takes more than one row to read: a table of accounts, a charge-off's date, overlapping histories, units."""

from datetime import date

import pandas as pd
import pytest
import yaml

import cardrisk
from cardrisk.api.closing import _files
from cardrisk.config import Config
from cardrisk.errors import DataError
from cardrisk.ingest.tradelines import charge_offs
from cardrisk.ingest.tradelines.accounts import account_counts, with_accounts
from cardrisk.ingest.tradelines.checks import codes
from cardrisk.ingest.tradelines.checks.quality import histograms
from cardrisk.ingest.tradelines.drafting.draft import draft
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.stages.workspace import Workspace

MONTHS = list(pd.date_range("2023-01-31", periods=4, freq="ME").date)
SETTINGS = TradelineSettings(table="t")
ACCOUNTS = """KEY,CR_LMT,region,PROD_CD,CHGOFF_DT,CHGOFF_AMT
a,1000,TX,card,2023-03-20,400
b,2000,TX,card,,
b,2000,TX,card,,
c,3000,TX,card,,
c,3500,TX,card,,
d,4000,TX,loan,,
,5000,TX,card,,
z,6000,TX,card,,
"""


def stored(config):
    return Workspace(Config.model_validate(config)).tables.read("tradelines").toPandas()


def test_a_table_of_accounts_is_joined_reported_and_watched(spark, tmp_path):
    (folder := tmp_path / "in").mkdir()
    rows = [(key, day, 0, 400, "OH") for key in "abcde" for day in MONTHS]
    monthly = pd.DataFrame(rows, columns=["account_id", "as_of", "days_past_due", "balance", "region"])
    monthly.assign(days_past_due=monthly["days_past_due"].mask(monthly.index == 3)).assign(
        recovery_amount=9
    ).to_csv(folder / "m.csv", index=False)
    (folder / "a.csv").write_text(ACCOUNTS.replace("KEY", "ACCT_KEY"))
    tradelines = yaml.safe_load(draft(str(folder)))["tradelines"] | {"exclude_products": ["loan"]}
    config = {"output": str(tmp_path / "out"), "tradelines": tradelines, "storage": {"format": "parquet"}}
    results = cardrisk.run(config, "tradelines")
    found = stored(config).sort_values(["account_id", "as_of"]).set_index("account_id")
    assert found["credit_limit"].fillna(0).groupby("account_id").max().to_dict() == {
        "a": 1000,
        "b": 2000,
        "c": 0,
        "e": 0,
    }
    assert found.loc["a", "charged_off"].tolist() == [False, False, True, True]
    assert found.loc["a", "charge_off_amount"].fillna(0).tolist() == [0, 0, 400, 400]
    assert set(found["region"]) == {"OH"}
    expected = {
        "account table: duplicate row": 1,
        "account table: conflicting duplicate": 2,
        "account table: missing account_id": 1,
        "account table: accounts with no monthly row": 1,
        "account table: accounts that it lacks": 1,
        "no usable row in the account table: account_id": 8,
        "marked as charged off before the date: charged_off_on": 2,
        "recovery before the date: charged_off_on": 2,
        "excluded product": 4,
    }
    assert results["data_quality"].set_index("rule")["rows"].to_dict().items() >= expected.items()
    assert _files(Workspace(Config.model_validate(config)))[folder / "a.csv"] == "accounts"

    (folder / "a.csv").write_text(ACCOUNTS.replace("KEY", "ACCT_KEY").replace("1000", "7000"))
    cardrisk.run(config, "tradelines")
    assert stored(config)["credit_limit"].max() == 7000


def test_tables_that_do_not_fit_stop_the_run(spark):
    accounts = spark.createDataFrame(
        [("7", True, None, "")], "account_id string, charged_off boolean, reason string, _notes string"
    )
    monthly = spark.createDataFrame([("007",)], "account_id string")
    with pytest.raises(DataError, match="same leading zeros"):
        account_counts(accounts, monthly, "here")
    with pytest.raises(DataError, match="in which month an account was charged off"):
        with_accounts(monthly, accounts, SETTINGS)


def late_book(spark, days, flags, when=None):
    rows = [(key, *row, when) for key in "abc" for row in zip(MONTHS, days, flags, strict=True)]
    return spark.createDataFrame(
        rows, "account_id string, as_of date, days_past_due int, charged_off boolean, charged_off_on date"
    )


def test_a_flag_on_every_row_needs_a_date_and_a_date_needs_a_row(spark, caplog):
    repeated = late_book(spark, [0, 30, 60, 90], [True] * 4)
    with pytest.raises(DataError, match=r"set before the charge-off: 3 of the 3.*columns\.charged_off_on"):
        charge_offs.check(repeated, SETTINGS, MONTHS[-1])
    assert (
        charge_offs.check(late_book(spark, [150, 180, 0, 0], [False, True, True, True]), SETTINGS, MONTHS[-1])
        == []
    )
    unseen = late_book(spark, [0, 30, 60, 90], [False] * 4, date(2023, 5, 2))
    assert charge_offs.check(unseen, SETTINGS, date(2023, 5, 31))[0][1] == 3
    assert "their losses are not seen" in caplog.text


@pytest.mark.parametrize(
    ("days", "unit", "stops"),
    [([0, 1, 2, 3], None, True), ([0, 1, 2, 3], "days", False), ([0, 900, 1800, 2700], "months", True)],
)
def test_lateness_in_the_other_unit_stops_the_run(spark, days, unit, stops):
    book = late_book(spark, days, [False] * 4).select("account_id", "as_of", "days_past_due")
    found = list(
        codes.in_another_unit(book, histograms(book), TradelineSettings(table="t", lateness_unit=unit))
    )
    assert ["tradelines.lateness_unit" in stop for stop in found] == [True] * stops


def test_a_report_outranks_a_history_and_a_later_history_an_earlier(spark, tmp_path):
    (tmp_path / "t.csv").write_text("account_id,as_of,balance,h\na,2023-03-31,10,111\na,2023-04-30,20,022\n")
    tradelines = {"path": str(tmp_path / "t.csv"), "history": {"column": "h", "width": 1}}
    config = {"output": str(tmp_path / "out"), "tradelines": tradelines, "storage": {"format": "parquet"}}
    cardrisk.run(config, "tradelines")
    rows = stored(config).sort_values("as_of").fillna({"balance": 0})
    assert rows[["days_past_due", "balance"]].to_numpy().tolist() == [[30, 0], [60, 0], [30, 10], [0, 20]]
