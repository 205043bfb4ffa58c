from datetime import date

import numpy as np
import pandas as pd
import pytest

from cardrisk.errors import DataError
from cardrisk.ingest.recoveries.read import read_recoveries, recovery_files
from cardrisk.ingest.recoveries.settings import RecoverySettings

AMOUNTS = ["charge_offs", "recoveries"]
HEADER = "quarter,charge_offs,recoveries / "


@pytest.fixture
def read(tmp_path):
    """Reads a frame, or text whose lines are separated by a slash between spaces."""

    def _read(content, **keys):
        text = content.replace(" / ", "\n") if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "flows.csv").write_text(text)
        return read_recoveries(RecoverySettings(path=tmp_path / "flows.csv", **keys))

    return _read


def flows(frequency="QE", periods=12, issuers=("007", "7")):
    rng = np.random.default_rng(0)
    days = pd.date_range("2007-01-01", periods=periods, freq=frequency).date
    table = pd.MultiIndex.from_product([issuers, days], names=["issuer", "quarter_end"]).to_frame(index=False)
    return table.assign(
        charge_offs=rng.integers(800, 1200, len(table)).astype(float),
        recoveries=rng.integers(80, 120, len(table)).astype(float),
    )


def cumulated(table, year="Y"):
    years = pd.to_datetime(table["quarter_end"]).dt.to_period(year)
    return table.assign(**table.groupby(["issuer", years])[AMOUNTS].cumsum())


def test_y9c_gives_the_reference_recovery_rate(data):
    file = data / "y9c/card_charge_offs_ytd.csv"
    columns = {"charge_offs": "BHCKB514", "recoveries": "BHCKB515"}
    settings = RecoverySettings(path=file, columns=columns, year_to_date=True)
    assert recovery_files(settings) == [file]
    table = read_recoveries(settings)
    assert set(table["issuer"]) == {"all"}
    np.testing.assert_array_equal(cumulated(table)[AMOUNTS], pd.read_csv(file)[list(columns.values())])
    window = table[table["quarter_end"].between(date(2006, 1, 1), date(2011, 12, 31))]
    assert (window["recoveries"] / window["charge_offs"]).mean() == pytest.approx(0.136, abs=5e-4)
    with pytest.raises(DataError, match=r"recoveries\.year_to_date"):
        read_recoveries(RecoverySettings(path=file, columns=columns))


def test_flows_and_year_to_date_agree_in_any_row_order(read, caplog):
    pd.testing.assert_frame_equal(read(flows()[::-1]), flows())
    pd.testing.assert_frame_equal(read(cumulated(flows())[::-1], year_to_date=True), flows())
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("table", "setting", "message"),
    [
        (cumulated(flows()), None, "like year-to-date"),
        (cumulated(flows(periods=4, issuers=["a"])), None, "like year-to-date"),
        (cumulated(flows("ME", 24)), None, "like year-to-date"),
        (flows().assign(recoveries=cumulated(flows())["recoveries"]), None, "recoveries climb"),
        (cumulated(flows(), "Y-SEP"), None, "fiscal year"),
        (cumulated(flows(), "Y-SEP"), True, "do not add up"),
        (flows(), True, "do not add up"),
        (flows().assign(charge_offs=1000 * 1.05 ** np.arange(24)), True, "charge_offs do not add up"),
    ],
)
def test_the_wrong_basis_stops(read, table, setting, message):
    with pytest.raises(DataError, match=message) as error:
        read(table, year_to_date=setting)
    assert "recoveries.year_to_date" in str(error.value)


def test_a_user_can_insist_on_flows(read, caplog):
    pd.testing.assert_frame_equal(read(cumulated(flows()), year_to_date=False), cumulated(flows()))
    assert "look year to date" in caplog.text


def test_one_issuer_on_another_basis_is_named(read, caplog):
    read(pd.concat([flows(issuers=list("abcde")), cumulated(flows(issuers=["odd"]))]))
    assert "charge_offs of odd and the recoveries of odd look like year-to-date" in caplog.text


