import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_cluster_2groups

from cardrisk.errors import FitError
from cardrisk.estimation.design import learn_design
from cardrisk.estimation.logit.clusters import _outer_products, _two_way, terms_within_clusters
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.samples import make_sample


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(2), 6000
    account, region, date = rng.integers(0, 900, n), rng.integers(0, 40, n), rng.integers(0, 35, n)
    x = rng.normal(3, 1, n) + rng.normal(size=40)[region] + rng.normal(size=35)[date]
    shocks = sum(rng.normal(0, 0.6, (900, 3))[key] for key in (account, region, date))
    y = (np.outer(x - 3, [0, 0.3, -0.3]) + shocks + rng.gumbel(size=(n, 3))).argmax(axis=1)
    return pd.DataFrame({"account_id": account.astype(str), "as_of": date, "x": x, "y": y}).assign(
        consumer_id=np.where(account % 3 == 0, None, (account // 4).astype(str)),
        region=np.where(region == 0, None, region.astype(str)),
        high=(x > 3).astype(float),
        bad=np.minimum(y, 1),
        w=rng.uniform(1, 3, n),
        zone=account % 4,
        season=date % 3,
        country="one",
    )


def fit(spark, rows, formula, clusters, outcome="y", weight=None):
    outcomes = [str(k) for k in sorted(set(rows[outcome]))]
    frame = spark.createDataFrame(rows)
    sample = make_sample(frame, formula, F.col(outcome).cast("string"), outcomes, weight, clusters=clusters)
    return fit_logit(sample, learn_design(formula, sample.profile.levels, [], {}, {}), outcomes)[0]


def codes(keys):
    return pd.factorize(keys, use_na_sentinel=False)[0]


def multinomial(rows, formula):
    return sm.MNLogit(rows["y"].to_numpy(), sm.add_constant(rows[formula].to_numpy())).fit(disp=0)


@pytest.mark.parametrize(("formula", "key"), [("high", "account_id"), ("x", "consumer_id"), ("x", "region")])
def test_one_way_equals_statsmodels(spark, rows, formula, key):
    groups = codes(rows[key].fillna("account " + rows["account_id"]) if key == "consumer_id" else rows[key])
    found = fit(spark, rows, formula, [key])
    np.testing.assert_allclose(found.covariance, cov_cluster(multinomial(rows, formula), groups), rtol=1e-6)
    assert found.errors == f"clustered by {key} ({groups.max() + 1})"


def test_a_row_without_any_identifier_is_its_own_cluster(spark, rows, caplog):
    groups = codes(rows["consumer_id"].fillna("row " + rows.index.to_series().astype(str)))
    with caplog.at_level(logging.INFO, "cardrisk"):
        found = fit(spark, rows.drop(columns="account_id"), "high", ["consumer_id"])
    np.testing.assert_allclose(found.covariance, cov_cluster(multinomial(rows, "high"), groups), rtol=1e-6)
    assert "consumer_id is missing" in caplog.text


def test_two_way_equals_statsmodels(spark, rows, caplog):
    expected = cov_cluster_2groups(multinomial(rows, "x"), codes(rows["region"]), codes(rows["as_of"]))[0]
    found = fit(spark, rows, "x", ["region", "as_of"])
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-6)
    assert found.errors == "clustered by region (40) and as_of (35)"
    assert "Only" not in caplog.text


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_weighted_binary_equals_statsmodels(spark, rows):
    model = sm.GLM(rows["bad"], sm.add_constant(rows["x"]), sm.families.Binomial(), var_weights=rows["w"])
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": codes(rows["account_id"])}, tol=1e-13)
    found = fit(spark, rows, "x", ["account_id"], "bad", F.col("w"))
    np.testing.assert_allclose(found.tidy()["std_err"], expected.bse, rtol=1e-6)


def test_few_clusters_are_named_and_the_covariance_repaired(spark, rows, caplog):
    found = fit(spark, rows, "x + high + C(zone)", ["zone", "season"])
    assert "Only 4 clusters by zone" in caplog.text
    assert "repaired" in found.errors and "repaired" in caplog.text
    assert np.linalg.eigvalsh(found.covariance).min() > -1e-12
    errors = found.tidy().set_index("term")["std_err"]
    assert set(errors.index[errors > 0]) == {"x", "high"}
    assert set(errors.index[errors.isna()]) == {"Intercept", *(f"C(zone)[T.{k}]" for k in (1, 2, 3))}


def test_a_slope_for_each_cluster_takes_only_its_main_effects_error():
    design = learn_design("x + log(x) + x:region", {"region": {"a": 1, "b": 1}}, [], {}, {})
    assert terms_within_clusters(design, design.terms, ["region", "as_of"]) == ["x", "x:region[T.b]"]
    assert terms_within_clusters(design, design.terms, ["as_of"]) == []


def test_the_repair_ignores_units_and_never_leaves_nothing():
    meats, units = np.array([np.eye(2), [[1, 2], [2, 4]], 2 * np.eye(2)]), np.outer([1, 1e4], [1, 1e4])
    plain, repaired = _two_way(meats, np.eye(2))
    assert repaired
    np.testing.assert_allclose(plain, [[0.8, 1.6], [1.6, 3.2]])
    np.testing.assert_allclose(_two_way(meats * units, np.eye(2) / units)[0], plain * units)
    assert _two_way(np.array([[[1.0]], [[2.0]], [[9.0]]]), np.eye(1))[0].item() == 3


def test_a_separated_term_does_not_look_precise(spark, rows):
    found = fit(spark, rows[(rows["high"] == 0) | (rows["y"] != 2)], "high", ["account_id"]).tidy()
    assert found.loc[found["penalised"], "std_err"].item() > 1


def test_one_cluster_is_refused(spark, rows):
    with pytest.raises(FitError, match="country, which has one value"):
        fit(spark, rows, "high", ["country", "as_of"])


def test_a_cluster_may_span_batches():
    scores, keys = np.random.default_rng(0).normal(size=(9, 2)), [5, 5, 5, 5, 5, 6, 7, 7, 8]
    frame = pd.DataFrame({"way": 0, "key": keys, "scores": [row.tobytes() for row in scores]})
    sizes, meats = _outer_products((frame[i : i + 2] for i in range(0, 9, 2)), ways=1, size=2)
    sums = pd.DataFrame(scores).groupby(np.array(keys)).sum().to_numpy()
    assert sizes.tolist() == [4]
    np.testing.assert_allclose(meats[0], sums.T @ sums)


@pytest.mark.parametrize("clusters", [["consumer_id"], ["consumer_id", "as_of"]])
def test_clusters_stay_whole_across_partitions_and_batches(spark, rows, clusters):
    many = pd.concat([rows.drop(columns="account_id")] * 30, ignore_index=True)
    groups = codes(many["consumer_id"].fillna("row " + many.index.to_series().astype(str)))
    frame = spark.createDataFrame(many).repartition(3)
    sample = make_sample(frame, "x", F.col("y").cast("string"), "012", clusters=clusters)
    found, plain = fit_logit(sample, learn_design("x", {}, [], {}, {}), "012")[0], multinomial(many, "x")
    both = cov_cluster_2groups(plain, groups, codes(many["as_of"]))
    np.testing.assert_allclose(found.covariance, both[0 if len(clusters) > 1 else 1], rtol=1e-6)
