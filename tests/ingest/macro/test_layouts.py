"""The layouts of statistical offices and central banks, with made-up values."""

import logging

import pytest

from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import DataError
from cardrisk.ingest.macro.choice import Choice
from cardrisk.ingest.macro.read import read_macro, read_scenario
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL
from cardrisk.scenarios.build import Builder
from cardrisk.scenarios.settings import ScenarioSettings

JAN = months.index("2007-01")
NAMES = {"unemployment": SeriesSettings(path="-")}


@pytest.fixture
def write(tmp_path):
    """Lines are separated by a slash between spaces."""

    def _write(text, name="macro.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return _write


@pytest.fixture
def read(write):
    def _read(text, **keys):
        return read_macro({"unemployment": SeriesSettings(path=write(text), **keys)}).series["unemployment"]

    return _read


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)


def from_january(values, each=1):
    return {JAN + i: values[i // each] for i in range(each * len(values))}


def labelled(heading, labels):
    return " / ".join(
        [f"{heading},date,value", *(f"{label},2007-01,{i + 4}" for i, label in enumerate(labels))]
    )


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("location", ["GBR", "FRA", "USA"]),
        ("geo", ["UK", "DE", "US"]),
        ("area", ["Canada", "United States"]),
        ("location", ["Ghana", "Uganda", "United States"]),
        ("ref_area", ["GHA", "UGA", "USA"]),
        ("country", ["CA", "DE", "US"]),
        ("who", ["Japan", "Italy", "United States (1)"]),
    ],
)
def test_a_table_of_countries_must_name_the_nation(read, heading, labels):
    with pytest.raises(DataError, match=r"several countries.*macro.unemployment.national"):
        read(labelled(heading, labels))
    assert read(labelled(heading, labels), national=labels[0])[NATIONAL].tolist() == [4]


def test_countries_across_or_in_several_files(read, write, tmp_path):
    assert read("date,GBR,USA / 2007-01,4,5", national="GBR")[NATIONAL].tolist() == [4]
    with pytest.raises(DataError, match="several countries"):
        read("date,GBR,USA / 2007-01,4,5")
    files = [write(labelled("location", [code]), f"{code}.csv") for code in ("GBR", "USA")]
    with pytest.raises(DataError, match="several countries"):
        read_macro({"u": SeriesSettings(path=files)})


@pytest.mark.parametrize(
    ("heading", "labels", "doubted"),
    [
        ("state", ["US", "CA", "DE", "IN"], False),
        ("location", ["USA", "CA", "DE", "TX"], False),
        ("area", ["United States", "Georgia", "New Mexico"], False),
        ("region", ["US", "NE", "SE", "SW", "MW", "NW"], False),
        ("region", ["USA", "North", "South"], False),
        ("geo", ["US", "CA", "DE"], True),
        ("geo", ["Total", "FR", "IT"], True),
    ],
)
def test_the_united_states_is_the_nation_of_its_own_regions(read, caplog, heading, labels, doubted):
    assert read(labelled(heading, labels))[NATIONAL].tolist() == [4]
    assert ("macro.unemployment.national" in warnings(caplog)) == doubted


@pytest.mark.parametrize(
    "text",
    [
        "Jobless / Code:,X1 / Base year:,2005 / Year,Jan,Feb,Mar,Annual / 2007,4,5,6,5 / 2008,,,,",
        "Year,January,February,March,Q1,HALF1,Change / 2007,4,5,6 (P),5,5,0.1 / (P) Preliminary",
        "yr,1,2,3,4,5,6,7,8,9,10,11,12,Avg / 2007,4,5,6,,,,,,,,,,5",
        ",M01,M02,M03,M13 / 2007,4,5,6,5 / Source: an office, 2008",
        "Month,2007,2008 / Jan,4, / Feb,5, / Mar,6, / Annual,5,",
        "year,period,value,notes / 2007,M01,4, / 2007,M02,5, / 2007,M03,6,P / 2007,M13,5,",
        "Year,Month,Rate / 2007,January,4 / ,February,5 / ,March,6 / ,Annual average,5",
        "Jahr,Monat,Wert / 2007,Jan,4 / 2007,Feb,5 / 2007,Mar,6",
        "id,period,value / X,2007M01,4 / X,2007M02,5 / X,2007M03,6 / X,2007M13,5",
        "time,value / 2007-M01,4 / 2007-M02,5 / 2007-M03 (p),6",
        "date,rate / 2006-12,: / 2007-01,4 e / 2007-02,5* / 2007-03,6[r] / 2007-04,... / 2007-05,[x] / 1,Revised",
        "date,rate / 2007-01 p,r4 / 2007-02,5 bep / 2007-03,6\u00b9 / 2007-04,: c / 2007-05,(NA) / 1/ A new survey",
        "unit,geo\\time\t2007M03 \t2007M02 \t2007M01 \t2007 / PC,US\t6 p\t5 \t4 \t: ",
        "2007-01,4 / 2007-02,5 / 2007-03,6",
        "A title / X1,2007,M01,4 / X1,2007,M02,5 / X1,2007,M03,6 p / X1,2007,M13,5",
        ",rate / Final / 2007-01,4 / 2007-02,5 / Provisional / 2007-03,6",
        "Unemployment rate / date,rate / 2007-01,4 / 2007-02,5 / Provisional, / 2007-03,6",
        "series,2007-01,2007-02,2007-03,Mean / GDP,1,2,3,2 / Unemployment rate,4,5,6,5",
        "date,series,value / 2007-01,gdp,1 / 2007-01,unemployment,4 / 2007-02,unemployment,5 / 2007-03,Unemployment,6",
    ],
)
def test_months(read, text):
    assert read(text).to_dict() == {NATIONAL: from_january([4, 5, 6])}


