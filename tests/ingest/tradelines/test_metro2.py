import json
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cardrisk
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.files.readers import lines
from cardrisk.ingest.tradelines.drafting.draft import draft
from cardrisk.ingest.tradelines.metro2 import records as parser
from cardrisk.ingest.tradelines.metro2.reader import DAMAGED, TRAILER
from metro2_tapes import PERSONAL, account, joint, renumbered, tape
from reading import rows_of

JANUARY = date(2023, 1, 31)
SEGMENTS = ["", joint(), "", joint() + "N1AN EMPLOYER".ljust(146)]
ACCOUNTS = [account(f"K{n}", status="71", balance=1000 + n, segments=SEGMENTS[n % 4]) for n in range(12)]
EXPECTED = {(f"BANK|K{n}", JANUARY, 30, 1000 + n, 5000) for n in range(12)}
FRAMINGS = {
    "lines": lambda records: "\n".join(records),
    "CRLF, trimmed": lambda records: "".join(record.rstrip() + "\r\n" for record in records) + "\x1a",
    "no line ends": "".join,
    "fixed": lambda records: "".join("0800" + record[4:].ljust(796) for record in records),
    "blocked": lambda records: "".join(
        f"{4 + len(block):04}{block}"
        for at in range(0, len(records), 3)
        if (block := "".join(records[at : at + 3]))
    ),
    "blocked lines": lambda records: "\n".join(f"{len(record) + 4:04}{record}" for record in records),
    "wrong descriptor words": lambda records: "\n".join("0006" + record[4:] for record in records),
    "no header": lambda records: "\n".join(records[1:]),
}


def read(folder, content, **given):
    (folder / "tape").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [row for row in rows_of(folder / "tape", **given) if row["reason"] != TRAILER]


def essentials(rows):
    names = ("account_id", "as_of", "days_past_due", "balance", "credit_limit")
    return [tuple(row[name] for name in names) for row in rows if row["reason"] is None]


def assert_nothing_personal(text):
    assert [value for value in PERSONAL.values() if value[:6] in text] == []


@pytest.mark.parametrize("block", [700, 1 << 20])
@pytest.mark.parametrize("framing", FRAMINGS)
def test_every_framing_gives_each_record_once_wherever_the_file_is_cut(tmp_path, monkeypatch, framing, block):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    monkeypatch.setattr(lines, "MOST_RANGES", 4)
    rows = read(tmp_path, FRAMINGS[framing](tape(ACCOUNTS)))
    assert len(rows) == 12 and set(essentials(rows)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "cp037"])
def test_a_name_with_an_accent_shifts_nothing(tmp_path, encoding):
    rows = read(tmp_path, "".join(tape(ACCOUNTS)).replace("QUIXOTE", "QUIXOTÉ").encode(encoding))
    assert set(essentials(rows)) == EXPECTED and {row["region"] for row in rows} == {"OH"}


@settings(max_examples=100)
@given(
    st.sampled_from(list(FRAMINGS)),
    st.floats(0.1, 1),
    st.integers(1, 300),
    st.sampled_from([None, *" \n\0x\xff"]),
)
@pytest.mark.slow
def test_a_cut_padded_or_corrupt_file_gives_right_rows_or_quarantine(
    tmp_path_factory, framing, where, size, filler
):
    whole = FRAMINGS[framing](tape(ACCOUNTS))
    at = int(where * len(whole))
    damaged = whole[:at] + (whole[at + size :] if filler is None else filler * size + whole[at:])
    rows = read(tmp_path_factory.mktemp("tape"), damaged.encode("latin-1"))
    found = essentials(rows)
    assert set(found) <= EXPECTED and len(set(found)) == len(found) >= 9
    assert len(found) == 12 or any(row["reason"] for row in rows)
    assert_nothing_personal(str([{**row, "source_id": 0} for row in rows]))


