"""Policy rates that are listed on the days they changed, against sums by hand and a loop over days."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.macro.read import read_macro, read_scenario
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, Macro
from cardrisk.report.stress.scenarios import _paths

CHANGES = {
    date(2023, 8, 3): 5.25,
    date(2023, 6, 22): 5.0,
    date(2023, 5, 11): 4.5,
    date(2020, 3, 19): 0.1,
    date(2020, 3, 11): 0.25,
    date(2018, 8, 2): 0.75,
    date(1999, 11, 4): 5.5,
    date(1975, 1, 27): 11.0,
    date(1975, 1, 20): 11.25,
}


@pytest.fixture
def read(tmp_path):
    def _read(values, header="Date Changed,Rate", form="%d %b %y", **keys):
        lines = [f"{day:{form}},{value}" for day, value in values.items()]
        (tmp_path / "rate.csv").write_text("\n".join([header, *lines]))
        return read_macro({"rate": SeriesSettings(path=tmp_path / "rate.csv", **keys)})

    return _read


def at(macro, month):
    return macro.values("rate", "", np.array([months.index(month)])).item()


@pytest.mark.parametrize("header", ["Date Changed,Rate", "Effective date,Rate", "date,value"])
def test_a_month_is_the_mean_over_its_days(read, header, caplog):
    caplog.set_level("INFO")
    macro, by_month, day = read(CHANGES, header), {}, date(1975, 2, 1)
    while day < date(2023, 10, 1):
        by_month.setdefault(months.index(day), []).append(CHANGES[max(d for d in CHANGES if d <= day)])
        day += timedelta(1)
    expected = {month: sum(days) / len(days) for month, days in by_month.items()}
    assert macro.series["rate"][NATIONAL].to_dict() == pytest.approx(expected)
    assert at(macro, "2020-03") == pytest.approx((10 * 0.75 + 8 * 0.25 + 13 * 0.1) / 31)
    assert "list of changes" in caplog.text
    assert "WARNING" not in caplog.text


def test_the_last_rate_is_carried_and_not_the_last_mean(read):
    stored = Macro.from_tidy(read(CHANGES).tidy())
    carried = stored.carried_to(months.index("2025-06"))
    assert at(carried, "2023-08") == pytest.approx((2 * 5.0 + 29 * 5.25) / 31)
    assert at(carried, "2025-06") == 5.25
    for macro, month in [(stored, "2025-06"), (carried, "2025-07"), (carried, "1975-01")]:
        with pytest.raises(DataError, match=f"no value for {month}"):
            at(macro, month)
    assert at(stored.carried_to(months.index("2000-01")), "2023-09") == 5.25
    assert not Macro.from_tidy(stored.tidy().drop(columns="open_ended")).open_ended


@pytest.mark.parametrize(
    "frequency", ["B", "W-FRI", "2W-WED", "SMS", "MS", "ME", "BMS", "BME", "WOM-2FRI", "QE"]
)
@pytest.mark.parametrize("header", ["date,value", "Effective Date,Rate"])
def test_regular_series_with_holes_are_not_taken_for_changes(read, frequency, header, caplog):
    days = pd.date_range("2007-01-01", periods=60, freq=frequency).delete([5, 6, 20, 30, 31, 32, 33, 34, 50])
    assert not read(dict(zip(days, np.arange(60) / 4, strict=False)), header, "%Y-%m-%d").open_ended
    assert "irregular" not in caplog.text


def test_the_setting_decides_what_the_dates_cannot(read, caplog):
    firsts = {date(2020, 1, 1): 1.0, date(2020, 2, 1): 2.0, date(2020, 5, 1): 5.0}
    assert at(read(firsts, "date,value"), "2020-03") == 3
    assert at(read(firsts, "date,value", changes_only=True), "2020-03") == 2
    assert at(read(firsts, changes_only=False), "2020-03") == 3
    odd = {date(2020, 1, 9): 1.1, date(2020, 2, 25): 1.2, date(2020, 6, 2): 1.4, date(2020, 7, 17): 1.3}
    assert not read(odd, "date,value").open_ended
    assert "Set macro.rate.changes_only to true" in caplog.text


def test_faults_are_named(read, tmp_path, caplog):
    assert at(read(CHANGES | {date(2021, 5, 5): ""}), "2021-06") == pytest.approx(0.1)
    assert "1 dates have no value" in caplog.text
    with pytest.raises(DataError, match=r"both 5\.25 and 5\.5"):
        read(CHANGES, "Date Changed,Rate\n03 Aug 23,5.25\n03 Aug 23,5.5")
    with pytest.raises(DataError, match="dated by quarter"):
        read({date(2020, 1, 1): 1, date(2021, 1, 1): 2}, "date,value", "%Y Q1", changes_only=True)


def test_a_scenario_is_not_read_as_changes(tmp_path):
    (file := tmp_path / "severe.csv").write_text("date,rate\n2026 Q1,1\n2026 Q2,2\n")
    found = read_scenario(file, {"rate": SeriesSettings(path=file, changes_only=True)})
    assert found.series["rate"][NATIONAL].tolist() == [1, 1, 1, 2, 2, 2]


def test_the_report_charts_a_rate_that_last_changed_long_ago(read):
    table = read(CHANGES).tidy().astype({"as_of": str})
    ahead = pd.DataFrame({"as_of": ["2035-01-31", "2035-02-28"], "value": 5.25})
    results = {"macro": table, "scenario_paths": ahead.assign(scenario="baseline", series="rate", region="")}
    assert _paths(results, "rate", months.index("2035-01")).svgs
