"""The monitor's checks of the charge-off share and of recoveries."""

import json
import re
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import bank
import cardrisk
import small_bank
from cardrisk import months
from cardrisk.cli import main
from cardrisk.errors import UnavailableError
from cardrisk.lgd.fit import combine
from cardrisk.lgd.panel import CHARGED_OFF, CURED, IN_DEFAULT
from cardrisk.lgd.recovery.fit import fit_recovery
from cardrisk.lgd.recovery.rates import quarterly_rates
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.monitoring.charge_offs import Development, charge_off_checks
from cardrisk.monitoring.lights import verdicts, with_lights
from cardrisk.monitoring.recoveries import recovery_checks
from cardrisk.monitoring.settings import MonitorSettings

TODAY = months.index("2023-12")
COHORT = ["default_month", "outcome", "months_followed", "ever_cured", "accounts", "at_default", "at_end"]


def lgd_model(recovery=None, **settings):
    return combine(
        None, recovery, None, LgdSettings(charge_off_share=0.8, **settings), DefaultDefinition(days=90)
    )


def light(checks):
    return verdicts(with_lights(checks.assign(model="lgd").reset_index(drop=True), MonitorSettings())).iloc[0]


def development():
    """Of 100 defaults, 60 are charged off after 3 months, 10 vanish after 4, 10 relapse after 12, and 20 stay cured."""
    fates = [
        (CHARGED_OFF, 3, False, 60),
        (IN_DEFAULT, 4, False, 10),
        (CHARGED_OFF, 12, True, 10),
        (CURED, 24, True, 20),
    ]
    rows = [(TODAY - 60 + k, *fate, float(fate[-1]), float(fate[-1])) for k in range(30) for fate in fates]
    return Development.of(pd.DataFrame(rows, columns=COHORT), LgdSettings())


def test_losses_develop_as_counted_by_hand():
    found = development()
    np.testing.assert_allclose(
        found.seen[[2, 3, 4, 5, 11, 12, 24]], np.array([0, 60, 60, 70, 70, 80, 80]) / 80
    )
    assert found.youngest == 3


@pytest.mark.both_engines
def test_young_defaults_are_held_against_what_is_expected_by_their_age(spark):
    rows = [
        *[(TODAY - 3, CHARGED_OFF, 3, 100.0, 110.0), (TODAY - 3, IN_DEFAULT, 3, 100.0, 100.0)],
        *[(TODAY - 6, IN_DEFAULT, 4, 50.0, 55.0), (TODAY - 6, CURED, 6, 50.0, 20.0)],
        # Too young to say, and fitted on.
        *[(TODAY - 1, IN_DEFAULT, 1, 900.0, 900.0), (TODAY - 9, CHARGED_OFF, 3, 900.0, 900.0)],
    ]
    defaults = spark.createDataFrame(pd.DataFrame(rows, columns=[*COHORT[:3], *COHORT[-2:]]))
    found = charge_off_checks(
        defaults, lgd_model(), development(), range(TODAY - 40, TODAY + 1), 12, TODAY - 9, None
    )
    assert found["as_of"].tolist() == ["all", "2023-06-30", "2023-09-30"]
    np.testing.assert_allclose(found[["actual", "expected"]], [[165, 190], [55, 70], [110, 120]])


def flows(seed, shift=1.0):
    """Eight years of a rate whose shocks last, and a year in which it is multiplied by `shift`."""
    rng, rates = np.random.default_rng(seed), [0.16]
    for shock in rng.normal(0, 0.006, 35):
        rates.append(0.16 + 0.7 * (rates[-1] - 0.16) + shock)
    rows = pd.DataFrame({"quarter_end": [str(months.end(TODAY - 3 * back)) for back in range(35, -1, -1)]})
    return rows.assign(
        issuer="A", charge_offs=1000.0, recoveries=1000 * np.array(rates) * ([1] * 32 + [shift] * 4)
    )


def recoveries_a_year_on(seed, shift=1.0, quarters=36):
    settings, rows = RecoveryModelSettings(specification=1), flows(seed, shift)
    fit = fit_recovery(quarterly_rates(rows[:32], None, settings), None, settings)
    model = lgd_model(fit.in_use.model)
    return model, recovery_checks(rows[:quarters], model, fit.rates, TODAY, 12, None)


