"""The top-level `exclude`, and the pandemic that it leaves out by default."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml

import cardrisk
import small_bank
from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import ConfigError
from cardrisk.macro import NATIONAL, Macro
from cardrisk.modelling.exclusions import shows_pandemic
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.plan import STAGES
from cardrisk.stages.wiring import Call, Setting
from cardrisk.stages.workspace import Workspace

FIRST, LAST = date(2020, 3, 1), date(2021, 9, 30)
ESTIMATES = """
    transition_coefficients transition_lateness transition_validation transition_refit_coefficients
    balance_ratio_coefficients balance_ratio_fit balance_ratio_statistics balance_ratio_backtest
    hazard_coefficients hazard_baseline hazard_backtest hazard_forecast exposure_routes exposure_backtest
    recovery_coefficients recovery_backtest lgd lgd_outcomes lgd_backtest charge_off_curves default_timing
    paydown_curves paydown_defaulted paydown_all allowance allowance_paydown allowance_backtest
    capital capital_default_rates scenario_sensitivities scenario_paths scenario_ranges scenario_losses
    quarterly_losses reverse_stress default_rate_distribution net_loss_methods macro_fan ifrs9
""".split()  # noqa: SIM905


def regional_unemployment():
    nation = small_bank.unemployment()
    waves = np.sin(np.arange(len(nation)) / 9)
    regions = {
        "US": nation["value"],
        "north": nation["value"] ** 1.2 * (1 + waves / 20),
        "south": nation["value"] + waves / 4,
    }
    return pd.concat(nation.assign(region=name, value=values) for name, values in regions.items())


def corrupted(accounts, rates, flows):
    """Nonsense in the pandemic's months, but for what later drivers remember: lateness, and values at opening."""
    rng, accounts = np.random.default_rng(1), accounts.copy()
    age = accounts["as_of"].map(months.index) - accounts["opened_on"].map(months.index)
    inside = accounts["as_of"].between(FIRST, LAST) & (age > 6)
    for name in ("balance", "payment", "charge_off_amount", "credit_limit"):
        accounts.loc[inside, name] *= rng.uniform(1, 3, inside.sum())
    accounts.loc[inside, "score"] = rng.integers(500, 800, inside.sum())
    # A wave of accounts that open, default and are charged off within the period.
    wave = pd.concat(
        accounts[:300].assign(
            account_id=[f"wave {k}" for k in range(300)],
            as_of=months.end(months.index("2020-05") + age),
            opened_on=date(2020, 5, 1),
            days_past_due=30 * max(age - 3, 0),
            balance=900.0,
            charged_off=age == 9,
            charge_off_amount=900.0 * (age == 9),
            closed_on=None,
        )
        for age in range(10)
    )
    noise = np.where(rates["date"].between(FIRST, LAST), rng.uniform(1, 2, len(rates)), 1)
    windfall = np.where(flows["quarter_end"].between(FIRST, LAST), 3, 1)
    return (
        pd.concat([accounts, wave], ignore_index=True),
        rates.assign(value=rates["value"] * noise),
        flows.assign(recoveries=flows["recoveries"] * windfall),
    )


def without_the_report(config):
    return [cardrisk.run(config, stage) for stage in STAGES[: STAGES.index("report")]][-1]


def test_no_estimate_moves_when_the_pandemic_is_corrupted(spark, tmp_path):
    accounts = small_bank.tradelines(2500, "2016-01", "2025-12")
    accounts["region"] = np.where(accounts["account_id"].astype(int) % 2, "north", "south")
    data = accounts, regional_unemployment(), small_bank.recoveries("2012-01", "2025-12")
    settings = {
        # Four years reach past the reversion to the long-run means.
        "allowance": {"life_months": 48},
        "ifrs9": {"life_months": 48},
        "stress": {"monte_carlo": {"draws": 1000}, "reverse_loss_rates": [0.2]},
        "registry": {"enabled": False},
    }
    settings["stress"]["paths"] = {"draws": 32, "levels": [0.9]}
    # With nonsense in it, the series would not be known for the US one.
    settings["stress"]["anchor"] = "industry"
    clean, spoilt = (
        without_the_report(small_bank.config(tmp_path / name, *frames, **settings))
        for name, frames in {"clean": data, "spoilt": corrupted(*data)}.items()
    )
    assert set(clean["notes"].query("level == 'skipped'")["step"]) <= {"tradeline_recoveries"}
    assert not clean["default_rates"].equals(spoilt["default_rates"])
    assert {name for name in ESTIMATES if differ(clean[name], spoilt[name])} == set()
    assert (
        clean["notes"]["text"].str.contains("leave out 2020-03 to 2022-12.*exclude: \\[\\] keeps")
    ).sum() == 1
    # Nothing that is held out lies in the period either.
    assert set(clean["allowance_backtest"]["as_of"].str[:7]) == {"2022-12", "2023-12", "2024-12"}


