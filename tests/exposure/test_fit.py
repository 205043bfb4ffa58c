"""The exposure model against statsmodels and closed forms, on made-up defaults."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pydantic import ValidationError

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.exposure.backtest import evaluate
from cardrisk.exposure.drivers import Layout, describe, measures
from cardrisk.exposure.fit import fit_rows
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.settings import ExposureSettings
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.settings import PanelSettings

FIRST = months.index("2004-01")
SETTINGS = ExposureSettings(periods={"reform": {"start": "2007-10"}})
LAYOUT = Layout(
    horizon=12,
    min_undrawn=50,
    panel=PanelSettings(),
    periods=SETTINGS.periods,
    last_month=FIRST + 59,
    default_rates={FIRST + m: 0.01 + 0.0002 * m + 0.002 * np.sin(m) for m in range(60)},
)


def panel(accounts):
    rows = describe(accounts, LAYOUT)
    return rows.assign(**measures(rows), default_on=[months.end(months.index(d) + 12) for d in rows["as_of"]])


def made_up(n, seed=0):
    rng = np.random.default_rng(seed)
    limit, month = rng.lognormal(8, 1, n).round(), rng.integers(0, 48, n)
    balance = limit * rng.choice([0, 1, 1, 1, 1, 1], n) * rng.uniform(0, 1.15, n)
    score = rng.normal(640, 60, n)
    drawn = (0.3 + (640 - score) / 400 + month / 100) * np.maximum(limit - balance, 0)
    accounts = {
        "as_of": [months.end(FIRST + m) for m in month],
        "days_past_due": rng.choice([0, 0, 0, 30, 60], n),
        "balance": balance,
        "credit_limit": limit,
        "score": np.where(rng.random(n) < 0.05, 9002, score),
        "high_balance": 0.6 * limit + balance + rng.normal(0, 200, n),
        "consumer_balance": balance + rng.lognormal(8, 1, n),
        "ead": np.maximum(balance + drawn + rng.standard_t(2, n) * 0.15 * balance, 0),
    }
    return panel(pd.DataFrame(accounts))


def fitted(rows, **settings):
    return fit_rows(rows, SETTINGS.model_copy(update=settings), LAYOUT, DefaultDefinition(days=90))


@pytest.fixture(scope="module")
def rows():
    return made_up(4000)


@pytest.fixture(scope="module")
def result(spark, rows):
    frame = spark.createDataFrame(rows.astype({"segment": str, "status": str})).repartition(3)
    return fitted(frame, outlier_residual=5.0)


def plain_design(rows, status):
    room = rows[rows["credit_limit"] - rows["balance"] > 50]
    names = ["score", "consumer_balance", "utilization", "utilization_zero", "utilization_over_95"]
    names += ["months_late_2"] * (status == "delinquent")
    names += ["credit_limit", "balance", "high_balance", "portfolio_default_rate", "reform"]
    x = room[names].fillna(room["score"].mean()).assign(score_missing=room["score"].isna() * 1.0)
    own = (room["days_past_due"] >= 30) == (status == "delinquent")
    return x[own], ((room["ead"] - room["balance"]) / (room["credit_limit"] - room["balance"]))[own]


def ols(x, y):
    return sm.OLS(y, x.assign(Intercept=1.0)).fit(method="qr")


def plain_stepwise(x, y):
    chosen, path = [], []
    while rest := [name for name in x if name not in chosen]:
        fits = {name: ols(x[[*chosen, name]], y) for name in rest}
        best = max(rest, key=lambda name: abs(fits[name].tvalues[name]))
        if fits[best].pvalues[best] >= 0.15:
            break
        chosen.append(best)
        path.append(("enter", best, fits[best].tvalues[best] ** 2))
        while (fit := ols(x[chosen], y)).pvalues[chosen].max() > 0.15:
            chosen.remove(worst := fit.pvalues[chosen].idxmax())
            path.append(("remove", worst, fit.tvalues[worst] ** 2))
    return chosen, path


@pytest.mark.parametrize("status", ["current", "delinquent"])
def test_coefficients_errors_and_the_path_equal_statsmodels(result, rows, status):
    x, y = plain_design(rows, status)
    chosen, path = plain_stepwise(x, y)
    found = result.regressions.path.query("status == @status")
    assert path
    assert list(zip(found["action"], found["term"], strict=True)) == [step[:2] for step in path]
    np.testing.assert_allclose(found["f_value"], [step[2] for step in path], rtol=1e-7)

    expected = {"model_1": ols(x, y), "model_3": ols(x[chosen], y), "model_5": ols(x, y.clip(0, 1))}
    for name, first, terms in (("model_2", "model_1", list(x)), ("model_4", "model_3", chosen)):
        kept = expected[first].resid.abs() <= 5
        assert not kept.all()
        expected[name] = ols(x.loc[kept, terms], y[kept])
    expected |= {"average_raw": ols(x[[]], y), "average_clipped": ols(x[[]], y.clip(0, 1))}
    for name, fit in expected.items():
        own = result.model.fits[status][name]
        table = own.tidy().set_index("term")
        assert (set(table.index), own.rows) == (set(fit.params.index), fit.nobs)
        for column, values in {"coef": fit.params, "std_err": fit.bse, "robust_std_err": fit.HC1_se}.items():
            np.testing.assert_allclose(table.loc[fit.params.index, column], values, rtol=1e-7)

    pairs = result.regressions.correlations.query("status == @status and first == 'leq'").set_index("second")
    np.testing.assert_allclose(pairs.loc[list(x), "correlation"], x.corrwith(y), rtol=1e-8)


def test_errors_in_and_out_of_time_equal_plain_ones(rows):
    cut = FIRST + 47
    early = rows["default_on"].map(months.index) <= cut
    model = fitted(rows[early]).model
    leq, dollars = evaluate(rows, model, cut)
    x, y = plain_design(rows, "current")
    known = early[x.index]
    x["score"] = x["score"].where(x["score_missing"] == 0, model.drivers.means["score"])
    error = y - ols(x[known], y[known]).predict(x.assign(Intercept=1.0))
    found = leq.query("status == 'current' and model == 'model_1'")["leq_rmse"]
    np.testing.assert_allclose(found, np.sqrt([(error[known] ** 2).mean(), (error[~known] ** 2).mean()]))
    total, predicted = dollars.query("group == 'all'").iloc[1], model.predict(rows[~early])
    assert total["expected"] == pytest.approx(predicted.sum())
    assert total["dollar_rmse"] == pytest.approx(np.sqrt(((rows["ead"][~early] - predicted) ** 2).mean()))


def test_factors_are_ratios_of_dollars(result, rows):
    over = rows[rows["balance"] > rows["credit_limit"]]
    factors = result.model.routes["over limit"].factors
    assert factors["balance_ratio"] == pytest.approx(over["ead"].sum() / over["balance"].sum())
    assert factors["mean_ccf"] == pytest.approx((over["ead"] / over["balance"]).mean())
    assert factors["mean_eadf"] == pytest.approx((over["ead"] / over["credit_limit"]).mean())
    assert result.model.predict(rows).sum() == pytest.approx(rows["ead"].sum(), rel=0.05)


def awkward_book():
    balances, limits = [-900, 0, 5, 990, 1000, 4000, np.nan], [0, 30, 1000, 50_000, np.nan]
    cases = product(balances, limits, [0, 60], [None, "2003-05-02", "9999-12-31"])
    book = pd.DataFrame(cases, columns=["balance", "credit_limit", "days_past_due", "closed_on"])
    return book.assign(score=np.nan, high_balance=100.0, consumer_balance=np.nan).set_axis([7] * len(book))


@pytest.mark.parametrize(
    ("size", "measure"), [(1, "best"), (2, "best"), (5, "leq_model"), (900, "leq_model")]
)
def test_every_account_gets_defined_and_bounded_dollars(size, measure):
    model = ExposureModel.from_json(fitted(made_up(size, seed=size), measure=measure).model.to_json())
    book = awkward_book()
    ead, groups, known = model.predict(book), model.route(book)["group"], book["balance"].notna()
    assert (ead[known] >= 0).all()
    assert set(groups) == set(model.routes)
    assert (ead[groups == "closed, no balance"] == 0).all()
    room = groups.str.startswith("more undrawn")
    assert (ead[room] <= model.ceiling * book["credit_limit"][room]).all()
    assert (model.predict(book, floor=True)[known] >= book["balance"][known]).all()
    assert (model.predict(book, downturn=True)[known] >= ead[known]).all()
    assert model.predict(book[:0]).empty


def test_a_handful_of_defaults_is_named(caplog):
    fitted(made_up(4))
    assert "only 4 defaults" in caplog.text


def test_defaults_with_no_room_give_no_regression(rows):
    model = fitted(rows[rows["segment"] == "over limit"]).model
    assert model.tidy().empty
    assert model.routes["more undrawn, current"].measure == "dollar_eadf"


def test_leq_learnt_on_nearly_full_lines_is_not_applied_to_an_empty_one():
    balance = np.linspace(880, 940, 200)
    accounts = {"as_of": months.end(FIRST), "days_past_due": 0, "credit_limit": 1000.0, "ead": 1200.0}
    model = fitted(panel(pd.DataFrame({"balance": balance, **accounts})), measure="dollar_leq").model
    assert model.routes["more undrawn, current"].factors["mean_leq"] > 3
    empty = pd.DataFrame({"balance": [0.0, 10.0], "credit_limit": 20_000.0, "days_past_due": 0})
    np.testing.assert_allclose(model.predict(empty), 24_000)


def test_the_downturn_factor_is_actual_over_predicted_in_the_worst_months(rows):
    model = fitted(rows, measure="dollar_leq").model
    worst = pd.Series(LAYOUT.default_rates).nlargest(15).index
    bad = rows[rows["default_on"].map(months.index).isin(worst)]
    assert model.downturn_factor == pytest.approx(bad["ead"].sum() / model.predict(bad).sum())
    assert model.downturn_factor > 1
    assert model.predict(bad, downturn=True).sum() == pytest.approx(bad["ead"].sum())


def test_a_model_reads_only_its_columns_and_says_when_its_default_rate_is_old(rows, caplog):
    model = fitted(rows, measure="leq_model", leq_model=1).model
    narrow = rows[[name for name in rows if name in model.columns()]]
    np.testing.assert_array_equal(model.predict(narrow, downturn=True), model.predict(rows, downturn=True))
    caplog.clear()
    last = model.layout.last_month
    model.warn_if_dated(last)
    model.model_copy(update={"routes": fitted(rows, measure="dollar_leq").model.routes}).warn_if_dated(
        last + 6
    )
    assert "knows only up to" not in caplog.text
    model.warn_if_dated(last + 6)
    assert f"knows only up to {months.label(last)}" in caplog.text


def test_context_has_a_stand_in_and_an_accounts_own_driver_has_none(rows):
    model = fitted(rows, measure="leq_model", leq_model=1).model
    raw = rows[["as_of", "balance", "credit_limit", "days_past_due", "score", "high_balance"]]
    np.testing.assert_allclose(model.predict(raw), fitted(rows, measure="dollar_leq").model.predict(rows))
    assert "leq_model" not in set(model.route(raw)["measure"])
    raw = raw.assign(consumer_balance=rows["consumer_balance"])
    assert "leq_model" in set(model.route(raw)["measure"])
    np.testing.assert_allclose(model.predict(raw), model.predict(rows))
    with pytest.raises(DataError, match="needs the columns score"):
        model.predict(raw.drop(columns="score"))


@pytest.mark.parametrize(
    "wrong", [{"drivers": ["ead"]}, {"extra_drivers": ["account_id"]}, {"periods": {"score": {}}}]
)
def test_outcomes_and_identifiers_are_not_drivers(wrong):
    with pytest.raises(ValidationError, match=r"not a driver|rename it"):
        ExposureSettings(**wrong)


def test_a_regression_is_used_only_if_it_wins_in_dollars_without_its_bounds():
    rng = np.random.default_rng(1)
    score, limit = rng.uniform(500, 800, 600), rng.uniform(1000, 9000, 600)
    accounts = pd.DataFrame(
        {"score": score, "credit_limit": limit, "balance": limit * rng.uniform(0.1, 0.9, 600)}
    )
    accounts = accounts.assign(as_of=months.end(FIRST), days_past_due=0)
    undrawn, group = limit - accounts["balance"], "more undrawn, current"
    linear = accounts.assign(ead=accounts["balance"] + (900 - score) / 500 * undrawn + rng.normal(0, 9, 600))
    assert fitted(panel(linear)).model.routes[group].measure == "leq_model"
    # Fees on nearly full lines give LEQs of several hundred percent, which then lead the regression.
    full = accounts.assign(balance=limit - 60, ead=limit + 3 * (800 - score))
    assert (
        fitted(panel(pd.concat([linear, full], ignore_index=True))).model.routes[group].measure
        == "dollar_leq"
    )
