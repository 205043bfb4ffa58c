"""The product as a term of the default transition model."""

import logging
from datetime import date

import mlflow
import pandas as pd
import pytest
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry import artifact, scorers
from cardrisk.transition.backtest import refit
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings

PANEL = PanelSettings(first_vintage=2005)
EARLY, LATE = date(2008, 6, 30), date(2008, 12, 31)
#: By start, state and product: the rows that end in default, delinquent and current.
BOOK = {
    (EARLY, "current_low", "travel"): (20, 40, 1940),
    (LATE, "current_low", "store"): (30, 50, 420),
    (EARLY, "current_low", None): (12, 20, 368),
    (EARLY, "current_low", "staff"): (0, 1, 99),
    (EARLY, "delinquent", "travel"): (30, 30, 40),
    (LATE, "delinquent", "store"): (100, 50, 50),
    (EARLY, "delinquent", "workout"): (3, 0, 0),
}
ACCOUNT = {"as_of": pd.Timestamp("2009-06-30"), "days_past_due": 0.0}


def transitions(spark, book):
    made = [
        (*key, outcome, 1.0)
        for key, sizes in book.items()
        for outcome, size in zip(("default", "delinquent", "current_low"), sizes, strict=True)
        for _ in range(size)
    ]
    return spark.createDataFrame(
        pd.DataFrame(made, columns=["as_of", "from_state", "product", "to_state", "weight"])
    )


def pds(model, state, *products):
    return model.predict_default(pd.DataFrame({"from_state": state, "product": products})).tolist()


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.fixture(scope="module")
def rows(spark):
    return transitions(spark, BOOK)


@pytest.fixture(scope="module")
def model(rows):
    return TransitionModel.from_json(fit_transitions(rows, TransitionSettings(), PANEL).to_json())


def test_each_product_gets_its_own_default_rate(model):
    assert pds(model, "current_low", "store", None) == pytest.approx([30 / 500, 12 / 400])
    assert pds(model, "delinquent", "store") == pytest.approx([100 / 200])


def test_a_thin_product_is_pooled_with_the_commonest_of_the_whole_book(model):
    assert pds(model, "current_low", "travel", "staff", "workout") == pytest.approx([20 / 2100] * 3)
    assert pds(model, "delinquent", "travel", "staff", "workout") == pytest.approx([33 / 103] * 3)
    thin = model.adjustments().query("kind == 'thin level'")
    assert thin["name"].tolist() == [
        f"product[{name}]" for name in ("staff", "workout", "missing", "staff", "workout")
    ]
    assert set(thin["action"]) == {"merged with travel"}


def test_a_large_product_that_never_defaults_is_safe_but_not_riskless(spark):
    book = {(EARLY, "current_low", "store"): (120, 200, 1680), (EARLY, "current_low", "firm"): (0, 0, 1500)}
    model = fit_transitions(transitions(spark, book), TransitionSettings(), PANEL)
    store, firm = pds(model, "current_low", "store", "firm")
    assert store == pytest.approx(120 / 2000, rel=0.01)
    assert 0.1 / 1500 < firm < 1 / 1500


def test_a_new_product_is_scored_as_the_commonest_with_one_warning(model, caplog):
    accounts = pd.DataFrame(ACCOUNT | {"days_past_due": [0.0, 45.0], "product": "new"})
    assert scorers.predict(model, accounts)["pd"].tolist() == pytest.approx([20 / 2100, 33 / 103])
    [warning] = warnings(caplog)
    assert "product 'new' were not in a model's fit, and are scored as 'travel'" in warning


def test_rows_without_the_column_are_scored_as_the_commonest(model, caplog):
    assert scorers.predict(model, pd.DataFrame([ACCOUNT]))["pd"].item() == pytest.approx(20 / 2100)
    [warning] = warnings(caplog)
    assert "no product, and are scored as the commonest, 'travel'" in warning
    assert "product" in set(scorers.example(model)) - set(scorers.required(model))


def test_a_model_for_data_without_products_is_that_of_the_commonest(model):
    plain = TransitionModel.from_json(model.without(["product"]).to_json())
    assert plain.variables == []
    assert plain.predict_default(pd.DataFrame({"from_state": ["current_low"]})) == pytest.approx([20 / 2100])
    kept = model.tidy().query("term == 'Intercept'").reset_index(drop=True)
    pd.testing.assert_frame_equal(plain.tidy(), kept)


def test_the_logged_model_takes_rows_with_or_without_a_product(model, tmp_path):
    artifact.save(model, tmp_path / "model", None)
    logged, account = mlflow.pyfunc.load_model(str(tmp_path / "model")), pd.DataFrame([ACCOUNT])
    assert logged.predict(account)["pd"].item() == pytest.approx(20 / 2100)
    assert logged.predict(account.assign(product="store"))["pd"].item() == pytest.approx(30 / 500)


def test_a_refit_from_before_a_launch_scores_the_new_product(spark):
    book = {(EARLY, "current_low", "travel"): (20, 40, 940), (LATE, "current_low", "store"): (30, 50, 420)}
    rows = transitions(spark, book)
    model = fit_transitions(rows, TransitionSettings(), PANEL)
    earlier = refit(model, rows, TransitionSettings(), months.index(LATE))
    assert earlier.formula == model.formula
    assert pds(earlier, "current_low", "store") == pytest.approx([20 / 1000])


def test_a_product_that_another_driver_gives_away_changes_nothing(spark):
    book = {(EARLY, "current_low", "travel"): (20, 40, 940), (EARLY, "current_low", "store"): (30, 50, 420)}
    rows = transitions(spark, book).selectExpr("*", "if(product = 'store', '2006', '2007') as vintage")
    model = fit_transitions(rows, TransitionSettings(), PANEL)
    assert model.fits["current_low"].dropped == {"product[T.store]": "collinear"}
    scored = pd.DataFrame({"from_state": ["current_low"], "product": "store", "vintage": "2006"})
    assert model.predict_default(scored) == pytest.approx([30 / 500])


def test_in_your_own_formula_a_new_product_is_an_error(rows):
    model = fit_transitions(rows, TransitionSettings(formula="product"), PANEL)
    with pytest.raises(DataError, match="level 'new', which the model was not fitted on"):
        scorers.predict(model, pd.DataFrame([ACCOUNT | {"product": "new"}]))
    with pytest.raises(DataError, match="needs the columns product"):
        scorers.predict(model, pd.DataFrame([ACCOUNT]))


@pytest.mark.parametrize(
    ("product", "settings"),
    [
        ("product", {"preset": "spec1"}),
        ("if(product = 'store', product, null)", {}),
        ("cast(monotonically_increasing_id() as string)", {}),
    ],
    ids=["a preset", "one product", "too many"],
)
def test_where_the_product_stays_out(rows, product, settings):
    rows = rows.withColumns({"product": F.expr(product), "reperforming": F.lit(False)})
    model = fit_transitions(rows, TransitionSettings(**settings), PANEL)
    assert model.formula == "reperforming"
    assert "fallbacks" not in model.to_json()
