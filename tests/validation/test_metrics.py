from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from cardrisk.validation.binomial import binomial_p, jeffreys_p
from cardrisk.validation.metrics import PD_BANDS, ranking, validate


def test_jeffreys_and_binomial_match_published_values():
    assert jeffreys_p(141, 11, 0.05) == pytest.approx(0.07085215, abs=5e-9)
    assert binomial_p(141, 11, 0.05) == pytest.approx(0.0966087, abs=5e-8)


def test_a_prediction_of_no_defaults_is_rejected_only_by_a_default():
    assert (jeffreys_p(500, 0, 0.0), binomial_p(500, 0, 0.0)) == (1, 1)
    assert (jeffreys_p(500, 1, 0.0), binomial_p(500, 1, 0.0)) == (0, 0)


@pytest.mark.parametrize(("correlation", "critical"), [(0, 19), (0.05, 35), (0.1, 49), (0.15, 63), (0.2, 77)])
def test_critical_counts_of_the_correlated_test(correlation, critical):
    assert (
        binomial_p(1000, critical, 0.01, correlation)
        <= 0.01
        < binomial_p(1000, critical - 1, 0.01, correlation)
    )


@pytest.mark.parametrize(("accounts", "defaults"), [(10, 1), (10, 10), (300, 9), (50_000_000, 1_400_000)])
def test_the_correlated_test_equals_direct_integration(accounts, defaults):
    def given(z):
        rate = stats.norm.cdf((stats.norm.ppf(0.02) + 0.2 * z) / np.sqrt(0.96))
        return stats.binom.sf(defaults - 1, accounts, rate) * stats.norm.pdf(z)

    z = np.linspace(-10, 10, 400_001)
    assert binomial_p(accounts, defaults, 0.02, 0.04) == pytest.approx(
        integrate.trapezoid(given(z), z), rel=1e-6
    )


@pytest.mark.parametrize(
    ("accounts", "defaults"), [(20, 2), (2000, 110), (100_000, 5_600), (50_000_000, 3_500_000)]
)
def test_a_mixed_group_is_tested_at_each_grades_own_pd(accounts, defaults):
    pds, shares = (
        np.array([0, 0.0014, 0.0127, 0.03, 0.07, 0.21, 0.54]),
        np.array([5, 50, 20, 10, 8, 5.5, 1.5]),
    )
    z = np.linspace(-10, 10, 400_001)
    rate = stats.norm.cdf((stats.norm.ppf(pds) + 0.2 * z[:, None]) / np.sqrt(0.96)) @ shares / 100
    direct = integrate.trapezoid(stats.binom.sf(defaults - 1, accounts, rate) * stats.norm.pdf(z), z)
    assert binomial_p(accounts, defaults, pds, 0.04, shares) == pytest.approx(direct, rel=1e-6)


def test_statistics_equal_direct_formulas_in_every_group(spark):
    rng, n = np.random.default_rng(0), 3000
    rows = pd.DataFrame(
        {"model": "m", "pd": rng.beta(1, 8, n).round(2), "band": rng.choice(["x", "y"], n), "rows": 1}
    )
    rows["as_of"], rows["accounts"] = (
        rng.choice([date(2009, 6, 30), date(2009, 12, 31)], n),
        rng.integers(1, 4, n) * 1.0,
    )
    rows["bad"] = rng.random(n) < rows["pd"]
    found = validate(spark.createDataFrame(rows.assign(defaults=rows["bad"] * rows["accounts"])), ["band"])

    repeated = rows.loc[rows.index.repeat(rows["accounts"].astype(int))]
    groups = found[found["segment"] != "pd_band"]
    assert len(groups) == 9
    for got in groups.itertuples():
        part = repeated[(got.period == "all") | (repeated["as_of"].astype(str) == got.period)]
        part = part[(got.level == "all") | (part["band"] == got.level)]
        bad, good = part.loc[part["bad"], "pd"], part.loc[~part["bad"], "pd"]
        auc = stats.mannwhitneyu(bad, good).statistic / len(bad) / len(good)
        expected = (
            auc,
            2 * auc - 1,
            stats.ks_2samp(bad, good).statistic,
            ((part["bad"] - part["pd"]) ** 2).mean(),
        )
        assert (got.auc, got.gini, got.ks, got.brier) == pytest.approx(expected)
        assert got.actual_over_expected == pytest.approx(len(bad) / part["pd"].sum())
    bands, whole = found.query("segment == 'pd_band' and period == 'all'"), found.iloc[0]
    assert bands["rows"].sum() == n
    mixed = binomial_p(n, round(whole["actual_rate"] * n), bands["expected_rate"], 0.04, bands["accounts"])
    assert whole["correlated_binomial_p"] == pytest.approx(mixed)


def test_ranks_run_on_through_batches_ties_and_bands(spark):
    """Most rows are in one band, which takes several batches. One model has a single prediction."""
    rng, n = np.random.default_rng(1), 160_000
    rows = pd.DataFrame(
        {"model": rng.choice(["flat", "m"], n), "pd": rng.beta(20, 80, n).round(3), "rows": 1}
    )
    rows = rows.assign(as_of=rng.integers(1, 3, n), accounts=1.0, defaults=1.0 * (rng.random(n) < rows["pd"]))
    rows["kind"] = np.where(rng.random(n) < 0.01, np.where(rows["defaults"], None, "safe"), "usual")
    rows.loc[rows["model"] == "flat", "pd"] = 0.2
    found = ranking(spark.createDataFrame(rows), ["kind"])

    rows["pd_band"] = pd.cut(rows["pd"], [0, *PD_BANDS.tops, 1], labels=PD_BANDS.labels)
    rows = rows.assign(all="all", kind=rows["kind"].fillna("missing"), as_of=rows["as_of"].astype(str))
    assert found["auc"].isna().sum() >= 12
    for got in found.itertuples():
        part = rows[(rows["model"] == got.model) & (rows[got.segment] == got.level)]
        part = part if got.period == "all" else part[part["as_of"] == got.period]
        bad, good = (part.loc[part["defaults"] == outcome, "pd"] for outcome in (1, 0))
        expected = np.nan, np.nan
        if len(bad) and len(good):
            auc = stats.mannwhitneyu(bad, good, method="asymptotic").statistic / len(bad) / len(good)
            expected = auc, stats.ks_2samp(bad, good, method="asymp").statistic
        assert (got.rows, got.auc, got.ks) == pytest.approx((len(part), *expected), abs=1e-12, nan_ok=True)
