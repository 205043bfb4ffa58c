"""Bankruptcies, settlements, sales and write-offs, each on an account of its own through six months."""

import pandas as pd
import pytest

import cardrisk
from cardrisk.ingest.tradelines.events import codes
from cardrisk.ingest.tradelines.shapes import fr_y14m
from metro2_tapes import account, placed, renumbered, tape
from reading import rows_of

DAYS = pd.date_range("2023-01-31", periods=6, freq="ME")


def report(
    balance=1000, status="11", indicator="", comment="", rating="", paid=0, ecoa="1", more="", opened=""
):
    at = {115: f"{paid:09}", 126: rating, 151: comment, 325: ecoa, 326: indicator, 76: opened}
    return {"status": status, "balance": balance, "segments": more, "at": at}


def associate(ecoa, indicator="", kind="J1"):
    return placed({1: kind, 4: "QUIXOTE", 97: ecoa, 98: indicator}, 100 if kind == "J1" else 200)


OWES, NOTHING, FILES, LATE = report(), report(0), report(indicator="A"), report(status="82")
SHARED = report(more=associate("2"))
#: Each account's reports, and the months in which it is charged off with the amount in the first.
TAPES = {
    "plain": ([OWES] * 6, None),
    "frozen": ([OWES, FILES, OWES, OWES, OWES, report(0, "13", "E")], ([4, 5, 6], 1000)),
    "wiped": ([OWES, report(indicator="D"), NOTHING, NOTHING], ([3, 4], 1000)),
    "wiped at filing": ([OWES, report(0, indicator="B")], ([2], 1000)),
    "discharged": ([OWES, report(900, indicator="H")], ([2], 900)),
    "vanishes": ([OWES, FILES], ([4], 1000)),
    "vanishes later": ([OWES, FILES, OWES], ([4], 1000)),
    "just filed": ([OWES] * 5 + [FILES], None),
    "withdrawn": ([OWES, FILES, OWES, report(indicator="Q"), OWES, report(0, "13")], None),
    "dismissed": ([OWES, FILES, report(indicator="I"), OWES, OWES, OWES], None),
    "dismissed too late": ([FILES, OWES, OWES, report(indicator="Q"), OWES, OWES], ([3], 1000)),
    "files again": ([FILES, report(indicator="Q"), OWES, FILES, FILES, FILES], ([6], 1000)),
    "reaffirmed": ([OWES, FILES, report(indicator="R"), report(indicator="E"), OWES, NOTHING], None),
    "rescinded": ([FILES, report(indicator="R"), report(indicator="V"), OWES, OWES, OWES], ([5, 6], 1000)),
    "reaffirmation removed": ([FILES, report(indicator="R"), report(indicator="S"), NOTHING], ([4], 1000)),
    "owes nothing": ([NOTHING, report(0, indicator="A"), OWES, OWES, OWES, OWES], None),
    "pays it off": ([OWES, FILES, report(0, paid=1000), NOTHING, NOTHING, NOTHING], None),
    "reported lost": ([OWES, FILES, report(status="97"), report(0, "97", "E")], ([3, 4], 1000)),
    "number reused": ([OWES, report(indicator="E"), *[report(opened="03012023")] * 4], ([2], 1000)),
    "associate files": ([OWES, *[report(more=associate("2", "A", "J2"))] * 4, NOTHING], None),
    "user files": ([OWES, *[report(indicator="A", ecoa="3")] * 5], None),
    "co-debtor pays": ([report(indicator="A", more=associate("2")), *[SHARED] * 5], None),
    "both file": (
        [report(indicator="A", more=associate("3") + associate("2", "A")), SHARED, SHARED],
        ([3], 1000),
    ),
    "not found": ([report(indicator="T"), report(indicator="??"), *[OWES] * 4], None),
    "settled": ([OWES, *[report(0, "13", comment="AU", paid=400)] * 2], ([2, 3], 600)),
    "settled after a loss": ([OWES, report(status="97"), report(0, "64", comment="AU")], ([2, 3], 1000)),
    "sold late": ([OWES, LATE, report(0, "82", comment="AH")], ([3], 1000)),
    "sold late as paid": ([OWES, LATE, report(0, "13", comment="AH")], ([3], 1000)),
    "sold by its rating": ([report(status="78"), report(0, "13", comment="AH", rating="3")], ([2], 1000)),
    "sold by its segment": ([OWES, LATE, report(0, more="K22A BUYER".ljust(34))], ([3], 1000)),
    "transferred late": ([OWES, LATE, report(0, "05", rating="4")], ([3], 1000)),
    "renumbered late": (
        [OWES, LATE, report(status="05", rating="4", more=renumbered("renumbered late"))],
        None,
    ),
    "sold current": ([OWES, report(status="71"), report(0, comment="AH")], None),
}


