"""Targets read from a run's folder. The small book here is made up, so that its rates can be worked by hand."""

import pandas as pd
import pytest

import cardrisk
from cardrisk.equilibrium.calibration.settings import BookSettings
from cardrisk.equilibrium.sweeps.book import MAKERS, annual_rate
from cardrisk.errors import DataError
from cardrisk.runtime.files import text_columns, to_csv, write_text
from cardrisk.runtime.state import Record, State

# Quarterly steps, with a gap in the data that makes the two starts a year apart.
TABLES = {
    "transition_counts": {
        "as_of": ["2007-03-31"] * 2 + ["2008-03-31"] * 2,
        "to_state": ["current_low", "default"] * 2,
        "weighted_accounts": [995.0, 5, 985, 15],
        "weighted_balance": [9900.0, 100, 29500, 500],
    },
    "portfolio_summary": {"as_of": ["2007-03-31", "2007-06-30", "2008-03-31", "2008-06-30"]},
    "lgd": {"long_run_lgd": [0.75], "share_source": ["assumed"], "recovery_source": ["fitted"]},
    "scenario_losses": {
        "scenario": ["baseline", "adverse", "adverse"],
        "period_end": ["2008-09-30", "2008-09-30", "2008-12-31"],
        "net_loss": [1.0, 30, 27],
        "balance": [1000.0, 1000, 900],
        "defaults": [1.0, 2, 1],
        "accounts": [100.0, 100, 50],
    },
}


@pytest.fixture
def book(tmp_path):
    state = State()
    for name, columns in TABLES.items():
        table, file = pd.DataFrame(columns), f"results/{name}.csv"
        write_text(tmp_path / file, to_csv(table))
        state.steps[MAKERS[name][0]] = Record(fingerprint="done", files={file: text_columns(table)})
    state.save(tmp_path / "state.json")
    return tmp_path


@pytest.mark.parametrize(
    ("measure", "settings", "expected"),
    [
        ("balance_default_rate", {}, 4 * 600 / 40000),
        ("net_loss_rate", {}, 4 * 600 / 40000 * 0.75),
        ("account_default_rate", {"scale": 0.3}, 4 * 20 / 2000 * 0.3),
        ("balance_default_rate", {"period": {"start": "2008-06"}}, 4 * 500 / 30000),
        ("net_loss_rate", {"scenario": "adverse"}, 4 * 57 / 1900),
        ("account_default_rate", {"scenario": "adverse"}, 4 * 3 / 150),
    ],
)
def test_annual_rates(book, measure, settings, expected):
    assert annual_rate(BookSettings(path=book, **settings), measure)[0] == pytest.approx(expected)


def test_the_source_is_stated(book):
    _, source = annual_rate(BookSettings(path=book), "net_loss_rate")
    assert "2007-04 to 2008-06" in source and "LGD of 0.750 (charge-off share assumed" in source


def test_the_model_is_calibrated_to_the_books_loss_rate(book):
    calibration = {"free": {"expense_prob": [0.01, 0.12]}, "targets": {"default_rate": {"book": book}}}
    found = cardrisk.solve_equilibrium(grid_size=300, calibration=calibration)
    assert found.summary()["default_rate"] == pytest.approx(0.045, rel=0.002)


@pytest.mark.parametrize(
    ("settings", "lgd", "message"),
    [
        ({"scenario": "advers"}, None, "Did you mean 'adverse'"),
        ({"period": {"start": "2010-01"}}, None, "end from 2007-06 to 2008-06"),
        ({}, Record(), "no current lgd.csv: run `cardrisk fit`"),
        ({}, Record(files={"results/lgd.csv": []}), "no current lgd.csv"),
        ({}, Record(fingerprint="done", skipped="No balances."), r"no lgd.csv \(No balances\)"),
    ],
)
def test_a_book_that_cannot_give_the_rate_says_why(book, settings, lgd, message):
    if lgd:
        state = State.load(book / "state.json")
        state.steps["lgd"] = lgd
        state.save(book / "state.json")
    with pytest.raises(DataError, match=message):
        annual_rate(BookSettings(path=book, **settings), "net_loss_rate")


def test_a_whole_run_gives_rates_that_agree_with_its_other_tables(demo):
    def rate(measure, **settings):
        return annual_rate(BookSettings(path=demo.folder, **settings), measure)[0]

    steps = demo["default_rates"]["default_rate"]
    assert 2 * steps.min() < rate("account_default_rate") < 2 * steps.max()
    assert rate("net_loss_rate") == pytest.approx(
        rate("balance_default_rate") * demo["lgd"]["long_run_lgd"][0]
    )
    first = demo["scenario_losses"].iloc[0]
    projected = rate("net_loss_rate", scenario=first["scenario"], period={"end": first["period_end"]})
    assert projected == pytest.approx(2 * first["cumulative_net_loss_rate"])