def differ(one, other):
    try:
        pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-9)
    except AssertionError:
        return True
    return False


def test_a_book_that_ends_in_the_pandemic_is_tested_on_the_months_before_it(spark, tmp_path):
    config = small_bank.config(
        tmp_path, small_bank.tradelines(3000, "2016-01", "2021-12"), small_bank.unemployment()
    )
    for step in ("transition_backtest", "hazard_backtest", "exposure_backtest", "allowance_backtest"):
        results = cardrisk.run(config, step, ["registry.enabled=false"])
    held_out = results["transition_backtest"].query("model == 'out_of_time'")
    assert set(held_out["as_of"].str[:7]) == {"2018-12", "2019-06"}
    assert results["hazard_backtest"]["as_of"].agg(["min", "max"]).str[:7].tolist() == ["2019-03", "2020-02"]
    assert set(results["exposure_backtest"]["held_out_to"]) == {"2020-02-29"}
    assert results["allowance_backtest"].groupby("as_of")["months"].max().to_dict() == {
        "2017-12-31": 24,
        "2018-12-31": 12,
    }


def settled(tmp_path, first, last, **settings):
    """The workspace of a small book, once its months are chosen."""
    config = small_bank.config(
        tmp_path, small_bank.tradelines(100, first, last), small_bank.unemployment(), **settings
    )
    cardrisk.run(config, "exclusions")
    return Workspace(Config.load(config))


def given(work, section):
    """As a step gets it."""
    return Setting(section).value(Call(work))


def spans(periods):
    return [(period.start, period.end) for period in periods]


@pytest.mark.parametrize(
    ("first", "last", "left_out", "warning"),
    [
        ("2022-01", "2025-12", [("2020-03", "2022-12")], None),
        (
            "2020-01",
            "2023-12",
            [("2020-03", "2021-09")],
            "so only 2020-03 to 2021-09 is left out of most estimates",
        ),
        ("2020-01", "2021-12", [], "so no month is left out of most estimates"),
    ],
)
def test_the_default_yields_to_a_short_book(spark, tmp_path, first, last, left_out, warning):
    work = settled(tmp_path, first, last)
    assert (
        spans(given(work, "models.transition").exclude) == spans(Call(work).get(BookExclusions)) == left_out
    )
    # The macro history is long, and can do without those months.
    assert spans(given(work, "stress.paths").exclude) == [("2020-03", "2022-12")]
    warned = work.results["notes"].query("step == 'exclusions' and level == 'warning'")["text"]
    assert warned.str.contains(warning).any() if warning else warned.empty


def test_an_estimate_keeps_its_own_exclude_and_the_default_spares_its_window(spark, tmp_path):
    models = {
        "transition": {"exclude": [{"start": "2020-04", "end": "2020-06"}]},
        "lgd": {"exclude": []},
        "hazard": {"fit_window": {"start": "2020-03", "end": "2021-06"}},
    }
    work = settled(tmp_path, "2017-01", "2024-12", models=models)
    used = given(work, "models")
    assert spans(used.transition.exclude) == [("2020-04", "2020-06")]
    assert used.lgd.exclude == used.hazard.exclude == used.transition.inherited == []
    assert spans(used.exposure.inherited) == [("2020-03", "2022-12")]
    # A close's config.yaml must mean the same when it is read again.
    again = Config.load(yaml.safe_load(work.config.shareable()))
    assert given(Workspace(again), "models.exposure").inherited == used.exposure.inherited


