"""`stress.anchor` and `stress.method`, on a small issuer with four calm years behind it."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import industry, months
from cardrisk.errors import ConfigError, DataError
from issuer import Issuer


@pytest.fixture(scope="module")
def config(spark, tmp_path_factory):
    settings = Issuer(2500, "2016-01", "2019-12", seed=0).write(tmp_path_factory.mktemp("issuer"))
    settings["stress"] |= {"reverse_loss_rates": [0.1], "paths": {"draws": 128}}
    return settings | {"ifrs9": {}, "allowance": {"min_defaults": 5}}


def warned(results, text):
    return results["notes"].query("level == 'warning'")["text"].str.contains(text).any()


def anchor_file(config, power):
    rates = industry.charge_off_rates()
    quarters = [f"{(month - 1) // 12}Q{(month - 1) % 12 // 3 + 1}" for month in rates.index]
    file = config["output"].parent / f"losses {power}.csv"
    pd.DataFrame({"quarter": quarters, "rate": rates.to_numpy() ** power}).to_csv(file, index=False)
    return f"stress.anchor.path={file}"


def long_unemployment(config, higher=0.0):
    rate, file = industry.unemployment() + higher, config["output"].parent / f"long {higher}.csv"
    pd.DataFrame({"date": rate.index.map(months.end), "unemployment": rate}).to_csv(file, index=False)
    return f"macro.unemployment={file}"


def test_calm_years_borrow_the_industrys_response_up_to_their_own_end(config):
    results = cardrisk.run(config, "losses")
    rows, losses = results["macro_response"], results["scenario_summary"]["charge_offs"]
    assert list(rows)[:6] == ["term", "own", "own_std_err", "anchor", "used", "weight_on_anchor"]
    assert rows["term"].tolist() == ["unemployment", "unemployment_change"]
    weight = rows["anchor_std_err"] ** -2 / (rows["anchor_std_err"] ** -2 + rows["own_std_err"] ** -2)
    np.testing.assert_allclose(rows["weight_on_anchor"], weight)
    np.testing.assert_allclose(rows["used"], weight * rows["anchor"] + (1 - weight) * rows["own"])
    assert weight.min() > 0.85
    assert results.facts("calibration")["anchor"]["quarters"] == ["1985-03", "2019-12"]
    assert 1.7 < losses[1] / losses[0] < 2.4
    assert not warned(results, "stress.anchor")


def test_a_file_anchors_every_figure_and_leaves_the_papers_coefficients_alone(config):
    found = []
    for power in (1, 1.5):
        for step in ("losses", "reverse_stress", "path_monte_carlo", "allowance", "ifrs9"):
            results = cardrisk.run(config, step, [long_unemployment(config), anchor_file(config, power)])
        found.append({name: results[name] for name in results.names})
    same, steeper = found
    np.testing.assert_allclose(steeper["macro_response"]["anchor"], 1.5 * same["macro_response"]["anchor"])
    assert same["macro_response"]["anchor"].iloc[1] == pytest.approx(0.25, abs=0.01)
    pd.testing.assert_frame_equal(same["transition_coefficients"], steeper["transition_coefficients"])
    for name, column in (
        ("scenario_summary", "net_loss"),
        ("allowance", "allowance"),
        ("ifrs9_totals", "ecl"),
    ):
        low, high = (own[name].set_index("scenario")[column] for own in found)
        assert high["severe"] / high["baseline"] > 1.04 * low["severe"] / low["baseline"], name
    assert (
        steeper["reverse_stress"]["unemployment_peak"].item()
        < same["reverse_stress"]["unemployment_peak"].item()
    )
    low, high = (own["net_loss_distribution"].eval("var / median").iloc[-1] for own in found)
    assert high > 1.04 * low


def test_a_worse_outlook_puts_more_of_the_book_in_stage_2(config):
    results = cardrisk.run(config, "ifrs9", ["allowance.weights={baseline: 0.5, severe: 0.5}"])
    balances = results["ifrs9"].pivot(index="scenario", columns="stage", values="balance")
    assert balances.loc["baseline", 2] < balances.loc["weighted", 2] < balances.loc["severe", 2]
    np.testing.assert_allclose(balances.sum(axis=1), results["book_cells"]["balance"].sum())
    moved = results["ifrs9_moves"].groupby("to_stage")["balance"].sum()
    np.testing.assert_allclose(moved, balances.loc["weighted"])
    *scenarios, booked = results["ifrs9_totals"]["ecl"]
    assert booked == pytest.approx(np.mean(scenarios))


def test_another_countrys_unemployment_borrows_nothing_unless_asked(config):
    abroad = long_unemployment(config, higher=1.5)
    results = cardrisk.run(config, "calibration", [abroad])
    assert warned(results, "cannot tell.*stress.anchor")
    assert results["macro_response"]["anchor"].isna().all()
    assert (results["macro_response"]["weight_on_anchor"] == 0).all()
    results = cardrisk.run(config, "calibration", [abroad, "stress.anchor=industry"])
    assert results["macro_response"]["weight_on_anchor"].min() > 0.85
    assert not warned(results, "stress.anchor")


def test_no_anchor_gives_the_books_own_response_and_a_warning(config):
    results = cardrisk.run(config, "losses", ["stress.anchor=none"])
    rows = results["macro_response"]
    np.testing.assert_allclose(rows["used"], [max(rows["own"][0], 0), rows["own"][1]])
    assert warned(results, "cannot tell.*stress.anchor is none")


def test_an_anchor_that_cannot_serve_is_refused(config):
    with pytest.raises(DataError, match=r"stress\.anchor: .*losses 1\.csv has 23 usable quarters"):
        cardrisk.run(config, "calibration", [anchor_file(config, 1)])
    with pytest.raises(cardrisk.CardriskError, match=r"stress\.anchor.*absent\.csv"):
        cardrisk.run(config, "calibration", ["stress.anchor.path=absent.csv"])
    with pytest.raises(ConfigError, match="paper borrows nothing"):
        cardrisk.run(config, "calibration", ["stress.anchor=industry", "stress.method=paper"])
    with pytest.raises(ConfigError, match=r"stress\.anchor.*industry"):
        cardrisk.run(config, "calibration", ["stress.anchor=industri"])


def test_a_column_that_the_projection_holds_still_is_named(config):
    formula = "models.transition.formula=score_band + apr"
    results = cardrisk.run(config, "calibration", [formula])
    assert warned(results, "holds apr at today's values")
    assert "macro_response" not in results


def test_a_rise_far_beyond_the_anchors_history_gets_a_warning(config):
    assert not warned(cardrisk.run(config, "scenarios"), "outside the range")
    surge = ["stress.scenarios.surge={shock: {unemployment: {rise: 10, months: 3}}}"]
    assert warned(
        cardrisk.run(config, "scenarios", surge), "under surge rest on an economy outside the range"
    )


def test_a_level_that_is_years_old_gets_a_warning(config):
    results = cardrisk.run(config, "calibration", ["models.transition.fit_window.end=2017-12"])
    assert warned(results, "periods that end in 2017-06, 2017-12.*check that today's level")
