import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy import stats

from cardrisk import months
from cardrisk.monitoring import measures
from cardrisk.monitoring.cohorts import MONTH
from cardrisk.monitoring.lights import verdicts, with_lights
from cardrisk.monitoring.settings import MonitorSettings

TODAY = months.index("2023-12")


def scored(size, shift=1.0, shuffled=False, seed=0):
    rng = np.random.default_rng(seed)
    probability = rng.choice([0.005, 0.02, 0.3], size, p=[0.6, 0.35, 0.05])
    defaults = rng.random(size) < shift * (rng.permutation(probability) if shuffled else probability)
    columns = {
        MONTH: rng.choice([TODAY - 6, TODAY - 1, TODAY], size),
        "region": rng.choice(list("ABC"), size),
    }
    return pd.DataFrame(columns).assign(rows=1, accounts=1.0, defaults=1.0 * defaults, pd=probability)


def checked(spark, rows):
    found = measures.default_checks(spark.createDataFrame(rows), ["region"], [TODAY - 6, TODAY], 1e12)
    return with_lights(found.assign(model="transition"), MonitorSettings())


@pytest.mark.both_engines
def test_the_measures_are_those_of_a_plain_calculation(spark):
    rows = scored(20_000)
    found = checked(spark, rows).set_index(["measure", "as_of", "segment", "level"])
    own = rows[(rows[MONTH] != TODAY - 1) & (rows["region"] == "B")]
    assert found.loc[("actual_over_expected", "all", "region", "B"), "value"] == pytest.approx(
        own["defaults"].sum() / own["pd"].sum()
    )
    bad, good = (own.loc[own["defaults"] == side, "pd"] for side in (1, 0))
    auc = stats.mannwhitneyu(bad, good).statistic / len(bad) / len(good)
    assert found.loc[("auc", "all", "region", "B"), "value"] == pytest.approx(auc)
    assert set(found[found["decides"]].index.get_level_values("as_of")) == {"all", "2023-12-31"}


@pytest.mark.parametrize(
    ("rows", "light", "measure"),
    [
        ({"size": 600}, "green", "actual_over_expected"),
        ({"size": 200_000, "shift": 1.1}, "green", "actual_over_expected"),
        ({"size": 200_000, "shift": 1.19}, "amber", "actual_over_expected"),
        ({"size": 20_000, "shift": 1.5}, "red", "actual_over_expected"),
        ({"size": 20_000, "shuffled": True}, "red", "auc"),
    ],
    ids=["small and sound", "certain but slight", "moderate", "raised by half", "no ranking"],
)
def test_a_light_takes_a_miss_that_is_large_and_beyond_chance(spark, rows, light, measure):
    worst = verdicts(checked(spark, scored(**rows))).iloc[0]
    assert (worst["light"], worst["measure"]) == (light, measure)


def test_a_miss_within_the_fits_own_error_stays_green(spark):
    errors = dict.fromkeys(["pooled", str(TODAY)], 0.25)
    found = measures.default_checks(spark.createDataFrame(scored(20_000, 1.5)), [], [TODAY], 1e12, errors)
    assert (
        verdicts(with_lights(found.assign(model="transition"), MonitorSettings()))["light"].item() == "green"
    )


def test_rare_defaults_get_the_poisson_tail():
    actual, expected = pd.Series([0.0, 3, 30]), pd.Series([4.0, 0.2, 20])
    tails = np.minimum(stats.poisson.cdf(actual, expected), stats.poisson.sf(actual - 1, expected))
    np.testing.assert_allclose(measures.count_p(actual, expected, expected), 2 * tails)


def test_amounts_get_a_t_test(spark):
    rows = pd.DataFrame(
        {MONTH: TODAY, "expected": 100.0, "actual": np.random.default_rng(0).gamma(4, 28, 80)}
    )
    found = measures.amount_checks(spark.createDataFrame(rows), [TODAY], 1e15)
    assert found["p_value"].tolist() == pytest.approx([stats.ttest_1samp(rows["actual"], 100).pvalue] * 2)


def test_a_shift_in_the_mix_turns_red():
    fitted = pd.DataFrame({"segment": "region", "level": ["A", "B"], "rows": [9000, 1000]})
    found = measures.stability_checks(fitted.assign(as_of="2023-12-31", rows=[500, 500]), fitted)
    assert found["value"].item() == pytest.approx(0.4 * np.log(9))
    assert with_lights(found.assign(model="transition"), MonitorSettings())["light"].item() == "red"


@pytest.mark.parametrize("unseen", ["A", "ABC"])
def test_rows_that_cannot_be_scored_turn_red(spark, unseen):
    rows = spark.createDataFrame(scored(3000))
    rows = rows.withColumn("pd", F.when(~F.col("region").isin(*unseen), F.col("pd")))
    found = measures.default_checks(rows, [], [TODAY], 1e12).assign(model="transition").reset_index(drop=True)
    worst = verdicts(with_lights(found, MonitorSettings())).iloc[0]
    assert (worst["light"], worst["measure"]) == ("red", "unscored_share")
