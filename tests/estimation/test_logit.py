from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F
from threadpoolctl import threadpool_info

from cardrisk.errors import ConfigError, DataError
from cardrisk.estimation import samples
from cardrisk.estimation.design import Design, learn_design, warn_of_unfitted
from cardrisk.estimation.formula import parse
from cardrisk.estimation.logit import sparse
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.logit.newton import derivatives
from cardrisk.estimation.reduce import add, sum_partitions
from cardrisk.estimation.samples import make_sample
from cardrisk.runtime.engines.embedded import is_embedded

OUTCOMES = ["a", "b", "c"]


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 6000
    frame = pd.DataFrame(
        {
            "band": rng.choice(["low", "mid", "top"], n),
            "flag": rng.integers(0, 2, n),
            "dollars": rng.gamma(2, 4e4, n),
        }
    )
    eta = np.c_[np.zeros(n), (frame["band"] == "mid") - 1.0 + frame["flag"] / 2, frame["dollars"] / 1e5 - 2]
    frame["y"] = np.array(OUTCOMES)[(eta + rng.gumbel(size=(n, 3))).argmax(axis=1)]
    return frame.assign(
        gappy=frame["dollars"].where(rng.random(n) > 0.1), w=rng.integers(1, 4, n).astype(float)
    )


@pytest.fixture(params=[10**9, 1000], ids=["held", "too many to hold"])
def either_way(request, monkeypatch):
    """Rows with a continuous driver are held between passes if they fit, and read again if not."""
    monkeypatch.setattr(samples, "MOST_HELD", request.param)


def fit(spark, frame, formula, outcomes=OUTCOMES, weight=None, orders=None):
    sample = make_sample(spark.createDataFrame(frame), formula, F.col("y"), outcomes, weight)
    design = learn_design(formula, sample.profile.levels, sample.profile.incomplete, orders or {}, {})
    return fit_logit(sample, design, outcomes)[0]


def by_hand(rows):
    mid, top = rows["band"] == "mid", rows["band"] == "top"
    return {
        "band * flag": [mid, top, rows["flag"], mid * rows["flag"], top * rows["flag"]],
        "band + dollars + log(dollars)": [mid, top, rows["dollars"], np.log(rows["dollars"])],
        "C(flag) + log(gappy)": [rows["flag"], np.log(rows["gappy"]).fillna(0), rows["gappy"].isna()],
    }


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("band * flag", "cells"),
        ("band + dollars + log(dollars)", "passes"),
        ("C(flag) + log(gappy)", "passes"),
    ],
)
def test_equals_statsmodels(spark, rows, either_way, formula, method):
    x = np.column_stack([np.ones(len(rows)), *by_hand(rows)[formula]]).astype(float)
    expected = sm.MNLogit(rows["y"].map(OUTCOMES.index).to_numpy(), x).fit(disp=0, tol=1e-12)
    found = LogitFit.model_validate_json(fit(spark, rows, formula).model_dump_json())

    assert found.method == method
    np.testing.assert_allclose(found.tidy()["coef"], expected.params.T.ravel(), rtol=1e-7)
    np.testing.assert_allclose(found.tidy()["std_err"], expected.bse.T.ravel(), rtol=1e-6)
    np.testing.assert_allclose(found.predict(rows), expected.predict(x), rtol=1e-7)
    assert found.log_likelihood == pytest.approx(expected.llf, rel=1e-10)


def test_weights_act_like_repeats_but_add_no_information(spark, rows):
    repeated = rows.loc[rows.index.repeat(rows["w"].astype(int))]
    weighted, plain = fit(spark, rows, "band", weight=F.col("w")), fit(spark, repeated, "band")
    np.testing.assert_allclose(weighted.coef, plain.coef, atol=1e-9)
    np.testing.assert_allclose(weighted.covariance, plain.covariance * len(repeated) / len(rows), atol=1e-9)


def test_derivatives_equal_finite_differences():
    rng = np.random.default_rng(1)
    x, y, beta = rng.normal(size=(50, 3)), rng.poisson(2, (50, 4)).astype(float), rng.normal(size=(3, 3))
    _, gradient, information = derivatives(x, y, beta)
    for i, nudge in enumerate(1e-6 * np.eye(9).reshape(9, 3, 3)):
        up, down = derivatives(x, y, beta + nudge), derivatives(x, y, beta - nudge)
        assert (up[0] - down[0]) / 2e-6 == pytest.approx(gradient[i], rel=1e-6)
        np.testing.assert_allclose((down[1] - up[1]) / 2e-6, information[i], atol=1e-5)


def test_impossible_outcomes_and_useless_terms_are_named(spark, rows):
    frame = rows.assign(twin=1 - rows["flag"], one=1.0, none=0.0)
    found = fit(spark, frame, "flag + twin + one + none", ["never", *OUTCOMES])
    assert (found.outcomes, found.impossible) == (OUTCOMES, ["never"])
    assert found.dropped == {"twin": "collinear", "one": "constant", "none": "empty"}
    np.testing.assert_allclose(found.coef, fit(spark, rows, "flag").coef, atol=1e-9)
    assert (found.predict(frame)["never"] == 0).all()


