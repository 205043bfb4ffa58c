import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError, FitError
from cardrisk.estimation.design import learn_design
from cardrisk.estimation.logit import mnlogit, sparkml
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.estimation.samples import make_sample
from cardrisk.estimation.settings import EngineSettings
from cardrisk.runtime.engines.embedded import is_embedded

OUTCOMES = ["0", "1", "2"]
STATES = ["current_low", "current_high", "delinquent", "default"]
#: How near each engine must come to the native one.
NEAR = {"sparkml": 1e-3, "statsmodels": 1e-7}
ENGINES = [pytest.param("sparkml", marks=pytest.mark.jvm), "statsmodels"]


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(3), 3000
    x, band = rng.normal(5, 2, n), rng.choice(["low", "top"], n)
    y = (np.c_[np.zeros(n), x / 3 - 2, (band == "top") - 1.0] + rng.gumbel(size=(n, 3))).argmax(axis=1)
    return pd.DataFrame({"x": x, "band": band, "y": y, "noise": rng.normal(size=n)}).assign(
        w=rng.uniform(1, 4, n), group=rng.integers(0, 100, n)
    )


@pytest.fixture(scope="module")
def taiwan(spark, data):
    wide = pd.read_csv(data / "taiwan/UCI_Credit_Card.csv")
    late = wide[["PAY_6", "PAY_5", "PAY_4", "PAY_3", "PAY_2", "PAY_0"]].to_numpy()
    used = wide[[f"BILL_AMT{i}" for i in range(6, 0, -1)]].to_numpy() / wide[["LIMIT_BAL"]].to_numpy()
    state = np.select([late >= 3, late >= 1, used > 0.8], STATES[:0:-1], STATES[0])
    steps = [
        pd.DataFrame({"start": state[:, t], "end": state[:, t + 1]}).assign(
            limit_band=np.digitize(wide["LIMIT_BAL"], [50_000, 140_000, 240_000], right=True).astype(str),
            utilization_band=np.select([used[:, t] > 0.8, used[:, t] >= 0.35], ["2", "1"], "0"),
            reperforming=(late[:, :t] >= 1).any(axis=1) & (late[:, t] < 1),
        )[(late[:, : t + 1] < 3).all(axis=1)]
        for t in range(5)
    ]
    frame = spark.createDataFrame(pd.concat(steps))
    formula = "limit_band + utilization_band + reperforming"
    return make_sample(frame, formula, F.col("end"), STATES, by=["start"]).split("start", STATES[:3]), formula


def fitter(spark, rows, formula, **options):
    sample = make_sample(spark.createDataFrame(rows), formula, F.col("y").cast("string"), OUTCOMES, **options)
    design = learn_design(formula, sample.profile.levels, [], {}, {})

    def fitted(engine, **more):
        return fit_logit(sample, design, OUTCOMES, EngineSettings(engine=engine, **more))[0]

    return fitted


def assert_agree(found, native):
    near = NEAR[found.engine]
    assert (found.outcomes, found.terms, found.errors) == (native.outcomes, native.terms, native.errors)
    np.testing.assert_allclose(found.coef, native.coef, atol=near, rtol=0)
    np.testing.assert_allclose(found.tidy()["std_err"], native.tidy()["std_err"], rtol=max(near, 1e-6))
    assert found.log_likelihood == pytest.approx(native.log_likelihood, rel=1e-8)


@pytest.mark.parametrize("state", STATES[:3])
@pytest.mark.parametrize("engine", ENGINES)
def test_the_three_engines_agree_on_taiwan(taiwan, state, engine):
    samples, formula = taiwan
    assert sum(sample.profile.rows for sample in samples.values()) == 146_921
    design = learn_design(formula, samples[state].profile.levels, [], {}, {})
    native = fit_logit(samples[state], design, STATES)[0]
    found = fit_logit(samples[state], design, STATES, EngineSettings(engine=engine))[0]
    assert found.engine == engine
    assert_agree(found, native)


@pytest.mark.parametrize("engine", ENGINES)
def test_engines_agree_with_weights_and_clusters(spark, rows, engine):
    fit = fitter(spark, rows, "band + x + I(x ** 2)", weight=F.col("w"), clusters=["group"])
    assert_agree(fit(engine), fit("native"))