@pytest.mark.parametrize(
    "text",
    [
        "Year,Q1,Q2,Q3,Q4,Year / 2007,4,5,6,7,5.5 / 2008,8,,,,",
        "Year,Annual,Qtr1,Qtr2,Qtr3,Qtr4 / 2007,5.5,4,5,6,7 / 2008,..,8,..,..,..",
        "Year,I,II,III,IV / 2007,4,5,6,7 / 2008,8,,,",
        "Year,Jan-Mar,Apr-Jun,Jul-Sep,Oct-Dec / 2007,4,5,6,7 / 2008,8,,,",
        "year,period,value / 2007,Q01,4 / 2007,Q02,5 / 2007,Q03,6 / 2007,Q04,7 / 2007,Q05,5.5 / 2008,Q01,8",
        "year,period,value / 2007,1,4 / 2007,2,5 / 2007,3,6 / 2007,4,7 / 2008,1,8",
        "2007,1,4 / 2007,2,5 / 2007,3,6 / 2007,4,7 / 2008,1,8",
        ",2007,,,,2008 / region,Q1,Q2,Q3,Q4,Q1 / US,4,5,6,7,8",
        "region,2007,2007 Q1,2007 Q2,2007 Q3,2007 Q4,2008 Q1* / US,5.5,4,5,6,7,8",
        "date,rate / 2007-01,4 / 2007-02,4 / 2007-03,4 / 2007Q2,5 / 2007Q3,6 / 2007Q4,7 / 2008Q1,8",
    ],
)
def test_quarters(read, text):
    assert read(text).to_dict() == {NATIONAL: from_january([4, 5, 6, 7, 8], 3)}