@pytest.mark.parametrize(("level", "held"), [("top", ["top"]), ("low", ["mid", "top"])])
def test_an_outcome_that_never_occurs_in_a_level_gets_a_weak_prior(spark, rows, level, held):
    frame = rows[(rows["band"] != level) | (rows["y"] != "c")]
    found = fit(spark, frame, "band")
    assert found.penalised == [("c", f"band[T.{name}]") for name in held]
    assert np.isfinite(found.tidy()[["coef", "std_err", "odds_ratio"]]).all(axis=None)
    expected, actual = (
        found.predict(frame).groupby(frame["band"]).sum(),
        pd.crosstab(frame["band"], frame["y"]),
    )
    np.testing.assert_allclose(expected, actual, atol=0.6)


def test_a_single_outcome_is_certain(spark, rows):
    found = fit(spark, rows.assign(y="b"), "band")
    assert found.tidy().empty
    assert found.predict(rows.head(1)).iloc[0].to_dict() == {"a": 0, "b": 1, "c": 0}


def test_unseen_levels(spark, rows, caplog):
    found = fit(spark, rows, "band", orders={"band": ["low", "mid", "top", "new"]})
    scored = pd.DataFrame({"band": ["top", "new"]})
    assert found.predict(scored).nunique().max() == 1
    warn_of_unfitted(found.design.unfitted(scored))
    assert "'new' were not in a model's fit, and are scored as 'top'" in caplog.text
    with pytest.raises(DataError, match="band has the level 'other'"):
        found.predict(pd.DataFrame({"band": ["other"]}))


@pytest.mark.parametrize(
    "formula", ["C(flag) + I(flag == 1):dollars", "C(flag) + flag:dollars", "I(band == 2)"]
)
def test_levels_are_never_read_as_a_number(spark, rows, formula):
    with pytest.raises(ConfigError, match="both as levels and"):
        fit(spark, rows, formula)


def test_a_date_is_a_level_when_fitted_and_when_scored(spark, rows):
    dated = rows.assign(day=np.where(rows["flag"], date(2009, 6, 30), date(2009, 12, 31)))
    found = fit(spark, dated, "C(day)")
    actual = pd.crosstab(dated["day"], dated["y"], normalize="index")
    np.testing.assert_allclose(found.predict(pd.DataFrame({"day": actual.index})), actual)


def test_an_undefined_term_is_named(spark, rows):
    with pytest.raises(DataError, match=r"term log\(flag\) is infinite"):
        fit(spark, rows, "log(flag) + dollars")


@pytest.mark.parametrize("formula", ["y ~ x", "center(x)", "I(x - x.mean())", "{open('f')}", "x +", "0"])
def test_formulas_that_run_code_or_learn_from_a_batch_are_refused(formula):
    with pytest.raises(ConfigError):
        parse(formula)


def test_a_year_and_its_square_are_told_from_the_intercept(spark, rows):
    frame = rows.assign(year=2006.0 + np.arange(len(rows)) % 4, five=0.1 * 3)
    found = fit(spark, frame, "year + I(year ** 2) + five")
    since = frame["year"].to_numpy() - 2006
    expected = sm.MNLogit(rows["y"].map(OUTCOMES.index).to_numpy(), np.vander(since, 3, True)).fit(disp=0)
    assert found.dropped == {"five": "constant"}
    np.testing.assert_allclose(found.beta[:, 2], expected.params[2], rtol=1e-6)
    np.testing.assert_allclose(found.tidy()["std_err"][2::3], expected.bse[2], rtol=1e-6)


@pytest.mark.parametrize("formula", ["band", "dollars"])
def test_rows_without_an_outcome_or_a_weight_are_refused(spark, rows, formula):
    frame = rows.copy()
    frame.loc[:1, "y"] = ["other", None]
    frame.loc[2:5, "w"] = [np.nan, -1, 0, np.inf]
    with pytest.raises(DataError, match="6 rows"):
        fit(spark, frame, formula, weight=F.col("w"))


def test_nan_is_missing_and_levels_may_have_more_combinations_than_cells(
    spark, rows, either_way, monkeypatch
):
    monkeypatch.setattr(samples, "MOST_VALUES", 40)
    frame = spark.createDataFrame(rows).fillna(float("nan"), ["gappy"])
    profile = make_sample(frame, "band + C(flag) + gappy + dollars", F.col("y"), OUTCOMES).profile
    assert (profile.rows, profile.incomplete) == (len(rows), ["gappy"])
    assert profile.levels["band"] == rows["band"].value_counts().to_dict()


