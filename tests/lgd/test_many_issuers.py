"""Recoveries of a few large banks and hundreds of tiny ones, against statsmodels and plain sums."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import cardrisk
from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.recoveries.read import read_recoveries
from cardrisk.ingest.recoveries.settings import RecoverySettings
from cardrisk.lgd.backtest import backtest
from cardrisk.lgd.recovery.backtest import backtest_recovery
from cardrisk.lgd.recovery.fit import fit_recovery, fit_specification
from cardrisk.lgd.recovery.model import LAGGED, RecoveryModel
from cardrisk.lgd.recovery.pooling import POOL, pooled
from cardrisk.lgd.recovery.rates import quarterly_rates
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.report.models.recovery import recovery

ENDS = pd.date_range("2005-01", periods=32, freq="QE").date
AMOUNTS = ["charge_offs", "recoveries"]


def banks():
    """The large banks' rates persist at 0.6. One tiny bank is winding down, so its rate explodes."""
    rng, rows = np.random.default_rng(1), []
    for bank, size in enumerate([9e6, 5e6, 2e6, 1e6]):
        rate = 0.15
        for end in ENDS:
            rate = 0.05 + 0.005 * bank + 0.6 * rate + rng.normal(0, 0.01)
            rows.append((f"large {bank}", end, lost := size * rng.uniform(0.9, 1.1), lost * rate))
    for bank in range(200):
        for end in ENDS[rng.random(32) > 0.1]:
            lost = rng.choice([0, -2, 1, 10, 60], p=[0.15, 0.03, 0.22, 0.3, 0.3])
            rows.append((f"tiny {bank}", end, lost, rng.poisson(1 + bank % 30) - (rng.random() < 0.03) * 9))
    rows += [("winding down", end, 1000 / 1.4**i, 50) for i, end in enumerate(ENDS)]
    return pd.DataFrame(rows, columns=["issuer", "quarter_end", *AMOUNTS])


BANKS = banks()


def plain_fit(flows, weighted=True):
    rows = flows.assign(m=flows["quarter_end"].map(months.index)).query("charge_offs > 0 and recoveries >= 0")
    rows = rows.assign(rate=rows["recoveries"] / rows["charge_offs"])
    rows = rows.merge(rows[["issuer", "m"]].assign(m=rows["m"] + 3, lag=rows["rate"]))
    weights = rows.groupby("issuer")["charge_offs"].transform("sum") if weighted else 1.0
    return smf.wls("rate ~ issuer + lag", rows, weights=weights).fit()


def summed(flows):
    issuer = flows["issuer"].where(flows["issuer"].str.startswith("large"), POOL)
    return flows.groupby([issuer, "quarter_end"])[AMOUNTS].sum().reset_index()


@pytest.mark.parametrize(
    ("keys", "flows", "weighted"),
    [({}, summed(BANKS), True), ({"pool_below": 0}, BANKS, True), ({"weights": "equal"}, BANKS, False)],
)
@pytest.mark.slow
def test_the_fit_equals_weighted_least_squares(keys, flows, weighted):
    settings, plain = RecoveryModelSettings(**keys), plain_fit(flows, weighted)
    fit = fit_specification(quarterly_rates(pooled(BANKS, settings), None, settings), 1, settings)
    found = fit.coefficients.set_index("term").loc[LAGGED]
    assert [found["coef"], found["std_err"]] == pytest.approx([plain.params["lag"], plain.bse["lag"]])
    assert fit.summary["r_squared"] == pytest.approx(plain.rsquared)
    assert fit.model.issuers["large 0"].intercept == pytest.approx(plain.params["Intercept"])
    # Weights alone do not tame a rate of 1,000: the pool does.
    assert fit.model.stationary == (not keys)


def test_a_run_warns_once_for_each_kind_of_fault_and_projects(tmp_path):
    BANKS.to_csv(tmp_path / "banks.csv", index=False)
    config = {"output": str(tmp_path / "out"), "recoveries": str(tmp_path / "banks.csv")}
    results = cardrisk.run(config | {"models": {"recovery": {"specification": 1}}}, "validate")
    warnings = results["notes"].query("level == 'warning'")["text"]
    assert [warnings.str.contains(kind).sum() for kind in ("unknown", "negative", "more recov")] == [1, 1, 1]
    assert len(warnings) == 3
    assert warnings.str.len().max() < 300
    model = RecoveryModel.from_json((results.folder / "models" / "recovery.json").read_text())
    assert model.slopes[LAGGED] == pytest.approx(plain_fit(summed(BANKS)).params["lag"])
    assert model.path(None, 0, months.index(ENDS[-1]), 40)[-1] == pytest.approx(0.135, abs=0.01)
    assert (results["recovery_issuers"]["fitted_as"] == POOL).sum() == 201
    assert "201 thin issuers" in str(list(recovery(results)))

    test, earlier = results["recovery_backtest"], summed(BANKS[BANKS["quarter_end"] <= ENDS[-5]])
    sizes = earlier[earlier["quarter_end"] > ENDS[0]].groupby("issuer")["charge_offs"].sum()
    weights, plain = test["issuer"].map(sizes), plain_fit(earlier)
    first = test.query("issuer == 'large 0'").iloc[0]
    assert first["expected_rate"] == pytest.approx(
        plain.params["Intercept"] + plain.params["lag"] * first["last_rate"]
    )
    squares = (test["expected_rate"] - test["actual_rate"]) ** 2
    errors = results.facts("recovery_backtest")["backtests"]["recovery"]
    assert errors["rmse"] == pytest.approx(((weights * squares).sum() / weights.sum()) ** 0.5)
    actual = backtest(None, [], LgdSettings(), 12, test).tables["lgd_backtest"]["actual"].item()
    assert actual == pytest.approx((weights * test["actual_rate"]).sum() / weights.sum())


def test_the_last_year_does_not_decide_who_is_pooled():
    grown = BANKS["charge_offs"].mask((BANKS["issuer"] == "tiny 0") & (BANKS["quarter_end"] > ENDS[-5]), 1e8)
    one, other = (
        backtest_recovery(flows, None, 1, RecoveryModelSettings())
        .tables["recovery_backtest"]
        .drop(columns="actual_rate")
        for flows in (BANKS, BANKS.assign(charge_offs=grown))
    )
    pd.testing.assert_frame_equal(one, other)


def test_tiny_banks_do_not_hide_year_to_date_amounts(tmp_path):
    years = BANKS["quarter_end"].map(lambda day: day.year)
    BANKS.assign(**BANKS.groupby(["issuer", years])[AMOUNTS].cumsum()).to_csv(tmp_path / "y.csv", index=False)
    with pytest.raises(DataError, match="like year-to-date"):
        read_recoveries(RecoverySettings(path=tmp_path / "y.csv"))


@pytest.mark.parametrize(
    ("flows", "reason"),
    [(BANKS.head(5), "needs 8 quarters"), (BANKS.tail(32).head(10), "not stationary")],
)
def test_one_rate_stands_in_for_a_regression(flows, reason, caplog):
    settings = RecoveryModelSettings()
    rates = quarterly_rates(flows, None, settings)
    model = fit_recovery(rates, None, settings, or_constant=True).in_use.model
    ratio = flows["recoveries"].sum() / flows["charge_offs"].sum()
    np.testing.assert_allclose(model.path(None, 0, months.index(ENDS[9]), 3), [ratio] * 3)
    assert reason in caplog.text
    with pytest.raises(DataError, match="specification 3 needs"):
        fit_recovery(rates, None, RecoveryModelSettings(specification=3), or_constant=True)
