import logging
from datetime import date

import numpy as np
import pandas as pd
import pytest

from cardrisk import months, synthetic
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.macro.read import macro_files, read_macro, read_scenario
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.settings_file import load_settings

JAN = months.index("2007-01")


def series(path, name="unemployment", **keys):
    return read_macro({name: SeriesSettings(path=path, **keys)}).series[name]


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)


@pytest.fixture
def write(tmp_path):
    """Lines are separated by a slash between spaces."""

    def _write(text, name="macro.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding=encoding)
        return tmp_path / name

    return _write


@pytest.mark.slow
def test_every_fred_file_keeps_its_published_values(data):
    files = sorted(file for file in (data / "fred").rglob("*") if file.is_file())
    assert len(files) >= 60
    for file in files:
        published = (pd.read_excel(file, header=10) if file.suffix == ".xls" else pd.read_csv(file)).dropna()
        table = series(file, "x")
        assert list(table) == [file.stem[:2] if file.parent.name == "states" else NATIONAL]
        first = pd.to_datetime(published.iloc[:, 0]).map(months.index)
        length = 3 if file.stem.endswith("ACBS") else 1
        for later in range(length):
            np.testing.assert_allclose(table.loc[first + later].iloc[:, 0], published.iloc[:, 1], rtol=1e-14)
        assert (table.index.min(), table.index.max()) == (first.min(), first.max() + length - 1)


@pytest.mark.slow
def test_nation_and_states_make_one_series(data, caplog):
    table = series([data / "fred/observation_date/UNRATE.csv", data / "fred/states"])
    assert table.shape[1] == 53
    around = table.loc[[months.index("2025-09"), months.index("2025-11")], NATIONAL]
    assert table.loc[months.index("2025-10"), NATIONAL] == pytest.approx(around.mean())
    assert "2025-10" in warnings(caplog)
    assert "2020-03 to 2020-04 in PR" in warnings(caplog)


def test_every_fed_file_loads_as_history_and_as_scenario(data):
    files = sorted((data / "fed-scenarios").iterdir())
    assert len(files) == 6
    names = {
        "unemployment": SeriesSettings(path="unused"),
        "interest_rate": SeriesSettings(path="unused", scenario_column="3-month Treasury rate"),
        "house_prices": SeriesSettings(path="unused", log=True),
        "earnings": SeriesSettings(path="unused"),
    }
    columns = ["Unemployment rate", "3-month Treasury rate", "House Price Index (Level)"]
    for file in files:
        published, found = pd.read_csv(file), read_scenario(file, names)
        assert list(found.series) == ["unemployment", "interest_rate", "house_prices"]
        assert found.logged == {"house_prices"}
        for table, column in zip(found.series.values(), columns, strict=True):
            assert table.index[0] == 12 * int(published["Date"][0][:4]) + 1
            np.testing.assert_allclose(table.to_numpy().reshape(-1, 3).mean(axis=1), published[column])
        pd.testing.assert_frame_equal(series(file), found.series["unemployment"])
        stocks = series(file, "stocks", column="Dow Jones Total Stock Market Index (Level)")
        assert len(stocks) == 3 * published["Dow Jones Total Stock Market Index (Level)"].count()


def test_the_demos_files_need_only_a_path(tmp_path):
    synthetic.macro().to_csv(tmp_path / "u.csv", index=False)
    synthetic.interest_rate().to_csv(tmp_path / "r.csv", index=False)
    expected = synthetic.macro().pivot(index="date", columns="region", values="unemployment")
    table = series(tmp_path / "u.csv").rename(columns={NATIONAL: "US"})
    np.testing.assert_allclose(table[expected.columns], expected)
    rates = series(tmp_path / "r.csv", "interest_rate")[NATIONAL]
    np.testing.assert_allclose(rates, synthetic.interest_rate()["interest_rate"])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,region,value / 2007-01,US,4 / 2007-02,US,5 / 2007-01,CA,6 / 2007-02,ca,7", {}),
        ("State,Month,Rate / CA,2007-02,7 / CA,2007-01,6 / ,2007-01,4 / ,2007-02,5", {}),
        ("year,month,state,rate / 2007,1,US,4 / 2007,2,US,5 / 2007,1,CA,6 / 2007,2,CA,7", {}),
        ("date,US,CA / 2007-01,4,6 / 2007-02,5,7", {}),
        (",date,US,CA / 0,2007-01,4,6 / 1,2007-02,5,7", {}),
        ("DATE,UNRATE,CAUR / 2007-01-01,4,6 / 2007-02-01,5,7", {}),
        ("date,US,CA / 2007-01,4.0%,6.0% / 2007-02,5.0%,7.0%", {}),
        ("region,2007-01,2007-02 / United States,4,5 / CA,6,7", {}),
        ("region,39113,39141 / US,4,5 / CA,6,7", {"date_format": "excel"}),
        ("code,2007-01-31,2007-02-28 / US,4,5 / CA,6,7", {}),
        ("date,US,California / 2007-01,4,6 / 2007-02,5,7", {"regions": {"california": "CA"}}),
        ("date,Union,CA / 2007-01,4,6 / 2007-02,5,7", {"national": "Union"}),
        (
            "t,fips,u,n / 2007-01,00,4,1 / 2007-02,00,5,1 / 2007-01,06,6,1 / 2007-02,06,7,1",
            {
                "column": "u",
                "date_column": "t",
                "region_column": "fips",
                "national": "00",
                "regions": {"06": "CA"},
            },
        ),
    ],
)
def test_layouts(write, text, keys):
    expected = {NATIONAL: {JAN: 4, JAN + 1: 5}, "CA": {JAN: 6, JAN + 1: 7}}
    assert series(write(text), **keys).to_dict() == expected


