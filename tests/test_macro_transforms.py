"""Each macro transform against a plain pandas version, and formulas that name them from fit to score."""

import json

import numpy as np
import pandas as pd
import pytest

import cardrisk
import small_bank
from cardrisk import months, words
from cardrisk.errors import ConfigError, DataError
from cardrisk.macro import Lags, Macro
from cardrisk.macro_transforms import TRANSFORMS, drivers_among
from cardrisk.scenarios.paths import Paths
from cardrisk.simulation.default_rate.history import macro_history
from cardrisk.simulation.settings import MonteCarloSettings

#: For each transform, a driver of the series `x` and its values by the month in which it is read.
PLAIN = {
    "x": lambda x: x,
    "x_change": lambda x: x.diff(12),
    "x__lag7": lambda x: x.shift(7),
    "x__mean12": lambda x: x.rolling(12).mean(),
    "x__log": np.log,
}
FIRST, REGIONS = months.index("2000-01"), ["east", ""]
TABLE = pd.DataFrame(np.random.default_rng(0).uniform(3, 9, (150, 2)), range(FIRST, FIRST + 150), REGIONS)
MACRO, ENDS = Macro({"x": TABLE}), FIRST + np.arange(61, 90)


def test_every_transform_has_a_plain_version():
    assert {driver.transform for driver in drivers_among(PLAIN, ["x"]).values()} == set(TRANSFORMS)


@pytest.mark.parametrize("name", PLAIN)
def test_history_paths_and_simulations_agree_with_pandas(name):
    plain = PLAIN[name](TABLE)
    expected = plain.shift(3 if MACRO.among([name])[name].transform.is_change else 6).loc[ENDS].to_numpy().T
    np.testing.assert_allclose(MACRO.drivers(REGIONS, ENDS, Lags(), [name])[name], expected.ravel())
    one = Paths.of(MACRO, REGIONS, ENDS[0] - 1, ENDS[-1])
    np.testing.assert_allclose(
        Paths.side_by_side([one] * 3).driver(name, REGIONS, ENDS, Lags()), [expected] * 3
    )
    history = macro_history(MACRO, [name], REGIONS, FIRST + 149, MonteCarloSettings())
    np.testing.assert_allclose(history.table, plain.dropna())


def test_a_driver_has_words():
    said = [words.name(f"house_prices{ending}") for ending in ("_change", "__lag1", "__mean12", "__log")]
    assert said == [
        "house prices change",
        "house prices, 1-month lag",
        "house prices, 12-month mean",
        "log of house prices",
    ]


def test_a_series_keeps_its_name_and_other_columns_are_no_drivers():
    found = drivers_among(["x__log", "x__log_change", "x__lag", "x__lag0", "balance__lag3"], ["x", "x__log"])
    assert {name: driver.series for name, driver in found.items()} == {
        "x__log": "x__log",
        "x__log_change": "x__log",
    }


def test_the_longest_lag_fits_in_a_path_and_a_longer_one_is_refused():
    paths = Paths.of(MACRO, REGIONS, ENDS[0], ENDS[-1])
    assert paths.driver("x__lag18", [""], ENDS, Lags())[0, 0, 0] == TABLE.loc[ENDS[0] - 24, ""]
    with pytest.raises(ConfigError, match=r"x__lag19 looks back 19 months, .* at most 18"):
        MACRO.among(["x__lag19"])


def test_the_months_that_a_mean_lacks_are_named():
    with pytest.raises(DataError, match=r"macro\.x has no value for 1999-08 to 1999-12"):
        MACRO.drivers([""], [FIRST + 12], Lags(), ["x__mean12"])


def test_the_log_of_a_series_that_is_not_positive_is_refused():
    with pytest.raises(DataError, match=r"x__log is undefined for some values of macro\.x"):
        Macro({"x": TABLE - 6}).drivers([""], ENDS, Lags(), ["x__log"])


def test_formulas_that_name_transforms_are_fitted_projected_and_scored(spark, tmp_path):
    rows, rates = small_bank.tradelines(1500, "2007-01", "2011-12"), small_bank.unemployment()
    formula = "utilization + unemployment__mean12 + unemployment__lag9"
    config = small_bank.config(
        tmp_path,
        rows,
        rates,
        models={
            "transition": {"formula": formula},
            "balance_ratio": {"formula": "unemployment__log"},
            "hazard": {"macro": "unemployment__mean3"},
            "exposure": {"enabled": False},
        },
        stress={"method": "paper", "monte_carlo": {"draws": 1000}},
        score={"alias": "challenger"},
    )
    for step in ("fit", "hazard_forecast", "default_monte_carlo", "losses", "score"):
        results = cardrisk.run(config, step)
    rate = rates.set_index(rates["date"].map(months.index))["value"]
    year_mean, quarter_mean = rate.rolling(12).mean(), rate.rolling(3).mean()
    book = months.index("2011-12")

    ranges = results["scenario_ranges"].set_index(["scenario", "driver"])
    fitted = year_mean.loc[months.index("2007-06") : book - 6 : 6]
    assert ranges.loc[("baseline", "unemployment__mean12"), "fitted_high"] == pytest.approx(fitted.max())
    stressed = ranges.loc[("unemployment_up_4_points", "unemployment__mean12")]
    assert stressed["high"] > rate[book] + 3
    calm, recession = results["scenario_summary"]["cumulative_default_rate"]
    assert recession > 1.05 * calm
    assert results["hazard_forecast_drivers"]["unemployment__mean3"].iloc[0] == pytest.approx(
        quarter_mean[book - 2]
    )

    model, today = cardrisk.load_model(results.folder / "models/transition.json"), rows["as_of"].max()
    scores = spark.read.format("delta").load(str(results.folder / "tables/scores")).toPandas()
    accounts = rows[rows["as_of"] == today].merge(
        scores.loc[scores["state"] != "default", ["account_id", "pd"]]
    )
    given = accounts.assign(unemployment__mean12=year_mean[book], unemployment__lag9=rate[book - 9])
    np.testing.assert_allclose(model.predict(given.drop(columns="pd"))["pd"], accounts["pd"], rtol=1e-9)

    # The default method holds every driver of unemployment, and puts its own response in their place.
    results = cardrisk.run(config | {"stress": {}}, "losses")
    held = json.loads((results.folder / "models/calibration.json").read_text())["held"]
    assert held["unemployment__mean12"] == pytest.approx(fitted.mean())
    assert "unemployment__lag9" in held


def test_a_tradeline_column_that_is_named_like_a_transform_stays_a_column():
    formula = "models.transition.formula=x_lag6 + x_log + x__lag6"
    config = cardrisk.Config.load(
        {"output": "out", "tradelines": {"path": "t.csv"}, "macro": {"x": "x.csv"}}, [formula]
    )
    assert (config.extra_columns(), config.further_macro_drivers()) == (["x_lag6", "x_log"], ["x__lag6"])
