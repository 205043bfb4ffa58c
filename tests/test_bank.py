"""The headline figures against the played-out future of a bank that the models know nothing of."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from bank import RECOVERY, Bank
from cardrisk.errors import ConfigError

pytestmark = pytest.mark.deploy


@pytest.fixture(scope="module")
def bank(spark, tmp_path_factory):
    """Six years of files on about 19,000 accounts at a time, the bank at each quarter's end, and a config."""
    folder, (rows, quarters) = tmp_path_factory.mktemp("bank"), Bank(36_000, seed=0).history("2023-12")
    rows.to_parquet(folder / "tradelines.parquet")
    config = {
        "output": folder / "out",
        "tradelines": {"path": folder / "tradelines.parquet"},
        "storage": {"format": "parquet"},
        "registry": {"enabled": False},
    }
    return rows, quarters, config


@pytest.mark.parametrize("month", ["2023-03", "2023-09", "2023-12"])
def test_the_book_ties_and_its_losses_come_true(bank, month):
    _, quarters, config = bank
    for step in ("losses", "allowance"):
        results = cardrisk.run(config, step, [f"book.as_of={month}"])
    today, booked = quarters[month], results["quarterly_losses"]
    charge_offs, allowance = today.future()

    found = (
        results["allowance"]["allowance"].iloc[-1],
        booked["charge_offs"][:2].sum(),
        booked["charge_offs"].sum(),
    )
    print(month, np.divide(found, [allowance, charge_offs[:6].sum(), charge_offs[:27].sum()]).round(3))

    on_book = results["book_reconciliation"].query("on_book")
    assert on_book["accounts"].sum() == today.on_book.sum()
    assert on_book["balance"].sum() == pytest.approx(today.balance.sum(), abs=0.005)
    assert results["allowance"]["allowance"].iloc[-1] == pytest.approx(allowance, rel=0.10)
    assert booked["charge_offs"][:2].sum() == pytest.approx(charge_offs[:6].sum(), rel=0.10)
    assert booked["charge_offs"].sum() == pytest.approx(charge_offs[:27].sum(), rel=0.08)
    rate = (1 - RECOVERY) * charge_offs[:27].sum() / today.balance.sum()
    assert results["scenario_summary"]["nine_quarter_loss_rate"].item() == pytest.approx(rate, rel=0.08)


def test_each_ifrs9_stage_loses_what_was_provided_for_it(bank, spark):
    _, quarters, config = bank
    results, today = cardrisk.run(config, "ifrs9", ["book.as_of=2023-12", "ifrs9={}"]), quarters["2023-12"]
    found = results["ifrs9"].query("scenario == 'weighted'")
    stages = spark.read.parquet(str(results.folder / "tables/ifrs9_stages")).toPandas()
    own = [stages.loc[stages["stage"] == stage, "account_id"].astype(int) for stage in (1, 2, 3)]
    of_a_year, of_life = today.discounted_losses()
    actual = [of_a_year[own[0]].sum(), of_life[own[1]].sum(), of_life[own[2]].sum()]
    print(found, (found["ecl"] / actual).round(3), results["ifrs9_moves"], sep="\n")
    np.testing.assert_allclose(
        found["balance"], [today.balance[accounts].sum() for accounts in own], atol=0.005
    )
    assert found["accounts"].sum() == today.on_book.sum()
    np.testing.assert_allclose(found["ecl"], actual, rtol=0.10)


@pytest.mark.parametrize(
    ("result", "day"), [("book_run_off", "2023-09-30"), ("run_off_segments", "2022-05-31")]
)
def test_run_off_is_that_of_a_plain_ledger(bank, result, day):
    rows, _, config = bank
    found = cardrisk.run(config, "run_off", ["book.as_of=2023-12"])[result].query("as_of == @day")
    later = rows[rows["as_of"].astype(str) >= day]
    balance, payment, apr = (
        later.pivot(index="as_of", columns="account_id", values=name)
        .dropna(axis=1, subset=[later["as_of"].min()])
        .fillna(0)
        for name in ("balance", "payment", "apr")
    )
    repaid = (payment - balance.shift() * apr / 1200).clip(lower=0)[1:].sum()
    unpaid = np.minimum(balance.iloc[0] - repaid, balance.min()).clip(lower=0)
    expected = [balance.iloc[0].sum(), unpaid.sum(), balance.iloc[-1].sum()]
    np.testing.assert_allclose(found[["balance", "unpaid", "balance_today"]].sum(), expected, rtol=1e-8)


def test_the_backtests_actual_loss_is_that_of_a_plain_ledger(bank):
    rows, _, config = bank
    found = cardrisk.run(config, "allowance_backtest", ["book.as_of=2023-12"])["allowance_backtest"]
    later = rows[rows["as_of"].astype(str) >= "2021-12-31"]
    balance, payment, apr, lost = (
        later.pivot(index="as_of", columns="account_id", values=name).fillna(0)
        for name in ("balance", "payment", "apr", "charge_off_amount")
    )
    repaid = (payment - balance.shift() * apr / 1200).clip(lower=0)[1:].cumsum()
    principal = np.minimum((balance.iloc[0] - repaid).clip(lower=0), lost[1:]).sum(axis=1).cumsum()
    own = found[found["as_of"] == "2021-12-31"]
    assert own["months"].tolist() == [12, 24]
    np.testing.assert_allclose(own["actual_loss"], (1 - RECOVERY) * principal.iloc[[11, 23]], rtol=1e-4)
    np.testing.assert_allclose(found["expected_loss"], found["actual_loss"], rtol=0.10)


def test_an_earlier_book_reads_nothing_later(spark, tmp_path):
    rows, _ = Bank(3000, seed=1).history("2020-12")
    found = []
    for name, part in (("whole", rows), ("cut", rows[rows["as_of"].astype(str) < "2020-06"])):
        part.to_parquet(tmp_path / f"{name}.parquet")
        config = {"output": tmp_path / name, "tradelines": {"path": tmp_path / f"{name}.parquet"}}
        overrides = ["storage.format=parquet", "registry.enabled=false", "allowance.min_defaults=5"]
        for step in ("losses", "capital", "allowance"):
            results = cardrisk.run(config, step, overrides + ["book.as_of=2020-05"] * (name == "whole"))
        found.append(results)
    for name in ("book_reconciliation", "roll_rates", "quarterly_losses", "capital", "allowance"):
        pd.testing.assert_frame_equal(found[0][name], found[1][name], rtol=1e-7)
    with pytest.raises(ConfigError, match=r"book\.as_of is 2020-09.*2018-01 to 2020-05"):
        cardrisk.run(config, "ledger", [*overrides, "book.as_of=2020-09"])