def metro2_file(folder, month):
    day = f"{DAYS[month]:%m%d%Y}"
    records = [account(name, day, **rows[month]) for name, (rows, _) in TAPES.items() if month < len(rows)]
    (folder / f"{month}.dat").write_text("\n".join(tape(records, day)))


def run(spark, folder, output="out", step="tradelines"):
    results = cardrisk.run({"output": folder / output, "tradelines": {"path": folder / "in"}}, step)
    rows = spark.read.format("delta").load(str(folder / output / "tables/tradelines")).toPandas()
    rows = rows.assign(
        month=pd.to_datetime(rows["as_of"]).dt.month, key=rows["account_id"].str.split("|").str[1]
    )
    return results, rows.sort_values(["key", "month"], ignore_index=True)


def charge_offs(rows):
    amount = rows["charge_off_amount"].where(rows["charge_off_amount"] > 0, rows["balance"])
    lost = rows.assign(amount=amount)[rows["charged_off"]].groupby("key")
    return {key: (own["month"].tolist(), own["amount"].iloc[0]) for key, own in lost}


def counted(results, *words):
    counts = results["data_quality"].set_index("rule")["rows"]
    return {rule: rows for rule, rows in counts.items() if any(word in rule for word in words)}


def test_metro2_events_and_that_no_month_reads_a_later_one(spark, tmp_path):
    (tmp_path / "in").mkdir()
    for month in range(3):
        metro2_file(tmp_path / "in", month)
    _, early = run(spark, tmp_path)
    for month in range(3, 6):
        metro2_file(tmp_path / "in", month)
    results, rows = run(spark, tmp_path)

    assert charge_offs(rows) == {name: lost for name, (_, lost) in TAPES.items() if lost}
    pd.testing.assert_frame_equal(rows[rows["month"] <= 3].reset_index(drop=True), early)
    assert not set(codes.COLUMNS) & set(rows)
    assert counted(results, "bankruptcy", "settled", "sold", "indicator") == {
        "accounts in bankruptcy": 20,
        "bankruptcy: accounts that owed a balance": 10,
        "bankruptcy: accounts no longer reported": 2,
        "bankruptcy: accounts that owed nothing": 2,
        "bankruptcy: accounts not charged off by their last row": 2,
        "bankruptcy: accounts withdrawn, dismissed or removed": 4,
        "bankruptcy: accounts reaffirmed": 3,
        "bankruptcy: accounts where only an associated consumer filed": 2,
        "accounts with an unknown consumer information indicator": 1,
        "accounts settled for less than the balance": 1,
        "accounts sold 90 or more days past due": 5,
        "accounts sold or settled after a charge-off": 1,
        "accounts sold or transferred": 1,
    }


@pytest.mark.parametrize("joiner", ["\n", ""])
@pytest.mark.parametrize("before", ["", renumbered("N"), "N1".ljust(146) + associate("3", kind="J2")])
def test_an_associated_consumer_is_found_behind_any_segments(tmp_path, joiner, before):
    records = [account("A", segments=before + associate("2", "D")), account("B", at={228: "2A 2"})]
    (tmp_path / "tape").write_text(joiner.join(r.rstrip() if joiner else r for r in tape(records)))
    found = [(row[codes.OTHERS_BANKRUPTCY], row[codes.HAS_CO_DEBTOR]) for row in rows_of(tmp_path)[:2]]
    assert found == [(codes.FILED, True), (None, False)]


