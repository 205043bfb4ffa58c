"""The defaults panel and the exposure steps, run through the pipeline on made-up accounts."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.estimation.scoring import with_scores
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.panel import with_context
from cardrisk.report.models.exposure import exposure

START = months.index("2005-06")
#: Owner, and then days past due, balance, limit and amount charged off in each half-year. None is no row.
ACCOUNTS = {
    "figure 1, A": ("ann", [(0, 400, 1000), (0, 500, 1000), (30, 650, 1000), (90, 700, 1000), (180, 9, 9)]),
    "figure 1, B": ("bob", [(0, 400, 1000), (0, 500, 1000), (30, 600, 600), (90, 600, 600), (0, 0, 600)]),
    "ann's other": ("ann", [(0, 100, 3000)] * 5),
    "ann's credit": ("ann", [(0, -50, 1000)] * 5),
    "starts in default": ("cy", [(120, 300, 500)] * 5),
    "gap": ("di", [(0, 10, 500), None, (0, 10, 500), (90, 400, 500), None]),
    "zero balance": (None, [(0, 0, 800), None, (0, 0, 800, 640), None, None]),
    "zero limit": ("ed", [(0, 200, 0), (0, 200, 0), (90, 300, 0), None, None]),
    "credit balance": ("flo", [(0, 0, 900), (0, 0, 900), (0, -100, 900), (0, 9, 900), (90, 400, 900)]),
    "full": ("gus", [(30, 500, 500), (0, 500, 500), (90, 550, 500), None, None]),
    "no amount": ("hal", [(0, 5, 500), (0, 5, 500), (90, None, 500), None, None]),
}


def tradelines():
    rows = [
        (name, owner, months.end(START + 6 * i), *row[:3], len(row) > 3, row[3] if len(row) > 3 else None)
        for name, (owner, history) in ACCOUNTS.items()
        for i, row in enumerate(history)
        if row
    ]
    columns = ["account_id", "consumer_id", "as_of", "days_past_due", "balance", "credit_limit"]
    return pd.DataFrame(rows, columns=[*columns, "charged_off", "charge_off_amount"])


def run(folder, rows=None, overrides=()):
    if rows is not None:
        rows.to_parquet(folder / "in.parquet")
    config = {"output": folder / "out", "tradelines": {"path": folder / "in.parquet"}}
    return cardrisk.run(config, "exposure_backtest", ["storage.format=parquet", *overrides])


@pytest.fixture(scope="module")
def results(spark, tmp_path_factory):
    return run(tmp_path_factory.mktemp("exposure"), tradelines())


@pytest.fixture(scope="module")
def table(results):
    return pd.read_parquet(results.folder / "tables/defaults").set_index(["horizon_months", "account_id"])


def test_figure_1_gives_leqs_of_40_and_20_percent(table):
    found = table.loc[12].loc[["figure 1, A", "figure 1, B"]]
    np.testing.assert_allclose(found[["leq", "ccf", "eadf"]], [[0.4, 1.4, 0.7], [0.2, 1.2, 0.6]])
    assert (found["ead"] / found["default_credit_limit"]).tolist() == [0.7, 1.0]


def test_awkward_accounts_have_only_the_measures_that_are_defined(table):
    found = table.loc[12].loc[["zero balance", "zero limit", "credit balance", "full"]]
    assert found["segment"].tolist() == ["more undrawn", "no limit", "more undrawn", "nothing undrawn"]
    expected = [[0.8, np.nan, 0.8], [np.nan, 1.5, np.nan], [0.5, np.nan, 4 / 9], [np.nan, 1.1, 1.1]]
    np.testing.assert_allclose(found[["leq", "ccf", "eadf"]], expected)


def test_rows_are_paired_by_calendar_and_every_default_is_counted(results, table):
    assert set(table.index.get_level_values(0)) == {6, 12}
    assert table.xs("gap", level=1).index.tolist() == [6]
    counts = results["data_quality"].query("rule.str.startswith('exposure')")
    assert counts["rows"].tolist() == [1, 8, 1, 1, 6]


def test_context_is_as_it_was_then(results, table):
    context = ["consumer_balance", "consumer_utilization", "consumer_accounts", "portfolio_default_rate"]
    np.testing.assert_allclose(table.loc[(12, "figure 1, A"), context].astype(float), [600, 0.12, 3, 0])
    assert table.loc[(12, "zero balance"), context].isna().all()
    # Four of eight live accounts default in one half-year, and three of six in the next.
    rates = results["exposure_default_rates"]["portfolio_default_rate"]
    np.testing.assert_allclose(rates, np.array([0, 4 / 8, 3 / 6, 1 / 3]) / 2)


def test_summaries_equal_pandas(results, table):
    leq = table.loc[12].query("segment == 'more undrawn'")["leq"]
    where = "segment == 'more undrawn' and status == 'all' and variable == 'leq'"
    found = results["exposure_summary"].query(where).iloc[0]
    columns = ["defaults", "mean", "stddev", "min", "p25", "median", "p75", "max"]
    np.testing.assert_allclose(found[columns].astype(float), leq.describe())
    race = results["exposure_race"].query("horizon_months == 12 and year == segment == 'all'").iloc[0]
    assert race[["limit_cut_share", "limit_rise_share", "balance_rise_share"]].tolist() == [0.2, 0, 1]


def test_a_live_book_is_scored_in_spark(spark, results):
    model = ExposureModel.from_json((results.folder / "models/exposure.json").read_text())
    lines = spark.read.parquet(str(results.folder / "tables/tradelines"))
    book = with_context(lines.where(lines.balance >= 100), lines, model.layout, START + 6)
    keep = ["account_id", "consumer_balance", "portfolio_default_rate"]
    scored = with_scores(book, keep, ["ead"], lambda batch: {"ead": model.predict(batch)}).toPandas()
    scored = scored.set_index("account_id")
    assert scored.loc["ann's other"].tolist() == pytest.approx([600, 0, 100 + 2900 * 1440 / 2800])
    assert scored.loc["full", "ead"] == pytest.approx(550)


def test_the_backtest_holds_out_the_last_defaults_and_is_reported(results):
    total = results["exposure_backtest"].query("group == 'all'")
    assert total["defaults"].tolist() == [5, 1]
    assert total["expected"].iloc[1] == pytest.approx(-100 + 1000 * 940 / 1800)
    assert "Errors of the LEQ models" in [getattr(block, "title", "") for block in exposure(results)]
    assert results["notes"]["text"].str.contains("only 6 defaults").any()


def test_what_cannot_be_fitted_has_a_named_reason(spark, tmp_path):
    rows = tradelines()
    assert "can be traced 12 months back" in run(tmp_path, rows[rows["account_id"] == "gap"]).skipped(
        "exposure"
    )
    with pytest.raises(DataError, match=r"No account has defaulted \(180 days"):
        run(tmp_path, overrides=["models.exposure.default_days=180"])
    with pytest.raises(DataError, match="months that lie 3 apart"):
        run(tmp_path, overrides=["models.exposure.horizon_months=3"])
    with pytest.raises(ConfigError, match="age_years needs the column opened_on"):
        run(tmp_path, overrides=["models.exposure.drivers=[age_years]"])
    assert "enabled is false" in run(tmp_path, overrides=["models.exposure.enabled=false"]).skipped(
        "exposure"
    )
    assert "needs credit_limit" in next(exposure(run(tmp_path, rows.drop(columns="credit_limit")))).text
