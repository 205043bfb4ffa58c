"""Lateness in months, among words, beside a status and in a history string; and what `init` makes of each."""

from datetime import date

import pandas as pd
import pytest
import yaml

from cardrisk.config import Config
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.tradelines.drafting.draft import draft
from cardrisk.ingest.tradelines.shapes import lateness
from cardrisk.stages.data.load import check_columns
from reading import rows_of

MONTHS = list(pd.date_range("2023-01-31", periods=8, freq="ME").date)
#: Months behind. An account is charged off in the month after its fourth.
PATHS = [[0] * 8, [0, 1, 0, 0, 1, 2, 0, 0], [0, 1, 2, 3, 4, 9, 9, 9], [0, 0, 0, 1, 2, 3, 4, 9], [0] * 8] * 2
BOOK = pd.DataFrame(
    [
        (f"A{n}", day, behind)
        for n, path in enumerate(PATHS)
        for day, behind in zip(MONTHS, path, strict=True)
    ],
    columns=["account_id", "as_of", "behind"],
).assign(balance=250)
LOST = BOOK["behind"] == 9
DAYS = 30 * BOOK["behind"]
EXPECTED = ["lost" if lost else days for lost, days in zip(LOST, DAYS, strict=True)]


def written(tmp_path, **columns):
    BOOK.drop(columns="behind").assign(**columns).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def standing(rows):
    rows = sorted(rows, key=lambda row: (row["account_id"], row["as_of"]))
    return [row["reason"] or ("lost" if row.get("charged_off") else row["days_past_due"]) for row in rows]


def drafted(path):
    return yaml.safe_load(draft(str(path)))["tradelines"]


EXTRACTS = {
    "cycles": {"CYC_DELQ": BOOK["behind"], "CO_FLG": LOST},
    "months under a name for days": {"DPD": BOOK["behind"], "CO_FLG": LOST},
    "a status in words": {
        "DPD": DAYS.mask(LOST, 0),
        "LIFE": LOST.map({True: "Written-off", False: "ACTIVE"}),
    },
    "a status in letters": {"DPD": DAYS, "ACCT_STS_CD": LOST.map({True: "Z", False: "A"})},
    "a code that a column explains": {"DPD": DAYS.mask(LOST, 9999), "KIND": LOST.map({True: 7, False: 2})},
    "a code that lasts": {"DPD": DAYS.mask(LOST, 999)},
    "words among days": {"DPD": DAYS.astype(str).str.zfill(3).replace({"000": "STD", "270": "LSS"})},
}


@pytest.mark.parametrize("extract", EXTRACTS)
def test_a_draft_reads_each_extract_and_says_what_it_assumed(tmp_path, extract):
    path = written(tmp_path, **EXTRACTS[extract])
    assert standing(rows_of(**drafted(path))) == EXPECTED
    assert "DECIDE" in draft(str(path))


def test_a_name_for_months_is_believed_unless_the_values_or_the_config_say_days(tmp_path):
    def days(values, **given):
        rows = rows_of(written(tmp_path, MthsLate=values), columns={"days_past_due": "MthsLate"}, **given)
        return [row["days_past_due"] for row in rows]

    assert days(BOOK["behind"].mask(LOST, 999)) == DAYS.mask(LOST, 999).tolist()
    assert days(DAYS) == DAYS.tolist()
    assert days(BOOK["behind"], lateness_unit="days") == BOOK["behind"].tolist()


@pytest.mark.parametrize(
    ("rows", "in_months"),
    [
        ({0: 900, 1: 50, 2: 20, 3: 9, 6: 30, 999: 40}, True),
        ({1: 500, 2: 200, 3: 100, **dict.fromkeys(range(4, 40), 5)}, True),
        ({1: 80, 31: 20, 61: 9}, False),
        ({**dict.fromkeys(range(1, 30), 10), 35: 4}, False),
        ({0: 50, 3: 2}, False),
    ],
)
def test_months_are_told_from_days(rows, in_months):
    assert lateness.counts_months(rows) == in_months


def test_numbers_among_codes_stand_for_themselves_unless_numbers_are_codes(tmp_path):
    (tmp_path / "t.csv").write_text(
        "account_id,as_of,x\na,2023-01,STD\nb,2023-01,004\nc,2023-01,1\nd,2023-01,Q\n"
    )
    unknown = "unknown status code"
    for name in ("status", "days_past_due"):
        assert standing(rows_of(tmp_path, columns={name: "x"}, status_codes={"STD": 0})) == [0, 4, 1, unknown]
    given = {"columns": {"status": "x"}, "status_codes": {"STD": 0}}
    assert standing(rows_of(tmp_path, lateness_unit="months", **given)) == [0, 120, 30, unknown]
    given["status_codes"]["1"] = 30
    assert standing(rows_of(tmp_path, **given)) == [0, unknown, 30, unknown]


def test_a_status_beside_days_gives_the_endings_and_is_missed_aloud(tmp_path, caplog):
    path = written(tmp_path, days_past_due=DAYS, card_state=LOST.map({True: "Charge-off", False: "Open"}))
    assert "lost" not in standing(rows_of(path))
    assert "card_state marks charge-offs, but it is not read" in caplog.text
    for codes in ({}, {"Open": 0, "Charge-off": "charged_off"}):
        assert standing(rows_of(path, columns={"status": "card_state"}, status_codes=codes)) == EXPECTED
    with pytest.raises(DataError, match=r"the status 'Q' needs tradelines\.status_codes"):
        rows_of(written(tmp_path, days_past_due=DAYS, s="Q"), columns={"status": "s"})


