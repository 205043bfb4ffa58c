"""One made-up panel in the shapes that people keep it in. Each gives the same rows."""

import gzip
import resource
import subprocess
import sys
import zipfile
from datetime import date

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cardrisk
from cardrisk.errors import DataError
from cardrisk.ingest.files import archives
from cardrisk.ingest.files.formats import data_sets
from cardrisk.ingest.tradelines.drafting.draft import draft, write_draft
from cardrisk.ingest.tradelines.shapes import fr_y14m, labels
from cardrisk.ingest.tradelines.shapes.names import month_in
from reading import rows_of

MONTHS = pd.date_range("2022-11-30", periods=4, freq="ME")
PANEL = pd.DataFrame(
    [(f"K{n}", month, 30 * ((n + m) % 4), 100.0 * n + m) for m, month in enumerate(MONTHS) for n in range(6)],
    columns=["account_id", "as_of", "days_past_due", "balance"],
)
WHEN, NAMES = PANEL["as_of"].dt, list(PANEL)
EXPECTED = sorted(PANEL.assign(as_of=WHEN.date).itertuples(index=False, name=None))
FIXED = [f"{a:<5}{m:%Y%m%d}{d:03}{b:7.0f}" for a, m, d, b in EXPECTED]
WIDTHS = {"header": NAMES, "widths": [5, 8, 3, 7]}


def table(frame, name="t.csv", **options):
    return lambda folder: frame.to_csv(folder / name, index=False, **options)


def text(lines):
    return lambda folder: (folder / "t.dat").write_text("\r\n".join(lines))


def monthly(pattern, parquet=False):
    def write(folder):
        for month, rows in PANEL.groupby("as_of"):
            (file := folder / month.strftime(pattern)).parent.mkdir(parents=True, exist_ok=True)
            (rows := rows.drop(columns="as_of")).to_parquet(file) if parquet else rows.to_csv(
                file, index=False
            )

    return write


def zipped(write):
    def pack(folder):
        write(folder)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("__MACOSX/._t.csv", "x")
            archive.writestr("README.txt", "Notes")
            for file in files:
                archive.write(file, f"export/{file.relative_to(folder)}")
                file.unlink()

    return pack


def dated(pattern):
    return table(PANEL.assign(as_of=WHEN.strftime(pattern)))


def labelled(*names, column="days_past_due"):
    late = PANEL["days_past_due"].map(dict(zip((0, 30, 60, 90), names, strict=True)))
    return table(PANEL.drop(columns="days_past_due").assign(**{column: late}))


def stata(unit):
    return lambda folder: PANEL.to_stata(folder / "t.dta", write_index=False, convert_dates={"as_of": unit})


def transport(frame):
    return lambda folder: pyreadstat.write_xport(frame, folder / "t.xpt")


APART = PANEL.drop(columns="as_of")
COUNT = WHEN.year * 12 + WHEN.month - (2023 * 12 + 1)
SHAPES = {
    "month in the name": (monthly("cards_%Y%m.csv"), {}),
    "month's name in the name": (monthly("Cards %B %Y.csv"), {}),
    "colon in the name": (monthly("cards %Y-%m-%d 10:30.csv"), {}),
    "dated folders": (monthly("%Y/%m/cards.csv"), {}),
    "as_of folders": (monthly("as_of=%Y-%m-%d/part-0.csv"), {}),
    "year and month folders": (monthly("year=%Y/month=%m/part-0.csv"), {}),
    "year and month folders of Parquet": (monthly("year=%Y/month=%m/0.parquet", parquet=True), {}),
    "year and month": (table(APART.assign(y=WHEN.year, m=WHEN.month)), {"columns": {"as_of": ["y", "m"]}}),
    "year and month's name": (table(APART.assign(Year=WHEN.year, Month=WHEN.month_name())), {}),
    "MMYYYY": (dated("%m%Y"), {}),
    "MMYYYY as a number": (table(PANEL.assign(as_of=WHEN.month * 10_000 + WHEN.year)), {}),
    "MMDDYYYY": (dated("%m%d%Y"), {}),
    "mid-month": (dated("7-%b-%y"), {}),
    "periods": (table(PANEL.assign(as_of=COUNT)), {"periods": {"origin": "2023-01"}}),
    "periods back": (table(PANEL.assign(as_of=1 - COUNT)), {"periods": {"origin": "2023-02", "months": -1}}),
    "no header": (table(PANEL, "t.txt", header=False, sep="|"), {"header": NAMES}),
    "a header after all": (table(PANEL), {"header": NAMES}),
    "fixed widths": (text(FIXED), WIDTHS),
    "fixed widths, padded": (text([line.ljust(40) for line in FIXED]), WIDTHS),
    "fixed widths with a header": (
        text(["id   month   dpdbalance", "-" * 23, *FIXED]),
        {"widths": [5, 8, 3, 7], "columns": dict(zip(NAMES, ["id", "month", "dpd", "balance"], strict=True))},
    ),
    "ranges": (labelled("0 - 30", "30 - 60", "60 - 90", "90+"), {}),
    "a status of labels": (labelled("Current", "30-59 days", "60 DPD", ">= 90", column="Status"), {}),
    "zip": (zipped(monthly("cards_%Y%m.csv")), {}),
    "zip of Parquet": (zipped(monthly("%Y-%m.parquet", parquet=True)), {}),
    "zip of a workbook": (zipped(lambda folder: PANEL.to_excel(folder / "t.xlsx", index=False)), {}),
    "zip of Stata": (zipped(stata("td")), {}),
    "Stata months": (stata("tm"), {}),
    "Stata times": (stata("tc"), {}),
    "SAS transport": (transport(PANEL), {}),
    "SAS days with no format": (
        transport(PANEL.assign(as_of=(PANEL["as_of"] - pd.Timestamp("1960")).dt.days)),
        {},
    ),
}


