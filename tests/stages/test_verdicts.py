"""Verdicts from the back-tests to the terminal, the report, `promote` and a close on champions."""

import numpy as np
import pandas as pd
import pytest
import yaml

import cardrisk
import released
import small_bank
from bank import Bank
from cardrisk.api.recap import recap
from cardrisk.cli import main
from cardrisk.errors import DataError

pytestmark = pytest.mark.deploy

#: Limits that no back-test misses, so that each test can tighten one.
LOOSE = {name: {"actual_over_expected": [0.1, 10]} for name in ("transition", "balance_ratio")} | {
    "projection": {"losses": [0.1, 10], "balance": [0.1, 10]}
}
BOTH = ["transition", "balance_ratio"]
WORSE = "stress.scenarios.worse={shock: {unemployment: {rise: 2}}}"


@pytest.fixture(scope="module")
def conf(spark, tmp_path_factory):
    """A bank whose accounts do better when unemployment, which is made up, is higher."""
    folder, bank, files = tmp_path_factory.mktemp("contrary"), Bank(5000, seed=1), []
    span = pd.period_range("2008-01", "2017-12", freq="M")
    rates = pd.Series(6 + 2 * np.sin(np.arange(len(span)) / 5), span)
    bank.month = pd.Period("2011-12", "M")
    while bank.month < span[-1]:
        bank.trouble = np.exp(-0.3 * (rates[bank.month - 3] - 6))
        bank.advance()
        files.append(bank.report())
    formula = {"formula": "utilization_band + unemployment"}
    config = small_bank.config(
        folder,
        pd.concat(files),
        pd.DataFrame({"date": span.end_time.date, "value": rates.to_numpy()}),
        models={"transition": formula, "hazard": {"enabled": False}, "exposure": {"enabled": False}},
        stress={"scenarios": {"baseline": "held"}, "paths": {"draws": 0}},
        registry={"thresholds": LOOSE},
    )
    (folder / "bank.yaml").write_text(yaml.safe_dump(config))
    return folder / "bank.yaml"


def verdicts(results):
    return results["model_verdicts"].set_index("model")


def warnings(results):
    return " ".join(results["notes"].query("level == 'warning'")["text"])


def test_the_projection_and_the_balance_model_are_judged_out_of_time(conf, capsys):
    results = cardrisk.run(conf)
    found, last = verdicts(results), results["projection_backtest"].query("fit == 'up_to_start'").iloc[-1]
    assert found.loc[["projection", *BOTH], "verdict"].tolist() == ["passes"] * 3
    for name, error in (("losses were", "gross_loss_error"), ("balance was", "balance_error")):
        assert f"{name} {1 + last[error]:.2f}" in found.loc["projection", "finding"]
    held_out = results["balance_ratio_backtest"]["actual_over_expected"].iloc[0]
    assert f"out of time. Actual over expected was {held_out:.2f}" in found.loc["balance_ratio", "finding"]
    assert " fails." not in warnings(results)

    main(["promote", str(conf), *(f"--model={name}" for name in BOTH)])
    assert capsys.readouterr().out.count(f"Projection: passes. {found.loc['projection', 'finding']}") == 1


def test_a_miss_in_balances_is_shown_first_and_blocks_promotion(conf, capsys):
    strict = "registry.thresholds.projection.balance=[2, 3]"
    cardrisk.run(conf)
    capsys.readouterr()
    main(["run", str(conf), f"--set={strict}"])
    shown, results = capsys.readouterr(), cardrisk.Results.open(conf.parent / "output")
    assert "Fails: the projection" in shown.out and "warning: The projection fails." in shown.err
    assert "Back-test the projection" not in shown.err and "steps were up to date" in shown.err
    assert "Projection: fails." in results.report.read_text().partition("</header>")[0]

    refused = cardrisk.promote(conf, BOTH, overrides=[strict])
    assert not refused["promoted"].any()
    assert (
        refused["failures"].str.contains(r"projection that rests on it fails.*balance .*2 to 3 passes").all()
    )
    assert cardrisk.promote(conf, BOTH, force=True, overrides=[strict])["promoted"].all()


def test_a_models_warning_follows_its_thresholds(conf):
    results = cardrisk.run(conf, "validate", ["registry.thresholds.balance_ratio={at_default: [2, 3]}"])
    said = (
        "The balance-ratio model fails. It was tested on ending balances, out of time. For the balances that"
    )
    assert said in warnings(results)
    assert "balance-ratio model fails" not in warnings(cardrisk.run(conf, "validate"))


def test_a_worse_economy_that_loses_less_blocks_promotion(conf):
    found = verdicts(cardrisk.run(conf, "stress", [WORSE])).loc["projection"]
    assert found["verdict"] == "fails" and "The worse economy of 'worse' loses" in found["finding"]
    refused = cardrisk.promote(conf, BOTH)
    assert not refused["promoted"].any() and refused["failures"].str.contains("worse economy").all()


def test_a_close_on_champions_shows_what_was_recorded_and_the_monitors_lights(conf, tmp_path):
    then = verdicts(cardrisk.run(conf, overrides=[WORSE]))
    cardrisk.promote(conf, force=True)
    cardrisk.freeze(conf, tmp_path / "close", ["registry.use=champion"])
    close = cardrisk.Results.open(tmp_path / "close")
    now, judged = verdicts(close), ["projection", *BOTH]
    pd.testing.assert_frame_equal(*(table.loc[judged, ["verdict", "finding"]] for table in (now, then)))
    lights = close["monitor_verdicts"].set_index("model")
    pd.testing.assert_frame_equal(*(table.loc[BOTH, ["version", "light"]] for table in (now, lights)))
    assert f"Monitor: {lights['light'].iloc[0]}." in close.report.read_text().partition("</header>")[0]
    assert all(
        f"\n{start}" in recap(close) for start in ("Recorded back-tests:", "Monitor:", "The projection ")
    )


def test_the_releases_champions_show_the_verdicts_that_they_had(spark, tmp_path):
    folder = released.unpack(tmp_path, released.LATEST)
    then = verdicts(cardrisk.Results.open(folder))
    now = verdicts(cardrisk.run(folder / "demo.yaml", "validate", ["registry.use=champion"]))
    # The release worded its findings differently. Their figures, limits and basis are the same.
    same = (
        table.assign(finding=table["finding"].str.findall(r"\d+(?:\.\d+)?|in sample|out of time"))
        for table in (now.loc[then.index, list(then)], then)
    )
    pd.testing.assert_frame_equal(*same)
    assert now.loc["projection", "verdict"] == "not tested"
    assert cardrisk.promote(folder / "demo.yaml", ["balance_ratio"])["promoted"].item()


def test_with_no_balances_promotion_says_why_there_are_no_ratios(spark, tmp_path):
    rows = Bank(3000, seed=1).history("2019-12")[0][["account_id", "as_of", "days_past_due"]]
    rows.to_parquet(tmp_path / "rows.parquet")
    config = {"output": tmp_path / "out", "tradelines": {"path": tmp_path / "rows.parquet"}}
    results = cardrisk.run(config, "validate")
    reason, found = results.skipped("balance_ratio"), verdicts(results).loc["projection"]
    assert found["verdict"] == "not tested" and reason in found["finding"]
    assert reason in cardrisk.promote(config, ["transition"])["projection"].item()
    with pytest.raises(DataError) as refusal:
        cardrisk.promote(config, ["balance_ratio"])
    assert reason in str(refusal.value)