@settings(max_examples=300)
@given(
    st.sampled_from(list(FRAMINGS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(1, 600), st.sampled_from(["", *" \n\0x1"])), max_size=3),
)
@pytest.mark.slow
def test_accounts_found_at_once_are_those_found_one_by_one(framing, harms):
    text = FRAMINGS[framing](tape([*ACCOUNTS, account("L", segments=renumbered("M")), *ACCOUNTS[:2]]))
    for where, size, filler in harms:
        at = int(where * len(text))
        text = text[:at] + (filler * size + text[at:] if filler else text[at + size :])
    block = text.replace("\r", "\n").encode()
    quick, (slow, _) = parser.records_in(block), parser._one_by_one(block)
    assert quick.bases.tobytes() == slow.bases.tobytes()
    assert (quick.key_changes, quick.controls, quick.damaged) == (
        slow.key_changes,
        slow.controls,
        slow.damaged,
    )
    assert harms or len(parser._plain_accounts(block)[0]) >= 10


@pytest.mark.parametrize(
    ("status", "at", "expected"),
    [
        *[
            (code, {}, (days, False, False, None))
            for code, days in [("11", 0), ("78", 60), ("83", 150), ("93", 180)]
        ],
        ("97", {}, (180, True, False, None)),
        ("64", {}, (180, True, True, JANUARY)),
        ("13", {198: "01152023"}, (0, False, True, date(2023, 1, 15))),
        ("13", {126: "L"}, (0, True, True, JANUARY)),
        ("05", {126: "3"}, (90, False, True, JANUARY)),
        ("11", {151: "M "}, (0, False, False, JANUARY)),
        ("11", {153: "XA"}, (0, False, False, JANUARY)),
        ("11", {151: "AH", 155: "0" * 9}, (0, False, True, JANUARY)),
    ],
)
def test_statuses_and_closures(tmp_path, status, at, expected):
    (row,) = read(tmp_path, "\n".join(tape([account("K", status=status, at=at)])))
    assert tuple(row[name] for name in ("days_past_due", "charged_off", "paid_off", "closed_on")) == expected


def test_records_that_are_set_aside(tmp_path):
    cases = {
        account("A", at={73: "I00"}): "excluded product",
        account("B", status="42"): "unknown status code",
        account("C", at={182: "13452023"}): "unreadable as_of",
        account("D", at={158: "x"}): DAMAGED,
        account("E\u00e9"): DAMAGED,
    }
    rows = read(tmp_path, "\n".join(tape(list(cases))))
    assert [row["reason"] for row in rows] == list(cases.values())
    assert_nothing_personal(str([row["raw"] for row in rows]))


def test_consumers_are_linked_only_with_a_secret(tmp_path, monkeypatch):
    content = "".join(
        tape(
            [
                account("A"),
                account("B"),
                account("C", at={298: "1" * 8 + "2"}),
                account("D", at={298: "0" * 9}),
            ]
        )
    )
    assert "consumer_id" not in read(tmp_path, content)[0]

    def consumers(secret):
        monkeypatch.setenv("KEY", secret)
        return [row["consumer_id"] for row in read(tmp_path, content, metro2={"key_variable": "KEY"})]

    a, b, c, d = consumers("x" * 16)
    assert a == b != c and d is None and a not in consumers("y" * 16)
    with pytest.raises(ConfigError, match="16 characters or more"):
        consumers("short")


def test_the_packed_format_is_refused_by_name(tmp_path):
    with pytest.raises(DataError, match="packed format"):
        read(tmp_path, b"\x01\x6e\0\0HEADER" + bytes(400))


