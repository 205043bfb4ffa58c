"""Each declared driver, in Spark and in NumPy, against values worked out from the rows below."""

from datetime import date

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels.driver_columns import with_drivers
from cardrisk.panels.drivers import DRIVERS, inputs
from cardrisk.panels.raw_accounts import PROJECTED, with_state_and_drivers
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import build_snapshots

PANEL = PanelSettings(first_vintage=2005)
SCHEMA = (
    "account_id string, as_of date, days_past_due int, balance double, credit_limit double, score double, "
    "payment double, past_due_amount double, opened_on date"
)
JUNE, SEPTEMBER, NOVEMBER, DECEMBER = (months.end(months.index(f"2007-{m:02}")) for m in (6, 9, 11, 12))
ROWS = [
    ("cured", JUNE, 0, 100.0, 1000.0, 710.0, 10.0, 0.0, date(2006, 12, 31)),
    ("cured", SEPTEMBER, 30, 200.0, 1000.0, 640.0, 0.0, 20.0, date(2006, 12, 31)),
    ("cured", NOVEMBER, 0, 400.0, 1000.0, 640.0, 40.0, 0.0, date(2006, 12, 31)),
    ("cured", DECEMBER, 0, 900.0, 1000.0, 650.0, 100.0, 0.0, date(2006, 12, 31)),
    ("late", JUNE, 0, 800.0, 8000.0, 600.0, 80.0, 0.0, date(2001, 5, 1)),
    ("late", NOVEMBER, 0, 0.0, 8000.0, 600.0, 800.0, 0.0, date(2001, 5, 1)),
    ("late", DECEMBER, 30, 2000.0, 8000.0, 550.0, 0.0, 50.0, date(2001, 5, 1)),
    ("unknown", DECEMBER, 0, -5.0, 0.0, 9999.0, None, None, None),
]
#: In December, for the accounts cured, late and unknown.
EXPECTED = {
    "lagged_score": [710, 600, None],
    "months_since_delinquent": [3, 0, None],
    "reperforming": [1, 0, 0],
    "fourth_quarter": [1, 1, 1],
    "limit_band": ["up to 1500", "over 7500", "missing"],
    "utilization": [0.9, 0.25, None],
    "utilization_band": ["high", "low", "unknown"],
    "score_band": ["620 to 700", "560 to 620", "missing"],
    "current_score_band": ["620 to 700", "up to 560", "missing"],
    "lagged_score_band": ["over 700", "560 to 620", "missing"],
    "age_months": [12, 79, None],
    "age_band": ["1 to 2 years", "5 years and over", "missing"],
    "vintage": ["2006", "2005 or earlier", "missing"],
}


def in_december(spark, panel):
    rows = build_snapshots(spark.createDataFrame(ROWS, SCHEMA), panel, [months.index(DECEMBER)])
    found = with_drivers(rows, panel).toArrow().to_pandas()
    return found[found["as_of"] == DECEMBER].sort_values("account_id", ignore_index=True)


def values(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.fixture(scope="module")
def december(spark):
    return in_december(spark, PANEL)


@pytest.mark.parametrize("name", DRIVERS)
def test_spark_and_numpy_give_the_expected_values_from_what_the_driver_declares(december, name):
    read = {"as_of", "days_past_due", *inputs([name], DRIVERS)} - {"state"}
    assert values(december[name]) == pytest.approx(EXPECTED[name])
    assert values(with_state_and_drivers(december[list(read)], PANEL)[name]) == pytest.approx(EXPECTED[name])


def test_a_driver_that_is_not_held_reads_only_what_the_projection_knows():
    moving = {name: d for name, d in DRIVERS.items() if d.projected in ("moves", "calendar")}
    stuck = [n for n, d in moving.items() if n not in PROJECTED and (d.history or set(d.reads) - PROJECTED)]
    assert stuck == []