def test_the_parts_of_a_split_sample_are_fitted_on_their_own_rows(spark, rows, either_way):
    frame = rows.assign(kind=rows["flag"].map({0: None, 1: "x"}), w=rows["w"] + rows["flag"])
    formula = "kind + gappy + dollars"
    whole = make_sample(spark.createDataFrame(frame), formula, F.col("y"), OUTCOMES, F.col("w"), by=["band"])
    assert (whole.held is not None) == (is_embedded(spark) and samples.MOST_HELD > 1000)
    parts = whole.split("band", ["mid", "absent"])
    assert parts["absent"].profile.rows == 0
    profile, own = parts["mid"].profile, frame[frame["band"] == "mid"]
    assert profile.levels == {"kind": own["kind"].fillna("missing").value_counts().to_dict()}
    design = learn_design(formula, profile.levels, profile.incomplete, {}, {})
    found, alone = fit_logit(parts["mid"], design, OUTCOMES)[0], fit(spark, own, formula, weight=F.col("w"))
    assert (found.method, found.terms) == ("passes", alone.terms)
    np.testing.assert_allclose(found.coef, alone.coef, rtol=1e-7)


@pytest.mark.parametrize("separated", [False, True])
def test_a_thin_draw_changes_only_the_number_of_passes(spark, rows, either_way, monkeypatch, separated):
    frame = rows[(rows["band"] != "top") | (rows["y"] != "c") | (not separated)].copy()
    frame.loc[frame.groupby("y").head(1).index, "band"] = "rare"
    whole = fit(spark, frame, "band + dollars")
    monkeypatch.setattr(samples, "START_ROWS", 900)
    thin = fit(spark, frame, "band + dollars")
    assert thin.penalised == whole.penalised == [("c", "band[T.top]")] * separated
    np.testing.assert_allclose(thin.coef, whole.coef, rtol=1e-7)
    np.testing.assert_allclose(thin.tidy()["std_err"], whole.tidy()["std_err"], rtol=1e-6)


@pytest.mark.parametrize("entries", [0, 10**6])
@pytest.mark.parametrize("outcomes", [OUTCOMES, ["a", "b"]])
def test_many_cells_equal_statsmodels(spark, rows, monkeypatch, entries, outcomes):
    frame = rows[rows["y"].isin(outcomes)].assign(year=2000 + rows["dollars"] // 2000, twin=1 - rows["flag"])
    mid, top, since = frame["band"] == "mid", frame["band"] == "top", frame["year"] - 2000
    x = np.column_stack([since**0, mid, top, since, frame["flag"], mid * since, top * since]).astype(float)
    expected = sm.MNLogit(frame["y"].map(outcomes.index).to_numpy(), x).fit(disp=0, tol=1e-12)
    monkeypatch.setattr(samples, "START_ROWS", 400)
    monkeypatch.setattr(sparse, "BATCH_ROWS", 100)
    monkeypatch.setattr(sparse, "MOST_ENTRIES", entries)
    found = fit(spark, frame, "band * I(year - 2000) + flag + twin", outcomes)

    assert (found.method, found.dropped) == ("cells", {"twin": "collinear"})
    np.testing.assert_allclose(found.tidy()["coef"], expected.params.T.ravel(), rtol=1e-7)
    np.testing.assert_allclose(found.tidy()["std_err"], expected.bse.T.ravel(), rtol=1e-6)
    assert found.log_likelihood == pytest.approx(expected.llf, rel=1e-10)


def test_many_cells_find_the_same_separated_terms(spark, rows, monkeypatch):
    frame = rows[(rows["band"] != "top") | (rows["y"] != "c")].assign(dollars=rows["dollars"].round(-3))
    few = fit(spark, frame, "band + dollars")
    monkeypatch.setattr(samples, "START_ROWS", 400)
    many = fit(spark, frame, "band + dollars")
    assert many.penalised == few.penalised == [("c", "band[T.top]")]
    np.testing.assert_allclose(many.coef, few.coef, rtol=1e-7)


def test_large_sums_and_empty_partitions_add_up(spark):
    def summarise(batches):
        return add((np.array([batch["id"].sum(), len(batch)]),) for batch in batches)

    frame = spark.range(0, 100, numPartitions=4).where("id < 40")
    assert sum_partitions(frame, summarise, size=10**6)[0].tolist() == [780, 40]


def test_a_mistake_inside_a_task_reaches_the_user_and_blas_keeps_its_threads(spark):
    def summarise(batches):
        raise DataError(f'It\'s got {sum(map(len, batches)) * 0} "good" rows.')

    frame = spark.range(0, 100_000, numPartitions=8)
    before = [pool["num_threads"] for pool in threadpool_info()]
    assert sum_partitions(frame, lambda batches: (np.array(sum(map(len, batches))),))[0] == 100_000
    assert [pool["num_threads"] for pool in threadpool_info()] == before
    with pytest.raises(DataError, match=r"^It's got 0 \"good\" rows\.$"):
        sum_partitions(frame, summarise)


@pytest.mark.parametrize("formula", ["band + flag", "dollars", "1"])
def test_no_rows_are_an_error(spark, rows, formula):
    sample = make_sample(spark.createDataFrame(rows).where("flag > 1"), formula, F.col("y"), OUTCOMES)
    with pytest.raises(DataError, match="no rows"):
        fit_logit(sample, Design(formula=formula), OUTCOMES)
