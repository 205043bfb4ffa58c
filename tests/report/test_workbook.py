import re
from datetime import datetime
from io import BytesIO

import openpyxl
import pandas as pd
import pytest

from cardrisk.report.workbook import workbook


def test_the_workbook_holds_the_results_as_numbers_and_dates(demo):
    book = openpyxl.load_workbook(demo.folder / "results.xlsx")
    assert {"Summary", "Book", "Quarterly losses", "Allowance", "Capital"} <= set(book.sheetnames)
    sheet, expected = book["Quarterly losses"], demo["quarterly_losses"]
    header, *rows = sheet.iter_rows(min_row=4, values_only=True)
    assert header[-1] == "Net charge-offs (currency)" and "synthetic" in sheet["A2"].value
    assert [row[-1] for row in rows] == pytest.approx(expected["net_charge_offs"].tolist())
    assert rows[0][1] == datetime.fromisoformat(expected["quarter_end"][0])
    formats = {head.value: cell.number_format for head, cell in zip(*book["Allowance"][4:5], strict=True)}
    assert (formats["Allowance (currency)"], formats["Allowance rate (%)"]) == ("#,##0.00", "0.00%")


def test_multiples_and_rates_do_not_pass_for_money(demo):
    headings = {cell.value for cell in openpyxl.load_workbook(demo.folder / "results.xlsx")["Tail"][4]}
    assert [heading for heading in headings if "currency" in heading and "dollars" not in heading] == []


def test_every_balance_is_opening_or_closing_and_no_status_is_a_state(present_demo):
    book = openpyxl.load_workbook(present_demo.folder / "results.xlsx")
    assert {"Ageing", "Score bands", "Write-offs", "Booked allowance by segment"} <= set(book.sheetnames)
    labels = {cell.value.lower() for sheet in book for cell in sheet[4]}
    labels |= {cell.value.lower() for cell in book["Summary"]["A"][4:]}
    assert [label for label in labels if "balance" in label and not re.search("opening|closing", label)] == []
    assert "status" in labels and not any(re.search(r"\bstate\b", label) for label in labels)


def test_any_tables_make_a_workbook():
    tables = {
        "a_table_that_no_sheet_is_declared_for": pd.DataFrame({"as_of": ["2024-03-31"], "actual": [1234.5]}),
        "figure_changes": pd.DataFrame({"unit": ["amount", "share"], "old": [1.0, 0.1], "new": [2.0, 0.2]}),
        "setting_changes": pd.DataFrame(columns=["setting", "old", "new"]),
    }
    figures, other = openpyxl.load_workbook(BytesIO(workbook(tables, "Two runs", synthetic=False)))
    assert [cell.number_format for cell in figures["C"][4:]] == ["#,##0.00", "0.00%"]
    assert other.title == "A table that no sheet is declar"
    assert list(other.iter_rows(min_row=4, values_only=True)) == [
        ("Date", "Actual"),
        (datetime(2024, 3, 31), 1234.5),
    ]


def test_users_text_stays_text():
    texts = ['=HYPERLINK("x")', "+1", "#N/A", "007", "bell\x07"]
    saved = BytesIO(workbook({"reasons": pd.DataFrame({"reason": texts})}, "About", synthetic=False))
    cells = [row[0] for row in openpyxl.load_workbook(saved).active.iter_rows(min_row=5)]
    assert [cell.value for cell in cells] == [*texts[:-1], "bell\ufffd"]
    assert {cell.data_type for cell in cells} == {"s"}