def test_unknown_regions_across_need_a_setting(write):
    file = write("date,North,South / 2007-01,4,6 / 2007-02,5,7")
    with pytest.raises(DataError, match=r"macro.unemployment.column_per_region.*'North', 'South'"):
        series(file)
    assert list(series(file, column_per_region=True)) == ["North", "South"]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,gdp,cpi / 2007-01,4,6", {}, r"macro.unemployment.column.*'gdp', 'cpi'"),
        ("date,CAUR,CASTHPI / 2007-01,4,600", {}, "cannot tell which column"),
        ("date,US,FEDFUNDS / 2007-01,4,6", {}, "cannot tell which column"),
        ("date,unemployment,CA,TX / 2007-01,4,6,5", {}, "cannot tell which column"),
        ("date,Unemployment claims,gdp / 2007-01,4,6", {}, "cannot tell which column"),
        ("date,series,value / 2007-01,gdp,4 / 2007-01,cpi,6", {}, "both 4 and 6 for 2007-01.*region_column"),
        ("series,2007-01,2007-02 / gdp,4,5 / cpi,6,7", {}, "region_column to 'series'"),
        ("date,rate / 2007-01,4", {"column": "rates"}, "no column 'rates'.*Did you mean 'rate'"),
        ("date,rate,rate / 2007-01,4,5", {"column": "rate"}, "more than one column"),
        ("date,rate / 2007-01,4 / 2007-02,five / 2007-03,6", {}, "five"),
        ("date,rate / 2007-01,4 / 2007-13,5 / 2007-03,6", {}, "2007-13"),
        ("date,rate / 2007-01,4 / ,5 / 2007-03,6", {}, "no date"),
        ("date,rate / 2007-01,4 / 2007-02,5,5 / 2007-03,6", {}, "macro.csv"),
        ("date,rate / 2007-01,4% / 2007-02,0.05", {}, "percent sign"),
        ("date,rate / 01/02/2007,4 / 01/03/2007,5", {}, "date_format"),
        ("date,rate / 2007-01,NA", {}, "no values"),
        ("date,rate", {}, "macro.csv"),
        ("a,b / x,4 / y,5", {}, "date_column"),
        ("date,rate / 2007-01,4 / 2007-02,0", {"log": True}, "no logarithm"),
        ("date,region,rate / 2007-01,CA,4", {"national": "Union"}, "national: no region is called 'Union'"),
        ("date,rate / 2007-06-30,4 / 2008-06-30,5", {}, "one value a year"),
    ],
)
def test_refusals_name_the_cause(write, text, keys, message):
    with pytest.raises(DataError, match=message):
        series(write(text), **keys)


@pytest.mark.parametrize(
    "dates",
    [
        ("2007-01-01", "2007-04-01"),
        ("2007-03-31", "2007-06-30"),
        ("2007 Q1", "2007 Q2"),
        ("2007Q1", "2007Q2"),
    ],
)
def test_a_quarter_covers_its_three_months_however_it_is_dated(write, dates):
    table = series(write(f"date,rate / {dates[0]},4 / {dates[1]},7"))
    assert table[NATIONAL].to_dict() == dict(zip(range(JAN, JAN + 6), [4, 4, 4, 7, 7, 7], strict=True))


