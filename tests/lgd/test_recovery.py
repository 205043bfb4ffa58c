"""The recovery autoregression and the LGD paths, against statsmodels' formulas and plain loops."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.lgd.cures import Cures
from cardrisk.lgd.fit import combine
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.recovery.backtest import backtest_recovery
from cardrisk.lgd.recovery.fit import fit_in_use, fit_specification, warn_of_doubts
from cardrisk.lgd.recovery.model import CHANGE, LAGGED, LEVEL, SPECIFICATIONS
from cardrisk.lgd.recovery.rates import averages, quarterly_rates
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.saved import DefaultDefinition, SavedModel, require_same_definition
from cardrisk.scenarios.paths import HISTORY_MONTHS

RNG = np.random.default_rng(0)
FIRST, END = months.index("2000-01"), months.index("2010-12")
JOBLESS = pd.Series(6 + RNG.normal(0, 0.2, 200).cumsum(), range(FIRST, FIRST + 200))
FLOWS = pd.DataFrame(
    [
        (issuer, months.end(month), size, size * (level + 0.03 * np.sin(month / 9) + RNG.normal(0, 0.01)))
        for issuer, size, level in [("a", 100.0, 0.1), ("b", 300.0, 0.25)]
        for month in range(END - 105, END + 1, 3)
    ],
    columns=["issuer", "quarter_end", "charge_offs", "recoveries"],
)
SETTINGS, NINETY = RecoveryModelSettings(), DefaultDefinition(days=90)
RATES = quarterly_rates(FLOWS, JOBLESS, SETTINGS)


def quarter_mean(end, series=JOBLESS):
    return (series[end] + series[end - 1] + series[end - 2]) / 3


def lgd(number=4, rates=RATES, **settings):
    recovery = fit_specification(rates, number, SETTINGS).model
    return combine(None, recovery, rates, LgdSettings(charge_off_share=0.5, **settings), NINETY)


@pytest.mark.parametrize("weights", ["charge_offs", "equal"])
@pytest.mark.parametrize("errors", ["classical", "quarter"])
@pytest.mark.parametrize("number", SPECIFICATIONS)
def test_a_specification_equals_a_plain_regression(number, errors, weights):
    rows = FLOWS.assign(
        rate=FLOWS["recoveries"] / FLOWS["charge_offs"], m=FLOWS["quarter_end"].map(months.index)
    )
    rows[LAGGED], rows[LEVEL] = rows.groupby("issuer")["rate"].shift(), (rows["m"] - 3).map(quarter_mean)
    rows[CHANGE] = rows[LEVEL] - (rows["m"] - 6).map(quarter_mean)
    rows, terms = rows.dropna(), SPECIFICATIONS[number]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows["m"]}} if errors == "quarter" else {}
    sizes = rows["charge_offs"] if weights == "charge_offs" else 1.0
    plain = smf.wls(f"rate ~ issuer + {' + '.join(terms)}", rows, weights=sizes).fit(**options)
    fit = fit_specification(RATES, number, RecoveryModelSettings(errors=errors, weights=weights))
    found, gap = fit.coefficients.set_index("term"), plain.params["issuer[T.b]"]
    np.testing.assert_allclose(
        found.loc[terms, ["coef", "std_err"]].T, [plain.params[terms], plain.bse[terms]]
    )
    assert found.loc["Intercept", "coef"] == pytest.approx(plain.params["Intercept"] + 0.75 * gap)
    assert found.loc["issuer[b]", "coef"] == pytest.approx(0.25 * gap)
    assert fit.summary["r_squared"] == pytest.approx(plain.rsquared)


def test_lags_follow_the_calendar_and_bad_flows_are_named():
    flows = FLOWS.head(12).copy()
    flows.loc[1, "recoveries"], flows.loc[3, "recoveries"], flows.loc[4, "charge_offs"] = np.nan, -1, 0
    flows.loc[6, "recoveries"] = 0
    settings = RecoveryModelSettings(exclude=[{"start": "2004-11", "end": "2004-11"}])
    rates = quarterly_rates(flows.drop(8), JOBLESS, settings)
    unlagged = "no rate the quarter before"
    assert rates["status"].tolist() == [
        unlagged,
        "unknown flow",
        unlagged,
        "negative flow",
        "no charge-offs",
        unlagged,
        "usable",
        "usable",
        unlagged,
        "usable",
        "outside the fit window or excluded",
    ]
    assert averages(rates, settings)["quarters"].item() == 7


@pytest.mark.parametrize("origin", [END - 12, END - 1, END, END + 14])
def test_paths_equal_a_plain_loop_and_stay_within_bounds(origin):
    model = LgdModel.from_json(lgd().to_json())
    slopes, last = model.recovery.slopes, origin // 3 * 3
    shocks = [JOBLESS + jump * (JOBLESS.index > origin) for jump in (0, 5000, -5000)]
    given = np.array([series.loc[origin - HISTORY_MONTHS + 1 :] for series in shocks])
    found = model.recovery_path(given[None], origin - HISTORY_MONTHS + 1, origin, 6)[0]
    for series, path in zip(shocks, found, strict=True):
        expected = np.zeros(6)
        for name, weight in [("a", 0.25), ("b", 0.75)]:
            start, own = min(last, END), []
            rate = RATES.set_index(["issuer", "month"])["rate"][name, start]
            for end in range(start + 3, last + 19, 3):
                level, before = quarter_mean(end - 3, series), quarter_mean(end - 6, series)
                rate = model.recovery.issuers[name].intercept + slopes[LAGGED] * rate
                rate = min(max(rate + slopes[LEVEL] * level + slopes[CHANGE] * (level - before), 0), 1)
                own.append(rate)
            expected += weight * np.array(own[-6:])
        np.testing.assert_allclose(path, expected)
    assert (found.min(), found.max()) == (0, 1)


def test_far_from_the_data_a_path_starts_at_the_steady_state():
    model = lgd(2)
    slopes, issuers = model.recovery.slopes, model.recovery.issuers.values()
    steady = sum(i.weight * (i.intercept + 6 * slopes[LEVEL]) for i in issuers) / (1 - slopes[LAGGED])
    np.testing.assert_allclose(model.recovery_path(np.full(60, 6.0), END + 100, END + 120, 4), steady)


def test_a_step_averages_the_quarters_of_its_months():
    model = lgd(1)
    a, b, c = model.recovery_path(None, 0, END - 1, 3)
    np.testing.assert_allclose(model.step_lgd(None, 0, END - 1, 1, 5), 0.5 * (1 - np.array([a, b, b, b, c])))
    assert model.step_lgd(None, 0, END - 1, 6, 1) == pytest.approx(0.5 * (1 - (a + 3 * b + 2 * c) / 6))
    assert model.step_lgd(np.ones((7, 2, 9)), 0, END, 6, 3).shape == (7, 2, 3)


def test_missing_unemployment_is_named(caplog):
    with pytest.raises(DataError, match="for 2010-07 to 2010-09"):
        lgd().recovery_path(np.ones(60), END - 2, END, 4)
    with pytest.raises(DataError, match="needs a path"):
        lgd().recovery_path(None, END, END, 4)
    rates = quarterly_rates(FLOWS, None, SETTINGS)
    assert not fit_in_use(rates, SETTINGS).model.uses_unemployment
    assert "Specification 1 is used" in caplog.text
    with pytest.raises(DataError, match=r"national macro\.unemployment"):
        fit_in_use(rates, RecoveryModelSettings(specification=3))
    with pytest.raises(DataError, match="constant"):
        fit_specification(quarterly_rates(FLOWS, JOBLESS * 0 + 5.1, SETTINGS), 3, SETTINGS)


def test_a_non_stationary_fit_is_reported_and_not_projected(caplog):
    rates = quarterly_rates(FLOWS.head(20).assign(recoveries=1.2 ** np.arange(20)), None, SETTINGS)
    warn_of_doubts(fit_in_use(rates, SETTINGS), rates)
    assert "not stationary: the coefficient on its lagged rate is 1.200" in caplog.text
    with pytest.raises(DataError, match="not stationary"):
        lgd(1, rates).step_lgd(None, 0, END, 6, 2)


def test_the_forecast_of_the_last_year_does_not_read_it():
    changed = FLOWS.assign(recoveries=FLOWS["recoveries"].mask(RATES["month"] > END - 12, 1.0))
    one, other = (
        backtest_recovery(f, JOBLESS, 3, SETTINGS).tables["recovery_backtest"] for f in (FLOWS, changed)
    )
    assert len(one) == 8
    pd.testing.assert_frame_equal(one.drop(columns="actual_rate"), other.drop(columns="actual_rate"))


def test_the_downturn_is_the_worst_year_and_never_better_than_the_long_run():
    recovered = RATES.groupby("month")["recoveries"].sum().to_numpy()
    model = lgd()
    assert model.long_run_lgd == pytest.approx(0.5 * (1 - recovered.mean() / 400))
    assert model.downturn_lgd == pytest.approx(
        0.5 * (1 - np.convolve(recovered, np.ones(4), "valid").min() / 1600)
    )
    best = months.label(RATES["month"][recovered.argmax()])
    assert lgd(downturn={"start": best, "end": best}).downturn_lgd == model.long_run_lgd


def test_without_data_the_configured_value_is_used(caplog):
    model = combine(None, None, None, LgdSettings(value=0.8), NINETY)
    np.testing.assert_allclose(model.step_lgd(None, 0, END, 6, 3), [0.8] * 3)
    assert model.downturn_lgd == model.long_run_lgd == pytest.approx(0.8)
    assert "from default count as losses. Set models.lgd.charge_off_share" in caplog.text


def test_models_with_different_definitions_are_refused():
    same, other = SavedModel(definition=NINETY), SavedModel(definition=DefaultDefinition(days=180))
    with pytest.raises(DataError, match=r"LgdModel .* 90 days .* SavedModel .* 180 days"):
        require_same_definition(same, lgd(), other)


def test_tidy_lists_the_figures_and_the_slopes_of_each_part():
    plain = combine(None, None, None, LgdSettings(value=0.8, charge_off_share=0.5), NINETY)
    assert plain.tidy().set_index("term")["coef"].to_dict() == pytest.approx(
        {"charge_off_share": 0.5, "long_run_recovery": 0.2, "long_run_lgd": 0.4}
        | {"downturn_share": 0.5, "downturn_recovery": 0.2, "downturn_lgd": 0.4}
    )
    recovery = fit_specification(RATES, 3, SETTINGS).model
    cures = Cures(
        series="u", share=0.3, slopes={"u": -0.1}, std_errors={"u": 0.02}, means={"u": 5}, saving=0.5
    )
    table = plain.model_copy(update={"recovery": recovery, "cures": cures}).tidy()
    assert list(table) == ["part", "term", "coef", "std_err"]
    assert table["part"].tolist() == ["lgd"] * 6 + ["recovery"] * 2 + ["cures"]
    assert table[6:8].set_index("term")["coef"].to_dict() == recovery.slopes
    assert table.iloc[-1].tolist() == ["cures", "u", -0.1, 0.02]