def good(rows, names=NAMES):
    return sorted(tuple(row[name] for name in names) for row in rows if row["reason"] is None)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_rows(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(data_sets, "CHUNK_CELLS", 20)
    write, settings = SHAPES[shape]
    write(tmp_path)
    rows = rows_of(tmp_path, **settings)
    assert good(rows) == EXPECTED and len(rows) == len(EXPECTED)


@pytest.mark.parametrize("shape", [name for name, (_, settings) in SHAPES.items() if not settings])
def test_a_draft_reads_each_shape_that_needs_no_setting(tmp_path, shape):
    (folder := tmp_path / "in").mkdir()
    SHAPES[shape][0](folder)
    write_draft(str(folder), tmp_path / "c.yaml")
    config = cardrisk.Config.load(tmp_path / "c.yaml")
    assert good(rows_of(**config.tradelines.model_dump(exclude_unset=True))) == EXPECTED
    assert config.panel.step_months == 1 and "DECIDE" not in (tmp_path / "c.yaml").read_text()


@pytest.mark.parametrize(
    ("write", "asked"),
    [
        (SHAPES["no header"][0], "# header: [field_1, field_2, field_3, field_4]"),
        (SHAPES["fixed widths"][0], "# widths:"),
        (SHAPES["periods"][0], "# periods:"),
        (table(PANEL.replace({"days_past_due": {0: ""}})), "# blank_is: {days_past_due: 0}"),
        (table(PANEL.replace({"days_past_due": {90: 999}})), "# missing: {days_past_due: [999]}"),
        (table(PANEL.assign(balance=-PANEL["balance"])), "# owed_is_negative: true"),
        (labelled("C", "1", "2", "X", column="status"), '#   "X": DAYS'),
        (
            table(pd.concat([PANEL.assign(bank=1), PANEL.assign(bank=2)])),
            'account_id: ["bank", "account_id"]',
        ),
        (table(PANEL.drop(columns="days_past_due").assign(default_time=0)), 'defaulted: "default_time"'),
    ],
)
def test_a_draft_asks_the_right_question(tmp_path, write, asked):
    write(tmp_path)
    assert asked in draft(str(tmp_path))


def test_the_shared_cases_give_the_clean_files_counts(spark, data, tmp_path):
    expected = pd.read_csv(data.parent / "cases/transition_counts.csv")
    for case in ("metro2", "joint_holders", "reported_twice_a_month", "zipped"):
        counts = cardrisk.run(
            data.parent / f"cases/{case}/c.yaml", "transitions", [f"output={tmp_path / case}"]
        )
        found = counts["transition_counts"][list(expected)]
        assert sorted(found.astype(str).to_numpy().tolist()) == sorted(
            expected.astype(str).to_numpy().tolist()
        )


def test_a_file_with_a_colon_or_an_underscore_that_the_config_names(spark, tmp_path):
    PANEL.to_csv(tmp_path / "_cards 10:30.csv", index=False)
    for path in ("_cards 10:30.csv", "_cards*.csv"):
        results = cardrisk.run(
            {"output": tmp_path / "out", "tradelines": {"path": tmp_path / path}}, "tradelines"
        )
        assert results["data_quality"].set_index("rule").loc["accepted", "rows"] == len(PANEL)


@pytest.mark.parametrize(
    ("name", "month"),
    [
        *[
            (name, "2023-03")
            for name in ("x202303.csv", "x_20230331120000.gz", "032023.txt", "31MAR2023.dat")
        ],
        *[(name, "2023-03") for name in ("tapeMarch2023.csv", "mar-23.csv", "2023q1.csv", "2023_3_v2.csv")],
        *[(name, "2023-03") for name in ("2023/March/a.csv", "03-31-2023.csv", "2024-01/2023-03.csv")],
        *[(name, None) for name in ("part-00000.csv", "market2023.csv", "1234567890.csv", "cards_jan31.csv")],
    ],
)
def test_months_in_names(name, month):
    assert month_in(name) == (month and int(month[:4]) * 12 + int(month[5:]))


@pytest.mark.parametrize("name", ["cards_202301_run_20230205.csv", "01-02-2023.csv"])
def test_a_name_with_two_readings_is_refused(name):
    with pytest.raises(DataError, match="could mean 2023-01 or 2023-02"):
        month_in(name)


def test_a_column_that_may_hold_the_month_outranks_the_name(tmp_path):
    table(PANEL.rename(columns={"as_of": "report_date"}), "run_20240105.csv")(tmp_path)
    with pytest.raises(DataError, match="no column 'as_of'"):
        rows_of(tmp_path)


@pytest.mark.parametrize(
    ("label", "days"),
    [("1-29", 1), ("<30", 0), (">90", 91), ("(60, 90]", 61), ("[60, 90)", 60), ("120 or more", 120)]
    + [(label, None) for label in ("30,50", "12-2023", "60-30", "<90", "late", "3 months")],
)
def test_labels(label, days):
    assert labels.days_of(label) == days


def test_keys_in_parts_never_meet_and_a_blank_part_is_no_key(tmp_path):
    (tmp_path / "t.csv").write_text("b,n,y,qtr,days_past_due\na|b,c,2023,1,0\na,b|c,2023,2,0\n,c,2023,1,0\n")
    rows = rows_of(tmp_path, columns={"account_id": ["b", "n"], "as_of": ["y", "qtr"]})
    assert good(rows, NAMES[:2]) == [("a\\|b|c", date(2023, 3, 31)), ("a|b\\|c", date(2023, 6, 30))]
    assert rows[2]["reason"] == "missing account_id"


def test_a_key_is_the_same_as_a_float_or_with_its_accent_apart(tmp_path):
    (tmp_path / "t.csv").write_text("b,n,as_of,days_past_due\n7,\u00e9,2023-01,0\n7.0,e\u0301,2023-02,0\n")
    assert {row["account_id"] for row in rows_of(tmp_path, columns={"account_id": ["b", "n"]})} == {
        "7|\u00e9"
    }


def test_events_come_from_flags_codes_or_labels(tmp_path):
    def events(content, **settings):
        (tmp_path / "t.csv").write_text(content)
        names = ("days_past_due", "defaulted", "paid_off", "charged_off", "reason")
        return [tuple(row.get(name, "-") for name in names) for row in rows_of(tmp_path, **settings)]

    flags = "account_id,as_of,defaulted,paid_off\na,2023-01,1,0\nb,2023-01,0,1\n"
    assert events(flags) == [(0, True, False, "-", None), (0, False, True, "-", None)]
    beside_days = "account_id,as_of,days_past_due,defaulted,paid_off\na,2023-01,30,1,1\n"
    assert events(beside_days) == [(30, "-", "-", "-", None)]
    assert events(beside_days, columns={"paid_off": "paid_off"}) == [(30, "-", True, "-", None)]
    coded = "account_id,as_of,status\na,2023-01,13\nb,2023-01,71\n"
    assert events(coded, status_codes={"13": "closed", "71": 30}) == [
        (0, "-", True, "-", None),
        (30, "-", False, "-", None),
    ]
    both = "account_id,as_of,late,s\na,2023-01,60,O\nb,2023-01,,C\nc,2023-01,180,W\nd,2023-01,,O\ne,2023-01,0,X\n"
    given = {"columns": {"days_past_due": "late", "status": "s"}}
    found = events(both, **given, status_codes={"O": 0, "C": "closed", "W": "charged_off"})
    assert found[:3] == [
        (60, "-", False, False, None),
        (0, "-", True, False, None),
        (180, "-", False, True, None),
    ]
    assert [row[-1] for row in found[3:]] == ["missing days_past_due", "unknown status code"]
    with pytest.raises(ValueError, match="or 0 for neither"):
        events(both, **given, status_codes={"O": 30})
    worded = "account_id,as_of,status\na,2023-01,Charged Off\nb,2023-01,Paid off\n"
    assert events(worded) == [(None, "-", False, True, None), (0, "-", True, False, None)]


@pytest.mark.parametrize("naming", ["names", "codes", "none"])
def test_fr_y14m(tmp_path, naming):
    items = {
        1: "R1",
        2: "C1",
        3: 77,
        4: 20230131,
        5: "OH",
        15: 950.5,
        44: 1000,
        53: 0,
        56: 19.99,
        59: 0,
        88: 12,
        89: 25,
    }
    lost = items | {1: "R2", 15: "", 122: 0, 53: 180, 59: 4, 61: 1, 62: 800, 63: 40, 88: "", 89: ""}
    lines = ["|".join(str(row.get(n, "")) for n in range(1, 124)) for row in (items, lost)]
    if naming != "none":
        names = {n: f"CCRS{item[1]}" if naming == "codes" else item[0] for n, item in fr_y14m.ITEMS.items()}
        lines.insert(0, "|".join(names.get(n, f"x{n}") for n in range(1, 124)))
    (tmp_path / "t.txt").write_text("\n".join(lines))
    columns = [*NAMES, "consumer_id", "closed_on", "charged_off", "charge_off_amount"]
    january = date(2023, 1, 31)
    assert good(rows_of(tmp_path), [*columns, "apr", "finance_charge", "recovery_amount"]) == [
        ("77|R1", january, 0, 950.5, "77|C1", None, False, None, 19.99, 37, None),
        ("77|R2", january, 180, 0, "77|C1", january, True, 800, 19.99, None, 40),
    ]
    assert "format: fr_y14m" in draft(str(tmp_path))


@given(
    st.dictionaries(
        st.integers(0, len(FIXED) - 1),
        st.tuples(st.integers(0, 22), st.sampled_from("<> 0x\xff")),
        max_size=2,
    )
)
def test_a_cut_or_padded_fixed_width_line_is_never_misread(tmp_path_factory, damage):
    lines = list(FIXED)
    for at, (place, how) in damage.items():
        head, tail = lines[at][:place], lines[at][place:]
        lines[at] = {"<": head, ">": head + tail[1:]}.get(how, head + how + tail)
    (file := tmp_path_factory.mktemp("fixed") / "t.dat").write_bytes("\n".join(lines).encode("latin-1"))
    rows = rows_of(file, **WIDTHS)
    assert good(rows) == [row for at, row in enumerate(EXPECTED) if at not in damage]
    assert len(rows) == sum(bool(line.strip()) for line in lines)


@pytest.mark.parametrize(
    ("write", "settings", "message"),
    [
        (text(FIXED), WIDTHS | {"widths": [5, 8, 3, 5]}, "add up to 21, but the lines of t.dat have 23"),
        (text(FIXED), WIDTHS | {"widths": [5, 8, 3, 9]}, "add up to 25, but the lines of t.dat have 23"),
        (table(PANEL, header=False), {"header": NAMES[:3]}, "3 names, but the rows of t.csv have 4"),
        (lambda f: (f / "t.zip").write_bytes(b"PK\x03\x04 cut"), {}, "Cannot read .*t.zip"),
        (lambda f: zipfile.ZipFile(f / "t.zip", "w").close(), {}, "holds no data files"),
        (lambda f: (f / "t.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60 cut"), {}, "as sas7bdat"),
    ],
)
def test_refusals(tmp_path, write, settings, message):
    write(tmp_path)
    with pytest.raises(DataError, match=message):
        rows_of(tmp_path, **settings)


def test_a_stata_file_in_a_code_page_that_it_does_not_declare(tmp_path):
    PANEL.assign(region="Zürich").to_stata(tmp_path / "t.dta", write_index=False, version=114)
    assert {row["region"] for row in rows_of(tmp_path)} == {"Zürich"}


@pytest.mark.parametrize("name", ["t.zip", "t.csv.gz"])
@pytest.mark.slow
def test_an_archive_that_unpacks_too_far_is_refused_within_a_cap_on_memory(tmp_path, name):
    block = b"a,2023-01-31,0\n" * 700_000
    archive = zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) if name == "t.zip" else None
    with archive.open("t.csv", "w") if archive else gzip.open(tmp_path / name, "wb", 6) as stream:
        for part in (b"account_id,as_of,days_past_due\n", *[block] * 12):
            stream.write(part)
    if archive:
        archive.close()
    assert 12 * len(block) > archives.ANY_RATIO_BYTES
    done = subprocess.run(
        [sys.executable, "-m", "cardrisk", "init", tmp_path / name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30)),
    )
    assert done.returncode == 2 and "unpacks to over 100 MB and 200 times" in done.stderr
