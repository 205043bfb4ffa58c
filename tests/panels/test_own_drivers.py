"""The rules under `panel.drivers`, on the accounts of `test_drivers`."""

import json

import pytest

import cardrisk
from cardrisk.errors import ConfigError
from cardrisk.panels.driver_columns import check_own_drivers
from cardrisk.panels.raw_accounts import with_state_and_drivers
from cardrisk.panels.settings import PanelSettings
from panels.test_drivers import ROWS, SCHEMA, in_december, values

#: Each rule, and what it gives in December for the accounts cured, late and unknown.
CASES = {
    "payment_ratio": ("payment / lag(balance, 1)", [0.25, None, None]),
    "rise": ("utilization - lag(utilization, 3)", [0.7, None, None]),
    "capped": ("min(rise, 0.5) + max(-payment_ratio, -1)", [0.25, None, None]),
    "is_low": ("score < 600", [0, 1, None]),
    "was_low": ("lag(is_low, 6) * 2 + lag(score, 6)", [710, 600, None]),
    "big": ("days_past_due * days_past_due * 10000000", [0, 9e9, 0]),
    "undefined": ("balance + 1 / 0", [None, None, None]),
}


def config(drivers):
    given = {"output": "out", "tradelines": {"path": "t.csv"}, "macro": {"gdp": "gdp.csv"}}
    return cardrisk.Config.load(given | {"panel": {"first_vintage": 2005, "drivers": drivers}})


def test_spark_and_numpy_agree_and_what_cannot_be_known_is_missing(spark):
    panel = config({name: rule for name, (rule, _) in CASES.items()}).panel
    built = in_december(spark, panel)
    scored = with_state_and_drivers(built.drop(columns=list(CASES)), panel)
    for name, (_, expected) in CASES.items():
        assert values(built[name]) == pytest.approx(expected), name
        assert values(scored[name]) == pytest.approx(expected), name


@pytest.mark.parametrize(
    ("drivers", "message"),
    [
        ({"a": "balance +"}, "a cannot be read"),
        ({"a": "balance.real"}, "cannot use 'balance.real'"),
        ({"a": "log(balance)"}, r"cannot use 'log\(balance\)'"),
        ({"a": "balance ** 2"}, "cannot use"),
        ({"a": "lag(balance, -1)"}, "cannot use"),
        ({"a": "lag(balance, 61)"}, "must be 1 to 60"),
        ({"a": "lag(b, 1)", "b": "lag(balance, 1)"}, "lags b, which reads earlier months"),
        ({"a": "b + 1", "b": "a * 2"}, "a reads b reads a"),
        ({"a": "score_band + 1"}, "a label and not a number"),
        ({"a": "2"}, "reads no column"),
        ({"a": "+".join(["score"] * 22)}, "nests over 20"),
        ({"a": "+".join(["balance"] * 60)}, "over 400 characters"),
        *(
            ({name: "payment"}, "rename it")
            for name in ("vintage", "balance", "weight", "gdp_change", "a_lag_1")
        ),
    ],
)
def test_a_wrong_rule_is_named_when_the_config_is_read(drivers, message):
    with pytest.raises(ConfigError, match=message):
        config(drivers)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("lag(paymnt, 1)", "a needs paymnt.*Did you mean 'payment'"),
        ("opened_on + 1", "not a column of numbers"),
    ],
)
def test_a_column_that_the_data_cannot_give_is_named(spark, rule, message):
    with pytest.raises(ConfigError, match=message):
        check_own_drivers(spark.createDataFrame(ROWS, SCHEMA), config({"a": rule}).panel)


def test_only_source_columns_are_asked_of_the_files():
    assert config({"a": "lag(cash, 2) / utilization", "b": "a + payment"}).extra_columns() == ["cash"]


def test_settings_without_them_are_saved_without_the_key():
    assert "drivers" not in json.loads(PanelSettings().model_dump_json())
    own = PanelSettings(drivers={"a": "payment"})
    assert PanelSettings.model_validate_json(own.model_dump_json()) == own
