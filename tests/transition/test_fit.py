from datetime import date

import numpy as np
import pandas as pd
import pytest

from cardrisk.errors import ConfigError
from cardrisk.panels.settings import PanelSettings
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.model import TransitionModel
from cardrisk.transition.settings import TransitionSettings

PANEL = PanelSettings(first_vintage=2005)


@pytest.fixture(scope="module")
def rows(demo_table):
    return demo_table("transitions").toPandas().astype({"as_of": str})


def rate(rows, state="default", weight="weight"):
    return np.average(rows["to_state"] == state, weights=rows[weight])


@pytest.mark.parametrize(
    ("preset", "term"), [("spec2", "unemployment:score_band[T.over 700]"), ("region_effects", "region[T.")]
)
def test_presets_add_their_terms(demo_table, preset, term):
    table = fit_transitions(demo_table("transitions"), TransitionSettings(preset=preset), PANEL).tidy()
    assert table["term"].str.startswith(term).any()
    assert np.isfinite(table[["coef", "std_err", "odds_ratio", "t_value"]]).all(axis=None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "region_effects"}, "needs region"),
        ({"formula": "end_balance"}, "an outcome, not a driver"),
        ({"formula": "scor_band"}, "Did you mean 'score_band'"),
    ],
)
def test_what_cannot_be_fitted_is_named(demo_table, settings, message):
    with pytest.raises(ConfigError, match=message):
        fit_transitions(demo_table("transitions").drop("region"), TransitionSettings(**settings), PANEL)


def test_a_newest_vintage_without_defaults_is_merged_and_not_taken_for_safe(spark):
    sizes = {"2005 or earlier": (400, 20), "2006": (300, 12), "2007": (100, 0), "2008": (200, 0)}
    made = [
        (date(2008, 6, 30), "current_low", "default" if k < bad else "current_low", vintage, 1.0)
        for vintage, (size, bad) in sizes.items()
        for k in range(size)
    ]
    frame = spark.createDataFrame(made, ["as_of", "from_state", "to_state", "vintage", "weight"])
    model = fit_transitions(frame, TransitionSettings(formula="vintage"), PANEL)
    scored = pd.DataFrame({"from_state": "current_low", "vintage": [*sizes, "2011"]})
    assert model.probabilities(scored)["default"].tolist() == pytest.approx([20 / 400] + [12 / 600] * 4)
    merged = model.adjustments().query("kind == 'young level'")[["name", "action"]]
    assert merged.to_numpy().tolist() == [[f"vintage[{year}]", "merged with 2006"] for year in (2007, 2008)]


def test_three_states_in_a_window_give_back_the_windows_rates(demo_table, rows):
    window = {"fit_window": {"end": "2009-12"}, "exclude": [{"start": "2007-06", "end": "2007-07"}]}
    model = fit_transitions(
        demo_table("transitions"), TransitionSettings(formula="1", states=3, **window), PANEL
    )
    used = rows[(rows["as_of"] <= "2009-06-30") & ~rows["as_of"].isin(["2006-12-31", "2007-06-30"])]
    predicted = model.probabilities(pd.DataFrame({"from_state": ["current_high", "delinquent"]}))

    assert set(model.tidy()["from_state"]) == {"current", "delinquent"}
    assert predicted.loc[0, "default"] == pytest.approx(rate(used[used["from_state"] != "delinquent"]))
    assert predicted.loc[1, "current_high"] == pytest.approx(
        rate(used.query("from_state == 'delinquent'"), "current_high")
    )


def test_the_backtest_equals_a_refit_without_the_last_year(demo, demo_table, rows):
    past = demo_table("transitions").where("as_of < '2009-12-31'")
    earlier = fit_transitions(past, TransitionSettings(), PANEL)
    whole = TransitionModel.from_json((demo.folder / "models/transition.json").read_text())
    found = demo["transition_backtest"].set_index(["model", "as_of", "from_state"]).sort_index()
    last = rows.query("as_of == '2010-06-30' and from_state == 'current_high'")

    for name, model in (("out_of_time", earlier), ("in_sample", whole)):
        expected = np.average(model.probabilities(last)["default"], weights=last["weight"])
        assert found.loc[(name, "2010-06-30", "current_high"), "expected_rate"] == pytest.approx(expected)
        assert found.loc[(name, "2010-06-30", "current_high"), "actual_rate"] == pytest.approx(rate(last))
    benchmark = rate(rows.query("as_of < '2009-12-31' and from_state == 'current_high'"))
    assert found.loc[("roll_rate", "2010-06-30", "current_high"), "expected_rate"] == pytest.approx(benchmark)
    np.testing.assert_allclose(
        demo["transition_refit_coefficients"]["coef"], earlier.tidy()["coef"], atol=1e-6
    )
    assert set(found.loc["out_of_time"].index.get_level_values("as_of")) == {"2009-12-31", "2010-06-30"}


def test_descriptive_tables_equal_pandas(demo, demo_table, rows):
    rows = rows[rows["as_of"] == "2008-12-31"].assign(
        dollars=lambda r: r["weight"] * r["balance"].clip(lower=0)
    )
    rates = demo["transition_rates"].query("as_of == '2008-12-31' and to_state == 'default'")
    rates = rates.set_index(["segment", "level", "from_status"])
    late = rows.query("from_state == 'delinquent' and lagged_score <= 560")
    assert rates.loc[("all", "all", "all"), "balance_share"] == pytest.approx(rate(rows, weight="dollars"))
    assert rates.loc[("lagged_score_band", "up to 560", "delinquent"), "account_share"] == pytest.approx(
        rate(late)
    )
    curve = demo["vintage_curves"].query("vintage == '2007' and as_of == '2008-12-31'").iloc[0]
    assert (curve["step"], curve["default_rate"]) == pytest.approx((4, rate(rows.query("vintage == '2007'"))))

    book = (
        demo_table("snapshots")
        .where("as_of = '2008-12-31' and state not in ('default', 'closed')")
        .toPandas()
    )
    summary = (
        demo["portfolio_summary"].query("as_of == '2008-12-31'").set_index(["measure", "level"])["value"]
    )
    assert summary["mean balance", "all"] == pytest.approx(book["balance"].mean())
    assert summary["share by score_band", "over 700"] == pytest.approx((book["score"] > 700).mean())
    new = demo["originations"].query("as_of == '2008-12-31' and segment == 'all'")
    assert new["accounts"].item() == (book["opened_on"].astype(str) > "2008-06-30").sum()


@pytest.mark.parametrize(("states", "warns"), [(4, True), (3, False)])
def test_a_state_without_a_default_is_not_silently_safe(spark, caplog, states, warns):
    moves = [("current_low", "default")] * 20 + [("current_low", "current_low")] * 80
    made = [(date(2008, 6, 30), *move, 1.0) for move in moves + [("current_high", "current_low")] * 7]
    frame = spark.createDataFrame(made, ["as_of", "from_state", "to_state", "weight"])
    fit_transitions(frame, TransitionSettings(formula="1", states=states), PANEL)
    assert ("current high: none of its 7 rows defaults" in caplog.text) == warns