def test_the_public_samples(data):
    folder = data.parent / "formats/metro2"
    for name in ("unpacked_fixed_file.dat", "unpacked_variable_file.dat"):
        base = json.loads((folder / "moov" / name).with_suffix(".json").read_text())["data"][0]["base"]
        row, trailer = rows_of(folder / "moov" / name, metro2={"account_types": [base["accountType"]]})
        assert row["account_id"] == f"{base['identificationNumber']}|{base['consumerAccountNumber']}"
        assert (row["balance"], row["high_balance"]) == (base["currentBalance"], base["highestCredit"])
        assert (row["reason"], row["region"], json.loads(trailer["raw"])["records"]) == (
            None,
            base["state"],
            1,
        )
    for file in (folder / "cfpb").glob("*.txt"):
        accounts = [
            line
            for line in file.read_text().splitlines()
            if line.strip() and line[4:10] not in ("HEADER", "TRAILE")
        ]
        rows = [row for row in rows_of(file) if row["reason"] != TRAILER]
        assert [(row["balance"], row["reason"]) for row in rows] == [
            (int(a[154 : 162 + 1]), "excluded product") for a in accounts
        ]


def run(spark, folder, tapes, **settings):
    (folder / "in").mkdir(exist_ok=True)
    for name, records in tapes.items():
        (folder / "in" / name).write_text("\n".join(records))
    results = cardrisk.run(
        {"output": folder / "out", "tradelines": {"path": folder / "in", **settings}}, "tradelines"
    )
    rows = spark.read.format("delta").load(str(folder / "out/tables/tradelines")).toPandas()
    return results, rows.assign(month=pd.to_datetime(rows["as_of"]).dt.month, key=rows["account_id"].str[5:])


def test_new_numbers_deletions_corrections_and_trailers_across_files(spark, tmp_path):
    def month(day, *accounts, **options):
        return tape([account(number, day, **more) for number, more in accounts], day, **options)

    first = month("01312023", ("A", {}), ("D", {}), ("C", {}))
    second = month("02282023", ("A", {"segments": renumbered("B")}), ("D", {}), ("C", {}))
    assert len(run(spark, tmp_path, {"1.dat": first, "2.dat": second})[1]) == 6
    later = {
        "2b.dat": month("02282023", ("C", {"balance": 7, "at": {20: "1"}}))[:-1],
        "3.dat": month("03312023", ("B", {"segments": renumbered("Z")}), ("D", {"status": "DA"}), counted=5),
        "4.dat": month("04302023", ("Z", {}), ("A", {"balance": 9})),
    }
    results, rows = run(spark, tmp_path, later)

    assert sorted(zip(rows["key"], rows["month"], rows["balance"], strict=True)) == [
        ("A", 4, 9),
        ("C", 1, 100),
        ("C", 2, 7),
        *[("Z", n, 100) for n in (1, 2, 3, 4)],
    ]
    counts = results["data_quality"].set_index("rule")["rows"]
    assert counts[["input rows", "deleted by the furnisher", "superseded by a later report"]].tolist() == [
        11,
        3,
        1,
    ]
    warnings = results["notes"].query("level == 'warning'")["text"].tolist()
    assert warnings == [
        "2b.dat has no trailer, so it may be cut short. Check that it is complete.",
        "The trailer of 3.dat counts 5 account records, but the file has 2. Check that it is complete.",
    ]
    received = spark.read.format("delta").load(str(tmp_path / "out/tables/received")).drop("source_id")
    assert_nothing_personal(str(received.collect()))
    assert "format: metro2" in draft(str(tmp_path / "in"))


def test_the_payment_history_fills_only_months_that_have_no_file(spark, tmp_path):
    tapes = {
        "1.dat": tape([account("A", at={127: "B" * 24})]),
        "5.dat": tape([account("A", "05312023", "80", at={127: "2D03" + "B" * 20})], "05312023"),
    }
    results, rows = run(spark, tmp_path, tapes, metro2={"history": True})
    found = zip(
        rows["month"], rows["days_past_due"], rows["from_history"], rows["balance"].isna(), strict=True
    )
    assert sorted(found) == [
        (1, 0, False, False),
        (2, 0, True, True),
        (4, 60, True, True),
        (5, 90, False, False),
    ]
    assert results["notes"]["text"].str.contains("come from payment histories").any()