@pytest.mark.parametrize("formula", ["1", "0 + band"])
@pytest.mark.parametrize("engine", ENGINES)
def test_engines_agree_without_slopes_or_without_an_intercept(spark, rows, formula, engine):
    fit = fitter(spark, rows[rows["y"] > 0], formula)
    assert_agree(fit(engine), fit("native"))


@pytest.mark.jvm
def test_penalties_equal_an_elastic_net_on_standardised_terms(spark, rows):
    two = rows[rows["y"] < 2]
    spread = two[["x", "noise"]].std().to_numpy()
    model = sm.GLM(two["y"], sm.add_constant(two[["x", "noise"]] / spread), sm.families.Binomial())
    expected = model.fit_regularized(
        alpha=np.array([0, 0.08, 0.08]), L1_wt=3 / 8, cnvrg_tol=1e-10, maxiter=500
    )
    found = fitter(spark, two, "x + noise")("sparkml", l1=0.03, l2=0.05)
    found = LogitFit.model_validate_json(found.model_dump_json())
    np.testing.assert_allclose(found.coef[0] * np.r_[1, spread], expected.params, atol=1e-3)
    assert found.coef[0, 2] == 0
    assert found.covariance is None and found.errors.startswith("none")
    assert found.tidy()[["std_err", "t_value", "p_value"]].isna().all(axis=None)


def test_separation_is_never_silent(spark, rows):
    fit = fitter(spark, rows[(rows["band"] != "top") | (rows["y"] != 2)], "band")
    found = fit("statsmodels")
    assert found.penalised == [("2", "band[T.top]")]
    assert_agree(found, fit("native"))


@pytest.mark.jvm
def test_spark_ml_needs_a_penalty_under_separation(spark, rows):
    fit = fitter(spark, rows[(rows["band"] != "top") | (rows["y"] != 2)], "band")
    with pytest.raises(FitError, match=r"band\[T.top\]. Set a small l2"):
        fit("sparkml")
    assert -10 < fit("sparkml", l2=0.0001).beta[1, 1] < -3


@pytest.mark.parametrize("engine", ENGINES)
def test_non_convergence_is_an_error(spark, rows, monkeypatch, engine):
    fit = fitter(spark, rows, "band")
    monkeypatch.setattr(sparkml, "MOST_ITERATIONS", 1)
    monkeypatch.setattr(mnlogit, "MOST_ITERATIONS", 1)
    for penalty in [0, 0.01] if engine == "sparkml" else [0]:
        with pytest.raises(FitError, match="did not converge"):
            fit(engine, l2=penalty)


def test_spark_ml_is_refused_on_the_embedded_engine(spark, rows):
    if not is_embedded(spark):
        pytest.skip("needs the embedded engine")
    with pytest.raises(ConfigError, match=r"sparkml needs JVM Spark.*spark\.engine: jvm"):
        fitter(spark, rows, "band")("sparkml")


def test_too_many_rows_for_statsmodels_are_an_error(spark, rows, monkeypatch):
    fit = fitter(spark, rows, "band")
    monkeypatch.setattr(mnlogit, "MOST_ROWS", 2000)
    with pytest.raises(ConfigError, match="at most 2,000 rows, and this fit has 3,000"):
        fit("statsmodels")


ON_CONNECT = """
import numpy as np
from pyspark.sql import SparkSession, functions as F
from cardrisk.estimation.design import Design
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.samples import make_sample
from cardrisk.estimation.settings import EngineSettings

spark = SparkSession.builder.remote("local[2]").config("spark.connect.grpc.binding.address", "127.0.0.1").getOrCreate()
assert "connect" in type(spark).__module__
rows = spark.range(3000).withColumns({"x": F.randn(1), "group": F.col("id") % 50})
sample = make_sample(rows, "x", F.when(F.randn(9) < F.col("x"), "b").otherwise("a"), "ab", clusters=["group"])
native, *others = [
    fit_logit(sample, Design(formula="x"), "ab", EngineSettings(engine=engine))[0].tidy()[["coef", "std_err"]]
    for engine in ("native", "sparkml", "statsmodels")
]
for other in others:
    np.testing.assert_allclose(other, native, atol=1e-4)
spark.stop()
"""


@pytest.mark.deploy
def test_all_engines_run_on_spark_connect(tmp_path):
    env = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    run = subprocess.run(
        [sys.executable, "-c", ON_CONNECT], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-3000:]
