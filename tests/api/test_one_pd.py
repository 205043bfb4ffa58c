"""The panel, `predict`, the registered model and scoring a book give an account one PD, with a driver of the user's."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from bank import Bank
from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.macro import Macro
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.snapshots import build_snapshots
from cardrisk.panels.standings import books, with_standing
from cardrisk.registry import artifact, scorers
from cardrisk.registry.book import score_book
from cardrisk.scenarios.build import Builder
from cardrisk.stages.registered import check_panel

DRIVERS = {"cash_share": "cash / lag(balance, 1)", "rise": "utilization - lag(utilization, 3)"}
FORMULA = "fourth_quarter + reperforming + utilization + cash_share + rise"
KEYS = ["account_id", "as_of"]


@pytest.fixture(scope="module")
def rows():
    rows = Bank(1500, seed=0).history("2020-06")[0].drop(columns="apr")
    return rows.rename(columns={"payment": "cash"})


@pytest.fixture(scope="module")
def panel(spark, rows):
    return cardrisk.Panel(rows, drivers=DRIVERS)


@pytest.fixture(scope="module")
def model(panel):
    return cardrisk.fit_transition(panel, FORMULA)


@pytest.fixture(scope="module")
def exposure(panel):
    return cardrisk.fit_exposure(panel, "rise", horizon_months=6, measure="leq_model", leq_model=1)


@pytest.fixture(scope="module")
def year(spark, rows, model):
    """A panel that starts a period in each month of 2019, with the PD that the fit gives each of its rows."""
    settings, reported = model._saved.panel, sorted({months.index(day) for day in rows["as_of"]})
    snapshots = build_snapshots(spark.createDataFrame(rows), settings, reported, reported[12:24])
    found = with_drivers(snapshots, settings, codes=()).where("follow_up = 'observed'").toArrow().to_pandas()
    found = found.assign(from_state=found["state"]).sort_values(KEYS, ignore_index=True)
    return found.assign(pd=model._saved.predict_default(found))


def test_predict_and_the_registered_model_give_the_panels_pd_in_all_twelve_months(
    rows, model, year, tmp_path
):
    from mlflow.pyfunc import load_model

    assert year["fourth_quarter"].nunique() == 7 and year["as_of"].nunique() == 12
    raw = year[KEYS].merge(rows)
    np.testing.assert_allclose(model.predict(raw)["pd"], year["pd"], rtol=1e-9)

    artifact.save(model._saved, tmp_path / "model", None)
    example = scorers.example(model._saved)
    assert {"cash", "balance_lag_1", "utilization_lag_3"} <= set(example) and "rise" not in example
    typed = year[list(example)].astype(example.dtypes)
    np.testing.assert_allclose(
        load_model(str(tmp_path / "model")).predict(typed)["pd"], year["pd"], rtol=1e-9
    )


def test_scoring_a_book_gives_it_too_with_no_rule_in_the_config(spark, rows, panel, model, exposure, year):
    tradelines, plain = spark.createDataFrame(rows), model._saved.panel.model_copy(update={"drivers": {}})
    standing = spark.createDataFrame(with_standing(tradelines, plain, 180).toArrow())
    models = model._saved, exposure._saved, cardrisk.fit_lgd(panel)._saved
    for day, expected in year.groupby("as_of"):
        month = months.index(day)

        def baseline(drivers, regions, month=month):
            return Builder.of(Macro({}), {}, drivers, regions, month, month + 12).baseline({})

        scores = score_book(books(standing, plain, [month]), tradelines, month, *models, Macro({}), baseline)
        found = expected[KEYS].merge(scores.toArrow().to_pandas())
        np.testing.assert_allclose(found["pd"], expected["pd"], rtol=1e-9)


def test_a_projection_holds_it_still_and_another_rule_of_its_name_is_refused(panel, model, caplog):
    paying = cardrisk.fit_transition(panel, "cash_share")
    assert [fit.design.incomplete for fit in paying._saved.fits.values()][::2] == [["cash_share"], []]
    losses = cardrisk.project(panel, transition=paying, horizon_months=6)["scenario_losses"]
    assert losses["net_loss"].sum() > 0 and "holds cash_share at today's values" in caplog.text
    check_panel((own := model._saved.panel).model_copy(update={"drivers": {}}), "It", model._saved)
    with pytest.raises(ConfigError, match=r"panel\.drivers\.rise: utilization - "):
        check_panel(own.model_copy(update={"drivers": {"rise": "balance"}}), "It", model._saved)


def test_the_users_driver_is_what_pandas_makes_of_the_rows(rows, year):
    month = pd.to_datetime(rows["as_of"]).dt.to_period("M")
    before = rows.assign(as_of=(month + 1).dt.end_time.dt.date)[[*KEYS, "balance"]]
    found = year[[*KEYS, "cash"]].merge(before, "left")
    np.testing.assert_allclose(year["cash_share"], found["cash"] / found["balance"].replace(0, np.nan))
    assert 0 < year["cash_share"].isna().mean() < 0.5


def test_the_survival_and_exposure_models_take_it_too(panel, rows, exposure, year):
    hazard = cardrisk.fit_hazard(panel, "log(duration) + lagged_cash_share", lag=3)
    assert "lagged_cash_share" in set(hazard.tidy()["term"])
    expected = exposure._saved.predict(year)
    assert (exposure._saved.predict(year.assign(rise=0.5)) != expected).any()
    np.testing.assert_allclose(exposure.predict(year[KEYS].merge(rows))["ead"], expected, rtol=1e-9)


def test_a_monthly_load_lags_into_the_files_that_it_holds_already(spark, rows, year, tmp_path):
    (files := tmp_path / "files").mkdir()
    config = {"output": tmp_path / "out", "tradelines": {"path": str(files)}, "panel": {"drivers": DRIVERS}}
    december = months.end(months.index("2019-12"))
    for name, part in {"old": rows["as_of"] < december, "new": rows["as_of"] == december}.items():
        rows[part].to_csv(files / f"{name}.csv", index=False)
        cardrisk.run(config, "snapshots")
    stored = spark.read.format("delta").load(str(tmp_path / "out/tables/snapshots")).toArrow().to_pandas()
    expected = year[year["as_of"] == december]
    np.testing.assert_allclose(expected[KEYS].merge(stored)[list(DRIVERS)], expected[list(DRIVERS)])


def as_text(rows):
    written = {name: pd.to_datetime(rows[name]).dt.strftime("%d/%m/%Y") for name in ("as_of", "closed_on")}
    written |= {"charged_off": rows["charged_off"].map({True: "Y", False: "N"})}
    written |= {"credit_limit": rows["credit_limit"].map("${:,.2f}".format)}
    return rows.assign(**written).rename(columns={"credit_limit": "Credit Limit"})


def test_predict_reads_text_as_the_panel_does(spark, rows, model):
    late = rows[rows["as_of"] > months.end(months.index("2019-09"))]
    expected, text = model.predict(late)["pd"], as_text(late)
    assert late["charged_off"].any() and late["closed_on"].notna().any()
    np.testing.assert_array_equal(model.predict(text)["pd"], expected)
    numbered = spark.createDataFrame(text.fillna("").assign(row=range(len(text))))
    np.testing.assert_allclose(model.predict(numbered).orderBy("row").toPandas()["pd"], expected, rtol=1e-9)
    with pytest.raises(DataError, match="'maybe' in charged_off"):
        model.predict(text.assign(charged_off="maybe"))


def test_predict_follows_the_panels_codes_and_signs(spark, rows):
    plain = rows[rows["as_of"] < months.end(months.index("2019-01"))]
    coded = plain.assign(owed=-plain["balance"], code="D" + plain["days_past_due"].astype(str))
    coded = coded.drop(columns=["balance", "days_past_due"])
    codes = {f"D{days}": days for days in range(0, 181, 30)}
    names = {"balance": "owed", "status": "code"}
    panel = cardrisk.Panel(coded, columns=names, status_codes=codes, owed_is_negative=True)
    model = cardrisk.fit_transition(panel, "utilization")
    np.testing.assert_allclose(model.predict(coded)["pd"], scorers.predict(model._saved, plain)["pd"])
    read = panel.transitions.toPandas()
    np.testing.assert_allclose(model.predict(read)["pd"], model._saved.predict_default(read))