def test_a_status_that_ends_nothing_is_left_to_decide(tmp_path):
    path = written(tmp_path, dpd=DAYS.mask(LOST, 150), MARITAL_STATUS=["M", "S"] * (len(BOOK) // 2))
    assert "status" not in drafted(path)["columns"]
    assert 'DECIDE: if "MARITAL_STATUS" marks' in draft(str(path))


def test_a_closed_account_that_still_owes_is_not_drafted_as_paid(tmp_path, caplog):
    path = written(tmp_path, dpd=DAYS, status=LOST.map({True: "Closed", False: "Open"}))
    assert drafted(path)["status_codes"] == {"Closed": 0, "Open": 0}
    rows_of(path, columns={"days_past_due": "dpd"})
    assert "status marks closures, but it is not read" in caplog.text


@pytest.mark.parametrize(
    ("entry", "newest_first", "between"),
    [
        ("{days:03}", True, ""),
        ("{days:03}", False, ""),
        ("{behind}", True, ""),
        ("{behind:02}", False, ""),
        ("{days}", True, "|"),
    ],
)
def test_a_history_is_drafted_and_unrolled(tmp_path, entry, newest_first, between):
    def string(path):
        return between.join(
            entry.format(days=30 * n, behind=n) for n in (path[::-1] if newest_first else path)
        )

    reports = {"acct": [f"A{n}" for n in range(len(PATHS))], "rpt_dt": "2023-08-15", "bal": 250}
    pd.DataFrame(reports | {"PMT_PROFILE": list(map(string, PATHS))}).to_csv(tmp_path / "t.csv", index=False)
    rows = rows_of(**drafted(tmp_path))
    assert standing(rows) == DAYS.tolist()
    assert {(row["as_of"], row["balance"]) for row in rows if not row["from_history"]} == {(MONTHS[-1], 250)}
    assert {row["balance"] for row in rows if row["from_history"]} == {None}


def test_fillers_codes_and_faults_in_a_history(tmp_path):
    lines = [
        "a,2023-06,,030XXXSTDXXXXXX",
        "b,2023-06,2023-05,LSS000000000",
        "c,2023-06,,30000",
        "d,2023-06,,000ABC",
        "e,,,000000",
    ]
    (tmp_path / "t.csv").write_text("\n".join(["account_id,as_of,opened_on,h", *lines]))
    rows = rows_of(tmp_path, history={"column": "h", "codes": {"STD": 0, "LSS": "charged_off"}})
    found = {key: standing([row for row in rows if row["account_id"] == key]) for key in "abcde"}
    assert found == {
        "a": [0, "days_past_due coded as unknown", 30],
        "b": [0, "lost"],
        "c": ["unreadable days_past_due"],
        "d": ["unreadable days_past_due", 0],
        "e": ["missing as_of"],
    }


def test_a_history_may_start_before_its_report(tmp_path):
    (tmp_path / "t.csv").write_text("account_id,as_of,late,h\na,2023-06,95,21 0\n")
    history = {"column": "h", "width": 1, "months_before": 1}
    rows = rows_of(tmp_path, columns={"days_past_due": "late"}, history=history)
    assert standing(rows) == [0, "days_past_due coded as unknown", 30, 60, 95]
    with pytest.raises(DataError, match="how late an account is at its report"):
        rows_of(tmp_path, history=history)


def test_a_bare_year_is_its_december_but_a_date_cut_short_is_not(tmp_path):
    pd.DataFrame({"id": 1, "YR": [2019.0, 2020.0], "dpd": 0}).to_parquet(tmp_path / "t.parquet")
    for given in ({}, {"date_format": "%Y"}):
        rows = rows_of(**drafted(tmp_path / "t.parquet"), **given)
        assert [row["as_of"] for row in rows] == [date(2019, 12, 31), date(2020, 12, 31)]
    (tmp_path / "t.csv").write_text("account_id,as_of,days_past_due\na,2019-03-31,0\na,2019,0\n")
    assert [row["reason"] for row in rows_of(tmp_path / "t.csv")] == [None, "unreadable as_of"]


def test_a_draft_judges_by_values_as_well_as_names(tmp_path):
    states = ["OH", "TX", "NY", "CA"] * (len(BOOK) // 4)
    named = {
        "region": "CUST_STATE",
        "product": "PROD_CD",
        "recovery_amount": "RECOV_AMT",
        "finance_charge": "INT_FEE_AMT",
    }
    columns = {"CUST_STATE": states, "PROD_CD": "GOLD", "RECOV_AMT": 0, "INT_FEE_AMT": 4.5}
    path = written(
        tmp_path,
        dpd=DAYS,
        CUST_HOME=states,
        SCORE_BAND="prime",
        PADDED=[f"{n:018}" for n in BOOK.index],
        **columns,
    )
    assert drafted(path)["columns"].items() >= named.items()
    assert "DECIDE" not in draft(str(path))


def test_a_formula_that_names_a_source_column_gets_its_standard_name(tmp_path):
    path = written(tmp_path, days_past_due=DAYS, CR_LMT=500)
    config = Config.model_validate(
        {
            "output": str(tmp_path / "out"),
            "tradelines": {"path": path, "columns": {"credit_limit": "CR_LMT"}},
            "models": {"transition": {"formula": "CR_LMT"}},
        }
    )
    with pytest.raises(ConfigError, match="'CR_LMT' is read as 'credit_limit'"):
        check_columns(config, config.tradelines, ["transition"])
