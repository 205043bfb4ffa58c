"""A book with a few huge past accounts gives the figures of the same book without them."""

import pandas as pd
import pytest

import cardrisk
import small_bank
from steps import rerun

AMOUNTS = ["balance", "credit_limit", "payment", "charge_off_amount", "recovery_amount"]
TIMES = {"cured": 1000, "charged off": 1000, "never late": 50}


@pytest.fixture(scope="module")
def books(spark, tmp_path_factory):
    """The rows, config and results of the clean book and of the one with huge accounts, and those accounts."""
    rows = small_bank.tradelines(1100, "2017-01", "2019-12", 3)
    rows["recovery_amount"] = rows["charge_off_amount"] * (rows["account_id"].astype(int) % 4 + 1) / 20
    accounts = rows.groupby("account_id").agg(
        late=("days_past_due", "max"), lost=("charged_off", "max"), size=("balance", "max")
    )
    defaults = rows[rows["days_past_due"] >= 90].groupby("account_id")["as_of"].min().astype(str)
    early = accounts.index.isin(defaults.index[defaults.between("2017-03", "2018-01")])
    kinds = early & ~accounts["lost"], early & accounts["lost"], (accounts["late"] == 0) & ~accounts["lost"]
    chosen = [(accounts.loc[kind, "size"] - accounts["size"].mean()).abs().idxmin() for kind in kinds]
    rows = rows[~rows["account_id"].isin(chosen) | (rows["as_of"].astype(str) < "2019-10")]
    times = rows["account_id"].map(dict(zip(chosen, TIMES.values(), strict=True))).fillna(1)
    found = []
    for own in (rows, rows.assign(**rows[AMOUNTS].mul(times, axis=0))):
        folder = tmp_path_factory.mktemp("book")
        config = small_bank.config(folder, own, small_bank.unemployment(), registry={"enabled": False})
        for step in ("losses", "allowance"):
            results = cardrisk.run(config, step)
        found.append((own, config, results))
    return *found, chosen


def test_the_headlines_are_those_of_the_clean_book(books):
    (*_, clean), (*_, huge), _ = books
    assert huge["allowance"]["balance"].equals(clean["allowance"]["balance"])
    for name, column in (("allowance", "allowance"), ("scenario_summary", "nine_quarter_loss_rate")):
        assert huge[name][column].to_numpy() == pytest.approx(clean[name][column].to_numpy(), rel=0.02)


def test_what_was_booked_keeps_every_dollar(books):
    (before, _, clean), (after, _, huge), _ = books
    for name, column, amount in (
        ("charge_offs", "charge_offs", "charge_off_amount"),
        ("tradeline_recoveries", "recoveries", "recovery_amount"),
    ):
        added = after[amount].sum() - before[amount].sum()
        assert huge[name][column].sum() - clean[name][column].sum() == pytest.approx(added)
        assert added > 0


def test_the_recovery_rate_is_fitted_on_capped_flows(books):
    (*_, clean), (*_, huge), _ = books
    assert huge["lgd"]["recovery_source"].equals(clean["lgd"]["recovery_source"])
    rate = clean["lgd"]["long_run_recovery"].item()
    assert huge["lgd"]["long_run_recovery"].item() == pytest.approx(rate, rel=0.01)
    flows = huge["tradeline_recoveries"][["recoveries", "charge_offs"]].sum()
    assert flows["recoveries"] / flows["charge_offs"] != pytest.approx(rate, rel=0.05)


def test_the_warning_names_the_estimates_and_only_the_table_names_the_accounts(books):
    (*_, clean), (_, config, huge), chosen = books
    assert clean["notes"].query("step == 'concentration'").empty
    (warning,) = huge["notes"].query("step == 'concentration' and level == 'warning'")["text"]
    assert all(words in warning for words in ("3 accounts", "charge-off share", "large_accounts.treatment"))
    assert "Today's book" not in warning
    assert huge["data_quality"].query("action.str.startswith('scaled down')")["rows"].tolist() == [3]
    assert set(pd.read_parquet(f"{config['output']}/tables/large_accounts")["account_id"]) == set(chosen)
    shares = huge["concentration"].set_index("dollars").loc["defaulted"]
    assert shares["largest_share"] > 0.4 > 0.05 > shares["largest_share_used"]


def test_a_cap_that_binds_on_nothing_leaves_a_warning(books):
    record, _ = rerun("concentration", books[1][1], "large_accounts.cap=1e9")
    assert record.facts == {"capped": False}
    assert [text for _, text in record.notes if text.startswith("One account carries") and ".cap" in text]


@pytest.mark.parametrize(
    ("settings", "largest", "level"),
    [
        ({"treatment": "keep"}, 987_650, "warning"),
        ({"treatment": "leave_out"}, 5e3, "warning"),
        ({"cap": 2e4}, 2e4, "note"),
    ],
)
def test_each_treatment_of_an_account_that_is_still_on_the_book(spark, settings, largest, level):
    rows = pd.DataFrame({"account_id": range(200), "balance": [987_650, *[5e3] * 199], "days_past_due": 0})
    rows = rows.merge(pd.DataFrame({"as_of": ["2020-06-30", "2020-12-31"]}), "cross")
    results = cardrisk.Panel(rows, large_accounts=settings).results
    used = results["concentration"].set_index("dollars").loc["balances", "largest_share_used"]
    rest = 5e3 * (198 if largest == 5e3 else 199)
    assert used == pytest.approx(largest / (largest + rest), abs=1e-6)
    assert results["book_reconciliation"]["balance"].sum() == 987_650 + 199 * 5e3
    (note,) = results["notes"].query("step == 'concentration'").itertuples()
    assert (note.level, "in full, as 49.8% of its balance" in note.text) == (level, True)


def test_the_table_is_emptied_once_no_account_is_large(spark, tmp_path):
    rows = pd.DataFrame({"account_id": ["a", "b"], "balance": [70.0, 20.0], "days_past_due": 0})
    rows.assign(as_of="2020-06-30").to_csv(tmp_path / "t.csv", index=False)
    config = {"output": tmp_path / "out", "tradelines": {"path": tmp_path / "t.csv"}}
    for overrides, listed in ((["large_accounts.cap=35"], [("a", 0.5)]), ([], [])):
        cardrisk.run(config, "concentration", overrides)
        table = spark.read.format("delta").load(str(tmp_path / "out/tables/large_accounts"))
        assert list(map(tuple, table.select("account_id", "scale").collect())) == listed
