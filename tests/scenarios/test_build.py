import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from cardrisk import months
from cardrisk.config import Config, StressSettings
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.lgd.recovery.model import CHANGE, LAGGED, LEVEL, RecoveryModel
from cardrisk.macro import Lags, Macro
from cardrisk.runtime.files import from_csv, text_columns, to_csv
from cardrisk.scenarios.build import Builder
from cardrisk.scenarios.ranges import range_table, recovery_reach, transition_reach
from cardrisk.scenarios.regions import Today
from cardrisk.scenarios.shocks import peak_path
from cardrisk.scenarios.tables import paths_from_table, paths_table
from cardrisk.settings_file import load_settings

ORIGIN, NOW, REGIONS = months.index("2010-12"), 24, ["NA", "South"]
SERIES = {
    "unemployment": SeriesSettings(path="-"),
    "house_prices": SeriesSettings(path="-", log=True),
    "interest_rate": SeriesSettings(path="-", scenario_column="3-month Treasury rate"),
}


def economy(last="2010-12"):
    """The regions' elasticities are exactly 1.5 and 0.5. In 2010-12 the nation is at 9, they at 13.5 and 6."""
    index = np.arange(months.index("2000-01"), months.index(last) + 1)
    nation = np.interp(index, [months.index(m) for m in ("2000-01", "2007-12", "2010-06")], [4, 5, 9])
    regions = {"NA": 13.5 * (nation / 9) ** 1.5, "South": 6 * (nation / 9) ** 0.5}
    series = {
        "unemployment": pd.DataFrame({"": nation, **regions}, index),
        "house_prices": pd.DataFrame({"": 100 * 1.002 ** (index - ORIGIN)}, index),
        "interest_rate": pd.DataFrame({"": np.full(len(index), 0.5)}, index),
    }
    return Macro(series, frozenset({"house_prices"}))


def build_all(scenarios, macro=None, origin=ORIGIN, used=("unemployment",)):
    macro = economy() if macro is None else macro
    builder = Builder(macro, SERIES, Today.of(macro, REGIONS, origin, origin + 33), used)
    return builder.all(load_settings(StressSettings, {"scenarios": scenarios}).scenarios)


def build(scenario, **options):
    return build_all({"s": scenario}, **options)["s"]


def rates(scenario, name="unemployment"):
    return scenario.paths.series[name][0]


@pytest.fixture
def csv(tmp_path):
    def write(start, name="scenario.csv", regions=None, **columns):
        rows = pd.DataFrame(columns)
        count = len(rows) // len(regions or [0])
        dates = [months.end(months.index(start) + i) for i in range(count)]
        rows.insert(0, "date", dates * len(regions or [0]))
        if regions:
            rows.insert(1, "region", np.repeat(regions, count))
        rows.to_csv(tmp_path / name, index=False)
        return str(tmp_path / name)

    return write


@pytest.fixture
def fed(data):
    folder = data / "fed-scenarios"
    return {
        "path": str(folder / "2026_Final_Supervisory_Severely_Adverse_Domestic.csv"),
        "history": str(folder / "2026_Final_Historic_Domestic.csv"),
    }