def test_recoveries_are_expected_as_the_autoregression_runs_on():
    (model, found), rate, expected = recoveries_a_year_on(0), flows(0)["recoveries"][31] / 1000, []
    for _ in range(4):
        rate = model.recovery.issuers["A"].intercept + model.recovery.slopes["lagged_rate"] * rate
        expected.append(1000 * rate)
    np.testing.assert_allclose(found["expected"], [sum(expected), *expected])
    with pytest.raises(UnavailableError, match="no quarter that it has not seen"):
        recoveries_a_year_on(0, quarters=32)


@pytest.mark.parametrize(("shift", "expected"), [(1.0, "green"), (0.5, "red")])
def test_halved_recoveries_turn_red_and_sound_ones_stay_green(shift, expected):
    assert {light(recoveries_a_year_on(seed, shift)[1])["light"] for seed in range(10)} == {expected}
    configured = recovery_checks(flows(0, shift), lgd_model(value=0.84), None, TODAY, 12, None)
    assert light(configured)["light"] == expected


@pytest.mark.parametrize(
    ("value", "p", "shown", "reason"),
    [
        (
            1.26,
            0.1,
            "green",
            "for red (25% off), but the light is green because chance could explain it. "
            "A sound model would miss by as much about 1 time in 10, and amber takes a miss rarer than 1 in 200.",
        ),
        (1.26, 0.002, "amber", "red takes a miss rarer than 1 in 1,000."),
        (
            0.8,
            np.nan,
            "green",
            "for amber (15% off), but the light is green because there are too few outcomes",
        ),
        (1.1, 0.0, "green", ""),
    ],
)
def test_a_light_that_is_milder_than_its_miss_says_why(value, p, shown, reason):
    check = {"measure": "actual_over_expected", "as_of": "all", "segment": "all", "expected": 1.0}
    found = light(pd.DataFrame([check | {"value": value, "p_value": p}]))
    assert found["light"] == shown and (reason in found["reason"] if reason else pd.isna(found["reason"]))


@pytest.mark.deploy
def test_a_bank_whose_defaults_start_to_cure_turns_red_and_its_twin_stays_green(
    spark, tmp_path, monkeypatch, capsys
):
    history, banks = bank.Bank(5000, 0).history("2022-12")
    config = {
        "output": tmp_path / "out",
        "tradelines": {"path": tmp_path / "files"},
        "recoveries": {"path": tmp_path / "recoveries.csv"},
        "models": {"exposure": {"enabled": False}},
    }
    (tmp_path / "files").mkdir()
    history[history["as_of"].astype(str) > "2019"].to_parquet(tmp_path / "files/history.parquet")
    recoveries = small_bank.recoveries("2016-01", "2023-12")
    recoveries[recoveries["quarter_end"].map(months.index) < TODAY - 11].to_csv(
        tmp_path / "recoveries.csv", index=False
    )
    for step in ("transition", "lgd"):
        cardrisk.run(config, step)
    cardrisk.promote(config, ["transition", "lgd"], force=True)
    recoveries.to_csv(tmp_path / "recoveries.csv", index=False)

    deepcopy(banks["2022-12"]).history("2023-12")[0].to_parquet(tmp_path / "files/2023.parquet")
    (conf := tmp_path / "bank.yaml").write_text(json.dumps(config, default=str))
    capsys.readouterr()
    main(["monitor", str(conf)])
    said = r"lgd/1: green. Actual / expected charge-off share is [01].\d\d .* recoveries is [01].\d\d"
    assert re.search(said, capsys.readouterr().out)

    monkeypatch.setattr(bank, "ROLLS", np.array([0, 0.42, 0.72, 0.6, 0.6, 0.6]))
    banks["2022-12"].history("2023-12")[0].to_parquet(tmp_path / "files/2023.parquet")
    worst = cardrisk.monitor(config).set_index("model").loc["lgd"]
    assert (worst["light"], worst["measure"]) == ("red", "charge_offs_over_expected")