def test_a_missing_quarter_never_gives_a_two_quarter_flow(read, caplog):
    expected = flows(issuers=["a"])
    table = read(cumulated(expected).drop([0, 5, 7]), year_to_date=True)
    expected.loc[[1, 5, 6, 7], AMOUNTS] = np.nan
    pd.testing.assert_frame_equal(table, expected[1:].reset_index(drop=True))
    assert "2007Q2, 2008Q2, 2008Q3, 2008Q4, because" in caplog.text


def test_a_restatement_is_kept(read, caplog):
    expected = flows()
    expected.loc[2, "recoveries"] = -20
    pd.testing.assert_frame_equal(read(cumulated(expected), year_to_date=True), expected)
    assert "negative charge-offs or recoveries in 2007Q3" in caplog.text


@pytest.mark.parametrize("year_to_date", [None, True])
def test_months_are_summed_to_whole_quarters(read, caplog, year_to_date):
    by_month = flows("ME", 14, ["a"])
    table = read(cumulated(by_month) if year_to_date else by_month, year_to_date=year_to_date)
    np.testing.assert_array_equal(
        table[AMOUNTS][:4], by_month[AMOUNTS][:12].to_numpy().reshape(4, 3, 2).sum(axis=1)
    )
    assert table[AMOUNTS].iloc[4].isna().all()
    assert "2008Q1" in caplog.text


def test_a_folder_with_a_file_for_each_month(tmp_path):
    by_month = flows("ME", 3)
    for day, rows in by_month.groupby("quarter_end"):
        rows.to_csv(tmp_path / f"{day}.csv", index=False)
    table = read_recoveries(RecoverySettings.model_validate(tmp_path))
    np.testing.assert_array_equal(table[AMOUNTS], by_month.groupby("issuer")[AMOUNTS].sum())


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "2007Q1,100,10 / 2007Q2,90,9",
        HEADER + "2007-01-01,100,10 / 2007-04-01,90,9",
        "Year,Quarter,Charge-offs,Recoveries / 2007,Q1,100,10 / 2007,Q2,90,9",
    ],
)
def test_quarters_however_dated(read, text):
    assert read(text).to_numpy().tolist() == [
        ["all", date(2007, 3, 31), 100, 10],
        ["all", date(2007, 6, 30), 90, 9],
    ]


def test_repeats_and_totals_count_once(read, caplog):
    total = flows().groupby("quarter_end", as_index=False)[AMOUNTS].sum().assign(issuer="Total")
    pd.testing.assert_frame_equal(read(pd.concat([flows(), flows()[:2], total])), flows())
    assert "2 rows repeat" in caplog.text
    assert "12 rows of issuer 'Total'" in caplog.text


def test_swapped_columns_raise_a_doubt(read, caplog):
    read(flows(), columns={"charge_offs": "recoveries", "recoveries": "charge_offs"})
    assert "more recoveries than charge-offs" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2007Q1,100,10 / 2007Q1,90,9", r"two amounts for 2007-03.*columns\.issuer"),
        ("quarter,net_charge_offs,recoveries / 2007Q1,100,10", r"columns\.charge_offs.*'net_charge_offs'"),
        ("issuer," + HEADER + "a,2007Q1,100,10 / ,2007Q2,90,9", "no 'issuer'"),
        (HEADER + "2007-12-31,100,10 / 2008-12-31,90,9", "12 months apart"),
        (HEADER + "2007-01-31,100,10 / 2007-02-28,90,9", "no whole quarter"),
        (HEADER + "2007Q1,100,-10 / 2007Q2,90,-9", "most recoveries are negative"),
        (HEADER + "2007Q1,100,10% / 2007Q2,90,9%", "10%"),
        (HEADER + '2007Q1,"1,234",10 / 2007Q2,"1,100",9', "decimal"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_names_that_look_alike_are_one_issuer(read):
    names = ["Cr\u00e9dit Nord", "Cre\u0301dit Nord", "CR\u00c9DIT\u00a0NORD", "Cr\u00e9dit Nord\0"]
    expected = flows(periods=4, issuers=names[:1])
    pd.testing.assert_frame_equal(read(expected.assign(issuer=names)), expected)
