"""Reissued numbers, unreported payments and a removed file, through the pipeline."""

import pandas as pd
import pytest

import cardrisk
from cardrisk import months

START = months.index("2020-01")


def book():
    """Sixty accounts over eight months, of which 30 never show a payment. Two more have an eventful number."""
    rows = [
        (str(number), month, 0, 500.0 + 10 * (month % 2), 40.0 * (number < 30), False, "2015-01-01")
        for number in range(60)
        for month in range(8)
    ]
    rows += [("again", month, 120 + 30 * month, 900.0, 0.0, month == 2, "2015-01-01") for month in range(3)]
    rows += [("again", month, 0, 70.0, 10.0, False, "2020-05-02") for month in range(4, 8)]
    rows += [("error", month, 0, 300.0 + month * 5, 20.0, month == 3, "2015-01-01") for month in range(8)]
    columns = ["account_id", "as_of", "days_past_due", "balance", "payment", "charged_off", "opened_on"]
    frame = pd.DataFrame(rows, columns=columns)
    return frame.assign(as_of=(START + frame["as_of"]).map(months.end))


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    return tmp_path_factory.mktemp("events")


def run(folder, output, step):
    config = {"output": str(folder / output), "tradelines": {"path": str(folder / "in")}}
    return cardrisk.run(config | {"panel": {"step_months": 1}, "storage": {"format": "parquet"}}, step)


def table(folder, output, name):
    rows = pd.read_parquet(folder / output / "tables" / name)
    return rows.sort_values(list(rows), ignore_index=True)


@pytest.fixture(scope="module")
def results(folder):
    """Of a folder that first held the early months, and a file with a further column that was then removed."""
    (folder / "in").mkdir()
    rows = book()
    early = rows["as_of"] < months.end(START + 4)
    rows[early].to_csv(folder / "in/early.csv", index=False)
    rows.head(1).assign(account_id="stray", score=700).to_csv(folder / "in/stray.csv", index=False)
    assert "lack score" in " ".join(run(folder, "out", "load")["notes"]["text"])
    (folder / "in/stray.csv").unlink()
    rows[~early].to_csv(folder / "in/late.csv", index=False)
    return run(folder, "out", "ledger")


def test_the_book_holds_both_numbers_as_the_file_spells_them(folder, results):
    groups = results["book_reconciliation"].set_index("group")["accounts"]
    assert (groups["never defaulted"], groups["charged off"], groups.sum()) == (62, 1, 63)
    accounts = table(folder, "out", "book_accounts").set_index("account_id")
    assert accounts.loc[["again", "error"], "balance"].tolist() == [70, 335]
    assert accounts["payment"].isna().sum() == 30
    assert table(folder, "out", "account_changes").astype(str).to_numpy()[:, :4].tolist() == [
        ["again", "charge-off", "2020-01-31", "2020-03-31"],
        ["error", "flag reversed", "2020-04-30", "2020-04-30"],
    ]


def test_each_is_counted_and_warned_of(results):
    counts, notes = results["data_quality"].set_index("rule")["rows"], " ".join(results["notes"]["text"])
    assert counts["account numbers reissued after charge-off"] == 1
    assert counts["charge-off flags on accounts that stay in use"] == 1
    assert counts["unreported payments: current accounts that never show one"] == 240
    assert counts["accounts with a gap"] == 0
    assert "1 in all (1 after charge-off)" in notes and "30 accounts owe money" in notes


def test_a_removed_file_leaves_nothing_behind(folder, results):
    cold = run(folder, "cold", "ledger")
    for name in ("notes", "data_quality", "distribution_shifts", "roll_rates"):
        pd.testing.assert_frame_equal(results[name], cold[name])
    for name in ("received", "tradelines", "account_changes", "book_accounts"):
        pd.testing.assert_frame_equal(table(folder, "out", name), table(folder, "cold", name))