@pytest.mark.parametrize(
    ("text", "each"),
    [
        ("year,period,value / 2007,S01,4 / 2007,S02,5 / 2007,S03,4.5", 6),
        ("year,period,value / 2007,A01,4 / 2008,A01,5", 12),
        ("date,value / 2007 H1,4 / 2007 H2,5", 6),
        ("Year,1st half,2nd half,Annual / 2007,4,5,4.5", 6),
        ("Source,Bank / Last Updated Date,2024-06-28 / name,2007 [YR2007],2008 [YR2008] / US,4,5", 12),
    ],
)
def test_half_years_and_years(read, caplog, text, each):
    assert read(text).to_dict() == {NATIONAL: from_january([4, 5], each)}
    assert "year" in warnings(caplog)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("unit,geo\\TIME\t2007-01\t2007-02 / PC,US\t4\t5 / PC,CA\t6.0 d\t7.0 (provisional)", {}),
        ("State,Year,Jan,Feb / US,2007,4,5 / CA,2007,6,7", {}),
        ("name,2007-01,,2007-02, / All areas / US,4,,5,p / West / CA (1),6,e,7,", {}),
        ("US,2007-01,4 / US,2007-02,5 / CA,2007-01,6 / CA,2007-02,7", {}),
        ("date,rate / US / 2007-01,4 / 2007-02,5 / CA / 2007-01,6 / 2007-02,7", {}),
        (
            "adj,geo\\TIME\t2007-01\t2007-02 / SA,US\t4\t5 / NSA,US\t1\t2 / SA,CA\t6\t7",
            {"where": {"adj": "sa"}},
        ),
        ("US,2007-01,4,1 / US,2007-02,5,1 / CA,2007-01,6,1 / CA,2007-02,7,1", {"column": "field_3"}),
        (
            "0,2007-01,4 / 0,2007-02,5 / 6,2007-01,6 / 6,2007-02,7",
            {"region_column": "field_1", "national": "0", "regions": {"6": "CA"}},
        ),
    ],
)
def test_regions(read, text, keys):
    assert read(text, **keys).to_dict() == {NATIONAL: from_january([4, 5]), "CA": from_january([6, 7])}


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("adj,geo\\TIME\t2007-01\t2007-02 / SA,US\t4\t5 / NSA,US\t1\t2", {}, r"where: \{'adj': 'SA'\}"),
        ("date,adj,value / 2007-01,SA,4", {"where": {"adj": "NSA"}}, "no 'NSA' in column 'adj'.*'SA'"),
        ("Year,Oct,Nov,Dec,Jan / 2007,4,5,6,7", {}, "fiscal"),
        ("Fiscal year,Q1,Q2,Q3,Q4 / 2007,4,5,6,7", {}, "calendar year"),
        ("FY,quarter,rate / 2007,1,4 / 2007,2,5", {}, "calendar year"),
        ("Year,Jan,Feb / 2007,4,5", {"column": "Jan"}, "no column 'Jan'"),
        ("region,2007-01,2007-02,2007-13 / US,4,5,6", {}, "'2007-13' is not a date"),
        ("year,month,rate / 2008,Jan,4 / ,Jan,5", {}, "no year"),
        ("year,period,value / 2007,1,4 / 2007,2,5 / 2007,3,6 / 2007,4,7", {}, "not a date"),
        ("2007,1,4 / 2007,2,5 / 2007,3,6 / 2007,4,7", {}, "no header"),
        ("2007-01,4,1 / 2007-02,5,1", {}, "no header.*column to field_2 or field_3"),
        ("gdp,2007-01,4 / cpi,2007-01,5", {}, "no header.*region_column to field_1"),
        ("date,rate / 2007-01,4 / 2007-02,5k", {}, "'5k' is not a number"),
        ("date,state,rate / 2007-01,Ohio,4 / 2007-02;Ohio;5 / 2007-03,Ohio,6", {}, "is not a date"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, keys, message):
    with pytest.raises(DataError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    "text",
    [
        "year,month,index / 2007,1,1850.5 / 2007,2,1998 / 2007,3,2003.1 / 2007,13,1950",
        "date,index / 2007-01,1850.5 / 2007-02,1998 / 2007-03,2003.1 / Updated,2008-01-31",
        "date,revised,index / 2007-01,no,1850.5 / 2007-02,no,1998 / 2007-03,yes,2003.1",
        "2007-01,1850.5 / 2007-02,1998 / 2007-03,2003.1",
        "Year,Jan,Feb,Mar / 2007,1850.5,1998,2003.1",
    ],
)
def test_values_that_look_like_dates_and_flags_that_look_like_countries(read, text):
    assert read(text).to_dict() == {NATIONAL: from_january([1850.5, 1998, 2003.1])}


def test_a_region_of_a_scenario_follows_the_nation_to_its_end(write):
    history = write("date,US,CA / 2006,4,6 / 2007,4,6", "u.csv")
    file = write("date,state,unemployment / 2008Q1,US,5 / 2008Q2,US,7 / 2008Q1,CA,8")
    macro = read_macro({"unemployment": SeriesSettings(path=history)})
    builder = Builder.of(macro, NAMES, ["unemployment"], ["CA"], JAN + 11, JAN + 17)
    paths = builder.all({"bad": ScenarioSettings(path=file)})["bad"].paths
    assert paths.series["unemployment"][0, 0, -6:].tolist() == [8, 8, 8, 10, 10, 10]


def test_what_is_passed_over_is_noted(read, caplog):
    caplog.set_level("INFO")
    read("Year,Jan,Feb,Mar,Annual,Change / Early years / 2007,4,5 p,:,5,1")
    for note in ("'Early years'", "'Change'", "1 other rows", "without their flags ('p')", "no value (':')"):
        assert note in caplog.text