def test_fed_files_keep_their_levels_and_take_lags_from_their_own_history(fed, caplog):
    scenario = build(fed)
    published = pd.concat([pd.read_csv(fed["history"]).tail(8), pd.read_csv(fed["path"]).head(11)])
    for name, column in [("unemployment", "Unemployment rate"), ("interest_rate", "3-month Treasury rate")]:
        np.testing.assert_allclose(rates(scenario, name)[-1, 1:], published[column].repeat(3))
    # The first step ends in 2026-06 on the Board's calendar: 2026 Q1 against 2025 Q1, not against the book's 9.
    change = scenario.paths.driver("unemployment_change", [""], np.array([ORIGIN + 6]), Lags())
    assert change.item() == pytest.approx(5.9 - published["Unemployment rate"].iloc[4])
    np.testing.assert_allclose(rates(scenario)[0], 13.5 * (rates(scenario)[-1] / 9) ** 1.5)
    assert "own history, which ends at 4.5" in scenario.description
    (warning,) = [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert "its 2026-01 becomes 2011-01" in warning.getMessage()


def test_rebased_adds_changes_and_multiplies_ratios(fed, caplog):
    scenario = build(fed | {"join": "rebased"}, used=list(SERIES))
    np.testing.assert_allclose(rates(scenario)[-1, NOW : NOW + 2], [9, 9 + 5.9 - 4.5])
    assert rates(scenario)[-1].max() == pytest.approx(9 + 10 - 4.5)
    assert rates(scenario, "house_prices")[-1, NOW + 1] == pytest.approx(100 * 303 / 323.4)
    np.testing.assert_allclose(rates(scenario)[0, : NOW + 1], economy().series["unemployment"]["NA"][-25:])
    assert rates(scenario, "interest_rate").min() == 0
    assert "interest_rate would pass 0" in caplog.text


def test_the_history_of_another_year(fed):
    older = fed["history"].replace("2026_Final_", "2025-Table_1A_")
    with pytest.raises(DataError, match="must reach 2025-12"):
        build(fed | {"history": older})
    path = fed["path"].replace("2026_Final_", "2025-Table_3A_")
    assert rates(build(fed | {"path": path}))[-1, NOW + 1] == pd.read_csv(path)["Unemployment rate"][0]


def test_the_example_config_reads_the_published_files(data):
    config = Config.load(Path(__file__).parents[2] / "conf" / "fed-2026.yaml")
    scenarios = {
        name: {key: str(data / "fed-scenarios" / Path(getattr(s, key)).name) for key in ("path", "history")}
        for name, s in config.stress.scenarios.items()
    }
    peaks = {name: rates(s)[-1].max() for name, s in build_all(scenarios).items()}
    assert peaks == {"baseline": 4.6, "severely_adverse": 10}


@pytest.mark.parametrize(("join", "start"), [("published", 6), ("rebased", 9)])
def test_without_history_there_is_no_jump_and_a_warning(csv, caplog, join, start):
    scenario = build({"path": csv("2026-01", unemployment=6 + np.arange(36) / 10), "join": join})
    np.testing.assert_allclose(rates(scenario)[-1, NOW : NOW + 3], [start, start, start + 0.1])
    assert "stress.scenarios.s.history" in caplog.text
    assert "taken to have stood at 6" in scenario.description


def test_history_can_come_from_earlier_rows_or_the_books_series(csv):
    values = 4 + np.arange(60) / 10
    scenario = build({"path": csv("2024-01", unemployment=values), "start": "2026-01"})
    np.testing.assert_allclose(rates(scenario)[-1, 1:], values[:57])
    scenario = build(csv("2008-01", unemployment=[6.0] * 35))
    np.testing.assert_allclose(rates(scenario)[-1, NOW : NOW + 2], [5, 6])


@pytest.mark.parametrize(("start", "skipped"), [("2011-01", 0), ("2010-10", 3)])
def test_a_scenario_that_meets_the_book_aligns_by_calendar(csv, start, skipped):
    values = 9 + np.arange(40) / 10
    scenario = build(csv(start, unemployment=values))
    np.testing.assert_allclose(rates(scenario)[-1, NOW + 1 :], values[skipped : skipped + 33])
    np.testing.assert_allclose(
        rates(scenario)[:2, : NOW + 1].T, economy().series["unemployment"][REGIONS][-25:]
    )
    assert "by calendar" in scenario.description


def test_an_index_on_another_base_makes_no_jump(csv, caplog):
    scenario = build(csv("2009-01", house_prices=[300.0] * 60), used=["house_prices"])
    np.testing.assert_allclose(rates(scenario, "house_prices"), 300)
    assert "one measure" in caplog.text
    build(csv("2011-01", house_prices=[300.0] * 60), used=["house_prices"])
    assert "jumps from 100 to 300" in caplog.text


def test_a_tables_own_regions_are_used_and_the_rest_are_spread(csv):
    path = csv("2026-01", regions=["US", "south"], unemployment=[6.0] * 36 + [11.0] * 36)
    history = csv("2024-01", "history.csv", unemployment=[4.0] * 24)
    found = rates(build({"path": path, "history": history}))
    np.testing.assert_allclose(found[:, -1], [13.5 * (6 / 9) ** 1.5, 11, 6])
    assert found[1, NOW] == pytest.approx(11 * (4 / 6) ** 0.5)


def test_a_table_without_the_nation_needs_every_region(csv):
    both = csv("2011-01", regions=REGIONS, unemployment=[13.5 * 1.1] * 36 + [6 * 1.1] * 36)
    assert rates(build(both))[-1, -1] == pytest.approx(9.9)
    with pytest.raises(DataError, match="none for NA"):
        build(csv("2011-01", regions=["South"], unemployment=[7.0] * 36))


def test_short_and_incomplete_tables(csv, caplog):
    path = csv("2011-01", unemployment=9 + np.arange(12) / 10)
    scenario = build(path, used=["unemployment", "house_prices"])
    np.testing.assert_allclose(rates(scenario)[-1, NOW + 12 :], 10.1)
    np.testing.assert_allclose(rates(scenario, "house_prices")[:, NOW:], 100)
    assert "ends after 12 of the projection's 30 months" in caplog.text
    assert "no path for house_prices" in caplog.text and "no path for interest_rate" not in caplog.text
    with pytest.raises(DataError, match="ends after 12"):
        build({"path": path, "after_end": "error"})
    with pytest.raises(DataError, match="no unemployment for 2011-07 to 2011-12"):
        build(csv("2011-01", unemployment=[9.0] * 6 + [np.nan] * 6 + [9.0] * 24))
    with pytest.raises(DataError, match="no column for any macro series"):
        build(csv("2011-01", gdp=[1.0] * 36))


def test_replay(caplog):
    window, history = {"replay": {"start": "2007-12", "end": "2010-06"}}, economy().series["unemployment"]
    then = history.loc[ORIGIN - 60 : ORIGIN - 6, [*REGIONS, ""]].to_numpy().T
    found = build_all({"baseline": "held", "levels": window, "changes": window | {"join": "rebased"}})
    np.testing.assert_allclose(rates(found["levels"])[:, :-3], then)
    moves = then[:, NOW:] - then[:, [NOW]]
    np.testing.assert_allclose(rates(found["changes"])[:, NOW:-3], moves + np.c_[[13.5, 6, 9]])
    assert "interest_rate" not in caplog.text
    assert "levels starts from unemployment of 5" in caplog.text and "changes starts" not in caplog.text


def test_shocks_climb_hold_and_fade():
    shock = {
        "unemployment": {"rise": 4, "months": 8, "hold_months": 4, "half_life_months": 6},
        "house_prices": {"factor": 0.75},
        "interest_rate": {"rise": -2, "months": 1},
    }
    scenario = build({"shock": shock})
    np.testing.assert_allclose(
        rates(scenario)[-1, NOW + np.array([0, 4, 8, 12, 18, 24])], [9, 11, 13, 13, 11, 10]
    )
    np.testing.assert_allclose(rates(scenario, "house_prices")[:, NOW + 12 :], 75)
    np.testing.assert_allclose(rates(scenario, "interest_rate")[:, NOW + 1 :], 0)


def test_peak_path_reaches_its_peak_and_keeps_regions_in_bounds():
    found = peak_path(economy(), REGIONS, ORIGIN, ORIGIN + 48, 13).series["unemployment"][0]
    np.testing.assert_allclose(found[-1, [NOW, NOW + 18, NOW + 48]], [9, 13, 11])
    np.testing.assert_allclose(found[1], 6 * (found[-1] / 9) ** 0.5)
    assert peak_path(economy(), REGIONS, ORIGIN, ORIGIN + 33, 40).series["unemployment"].max() == 50


def test_sensitivities_equal_least_squares_up_to_the_origin():
    macro = economy("2014-12")
    table = macro.series["unemployment"]
    table["South"] *= np.exp(np.random.default_rng(0).normal(0, 0.05, len(table)))
    changes = np.log(table.loc[:ORIGIN]).diff(12).dropna()
    slope = sm.OLS(changes["South"], sm.add_constant(changes[""])).fit().params.iloc[1]
    table.loc[ORIGIN + 1 :] = [3.0, 1.0, 20.0]
    spread = Today.of(macro, [*REGIONS, "elsewhere"], ORIGIN, ORIGIN + 33).spreads["unemployment"]
    np.testing.assert_allclose(spread.sensitivity, [1.5, slope, 1, 1])


def test_defaults_and_the_baselines_place():
    found = build_all({})
    assert {name: rates(s)[-1].max() for name, s in found.items()} == {
        "baseline": 9,
        "unemployment_up_4_points": 13,
    }
    assert list(build_all({}, Macro({}), used=())) == ["baseline"]
    assert list(build_all({"b": "held", "baseline": "held", "a": "held"})) == ["baseline", "b", "a"]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({}, "one of path, replay, shock and held"),
        ({"held": True, "join": "rebased"}, "join has no meaning"),
        ({"replay": {"start": "2007-12"}}, "a later end"),
        ({"replay": {"start": "1980-01", "end": "1982-12"}}, "no macro series covers"),
        ({"shock": {"unemployment": {"rise": 1, "peak": 9}}}, "one of rise, peak and factor"),
        ({"shock": {"unemploymnt": {"rise": 1}}}, "Did you mean 'unemployment'"),
        ({"shock": {"unemployment": {"rise": -10}}}, "cannot be"),
        ("absent.csv", "there is no file"),
    ],
)
def test_mistakes(scenario, message):
    with pytest.raises((ConfigError, DataError), match=message):
        build(scenario)


