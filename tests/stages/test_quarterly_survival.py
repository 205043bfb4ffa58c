"""A quarterly panel of event flags, through the pipeline, against statsmodels on a panel built in plain Python."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import cardrisk
from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.hazard.forecast import check_inputs
from cardrisk.hazard.model import HazardModel
from cardrisk.registry import scorers

FIRST, QUARTERS = months.index("2015-03"), 20
LAST = FIRST + 3 * (QUARTERS - 1)
JOBLESS = {month: 6 + 2 * np.sin(month / 7) for month in range(FIRST - 150, LAST + 1)}
TERMS = {
    "duration": "log(duration)",
    "application": "1",
    "behaviour": "lagged_balance",
    "macro": "unemployment",
}


def tradelines():
    rng, rows = np.random.default_rng(0), []
    for account in range(900):
        entry = FIRST + 3 * int(rng.integers(0, 14))
        opened = months.end(entry - int(rng.integers(0, 8)))
        for month in range(entry, LAST + 1, 3):
            bad = month > entry and rng.random() < expit(-5 + 0.3 * JOBLESS[month - 3])
            gone = month > entry and not bad and rng.random() < 0.03
            if rng.random() > 0.02:
                rows.append(
                    (f"a{account}", months.end(month), opened, rng.integers(1, 9), int(bad), int(gone))
                )
            if bad or gone:
                break
    return pd.DataFrame(
        rows, columns=["account_id", "as_of", "opened_on", "balance", "defaulted", "paid_off"]
    )


def histories(rows):
    for _, own in rows.groupby("account_id"):
        seen = {months.index(row.as_of): row for row in own.itertuples()}
        yield seen, months.index(own["opened_on"].iloc[0]) if "opened_on" in own else min(seen)


def terms(seen, start, month, longest=np.inf):
    quarters, then = (month - 1) // 3 - (start - 1) // 3, seen.get(month - 6)
    return [1, np.log(min(quarters, longest)), then is None, then.balance if then else 0, JOBLESS[month - 3]]


@pytest.mark.parametrize("dated", [True, False])
def test_the_fit_the_forecast_and_the_simulation_are_in_quarters(spark, tmp_path, dated):
    rows = tradelines().drop(columns=[] if dated else ["opened_on"])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    series = pd.Series(JOBLESS, name="value").rename(months.end).rename_axis("date")
    series.to_csv(tmp_path / "jobless.csv")
    hazard = TERMS | {"lag": 6, "test_share": 0, "observation_date": months.label(LAST)}
    config = {
        "output": str(tmp_path / "out"),
        "tradelines": {"path": str(tmp_path / "rows.csv")},
        "macro": {"unemployment": {"path": str(tmp_path / "jobless.csv")}},
        "models": {"hazard": hazard},
        "registry": {"enabled": False},
    }
    results = cardrisk.run(config, "hazard_forecast")
    model = HazardModel.from_json((tmp_path / "out/models/hazard.json").read_text())
    assert (model.layout.period_months, model.definition.rule) == (3, "every_3_months")

    at_risk = [(seen, start, m) for seen, start in histories(rows) for m in seen if m - 3 in seen]
    x = np.array([terms(*row) for row in at_risk], float)
    plain = sm.Logit([seen[m].defaulted for seen, _, m in at_risk], x).fit(disp=0, tol=1e-12)
    fitted = model.tidy().query("model == @model.main").set_index("term")
    names = ["Intercept", "log(duration)", "behaviour_missing", "lagged_balance", "unemployment"]
    np.testing.assert_allclose(fitted.loc[names, "coef"], plain.params, atol=1e-7)
    np.testing.assert_allclose(fitted.loc[names, "std_err"], plain.bse, rtol=1e-6)

    live = [
        (s, start) for s, start in histories(rows) if LAST in s and not s[LAST].defaulted + s[LAST].paid_off
    ]
    longest = np.inf if dated else np.exp(x[:, 1].max())
    ahead = np.array([terms(seen, start, LAST + 3, longest) for seen, start in live], float)
    hazards, forecast = expit(ahead @ plain.params), results["hazard_forecast"]
    assert list(forecast["months_ahead"]) == [3, 6]
    assert forecast["hazard"].iloc[0] == pytest.approx(hazards.mean(), rel=1e-6)

    raw = pd.DataFrame(ahead[:, 2:], columns=names[2:]).assign(as_of=months.end(LAST + 3))
    raw["lagged_balance"] = raw["lagged_balance"].mask(raw["behaviour_missing"] == 1)
    raw["opened_on" if dated else "first_seen"] = [months.end(start) for _, start in live]
    np.testing.assert_allclose(scorers.predict(model, raw)["pd"], hazards, rtol=1e-6)
    with pytest.raises(DataError, match="is quarterly, and the data is reported every 1 month"):
        check_inputs(model, [], [1, 2, 3], [6])

    if dated:
        config["stress"] = {"monte_carlo": {"draws": 2000, "horizon_months": 3, "levels": [0.95]}}
        simulated = cardrisk.run(config, "default_monte_carlo")["default_rate_distribution"]
        ahead[:, -1] = series.median()
        assert simulated["median"].item() == pytest.approx(expit(ahead @ plain.params).mean(), rel=0.1)