PAYING = {15: 1000, 51: 100, 53: 0, 59: 0, 68: 0, 69: 0}
#: What differs from a paying account in each month, and the charge-off as in `TAPES`.
SCHEDULE = {
    "fraud": ([{}, {61: 6, 62: 50}, {61: 6}, {}], None),
    "fraud is all it owed": ([{15: 50}, {15: 0, 59: 2, 61: 6, 62: 50}], None),
    "half": ([{}, {15: 500, 59: 2, 61: 4, 62: 500}, {15: 400, 59: 2, 61: 4}, {15: 0, 59: 2, 61: 4}], None),
    "part, then the rest": (
        [{}, {61: 1, 62: 200}, {15: 800, 53: 150}, {53: 180, 59: 4, 62: 800}],
        ([4], 800),
    ),
    "by status": ([{}, {15: 0, 59: 4, 61: 2, 62: 1000}, {15: 0, 59: 2, 61: 2}], ([2, 3], 1000)),
    "deceased": ([{}, {59: 3, 61: 3, 62: 980}, {15: 0, 59: 3, 61: 3}], ([2, 3], 980)),
    "bankrupt, left open": ([{}, {}, {}, {15: 0, 61: 2, 62: 1000}], ([4], 1000)),
    "principal alone": ([{53: 150}, {15: 0, 53: 180, 107: 850}], ([2], 850)),
    "settled": ([{}, {15: 0, 51: 700, 59: 2, 105: 300}], ([2], 300)),
    "bankrupt and paying": ([{}, {69: 1}, {69: 1}, {69: 1}], None),
    "bankrupt and wiped": ([{}, {69: 1}, {69: 1}, {15: 0, 51: 0, 69: 1}], ([4], 1000)),
    "sold": ([{}, {68: 1}, {53: 120, 68: 1}, {53: 180, 59: 4, 62: 1000, 68: 1}], None),
    "sold late": ([{53: 90}, {53: 120, 68: 1}, {15: 0, 68: 1}, {15: 0, 68: 1}], ([2, 3, 4], 1000)),
    "sold after a loss": ([{}, {59: 4, 62: 1000}, {15: 0, 59: 2, 68: 1}], ([2, 3], 1000)),
}


def schedule_file(folder, month):
    keys = {3: 7, 4: f"{DAYS[month]:%Y%m%d}"}
    rows = [PAYING | keys | {1: name} | own[month] for name, (own, _) in SCHEDULE.items() if month < len(own)]
    table = pd.DataFrame(rows, columns=list(fr_y14m.ITEMS), dtype=object)
    table.rename(columns=lambda n: fr_y14m.ITEMS[n][0]).to_csv(folder / f"{month}.csv", index=False)


def test_fr_y14m_events_with_files_that_come_out_of_order(spark, tmp_path):
    (tmp_path / "in").mkdir()
    for month in (0, 2, 3):
        schedule_file(tmp_path / "in", month)
    run(spark, tmp_path)
    schedule_file(tmp_path / "in", 1)
    results, rows = run(spark, tmp_path, step="ledger")

    assert charge_offs(rows) == {name: lost for name, (_, lost) in SCHEDULE.items() if lost}
    assert not (rows.loc[~rows["charged_off"], "charge_off_amount"] > 0).any()
    groups = results["book_reconciliation"].set_index("group")["accounts"]
    assert groups[["never defaulted", "charged off", "closed and paid"]].tolist() == [2, 9, 3]
    assert counted(results, "write-off", "sold") == {
        "accounts with a fraud write-off": 2,
        "accounts with a partial write-off": 2,
        "accounts sold 90 or more days past due": 1,
        "accounts sold or settled after a charge-off": 1,
        "accounts sold or transferred": 1,
    }