@pytest.mark.parametrize("macro", [economy(), Macro({})])
def test_paths_survive_a_csv(macro):
    configured = dict.fromkeys(["=z", "2026", "NA"], "held")
    paths = {name: s.paths for name, s in build_all(configured, macro, used=()).items()}
    table = paths_table(paths)
    back = paths_from_table(
        from_csv(to_csv(table), text_columns(table)), list(paths), REGIONS, ORIGIN, macro.logged
    )
    for name, one in paths.items():
        assert (back[name].first_month, back[name].regions) == (one.first_month, one.regions)
        assert list(back[name].series) == list(one.series)
        for series, values in one.series.items():
            np.testing.assert_allclose(back[name].series[series], values)


def test_leaving_the_fitted_range_is_a_warning(caplog):
    built = build_all({"baseline": "held", "up": {"shock": {"unemployment": {"rise": 3, "months": 6}}}})
    paths, ends = {name: s.paths for name, s in built.items()}, ORIGIN - 6 * np.arange(10)
    reaches = transition_reach(
        economy(), ["unemployment"], REGIONS, paths, ends, ORIGIN + 6 * np.arange(1, 6)
    )
    model = RecoveryModel.model_construct(series="unemployment", slopes={LAGGED: 0.5, CHANGE: -0.03})
    fitted = pd.DataFrame({LEVEL: [2, 5, 9], CHANGE: [3, 0, 0.4], "fitted_rate": [None, 0.2, 0.1]})
    table = range_table(reaches + recovery_reach(model, fitted, paths, ORIGIN + 30))
    seen = economy().drivers(REGIONS, ends, Lags())["unemployment"]
    np.testing.assert_allclose(table.loc[0, ["fitted_low", "fitted_high"]].tolist(), [seen.min(), seen.max()])
    np.testing.assert_allclose(table["high"], [13.5, 13.5 * (12 / 9) ** 1.5, 0, 1.5], atol=1e-12)
    assert table["outside"].tolist() == [False, True, False, True]
    assert (
        "Losses under up rest" in caplog.text
        and "change reaches 1.5, while in the data it lies between 0 and 0.4" in caplog.text
    )


@pytest.mark.parametrize(
    ("first", "settings", "words"),
    [
        ("2011-04", {}, "moved 3 months earlier: its 2011-04 becomes 2011-01"),
        ("2011-02", {"join": "rebased"}, "use the book of 2011-01, or a scenario that starts in 2011-01"),
        ("2005-01", {}, "moved 72 months later: its 2005-01 becomes 2011-01"),
        ("2010-11", {"start": "2011-02"}, "moved 1 month earlier"),
        ("2011-01", {}, None),
        ("2010-11", {}, None),
    ],
)
def test_a_file_that_is_slid_in_time_gets_a_warning(csv, caplog, first, settings, words):
    build({"path": csv(first, unemployment=[9.0] * 40)} | settings)
    slid = [
        r.getMessage()
        for r in caplog.records
        if r.levelno == logging.WARNING and "is moved" in r.getMessage()
    ]
    assert [words in text for text in slid] == [True] * bool(words)
