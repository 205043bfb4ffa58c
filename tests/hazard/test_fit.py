"""The survival model on untidy made-up tradelines, against statsmodels and direct formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F
from scipy.special import expit
from scipy.stats import chi2
from statsmodels.duration.survfunc import SurvfuncRight

from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError
from cardrisk.hazard import backtest as measures
from cardrisk.hazard.baseline import baseline, life_table
from cardrisk.hazard.fit import fit_survival_panel, held_out_rows, observation_month, training_rows
from cardrisk.hazard.forecast import model_rows, survival_curves
from cardrisk.hazard.layout import Layout
from cardrisk.hazard.model import HazardModel
from cardrisk.hazard.panel import AT_RISK, build_survival, is_held_out
from cardrisk.hazard.settings import HazardSettings
from cardrisk.hazard.terms import make_layout, term_groups
from cardrisk.macro import Lags, Macro
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import with_macro
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry import scorers
from hazard.plain_survival import FIRST, LAST, SCHEMA, in_order, plain_panel, tradelines

ROWS, OBSERVED, SEED = tradelines(2500, seed=1), LAST - 8, 3
SETTINGS = HazardSettings(lag=6, compare_lags=[3], static=["income"], rolling=True)
PANEL = PanelSettings(first_vintage=2005)
SPAN = range(FIRST - 20, LAST + 9)
RATES = pd.DataFrame(np.random.default_rng(0).normal(6, 1, (len(SPAN), 2)), SPAN, ["", "east"])
MACRO = Macro({"jobless": RATES})
NAMES = ["duration", "application", "behaviour_6", "behaviour_6_macro", "behaviour_3"]


def joined(rows, macro=MACRO):
    drivers = macro.drivers(["", "east", "west"], range(FIRST, LAST + 7), Lags(3, 3))
    return with_macro(rows, drivers, month_index("as_of"))


def fitted(spark, rows, settings, macro=MACRO):
    frame = spark.createDataFrame(rows, SCHEMA)
    layout = make_layout(settings, PANEL, frame)
    panel = joined(build_survival(frame, layout), macro).coalesce(1).localCheckpoint()
    groups = term_groups(settings, layout, panel, macro)
    return panel, fit_survival_panel(panel, settings, layout, groups, OBSERVED, SEED).model


@pytest.fixture(scope="module")
def built(spark):
    return fitted(spark, ROWS, SETTINGS)


@pytest.fixture(scope="module")
def plain(built):
    """The training and test rows, from the plain panel."""
    held = {r[0] for r in built[0].where(is_held_out(1 / 3, SEED)).select("account_id").distinct().collect()}
    rows = plain_panel(ROWS, [6, 3])
    month = rows["as_of"].map(months.index)
    change = (RATES - RATES.shift(12)).shift(3).loc[month]
    level = RATES.shift(3).loc[month]
    rows["level"] = np.where(rows["region"] == "east", level["east"], level[""])
    rows["change"] = np.where(rows["region"] == "east", change["east"], change[""])
    known = {row[0] for row in ROWS if row[-2] and months.index(max(row[1], row[-2])) <= OBSERVED}
    test = rows["account_id"].isin(held & known) & (month > OBSERVED)
    return rows[~rows["account_id"].isin(held) & (month <= OBSERVED)], rows[test]


def design(rows, name):
    """Equation 1, written out by hand."""
    t = rows["duration"]
    x = {
        "Intercept": 1.0 + 0 * t,
        "duration": t,
        "t2": t**2,
        "log(duration)": np.log(t),
        "lt2": np.log(t) ** 2,
    }
    if name != "duration":
        # The fit ends in April 2007, so that year's accounts count with those of 2006.
        x["vintage[T.2006]"] = rows["vintage"].isin(["2006", "2007"])
        x |= {"application_score": rows["application_score"], "income": np.log1p(rows["income"])}
        x["application_score[missing]"] = rows["application_score"].isna()
        x["fading"] = rows["application_score"] * np.log(t)
        x["scored"] = rows["application_score"].notna() * np.log(t)
    if name.startswith("behaviour"):
        suffix = "__3" if name == "behaviour_3" else ""
        owed, limit, late = (
            rows[f"lagged_{c}{suffix}"] for c in ("balance", "credit_limit", "days_past_due")
        )
        logged = np.log1p(owed.clip(lower=0))
        x |= {"behaviour_missing": owed.isna(), "b": logged, "b2": logged**2, "b0": owed == 0, "b-": owed < 0}
        x |= {"log(lagged_credit_limit)": np.log(limit), "lagged_credit_limit[missing]": limit.isna()}
        x["late"] = late / 30
    if name.endswith("macro"):
        x |= {"jobless": rows["level"], "jobless_change": rows["change"]}
    return pd.DataFrame(x).astype(float).fillna(0.0)


@pytest.fixture(scope="module")
def references(plain):
    train = plain[0]
    return {name: sm.Logit(train["defaulted"], design(train, name)).fit(disp=0, tol=1e-12) for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
def test_fits_match_statsmodels(built, references, name):
    fit, reference = built[1].models[name].fit, references[name]
    ours = fit.tidy().set_index("term")
    assert (fit.rows, fit.penalised) == (reference.nobs, [])
    assert fit.log_likelihood == pytest.approx(reference.llf, abs=1e-7)
    np.testing.assert_allclose(np.sort(ours["coef"]), np.sort(reference.params), rtol=1e-6)
    np.testing.assert_allclose(np.sort(ours["std_err"]), np.sort(reference.bse), rtol=1e-5)
    named = ours.index.intersection(reference.params.index)
    np.testing.assert_allclose(ours.loc[named, "coef"], reference.params[named], rtol=1e-6)


def test_likelihood_ratio_tests(built, references):
    table = built[1].summary().set_index("model")
    assert table["base"].tolist() == [None, "duration", "application", "behaviour_6", "application"]
    for name, row in table.iloc[1:].iterrows():
        full, base = references[name], references[row["base"]]
        ratio, added = 2 * (full.llf - base.llf), full.df_model - base.df_model
        assert row[["likelihood_ratio", "added_terms", "p_value"]].tolist() == pytest.approx(
            [ratio, added, chi2.sf(ratio, added)], rel=1e-5
        )


def test_changing_the_future_and_the_test_accounts_leaves_the_model_unchanged(spark, built, plain):
    trained = set(plain[0]["account_id"])
    held = set(plain[1]["account_id"]) - trained
    changed = [
        (*row[:2], 120, True, 1.0, 2.0, 300.0, 4.0, "west", months.end(FIRST), row[1])
        if months.index(row[1]) > OBSERVED or row[0] in held
        else row
        for row in ROWS
    ]
    shocked = Macro({"jobless": RATES.add(5.0 * (RATES.index > OBSERVED), axis=0)})
    _, model = fitted(spark, changed, SETTINGS.model_copy(update={"compare_lags": []}), shocked)
    for name, nested in model.models.items():
        assert nested.fit.terms == built[1].models[name].fit.terms
        np.testing.assert_allclose(nested.fit.coef, built[1].models[name].fit.coef, rtol=1e-7)


def test_a_series_is_chosen_on_the_training_rows_alone(spark):
    """Defaults follow `early` up to the observation date. In the second book they then follow `late`."""
    rng, span = np.random.default_rng(0), np.arange(OBSERVED - 47, OBSERVED + 25)
    economy = pd.DataFrame(rng.normal(size=(len(span), 3)), span, ["unemployment", "early", "late"])
    rows = economy.add_suffix("_change").loc[span.repeat(200)].reset_index(names="month")
    rows = rows.assign(
        account_id=(rows.index % 200).astype(str),
        as_of=rows["month"].map(months.end),
        duration=rows["month"] - span[0] + 1,
        **{"status": AT_RISK, "vintage": "2006", "behaviour_missing": 0},
    )
    groups = {"duration": "duration", "application": "1", "behaviour": "behaviour_missing"}
    groups["macro"] = "unemployment_change + early_change + late_change"
    luck, choices = rng.random(len(rows)), []
    for afterwards in (rows["early_change"], 3 * rows["late_change"]):
        shift = rows["early_change"].where(rows["month"] <= OBSERVED, afterwards)
        panel = spark.createDataFrame(rows.assign(defaulted=1 * (luck < expit(shift - 3)))).coalesce(1)
        layout = Layout(panel=PANEL, lags=[12])
        found = fit_survival_panel(panel, HazardSettings(), layout, groups, OBSERVED, SEED)
        assert found.model.macro_variables == ["unemployment_change", "early_change"]
        choices.append(found.choice.trials)
    pd.testing.assert_frame_equal(*choices)


def test_residuals_and_monthly_rates_follow_the_equations(built, plain, references):
    (panel, model), test = built, plain[1]
    scored = measures.by_model(
        measures.predict(held_out_rows(panel, model, 8), model), model
    ).localCheckpoint()
    monthly = measures.monthly_rates(scored, model)
    residuals = measures.residuals(scored)
    compared = measures.comparison(monthly, measures.residual_sums(residuals)).set_index("model")
    accounts = residuals.toPandas().set_index(["model", "account_id"]).sort_index()
    for name in NAMES:
        rows = test.assign(p=references[name].predict(design(test, name)))
        d = rows.groupby("account_id")["defaulted"].max()
        martingale = d + np.log((1 - rows["p"]).groupby(rows["account_id"]).prod())
        deviance = np.sign(martingale) * np.sqrt(-2 * (martingale + d * np.log(d - martingale)))
        likelihood = np.log(rows["p"].where(rows["defaulted"] == 1, 1 - rows["p"])).sum()
        actual, expected = (rows.groupby("as_of")[column].mean() for column in ("defaulted", "p"))
        own = monthly[monthly["model"] == name]
        np.testing.assert_allclose(accounts.loc[name, "deviance"], deviance, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(own[["actual_rate", "expected_rate"]].T, [actual, expected], rtol=1e-6)
        np.testing.assert_allclose(own["expected_cumulative_pd"], 1 - np.cumprod(1 - expected), rtol=1e-6)
        found = compared.loc[name, ["deviance", "log_likelihood_residual", "mean_absolute_difference"]]
        assert found.tolist() == pytest.approx(
            [(deviance**2).sum(), -likelihood, abs(actual - expected).mean()]
        )
    true_months = monthly[monthly["basis"] == "forecast"].groupby("model")["months_ahead"].max()
    assert true_months[NAMES].tolist() == [8, 8, 6, 6, 3]
    assert compared.loc[NAMES, "basis"].tolist() == ["forecast"] * 2 + ["rolling"] * 3


def test_the_baseline_is_kaplan_meier_with_late_entry(built, plain, references):
    (panel, model), train = built, plain[0]
    curve = baseline(life_table(training_rows(panel, SETTINGS, OBSERVED, SEED)), model)
    estimate = SurvfuncRight(train["duration"], train["defaulted"], entry=train["duration"] - 0.5)
    found = curve.set_index("duration").loc[estimate.surv_times, "actual_survival"]
    np.testing.assert_allclose(found, estimate.surv_prob)
    hazard = references["duration"].predict(design(curve, "duration"))
    np.testing.assert_allclose(curve["fitted_survival"], np.cumprod(1 - hazard), rtol=1e-6)


def test_a_saved_model_forecasts_from_raw_tradelines(spark, built):
    model, frame = HazardModel.from_json(built[1].to_json()), spark.createDataFrame(ROWS, SCHEMA)
    rows = joined(model_rows(model, frame, LAST, 6)).localCheckpoint()
    drivers, curves = in_order(rows.toPandas()), in_order(survival_curves(model, rows).toPandas())
    hazard = built[1].predict(drivers)
    np.testing.assert_allclose(
        curves["cumulative_pd"], 1 - (1 - hazard).groupby(drivers["account_id"]).cumprod()
    )
    assert model.macro_lags == Lags(3, 3)
    risen = model.log_odds(drivers.assign(jobless_change=drivers["jobless_change"] + 1))
    np.testing.assert_allclose(expit(risen - model.macro_terms["jobless_change"]), hazard)
    with pytest.raises(ConfigError, match="cannot forecast 7 months"):
        model_rows(model, frame, LAST, 7)
    with pytest.raises(DataError, match="needs the columns income"):
        model.predict(drivers.drop(columns="income"))


def test_an_unknown_that_was_never_fitted_on_counts_as_missing_behaviour(built):
    panel, model = built
    row = panel.where((F.col("lagged_balance") > 0) & (F.col("duration") > 0)).limit(1).toPandas()
    nothing = dict.fromkeys(model.layout.behavioural_names, np.nan) | {"behaviour_missing": 1}
    unknown = model.predict(row.assign(lagged_balance=np.nan))[0]
    assert unknown == model.predict(row.assign(**nothing))[0] != model.predict(row)[0]


def test_values_that_were_only_unknown_together_are_never_read_as_zero(spark):
    rows = [(*row[:4], None, *row[5:]) if not row[5] else row for row in ROWS]
    settings = HazardSettings(lag=6, behaviour="lagged_balance + log(lagged_credit_limit)")
    panel, model = fitted(spark, rows, settings)
    assert model.models[model.main].unknown_together == [["lagged_balance", "lagged_credit_limit"]]
    row = panel.where("lagged_balance > 0 and duration > 0").limit(1).toPandas()
    blank = row.assign(lagged_balance=np.nan, lagged_credit_limit=np.nan)
    no_row = model.predict(blank.assign(behaviour_missing=1))[0]
    assert model.predict(row.assign(lagged_credit_limit=np.nan))[0] == no_row != model.predict(blank)[0]

    raw = blank.assign(opened_on=months.end(months.index(row["as_of"][0]) - row["duration"][0]))
    assert scorers.predict(model, raw)["pd"][0] == model.predict(blank)[0]
    assert scorers.predict(model, raw.drop(columns="behaviour_missing"))["pd"][0] == no_row
    with pytest.raises(DataError, match="behaviour_missing must be 0, or 1"):
        scorers.predict(model, raw.assign(lagged_balance=5.0, behaviour_missing=1))


def test_windows_and_own_formulas(spark, plain):
    own = {
        "duration": "log(duration)",
        "application": "application_score",
        "behaviour": "lagged_days_past_due",
    }
    settings = HazardSettings(
        lag=6, macro="jobless", exclude=[{"start": "2006-01", "end": "2006-03"}], errors="account", **own
    )
    model = fitted(spark, ROWS, settings)[1]
    assert list(model.macro_terms) == ["jobless"]
    fit = model.models["application"].fit
    train = plain[0][~plain[0]["as_of"].astype(str).between("2006-01", "2006-04")]
    x = design(train, "application")[fit.terms]
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(train["account_id"])[0]}}
    reference = sm.Logit(train["defaulted"], x).fit(disp=0, **clustered)
    np.testing.assert_allclose(
        fit.tidy()[["coef", "std_err"]].T, [reference.params, reference.bse], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"behaviour": "balance"}, "behaviour cannot use balance"),
        ({"behaviour": "defaulted"}, "behaviour cannot use defaulted"),
        ({"application": "lagged_balance"}, "application cannot use lagged_balance"),
        ({"behaviour": "lagged_account_id"}, "identifier"),
        ({"static": ["incme"]}, "Did you mean 'income'"),
    ],
)
def test_terms_that_would_leak_or_do_not_exist_are_refused(spark, given, message):
    with pytest.raises(ConfigError, match=message):
        fitted(spark, ROWS[:5], HazardSettings(**given))


def test_a_true_forecast_past_the_lag_is_refused_in_the_config():
    config = {
        "output": "o",
        "tradelines": {"path": "t"},
        "models": {"hazard": {"lag": 6, "horizon_months": 7}},
    }
    with pytest.raises(ConfigError, match="lag 6 cannot forecast 7 months"):
        Config.load(config)
    assert Config.load(config, ["models.hazard.rolling=true"]).models.hazard.horizon_months == 7


def test_the_observation_date():
    assert observation_month(HazardSettings(), list(range(100, 172))) == 159
    assert observation_month(HazardSettings(), list(range(100, 110))) == 106
    with pytest.raises(ConfigError, match="from 2005-02 to 2007-12"):
        observation_month(HazardSettings(observation_date="2008-01"), [FIRST, LAST])
