"""Synthetic transitions drawn from the odds ratios of Banerjee and Canals-Cerdá (2012), Table 5, model 1.

The paper prints no intercepts, so those and the spread of the drivers are ours.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy.special import softmax
from scipy.stats import chi2

from cardrisk.estimation.design import learn_design
from cardrisk.estimation.logit.fit import fit_logit
from cardrisk.estimation.samples import make_sample

OUTCOMES = ["current_low", "current_high", "delinquent", "default"]
STATES = OUTCOMES[:3]
NA = (np.nan,) * 3
#: For each starting state in turn, the odds ratios of current_high, delinquent and default.
TABLE_5 = {
    "line[T.2]": (0.774, 0.968, 0.967, 1.384, 1.427, 1.506, 1.406, 1.465, 1.352),
    "line[T.3]": (0.580, 0.940, 1.087, 1.327, 1.848, 2.396, 1.462, 1.591, 1.737),
    "util[T.2]": (0.739, 2.337, 0.682, *NA, 0.629, 1.425, 1.596),
    "util[T.3]": (*NA, *NA, 3.996, 3.567, 7.162),
    "reperforming": (1.324, 3.635, 2.255, 0.656, 1.732, 1.214, *NA),
    "fourth_quarter": (0.859, 0.829, 0.793, 0.852, 0.724, 0.718, 0.868, 0.697, 0.752),
    "vintage[T.2006]": (0.993, 1.021, 1.051, 1.081, 1.071, 1.134, 1.202, 1.069, 1.225),
    "vintage[T.2007]": (0.981, 1.063, 1.089, 1.109, 1.147, 1.213, 1.190, 1.111, 1.281),
    "vintage[T.2008]": (0.934, 1.010, 1.010, 0.997, 0.994, 0.993, 1.077, 0.968, 1.101),
    "vintage[T.2009]": (0.968, 1.029, 1.105, 0.818, 0.827, 0.842, 1.036, 0.792, 0.925),
    "age[T.2]": (0.806, 0.700, 0.815, 1.258, 0.973, 0.842, 1.023, 1.071, 0.664),
    "age[T.3]": (0.710, 0.626, 0.773, 1.326, 0.881, 0.767, 1.041, 1.107, 0.578),
    "age[T.4]": (0.715, 0.614, 0.786, 1.403, 0.880, 0.773, 1.081, 1.084, 0.558),
    "age[T.5]": (0.662, 0.601, 0.748, 1.473, 0.887, 0.784, 1.096, 1.158, 0.531),
    "age[T.6]": (0.594, 0.609, 0.663, 1.689, 0.926, 0.773, 1.081, 1.308, 0.438),
    "score[T.2]": (1.237, 0.595, 0.241, 0.790, 0.425, 0.217, 0.979, 0.692, 0.648),
    "score[T.3]": (1.078, 0.260, 0.049, 0.554, 0.163, 0.062, 0.898, 0.449, 0.442),
    "score[T.4]": (0.845, 0.051, 0.004, 0.395, 0.036, 0.013, 0.806, 0.256, 0.254),
    "change": (1.014, 1.032, 1.059, 1.071, 1.107, 1.133, 1.039, 0.960, 1.090),
    "unemployment": (1.009, 1.004, 1.030, 1.020, 1.018, 1.036, 1.026, 1.024, 1.045),
}
INTERCEPTS = (-2.0, -2.5, -1.5, 1.0, -0.8, 0.0, -0.5, -0.7, 0.2)
FORMULA = "line + util + reperforming + fourth_quarter + vintage + age + score + change + unemployment"
KINDS, ROWS_EACH = 1000, 150


def published(state):
    columns = slice(3 * STATES.index(state), 3 * STATES.index(state) + 3)
    slopes = {term: np.log(odds[columns]) for term, odds in TABLE_5.items()}
    return pd.DataFrame({"Intercept": INTERCEPTS[columns]} | slopes).dropna(axis=1)


def probabilities(drivers, truth):
    indicators = pd.get_dummies(drivers[["line", "util", "vintage", "age", "score"]], prefix_sep="[T.")
    x = drivers.join(indicators.add_suffix("]")).assign(Intercept=1)[truth.columns].to_numpy(float)
    return softmax(np.c_[np.zeros(len(x)), x @ truth.to_numpy().T], axis=1)


@pytest.fixture(scope="module", params=STATES)
def book(spark, request):
    state, rng = request.param, np.random.default_rng(STATES.index(request.param))
    util = {"current_low": "12", "current_high": "3", "delinquent": "123"}[state]
    levels = {"line": "123", "util": util, "vintage": range(2005, 2010), "age": "123456", "score": "1234"}
    kinds = pd.DataFrame({name: rng.choice(list(map(str, among)), KINDS) for name, among in levels.items()})
    kinds = kinds.assign(
        reperforming=rng.integers(0, 2, KINDS) * (state != "delinquent"),
        fourth_quarter=rng.integers(0, 2, KINDS),
        change=rng.normal(1, 1.5, KINDS),
        unemployment=rng.uniform(4, 11, KINDS),
    )
    truth = published(state)
    drawn = pd.DataFrame(rng.multinomial(ROWS_EACH, probabilities(kinds, truth)), columns=OUTCOMES)
    tallied = kinds.join(drawn).melt(list(kinds), var_name="y", value_name="n")
    rows = spark.createDataFrame(tallied).withColumn(
        "copy", F.explode(F.array_repeat("y", F.col("n").cast("int")))
    )
    sample = make_sample(rows, FORMULA, F.col("y"), OUTCOMES)
    return sample, learn_design(FORMULA, sample.profile.levels, [], {}, {}), truth


def test_the_odds_ratios_come_back_within_sampling_error(book):
    sample, design, truth = book
    found = fit_logit(sample, design, OUTCOMES)[0]
    assert (found.rows, found.terms) == (KINDS * ROWS_EACH, list(truth))
    miss = np.log(found.tidy()["odds_ratio"].to_numpy()) - truth.to_numpy().ravel()
    assert np.abs(miss / found.tidy()["std_err"]).max() < 4
    assert 0.001 < chi2.sf(miss @ np.linalg.solve(found.covariance, miss), len(miss)) < 0.999


def test_95_percent_intervals_cover_about_95_percent(book):
    sample, design, truth = book
    rng, p, covered = np.random.default_rng(5), probabilities(sample.cells, truth), []
    for _ in range(150):
        counts = dict(zip(sample.counts, rng.multinomial(ROWS_EACH, p).T, strict=True))
        found = fit_logit(replace(sample, cells=sample.cells.assign(**counts)), design, OUTCOMES)[0].tidy()
        covered.append(np.abs(found["coef"] - truth.to_numpy().ravel()) < 1.96 * found["std_err"])
    assert np.mean(covered) == pytest.approx(0.95, abs=0.01)
    assert np.mean(covered, axis=0).min() > 0.87
