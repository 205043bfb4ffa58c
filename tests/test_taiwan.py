"""The whole job on 30,000 real accounts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from filelock import FileLock
from mlflow import MlflowClient

import cardrisk
from cardrisk.cli import main
from cardrisk.transition.model import TransitionModel
from conftest import ROOT, run_taiwan

KEYS = ["as_of", "from_state", "to_state"]


@pytest.fixture(scope="module")
def results(taiwan):
    return taiwan


@pytest.fixture(scope="module")
def plain(data):
    """The transitions and their drivers, straight from the file."""
    wide = pd.read_csv(data / "taiwan/UCI_Credit_Card.csv")
    late = wide[["PAY_6", "PAY_5", "PAY_4", "PAY_3", "PAY_2", "PAY_0"]].to_numpy()
    used = wide[[f"BILL_AMT{i}" for i in range(6, 0, -1)]].to_numpy() / wide[["LIMIT_BAL"]].to_numpy()
    state = np.select(
        [late >= 3, late >= 1, used > 0.8], ["default", "delinquent", "current_high"], "current_low"
    )
    steps = [
        pd.DataFrame(
            {
                "from_state": state[:, t],
                "to_state": state[:, t + 1],
                "used": used[:, t],
                "limit": wide["LIMIT_BAL"],
            }
        ).assign(reperforming=(late[:, :t] >= 1).any(axis=1))[(late[:, : t + 1] < 3).all(axis=1)]
        for t in range(5)
    ]
    return pd.concat(steps, ignore_index=True)


def test_counts_equal_the_reference(results, reference):
    found = results["transition_counts"][[*KEYS, "accounts"]].sort_values(KEYS, ignore_index=True)
    pd.testing.assert_frame_equal(found, pd.read_csv(reference / "taiwan_transition_counts.csv"))


def test_both_spellings_give_identical_rows_and_fits(spark, results, data, tmp_path):
    other = run_taiwan(data / "taiwan/default of credit card clients.csv", tmp_path, "transition")
    assert len(other["data_quality"].merge(results["data_quality"])) == len(other["data_quality"])
    ours, theirs = (
        spark.read.format("delta").load(str(run.folder / "tables/tradelines")).drop("source_file").toArrow()
        for run in (other, results)
    )
    order = [("account_id", "ascending"), ("as_of", "ascending")]
    assert ours.sort_by(order) == theirs.sort_by(order)
    for name in ["transition_counts", "transition_coefficients"]:
        pd.testing.assert_frame_equal(other[name], results[name], check_exact=True)


@pytest.mark.parametrize("state", ["current_low", "current_high", "delinquent"])
def test_coefficients_and_errors_equal_statsmodels(results, plain, state):
    rows = plain[plain["from_state"] == state]
    terms = {
        "Intercept": True,
        "limit_band[T.50000 to 140000]": rows["limit"].between(50_000, 140_000, "right"),
        "limit_band[T.140000 to 240000]": rows["limit"].between(140_000, 240_000, "right"),
        "limit_band[T.over 240000]": rows["limit"] > 240_000,
    }
    if state != "current_high":
        terms["utilization_band[T.medium]"] = rows["used"].between(0.35, 0.8)
    terms |= (
        {"utilization_band[T.high]": rows["used"] > 0.8}
        if state == "delinquent"
        else {"reperforming": rows["reperforming"]}
    )
    outcomes = ["current_low", "current_high", "delinquent", *["default"] * (state == "delinquent")]
    expected = sm.MNLogit(rows["to_state"].map(outcomes.index), pd.DataFrame(terms).astype(float)).fit(disp=0)
    found = results["transition_coefficients"].query("from_state == @state")

    assert list(zip(found["to_state"], found["term"], strict=True)) == [
        (o, t) for o in outcomes[1:] for t in terms
    ]
    np.testing.assert_allclose(found["coef"], expected.params.to_numpy().T.ravel(), atol=1e-6, rtol=0)
    np.testing.assert_allclose(found["std_err"], expected.bse.to_numpy().T.ravel(), atol=1e-6, rtol=0)


def test_empty_outcomes_are_declared_impossible(results):
    named = results["transition_adjustments"].query("kind == 'impossible outcome'")
    assert named[["from_state", "name"]].to_numpy().tolist() == [
        ["current_low", "default"],
        ["current_high", "default"],
    ]


def test_the_model_is_in_mlflow(results):
    client = MlflowClient(f"sqlite:///{results.folder / 'mlflow.db'}")
    run = client.get_run(results["lineage"].query("name == 'transition'")["version"].item())
    assert run.data.params["input.transitions.version"] == "0"
    assert (
        sum(run.data.metrics[f"{s}.rows"] for s in ("current_low", "current_high", "delinquent")) == 146_921
    )
    assert client.get_run(run.data.tags["mlflow.parentRunId"]).info.status == "FINISHED"
    saved = TransitionModel.from_json((results.folder / "models/transition.json").read_text())
    np.testing.assert_array_equal(saved.tidy()["coef"], results["transition_coefficients"]["coef"])


def test_losses_add_up_over_the_starting_balance(results, data):
    wide = pd.read_csv(data / "taiwan/UCI_Credit_Card.csv")
    live = wide["PAY_0"] < 6
    groups = results["book_reconciliation"]
    assert (groups["accounts"].sum(), groups["balance"].sum()) == (30_000, wide["BILL_AMT1"].sum())
    assert groups.loc[groups["on_book"], "balance"].sum() == wide.loc[live, "BILL_AMT1"].sum()
    losses = results["scenario_losses"].query("scenario == 'baseline'")
    opening = wide.loc[live, "BILL_AMT1"].clip(lower=0).sum()
    np.testing.assert_allclose(losses["cumulative_net_loss_rate"], losses["net_loss"].cumsum() / opening)
    page = results.report.read_text()
    assert "146,921" in page
    assert "duration counts from first sight" in page


def test_the_first_projected_step_equals_scoring_each_account(results, data):
    wide = pd.read_csv(data / "taiwan/UCI_Credit_Card.csv")
    live = wide[(wide.filter(regex=r"PAY_\d") < 3).all(axis=1)]
    late = live[live["PAY_0"] >= 1]
    used = late["BILL_AMT1"] / late["LIMIT_BAL"]
    limits = ["up to 50000", "50000 to 140000", "140000 to 240000", "over 240000"]
    drivers = pd.DataFrame({"from_state": "delinquent", "reperforming": 0, "fourth_quarter": 0}, late.index)
    drivers["limit_band"] = pd.cut(late["LIMIT_BAL"], [0, 50_000, 140_000, 240_000, np.inf], labels=limits)
    drivers["days_past_due"] = 30 * late["PAY_0"]
    drivers["utilization_band"] = np.select([used > 0.8, used >= 0.35], ["high", "medium"], "low")
    model = TransitionModel.from_json((results.folder / "models/transition.json").read_text())
    odds, factors = (
        model.probabilities(drivers),
        results["calibration_factors"].query("from_state == 'delinquent'"),
    )
    middles = pd.cut(
        used,
        [-np.inf, 0, 0.1, 0.35 - 1e-12, 0.6, 0.8, 1, np.inf],
        labels=[0, 0.05, 0.225, 0.475, 0.7, 0.9, 1.05],
    )
    position = ("utilisation " + middles.map("{:g}".format).astype(str)).mask(used <= 0, "no balance")
    by_position = factors.query("term == 'position'").pivot(
        index="level", columns="to_state", values="log_odds"
    )
    own = (
        by_position.reindex(drivers["days_past_due"].astype(str) + " days late, " + position)
        .fillna(0)
        .set_axis(late.index)
    )
    shared = factors.query("term != 'position'").groupby("to_state")["log_odds"].sum()
    odds *= np.exp((own + shared).reindex(columns=odds.columns, fill_value=0))
    expected = (odds["default"] / odds.sum(axis=1)).sum() / len(live)
    assert results["scenario_losses"]["default_rate"].iloc[0] == pytest.approx(expected, rel=1e-9)


def test_the_break_in_septembers_statuses_is_the_only_one_reported(results):
    rules = results["data_quality"]["rule"]
    assert list(rules[rules.str.contains("break")]) == ["distribution break: days_past_due in 2005-09"]


def test_the_exposure_figures_through_the_command_line(results, data):
    file = data / "taiwan/UCI_Credit_Card.csv"
    settings = ["--set", f"tradelines.path={file}", "--set", f"output={results.folder}"]
    with FileLock(results.folder / ".tests.lock"):
        main(["fit", str(ROOT / "conf/taiwan.yaml"), *settings])
    counts = results["data_quality"].set_index("rule")["rows"]
    assert counts["exposure: new defaults"] == 880
    assert counts["exposure: accounts first seen in default"] == 313
    assert counts["exposure: defaults traced 3 months back"] == 622
    summary = results["exposure_summary"].query("status == 'all'").set_index(["segment", "variable"])
    leq, eadf = summary.loc[("more undrawn", "leq"), :], summary.loc[("all", "eadf"), :]
    assert (leq["defaults"], round(leq["mean"], 6), leq["median"]) == (577, 0.179517, 0)
    assert (eadf["defaults"], round(eadf["mean"], 6)) == (622, 0.633950)


def test_vintage_curves_need_an_opening_date(results):
    assert "need the column opened_on" in results.skipped("vintage_losses")


def test_promotion_says_why_a_model_has_no_back_test(results):
    config = {"output": results.folder, "tradelines": {"path": "unread.csv"}}
    (verdict,) = cardrisk.promote(config, ["lgd"]).itertuples()
    assert not verdict.promoted and results.skipped("recovery_backtest") in verdict.failures


def test_assumed_recoveries_and_a_missing_downturn_get_one_warning_each(results):
    warnings = results["notes"].query("level == 'warning'")["text"]
    assert warnings.str.contains("assumes that 10% of a charge-off is recovered").sum() == 1
    (downturn,) = warnings[warnings.str.contains("shows a downturn")]
    assert "in EAD and LGD" in downturn