def test_periods_that_are_asked_for_run_on_and_never_yield(spark, tmp_path):
    work = settled(tmp_path, "2016-01", "2018-12", exclude=[{"start": "2016-07", "end": "2017-01"}])
    assert spans(given(work, "capital").exclude) == [("2016-07", "2018-04")]
    assert given(settled(tmp_path, "2017-01", "2024-12", exclude=[]), "capital").exclude == []
    with pytest.raises(ConfigError, match="2016-01 to 2019-03, and so every period"):
        settled(tmp_path, "2016-01", "2018-12", exclude=[{"start": "2016-01", "end": "2017-12"}])


@pytest.mark.parametrize(
    ("first", "settings", "is_warned"),
    [("2020-01", {}, True), ("2020-01", {"exclude": []}, False), ("2021-10", {}, False)],
)
def test_a_fit_on_the_pandemic_is_warned_of_where_no_series_could_show_it(
    spark, tmp_path, first, settings, is_warned
):
    config = {"output": str(tmp_path), "registry": {"enabled": False}} | settings
    accounts = small_bank.tradelines(300, first, "2023-12")
    notes = cardrisk.run(config, "transition", tradelines=accounts)["notes"]
    assert notes["text"].str.contains("fitted on the pandemic's months").any() == is_warned


def test_a_panel_takes_exclude(spark):
    accounts, rates = small_bank.tradelines(500, "2018-01", "2024-12"), small_bank.unemployment()

    def rows(**settings):
        panel = cardrisk.Panel(accounts, macro={"unemployment": rates}, **settings)
        fitted = cardrisk.fit_transition(panel, "unemployment")._saved
        return panel.transitions.toPandas()["as_of"].map(months.index) + 6, sum(
            fit.rows for fit in fitted.fits.values()
        )

    ends, fitted = rows()
    assert fitted == (~ends.between(months.index("2020-06"), months.index("2022-12"))).sum()
    assert rows(exclude=[])[1] == len(ends)


@pytest.mark.parametrize(
    ("levels", "shown"),
    [
        (
            {"2019-01": 3.8, "2020-02": 4.0, "2020-12": 5.2, "2022-06": 3.8},
            True,
        ),  # With furlough, as in the UK.
        ({"2021-01": 6.4, "2021-12": 3.9, "2023-06": 3.6}, True),
        ({"2019-01": 5.0, "2023-06": 5.4}, False),
        ({"2005-01": 5.0, "2009-10": 10.0, "2019-12": 3.6}, False),
        ({"2022-01": 4.0, "2025-12": 9.0}, False),
    ],
)
def test_the_spike_is_told_in_any_country(levels, shown):
    rate = pd.Series({months.index(month): level for month, level in levels.items()})
    monthly = rate.reindex(range(rate.index[0], rate.index[-1] + 1)).interpolate()
    assert shows_pandemic(Macro({"unemployment": monthly.to_frame(NATIONAL)})) is shown
    assert shows_pandemic(Macro({"unemployment": monthly.to_frame("north")})) is shown
    assert not shows_pandemic(Macro({"interest_rate": monthly.to_frame(NATIONAL)}))


def test_follow_up_ends_at_a_period_as_it_does_at_the_end_of_the_data(spark, tmp_path):
    rows = small_bank.tradelines(1500, "2016-01", "2020-12")
    found = []
    for name, settings in {
        "excluded": {"exclude": [{"start": "2020-01"}]},
        "ended": {"book": {"as_of": "2019-12"}},
    }.items():
        config = small_bank.config(tmp_path / name, rows, small_bank.unemployment(), **settings)
        found.append(cardrisk.run(config | {"macro": {}, "registry": {"enabled": False}}, "paydown"))
    for name in (
        "charge_off_sums",
        "default_timing",
        "paydown_curves",
        "paydown_defaulted",
        "paydown_all",
        "lgd",
    ):
        pd.testing.assert_frame_equal(found[0][name], found[1][name], obj=name)
    assert found[0].facts("paydown") == found[1].facts("paydown")
