"""results.xlsx: the headline tables, with numbers as numbers, dates as dates, and text that stays text."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from io import BytesIO

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.worksheet import Worksheet

from cardrisk.report.headlines import figures
from cardrisk.results import Results
from cardrisk.words import capitalised, name

#: Each sheet's name, its result, and what it holds.
SHEETS = (
    ("Book", "book_reconciliation", "The book, tied to the file"),
    ("Quarterly losses", "quarterly_losses", "Charge-offs and recoveries by scenario and quarter"),
    (
        "Scenarios",
        "scenario_summary",
        "Losses of today's accounts by scenario. Loss rates, the nine-quarter one too, are over today's balance",
    ),
    ("Tail", "loss_distribution", "Simulated losses and default rates"),
    (
        "Allowance",
        "allowance",
        "CECL allowance. The adjusted one is booked: modelled, plus overlays, less expected recoveries",
    ),
    ("Allowance by segment", "allowance_segments", "Modelled CECL allowance by segment"),
    ("Overlays", "allowance_overlays", "Management's overlays"),
    (
        "IFRS 9",
        "ifrs9",
        "Modelled expected credit loss by each scenario's own stages, and weighted by the booked ones",
    ),
    ("IFRS 9 totals", "ifrs9_totals", "Expected credit loss by scenario: modelled, overlays and adjusted"),
    ("Capital", "capital", "Basel IRB capital by segment"),
    ("Roll rates", "roll_rates", "Monthly moves between buckets of days past due"),
)
FORMATS = {"amount": "#,##0.00", "share": "0.00%", "accounts": "#,##0", "months": "0.0", "date": "yyyy-mm-dd"}
UNITS = {"amount": "currency", "share": "%"}
FONT = partial(Font, name="Calibri", size=11)
DATES = ("as_of", "quarter_end", "expires")
SHARES = ("pd", "lgd", "k", "rate", "weight", "level", "median", "mean", "var", "expected_shortfall", "share")
COUNTS = ("accounts", "transactors", "without_balance", "stage", "horizon_months", "draws", "paths")
#: The longest text that a cell holds.
LONGEST = 32_767


def workbook(results: Results, *, synthetic: bool) -> bytes:
    book, as_of = Workbook(), results["book_reconciliation"]["as_of"].iloc[0]
    book.remove(book.active)
    about = f"The book of {as_of}. Amounts are in the currency of the input data."
    about += " The data is synthetic, and describes no real portfolio." * synthetic
    for tab, title, rows in _tables(results):
        _fill(book.create_sheet(tab), title, about, rows)
    book.properties.creator = "cardrisk"
    book.save(saved := BytesIO())
    return saved.getvalue()


def _tables(results: Results) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield "Summary", "Headline figures", figures(results)
    for tab, result, title in SHEETS:
        if result in results and len(rows := results[result].dropna(axis=1, how="all")):
            yield tab, title, rows
    notes = results["notes"].drop_duplicates("text")
    yield (
        "Notes",
        "Warnings, and then assumptions",
        notes.sort_values("level", key=lambda s: s != "warning", kind="stable"),
    )


def _kind(column: pd.Series) -> str | None:
    label = str(column.name)
    if label in DATES:
        return "date"
    if column.dtype.kind not in "iuf":
        return None
    if label in COUNTS or label.endswith("months"):
        return "accounts" if label in COUNTS else "months"
    if "_multiple" in label:
        return "ratio"
    stem = label.removesuffix("_before_floor").removesuffix("_std_err")
    return "share" if stem in SHARES or stem.endswith(("_rate", "_weight", "_share")) else "amount"


def _fill(sheet: Worksheet, title: str, about: str, rows: pd.DataFrame) -> None:
    _put(sheet.cell(1, 1), title, None).font = FONT(bold=True, size=13)
    _put(sheet.cell(2, 1), about, None).font = FONT(color="52606D")
    for place, label in enumerate(rows, 1):
        # The summary's one column of values has a unit for each row.
        own = label == "value" and "unit" in rows
        kinds = list(rows["unit"]) if own else [_kind(rows[label])] * len(rows)
        unit = "" if own or not kinds or kinds[0] not in UNITS else f" ({UNITS[kinds[0]]})"
        head = _put(sheet.cell(4, place), capitalised(name(label)) + unit, None)
        head.font, head.fill = FONT(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F8B")
        head.alignment = Alignment(
            "right" if any(kinds) else "left", "center", wrap_text=True, indent=1 - any(kinds)
        )
        values = rows[label].replace({"amount": "currency"}) if label == "unit" else rows[label]
        for line, (value, kind) in enumerate(zip(values, kinds, strict=True), 5):
            _put(sheet.cell(line, place), value, kind)
        widest = max((len(f"{v:,.2f}" if isinstance(v, float) else str(v)) for v in values), default=0)
        sheet.column_dimensions[head.column_letter].width = min(max(widest + 4, 16), 100)
    sheet.row_dimensions[4].height, sheet.freeze_panes = 46, "A5"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put(cell: Cell, value: object, kind: str | None) -> Cell:
    if pd.isna(value):
        return cell
    if kind:
        cell.value = date.fromisoformat(str(value)) if kind == "date" else value
        cell.number_format = FORMATS.get(kind, "0.00")
    elif isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)[:LONGEST]
        # openpyxl takes "=1+1" for a formula and "#N/A" for an error. The prefix keeps it text when edited.
        cell.data_type, cell.quotePrefix = "s", value.startswith(tuple("=+-@#"))
        cell.alignment = Alignment("left", wrap_text=cell.row > 4 and len(value) > 96, indent=1)
    else:
        return _put(cell, "yes" if value else "no", None)
    return cell