def test_regions_that_end_early_follow_the_nation(read, caplog):
    text = "date,US,CA,TX,OH / 2007-01,4,8,2,3 / 2007-02,5,,,3 / 2007-03,3,,,3"
    assert read(text)["CA"].tolist() == [8, 9, 7]
    assert "not CA, TX for 2007-02 to 2007-03" in warnings(caplog)
    assert read(text, log=True)["CA"].tolist() == [8, 10, 6]
    assert read(text, follow_nation=False)["CA"].count() == 1
    assert read("date,US,CA / 2007-01,8,2 / 2007-02,4,")["CA"].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "where"),
    [
        (
            "Case,date,unemployment / Base,2007Q2,5 / SEVERELY  ADVERSE,2007Q2,8 / Severely-adverse,2007Q3,9",
            {},
        ),
        (
            "x,date,unemployment / Supervisory Severely Adverse,2007Q2,8 / ,2007Q3,9 / Base,2007Q2,5 / ,2007Q3,5",
            {},
        ),
        ("scenario,date,unemployment / 1,2007Q2,5 / 2,2007Q2,8 / 2,2007Q3,9", {"scenario": "2"}),
        ("date,unemployment / Base / 2007Q2,5 / Severely adverse scenario / 2007Q2,8 / 2007Q3,9", {}),
        (
            "Severely adverse / date,unemployment / 2007Q2,8 / 2007Q3,9 / Base / date,unemployment / 2007Q2,5",
            {},
        ),
        (
            "run,variable,2007Q2,2007Q3 / Base,Unemployment,5,5 / Bad,GDP,1,1 / Bad,Unemployment,8,9",
            {"run": "bad"},
        ),
        ("Unemployment rate,2007Q2,2007Q3 / Base,5,5 / Severely adverse,8,9", {}),
    ],
)
def test_a_scenario_takes_its_own_rows(write, text, where):
    found = read_scenario(write(text), NAMES, choice=Choice("severely_adverse", where))
    assert found.series["unemployment"][NATIONAL].to_dict() == {JAN + 3 + i: 8 + i // 3 for i in range(6)}


@pytest.mark.parametrize("label", ["Actual", "", "To date"])
def test_history_is_shared_and_is_never_the_scenario(write, label):
    file = write(f"scenario,date,unemployment / {label},2007-03-31,4 / base,2007-06-30,5 / bad,2007-06-30,8")
    found = read_scenario(file, NAMES, choice=Choice("bad"))
    assert (found.series["unemployment"][NATIONAL].tolist(), found.start) == ([4, 4, 4, 8, 8, 8], JAN + 3)
    macro = read_macro({"unemployment": SeriesSettings(path=write("date,u / 2010,4 / 2011,4", "u.csv"))})
    origin = months.index("2011-12")
    builder = Builder.of(macro, NAMES, ["unemployment"], [], origin, origin + 6)
    paths = builder.all({"bad": ScenarioSettings(path=file)})["bad"].paths
    assert paths.national("unemployment")[0, -7:].tolist() == [4] + [8] * 6


@pytest.mark.parametrize("name", ["adverse", "downside"])
def test_a_scenario_that_the_table_does_not_name_is_refused(write, name):
    file = write("scenario,date,unemployment / Base,2007Q1,5 / Severely adverse,2007Q1,9")
    with pytest.raises(DataError, match=r"several scenarios.*'Base', 'Severely adverse'.*scenario.where"):
        read_scenario(file, NAMES, choice=Choice(name))


def test_the_field_cases(data):
    if not (folder := data.parent / "cases" / "field").is_dir():
        pytest.skip(f"no cases at {folder}")

    def ends(case, region=NATIONAL):
        (table,) = read_macro(Config.load(folder / case / "c.yaml").macro).series.values()
        return table[region].count(), table[region].iloc[0], table[region].iloc[-1]

    def path(case, name):
        config = Config.load(folder / case / "c.yaml")
        file = config.stress.scenarios[name].files[0]
        return read_scenario(file, config.macro, choice=Choice(name)).series["unemployment"][NATIONAL]

    with pytest.raises(DataError, match=r"macro.unemployment.national"):
        ends("countries_us_taken_as_nation")
    assert ends("macro_with_no_header", "NV") == (138, 202.26, 316.55)
    assert ends("months_across") == (138, 3.9, 4.9)
    assert ends("packed_keys_and_flags") == (138, 8.0, 6.1)
    assert ends("period_m01_to_m13") == (138, 5.2, 6.2)
    stress = path("scenario_under_section_labels", "stress")
    assert (stress[months.index("2023-07")], stress.max(), stress.idxmax()) == (
        6.3,
        9.5,
        months.index("2024-10"),
    )
    one_file = {name: path("scenarios_in_one_file", name) for name in ("baseline", "downside", "upside")}
    assert (one_file["baseline"].max(), one_file["downside"].max(), one_file["upside"].min()) == (
        4.7,
        8.5,
        3.5,
    )
