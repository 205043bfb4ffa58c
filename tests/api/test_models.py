"""The notebook API against the pipeline, on the demo's rows."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from pyspark.sql import DataFrame

import cardrisk
from cardrisk.errors import ConfigError, DataError
from cardrisk.runtime.tables.memory import SessionTables

pytestmark = pytest.mark.deploy

OUTPUTS = {"transition": "pd", "hazard": "pd", "balance_ratio": "ead", "exposure": "ead", "lgd": "lgd"}


@pytest.fixture(scope="module")
def tradelines(demo):
    return pd.read_parquet(demo.folder / "data/tradelines")


@pytest.fixture(scope="module")
def panel(spark, demo, tradelines):
    unemployment, rate, recoveries = (
        pd.read_csv(demo.folder / f"data/{name}.csv")
        for name in ("unemployment", "interest_rate", "recoveries")
    )
    macro = {"unemployment": unemployment, "interest_rate": rate.set_index("date")["interest_rate"]}
    return cardrisk.Panel(tradelines, macro=macro, recoveries=recoveries, exclude_products=["secured"])


@pytest.fixture(scope="module")
def today(tradelines):
    rows = tradelines[
        (tradelines["as_of"] == tradelines["as_of"].max()) & (tradelines["product"] != "secured")
    ]
    return rows[rows["opened_on"] < rows["as_of"]].iloc[::-7]


@pytest.fixture(scope="module", params=OUTPUTS)
def model(request, panel):
    settings = {"static": ["income"]} if request.param == "hazard" else {}
    return getattr(cardrisk, f"fit_{request.param}")(panel, **settings)


def assert_same(found, expected):
    dated = found.astype({name: str for name in found if name == "as_of"})
    numbers = expected.select_dtypes("number").columns
    assert list(dated) == list(expected)
    np.testing.assert_allclose(dated[numbers].astype(float), expected[numbers], rtol=1e-6, atol=1e-8)


def test_coefficients_equal_the_pipelines(model, demo):
    if model.kind == "lgd":
        figures = model.tidy().query("part == 'lgd'").set_index("term")["coef"]
        np.testing.assert_allclose(figures, demo["lgd"][figures.index].iloc[0], rtol=1e-9)
    else:
        assert_same(model.tidy(), demo[f"{model.kind}_coefficients"])


def test_backtests_equal_the_pipelines(model, demo):
    assert_same(model.backtest(), demo[f"{model.kind}_backtest"])


def test_a_model_reads_as_a_person_would_say_it(model):
    shown = [
        str(model.summary()),
        model._repr_html_(),
        *(t.get_text() for t in model.plot().axes[0].get_yticklabels()),
    ]
    assert not [text for text in shown for code in ("[T.", "_band", "I(", "log1p") if code in text]
    assert "<table" in shown[1] and len(shown) > 2
    assert len(repr(model)) < 150


def test_predictions_keep_the_kind_and_order_of_the_frame(model, today, spark):
    local, column = model.predict(today), OUTPUTS[model.kind]
    pd.testing.assert_frame_equal(local[list(today)], today)
    remote = model.predict(
        spark.createDataFrame(today[["account_id"]]).join(spark.createDataFrame(today), "account_id")
    )
    assert isinstance(remote, DataFrame)
    found = remote.select("account_id", column).toPandas().set_index("account_id")[column]
    np.testing.assert_allclose(found[local["account_id"]], local[column], rtol=1e-9)


def test_history_and_the_economy_come_from_the_panel(panel, tradelines):
    model, steps = cardrisk.fit_transition(panel), panel.transitions.where("as_of = '2009-06-30'").toPandas()
    raw = tradelines.merge(steps[["account_id", "as_of"]]).set_index("account_id").loc[steps["account_id"]]
    np.testing.assert_allclose(model.predict(raw)["pd"], model.predict(steps)["pd"], rtol=1e-9)


def test_a_model_comes_back_from_a_file_and_from_mlflow(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'mlflow.db'}")
    model, rows = cardrisk.fit_transition(panel), panel.transitions.limit(50).toPandas()
    model.save("pd.json")
    for loaded in map(cardrisk.load_model, ("pd.json", uri := model.log())):
        pd.testing.assert_frame_equal(loaded.predict(rows), model.predict(rows))
    assert "lagged_score" in mlflow.pyfunc.load_model(uri).metadata.get_input_schema().input_names()
    with pytest.raises(DataError, match="no panel"):
        loaded.backtest()


def test_a_second_formula_builds_nothing_and_leaves_no_file(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(SessionTables, "write")
    first, second = (
        cardrisk.fit_transition(panel, formula) for formula in ("score_band", "score_band + inquiries")
    )
    table = cardrisk.side_by_side(first, wider=second).loc["delinquent to default"]
    own = second.tidy().query("from_state == 'delinquent' and to_state == 'default'").iloc[-1]
    assert table.loc["inquiries"].to_dict() == {
        "(1)": "",
        "wider": f"{own['coef']:.4f} ({own['std_err']:.4f})",
    }
    assert list(tmp_path.iterdir()) == []


def test_a_projection_equals_the_pipelines(panel, demo):
    shock = {"shock": {"unemployment": {"rise": 1.5, "months": 12, "half_life_months": 30}}}
    path = demo["scenario_paths"].query(
        "scenario == 'adverse' and series == 'unemployment' and as_of > '2011'"
    )
    series = path[path["region"].isna()].set_index("as_of")["value"]
    stored = cardrisk.load_model(demo.folder / "models/transition.json")
    found = cardrisk.project(panel, {"adverse": shock, "same": {"unemployment": series}}, transition=stored)
    expected = demo["quarterly_losses"].set_index("scenario").loc[["baseline", "adverse", "adverse"]]
    assert_same(found["quarterly_losses"].set_index("scenario"), expected)
    assert_same(found["vintage_losses"], demo["vintage_losses"])


def test_mistakes_are_named(panel, tradelines):
    with pytest.raises(ConfigError, match="Did you mean 'default_days'"):
        cardrisk.Panel(tradelines, default_day=60)
    with pytest.raises(ConfigError, match=r"fit_transition\(error=\.\.\.\) is not a setting"):
        cardrisk.fit_transition(panel, error="date")
    with pytest.raises(cardrisk.CardriskError, match="score_bnad"):
        cardrisk.fit_transition(panel, "score_bnad")
    with pytest.raises(ConfigError, match="takes a Panel"):
        cardrisk.fit_lgd(tradelines)
    with pytest.raises(ConfigError, match="transition takes a model from fit_transition"):
        cardrisk.project(panel, transition=cardrisk.fit_lgd(panel))