def test_named_quarters_are_quarters_however_few(write):
    assert list(series(write("date,rate / 2007 Q1,4")).index) == [JAN, JAN + 1, JAN + 2]
    assert series(write("year,quarter,rate / 2007,1,4 / 2007,3,8"))[NATIONAL].tolist() == [
        4,
        4,
        4,
        5,
        6,
        7,
        8,
        8,
        8,
    ]


def test_a_quarterly_column_in_a_monthly_table(write):
    rows = " / ".join(f"2007-{m:02}-01,5,{m if m % 3 == 1 else ''}" for m in range(1, 13))
    table = series(write(f"date,UNRATE,gdp / {rows}"), "gdp")
    assert table[NATIONAL].tolist() == [1, 1, 1, 4, 4, 4, 7, 7, 7, 10, 10, 10]


@pytest.mark.parametrize(
    ("first", "second", "length"),
    [("2007-01-01", "2008-01-01", 12), ("2007-12-31", "2008-12-31", 12), ("2007-06-30", "2007-12-31", 6)],
)
def test_years_and_half_years_are_repeated_with_a_warning(write, caplog, first, second, length):
    table = series(write(f"date,rate / {first},4 / {second},7"))
    assert (table.index[0], table[NATIONAL].tolist()) == (JAN, [4] * length + [7] * length)
    assert "year" in warnings(caplog)


@pytest.mark.parametrize("frequency", ["B", "W"])
def test_days_and_weeks_are_averaged(tmp_path, caplog, frequency):
    days = pd.date_range("2007-01-01", "2007-07-09", freq=frequency, name="date")
    rates = pd.Series(np.random.default_rng(0).uniform(2, 6, len(days)).round(2), days, name="rate")
    rates.iloc[2] = np.nan
    rates.to_csv(tmp_path / "days.csv", na_rep=".")
    np.testing.assert_allclose(series(tmp_path / "days.csv")[NATIONAL], rates.resample("ME").mean())
    assert "2007-07 rests on half" in warnings(caplog)


def test_short_holes_are_filled_and_long_ones_matter_only_if_needed(write, caplog):
    file = write("date,rate / 2007-01,4 / 2007-02, / 2007-05,8 / 2007-10,3 / 2007-11,NA")
    macro = read_macro({"u": SeriesSettings(path=file)})
    assert "2007-02 to 2007-04:" in warnings(caplog)
    for same in (macro, Macro.from_tidy(macro.tidy())):
        assert same.values("u", "CA", np.arange(JAN, JAN + 5)).tolist() == [4, 5, 6, 7, 8]
        with pytest.raises(DataError, match="2006-12, 2007-06 to 2007-09, 2007-11"):
            same.values("u", "CA", np.arange(JAN - 1, JAN + 11))
    assert series(file, max_gap_months=4)[NATIONAL].notna().all()
    assert series(file, max_gap_months=0)[NATIONAL].count() == 3


def test_overlapping_files_must_agree(write, tmp_path):
    write("date,rate / 2007-01,4 / 2007-02,5", "a.csv")
    write("date,rate / 2007-02,5.0 / 2007-03,6", "b.csv")
    write("About these files", "README.md")
    assert series(tmp_path)[NATIONAL].tolist() == [4, 5, 6]
    write("date,rate / 2007-03,6.1", "c.csv")
    with pytest.raises(DataError, match=r"b.csv has 6 for 2007-03, but .*c.csv has 6.1"):
        series(tmp_path / "*.csv")


@pytest.mark.parametrize(("value", "message"), [("0.05", "like a fraction"), ("-999", "-999")])
def test_unemployment_is_expected_in_percent(write, caplog, value, message):
    series(write(f"date,rate / 2007-01,{value} / 2007-02,{0.06 if value == '0.05' else 6}"))
    assert message in warnings(caplog)


def test_a_logged_series_changes_in_logs(write):
    year = " / ".join(f"2007-{month:02},100" for month in range(1, 13))
    macro = read_macro({"hpi": SeriesSettings(path=write(f"date,hpi / {year} / 2008-01,110"), log=True)})
    assert macro.drivers([""], [JAN + 12], Lags(0, 0))["hpi_change"][0] == pytest.approx(np.log(1.1))


def test_paths(write, tmp_path):
    file = write("date,rate / 2007-01,4", "rates [new].csv")
    bare = SeriesSettings.model_validate(file.name, context={"folder": tmp_path})
    assert macro_files({"a": bare, "b": SeriesSettings.model_validate([file, tmp_path])}) == [file]
    with pytest.raises(DataError, match=r"macro.a.path.*absent"):
        macro_files({"a": SeriesSettings(path=tmp_path / "absent*.csv")})
    with pytest.raises(ConfigError, match="column_per_region"):
        load_settings(SeriesSettings, {"path": "x", "column": "x", "column_per_region": True})


