from datetime import datetime
from io import BytesIO

import openpyxl
import pandas as pd
import pytest

from cardrisk.report.workbook import _fill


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


def test_users_text_stays_text():
    texts = ['=HYPERLINK("x")', "+1", "#N/A", "007", "bell\x07"]
    book, saved = openpyxl.Workbook(), BytesIO()
    _fill(book.active, "Title", "About", pd.DataFrame({"reason": texts}))
    book.save(saved)
    cells = [row[0] for row in openpyxl.load_workbook(saved).active.iter_rows(min_row=5)]
    assert [cell.value for cell in cells] == [*texts[:-1], "bell\ufffd"]
    assert {cell.data_type for cell in cells} == {"s"}
