import pandas as pd
import pytest
from pyspark.sql import functions as F

import cardrisk
from cardrisk import months
from cardrisk.allowance.overlays import adjusted, overlay_tables
from cardrisk.allowance.settings import Overlay
from cardrisk.errors import ConfigError

SAID = {"reason": "Floods", "owner": "Credit committee", "expires": "2023-12"}
MONTH = months.index("2023-12")

pytestmark = pytest.mark.both_engines


@pytest.fixture(scope="module")
def accounts(spark):
    rows = [
        ("a", "FL", 3.0, 1000.0),
        ("b", "FL", 4.0, -50.0),
        ("c", "O'Neil", 3.0, 500.0),
        ("d", None, None, 200.0),
    ]
    return spark.createDataFrame(rows, "account_id string, region string, grade double, balance double")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"amount": -70}, (4, 1700, -70)),
        ({"rate": 0.01}, (4, 1700, 17)),
        ({"rate": 0.1, "segment": {"region": "FL"}}, (2, 1000, 100)),
        ({"rate": 0.1, "segment": {"region": ["O'Neil", "missing"]}}, (2, 700, 70)),
        ({"rate": 0.1, "segment": {"region": "FL", "grade": 3}}, (1, 1000, 100)),
    ],
)
def test_an_overlay_is_an_amount_or_a_share_of_its_segment(accounts, given, expected):
    found, split = overlay_tables(accounts, [Overlay(**SAID | given)], MONTH)
    assert tuple(found.loc[0, ["accounts", "balance", "amount"]]) == expected
    assert split["amount"].tolist() == [expected[2]]


@pytest.mark.parametrize(
    ("segment", "expected"), [({}, {"x": 1000 / 17, "y": 700 / 17}), ({"grade": 4}, {"x": 100})]
)
def test_an_overlay_is_spread_by_balance_or_else_by_accounts(accounts, segment, expected):
    level = F.when(F.col("region") == "FL", "x").otherwise("y")
    overlay = Overlay(**SAID | {"amount": 100, "segment": segment})
    _, split = overlay_tables(accounts.withColumn("segment__product", level), [overlay], MONTH)
    assert dict(split[["segment__product", "amount"]].to_numpy()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"expires": "2023-11"}, "expired on 2023-11-30"),
        ({"expires": "2023-12-15"}, "expired on 2023-12-15"),
        ({"segment": {"region": ["FL", "TX"]}}, "no account with region 'TX'"),
        ({"segment": {"region": "O'Neil", "grade": 4}}, "matches no account"),
        ({"segment": {"regoin": "FL"}}, "Did you mean 'region'"),
    ],
)
def test_an_expired_or_empty_overlay_is_an_error(accounts, given, message):
    with pytest.raises(ConfigError, match=f"Floods.*{message}"):
        overlay_tables(accounts, [Overlay(**SAID | {"amount": 1} | given)], MONTH)


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        (SAID, "one of amount and rate"),
        (SAID | {"amount": 1, "rate": 0.1}, "one of amount and rate"),
        (SAID | {"rate": 5}, "rate"),
        (SAID | {"amount": 1, "owner": " "}, "owner"),
        ({"amount": 1, "reason": "x", "owner": "y"}, "expires is required"),
        (SAID | {"amount": 1, "segment": {"account_id": "7"}}, "no identifiers"),
    ],
)
def test_an_incomplete_overlay_is_refused_with_the_config(overlay, message):
    with pytest.raises(ConfigError, match=message):
        cardrisk.Config.load(
            {"output": "out", "tradelines": {"path": "x"}, "allowance": {"overlays": [overlay]}}
        )


def test_overlays_cannot_take_the_allowance_below_zero():
    with pytest.raises(ConfigError, match=r"from 80\.00 to -20\.00"):
        adjusted(pd.Series([80.0]), -100, 1000, "allowance")
