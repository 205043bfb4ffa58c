"""The default-rate Monte Carlo on a fitted model, with regions and interactions."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cardrisk
from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError
from cardrisk.hazard.forecast import model_rows
from cardrisk.hazard.model import HazardModel
from cardrisk.macro import Macro
from cardrisk.simulation.default_rate.bins import macro_factors
from cardrisk.simulation.default_rate.distribution import prepare
from cardrisk.simulation.default_rate.draws import bin_log_odds, factor_moves
from cardrisk.simulation.settings import MonteCarloSettings
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.plan import plan
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace
from hazard.plain_survival import LAST, as_pandas, tradelines, up_to_charge_off
from steps import rerun

ROWS = as_pandas(up_to_charge_off(tradelines(900, seed=2)))
MACRO = "jobless_change + log(jobless) + jobless_change:vintage + jobless_change:application_score"


@pytest.fixture(scope="module")
def config(spark, dask_client, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("monte_carlo"), np.random.default_rng(0)
    ROWS.to_parquet(folder / "in.parquet")
    series = [
        (months.end(m), r, rng.uniform(4, 8)) for m in range(LAST - 200, LAST + 1) for r in ("US", "east")
    ]
    pd.DataFrame(series, columns=["date", "region", "jobless"]).to_csv(folder / "jobless.csv", index=False)
    config = {
        "output": folder / "out",
        "tradelines": {"path": folder / "in.parquet"},
        "macro": {"jobless": folder / "jobless.csv"},
        "storage": {"format": "parquet"},
        "dask": {"scheduler": dask_client.scheduler.address},
        "models": {"hazard": {"lag": 6, "macro": MACRO, "behaviour": "I(lagged_days_past_due / 30)"}},
    }
    with closing(work := Workspace(Config.load(config))):
        for needed in plan("default_monte_carlo", work.config):
            bring_up_to_date(needed, work)
        work.tracker.finish(True)
        client = work.dask
    assert client.status == "closed"
    return config


def test_the_tables_say_what_was_simulated(config):
    results = cardrisk.Results.open(config["output"])
    table, facts = results["default_rate_distribution"], results.facts("default_monte_carlo")
    assert table.iloc[1, :4].tolist() == ["default_rate", "bellotti_crook", 6, 0.99]
    assert (table["median"] < table["var"]).all() and (table["var"] <= table["expected_shortfall"]).all()
    assert results["default_rate_histogram"]["draws"].sum() == 25_000
    assert (
        results["default_rate_convergence"].query("draws == 25000")["var"].tolist() == table["var"].tolist()
    )

    defaulted = ROWS.loc[(ROWS["days_past_due"] >= 90) | ROWS["charged_off"], "account_id"]
    last = ROWS[(ROWS["as_of"] == months.end(LAST)) & ROWS["opened_on"].notna()]
    live = ~last["account_id"].isin(defaulted) & ~(last["closed_on"].notna() & (last["balance"] <= 0))
    assert (facts["accounts"], facts["month"]) == (live.sum(), "2008-06")
    assert facts["history"].endswith("to 2007-01")


def test_the_bins_give_the_models_own_default_rate_in_any_economy(config):
    model, settings, macro, tradelines = map(
        Call(Workspace(Config.load(config))).get, (HazardModel, MonteCarloSettings, Macro, Tradelines)
    )
    book = prepare(model, tradelines.checked(), macro, tradelines.all_months, LAST, settings, 0)
    run, history = book.simulation, book.history
    rows = model_rows(model, tradelines.checked(), LAST, 6).where("months_ahead = 6").toPandas()
    series = run.economy.draw(np.random.default_rng(0), 20)
    binned = run.bins.accounts @ expit(
        bin_log_odds(run.bins, factor_moves(run.factors, series, run.columns, run.reference))
    )
    for drawn, defaults in zip(series, binned, strict=True):
        z = pd.Series(drawn, history.table.columns)
        own = {n: np.where(rows["region"] == "east", z[n, "east"], z[n, ""]) for n in model.macro_variables}
        assert defaults == pytest.approx(model.predict(rows.assign(**own)).sum(), rel=2e-3)
    assert binned.std() > 0.02 * binned.mean()


@pytest.mark.parametrize(
    ("override", "error", "message"),
    [
        ("horizon_months=7", ConfigError, "cannot exceed models.hazard.lag"),
        ("book_date=2011-01", ConfigError, "2005-01 to 2007-12"),
        ("history.start=2006-06", DataError, "there are 8"),
    ],
)
def test_impossible_settings_are_named(config, override, error, message):
    with pytest.raises(error, match=message):
        rerun("default_monte_carlo", config, f"stress.monte_carlo.{override}")


def test_it_is_skipped_if_turned_off_or_without_the_model(config):
    def without_model(state):
        state.steps["hazard"].skipped = "No opened_on."

    record, _ = rerun("default_monte_carlo", config, "stress.monte_carlo.enabled=false")
    assert record.skipped == "stress.monte_carlo.enabled is false."
    record, _ = rerun("default_monte_carlo", config, change=without_model)
    assert record.skipped == "It needs the survival model. No opened_on."


def test_without_the_stored_rows_ahead_it_builds_the_same_and_the_forecast_says_why_it_cannot(config):
    def without_rows(state):
        state.steps["survival_ahead"].skipped = "A month is missing."

    _, files = rerun("default_monte_carlo", config, change=without_rows)
    assert files and all(text == (config["output"] / path).read_text() for path, text in files.items())
    record, _ = rerun("hazard_forecast", config, change=without_rows)
    assert record.skipped == "A month is missing."
    assert [text for _, text in record.notes] == ["No survival curves are forecast. A month is missing."]


def test_a_term_that_mixes_economy_and_account_is_refused(config):
    text = (config["output"] / "models" / "hazard.json").read_text()
    mixed = text.replace("log(jobless)", "log(jobless + duration)")
    with pytest.raises(DataError, match="write an interaction as a:b"):
        macro_factors(HazardModel.from_json(mixed))
