import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cardrisk.estimation.design import Design
from cardrisk.estimation.gram import COUNT, SPREAD
from cardrisk.estimation.least_squares import Regression, fit_linear, grams, robust
from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.stepwise import stepwise

TERMS = ["dollars", "rate", "a", "b", "proxy", "noise"]


@pytest.fixture(scope="module")
def rows():
    """`dollars` is huge with little spread, and `proxy` is a blur of a + b that enters first and must leave."""
    rng, n = np.random.default_rng(0), 4000
    frame = pd.DataFrame(rng.normal(size=(n, 6)), columns=TERMS)
    frame["proxy"] = frame["a"] + frame["b"] + 0.5 * frame["proxy"]
    y = (
        frame["a"]
        + frame["b"]
        + 0.2 * frame["dollars"]
        + 0.1 * frame["rate"]
        + rng.normal(size=n) * np.exp(frame["a"] / 3)
    )
    return frame.assign(y=y, dollars=1e9 + 1e3 * frame["dollars"], rate=1e-6 * frame["rate"])


def regression(formula=" + ".join(TERMS), response=lambda batch: batch["y"]):  # noqa: B008
    return Regression(Design(formula=formula), response)


def plain(rows, terms):
    """Standardised first, so that the reference is itself accurate."""
    x = rows[terms]
    return sm.OLS(rows["y"], ((x - x.mean()) / x.std()).assign(const=1.0)).fit(), x.std()


def test_badly_scaled_columns_equal_statsmodels(spark, rows):
    frame = spark.createDataFrame(rows).repartition(7)
    wanted = {
        "half": regression(response=lambda b: b["y"].where(b["noise"] > 0)),
        "none": regression(response=lambda b: b["y"] * np.nan),
    }
    fits = robust(frame, wanted, {name: fit_linear(gram) for name, gram in grams(frame, wanted).items()})
    expected, scale = plain(rows[rows["noise"] > 0], TERMS)
    fit = LinearFit.model_validate_json(fits["half"].model_dump_json())
    found = fit.tidy().set_index("term").loc[TERMS]

    assert list(fits) == ["half"]
    for ours, theirs in (
        ("coef", expected.params),
        ("std_err", expected.bse),
        ("robust_std_err", expected.HC1_se),
    ):
        np.testing.assert_allclose(found[ours], theirs[TERMS] / scale, rtol=1e-8)
    assert (fit.f_value, fit.adjusted_r_squared) == pytest.approx((expected.fvalue, expected.rsquared_adj))


def test_cells_give_what_their_rows_give(rows):
    rows = rows.assign(a=rows["a"].round(), twin=2 * rows["a"].round(), one=0.1)
    groups = rows.groupby(["a", "twin", "one"])["y"]
    cells = pd.DataFrame(
        {"y": groups.mean(), COUNT: groups.size(), SPREAD: groups.var(ddof=0) * groups.size()}
    ).reset_index()
    wanted = {"": regression("a + twin + one")}
    fit = robust(cells, wanted, {"": fit_linear(grams(cells, wanted)[""])})[""]
    expected = sm.OLS(rows["y"], sm.add_constant(rows[["a"]])).fit()

    assert fit.dropped == {"twin": "collinear", "one": "constant"}
    np.testing.assert_allclose(
        fit.tidy()[["coef", "std_err", "robust_std_err"]].T, [expected.params, expected.bse, expected.HC1_se]
    )


def test_the_stepwise_path_equals_a_plain_one(rows):
    chosen, path = [], []
    while True:
        t = {term: plain(rows, [*chosen, term])[0] for term in TERMS if term not in chosen}
        best = max(t, key=lambda term: abs(t[term].tvalues[term]))
        if t[best].pvalues[best] >= 0.05:
            break
        chosen.append(best)
        path.append(("enter", best, t[best].tvalues[best] ** 2))
        while (fit := plain(rows, chosen)[0]).pvalues[chosen].max() > 0.1:
            worst = fit.pvalues[chosen].idxmax()
            chosen.remove(worst)
            path.append(("remove", worst, fit.tvalues[worst] ** 2))

    terms, found = stepwise(grams(rows, {"": regression()})[""], 0.05, 0.1)
    assert terms == chosen
    assert found[["action", "term"]].to_numpy().tolist() == [list(step[:2]) for step in path]
    np.testing.assert_allclose(found["f_value"], [step[2] for step in path], rtol=1e-6)
    assert "remove" in set(found["action"])


def test_correlations_equal_scipy(rows):
    from scipy.stats import pearsonr

    found = grams(rows, {"": regression()})[""].correlations("y").set_index(["first", "second"])
    assert tuple(found.loc[("y", "noise")]) == pytest.approx(tuple(pearsonr(rows["y"], rows["noise"])))