def test_a_users_scenario_by_region(write):
    file = write("date,state,unemployment,value / 2007Q1,US,5,1 / 2007Q1,California,9,1")
    names = {
        "unemployment": SeriesSettings(
            path="x", regions={"California": "CA"}, scenario_column="Unemployment rate"
        ),
        "interest_rate": SeriesSettings(path="x", column="value"),
    }
    found = read_scenario(file, names).tidy()
    assert set(found["series"]) == {"unemployment"}
    assert found.loc[found["as_of"] == date(2007, 2, 28)].set_index("region")["value"].to_dict() == {
        "": 5,
        "CA": 9,
    }


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("DATE,CAUR / 2007-01-01,4.5 / 2007-02-01,5", "utf-16"),
        ("DATE;CAUR / 31.01.2007;4,5 / ; / 28.02.2007;5", "utf-8-sig"),
        ("Jobless /  / Source,BLS / Exported,2024-01-31 / DATE,CAUR / 200701,4.5 / 200702,5", "utf-8"),
        ("DATE,CAUR / YYYY-MM,per cent / 2007-01,4.5 / 2007-02,5", "utf-8"),
        ("when,CAUR / -,% / 2007-01,4.5 / 2007-02,5", "utf-8"),
        ("DATE,CAUR / ,percent / 2007-01,4.5 / 2007-02,5", "utf-8"),
        ("DATE,CAUR / 2007-01,4.5 / 2007-02,5 / Total,2009.5 / Source: BLS", "utf-8"),
        ("``` / DATE,CAUR / 2007-01,4.5 / 2007-02,5 / ```", "utf-8"),
        ("DATE,CAUR, / 2007-01,4.5, / DATE,CAUR, / 2007-02,5, / 2007-02,5,", "utf-8"),
    ],
)
def test_what_surrounds_a_table_changes_nothing(write, text, encoding):
    assert series(write(text, encoding=encoding)).to_dict() == {"CA": {JAN: 4.5, JAN + 1: 5}}


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
def test_first_days_over_several_years_show_their_order(write, form):
    rows = [f"{day:{form}},{i + 2}" for i, day in enumerate(pd.date_range("2007-01", periods=14, freq="MS"))]
    table = series(write(" / ".join(["DATE,UNRATE", *rows])))
    assert table[NATIONAL].to_dict() == {JAN + i: i + 2 for i in range(14)}


def test_labels_that_look_alike_are_one_region(write):
    rows = "2007-01,\u00cele Verte,4 / 2007-02,I\u0302le\u00a0Verte,5 / 2007-01,\uff35\uff33,6"
    macro = read_macro({"u": SeriesSettings(path=write(f"date,region,u / {rows}"))})
    assert list(macro.series["u"]) == [NATIONAL, "\u00cele Verte"]
    assert macro.values("u", "i\u0302le verte", np.array([JAN, JAN + 1])).tolist() == [4, 5]


def test_a_damaged_label_or_a_missing_header_is_refused(write):
    file = write("date,region,u / " + " / ".join(f"2007-0{m},\u00cele,4" for m in range(1, 9)))
    file.write_bytes(file.read_bytes() + "2007-09,\u00cele,4".encode("cp1252"))
    with pytest.raises(DataError, match="unreadable character"):
        series(file)
    with pytest.raises(DataError, match="no header"):
        read_scenario(write("2007-01,4 / 2007-02,5"), {"u": SeriesSettings(path="x")})


def test_an_empty_region_and_a_short_row_are_reported(write, caplog):
    assert list(series(write("date,US,CA,TX / 2007-01,4,,6 / 2007-02,5"))) == [NATIONAL, "TX"]
    assert "no values for these regions: CA" in warnings(caplog)
    assert "1 short rows" in warnings(caplog)


@pytest.mark.parametrize(
    ("top", "doubted"),
    [
        ("Date Changed,Rate / 19 Mra 20,0.1", True),
        ("date,rate / ,4", True),
        ("date,rate,note / Jnauary,4,", True),
        ("date,rate / Unit,Percent / Multiplier,1", False),
        ("Series,Rate / Series ID,14000000", False),
    ],
)
def test_a_first_row_whose_date_is_damaged_is_not_left_out_in_silence(write, caplog, top, doubted):
    assert series(write(f"{top} / 2007-02,5 / 2007-03,6"), "rate")[NATIONAL].tolist() == [5, 6]
    assert ("has no date, and is not read as data" in warnings(caplog)) == doubted
