"""results.xlsx: the headline tables, with numbers as numbers, dates as dates, and text that stays text."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from io import BytesIO
from tempfile import gettempdir

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.worksheet import Worksheet

from cardrisk.report.headlines import figures
from cardrisk.report.sheets import OF_RUN, SHEETS, Sheet
from cardrisk.results import Results
from cardrisk.runtime.files import writing
from cardrisk.words import capitalised, name

FORMATS = {
    "amount": "#,##0.00",
    "share": "0.00%",
    "accounts": "#,##0",
    "months": "0.0",
    "date": "yyyy-mm-dd",
    "number": "#,##0.00##",
}
UNITS = {"amount": "currency", "share": "%"}
FONT = partial(Font, name="Calibri", size=11)
#: Shared by all cells of text, since openpyxl is slow to make a style and to compare two.
PLAIN, WRAPPED = (Alignment("left", wrap_text=wrap, indent=1) for wrap in (False, True))
DATES = ("as_of", "quarter_end", "period_end", "expires")
SHARES = ("pd", "lgd", "k", "rate", "weight", "level", "median", "mean", "var", "expected_shortfall", "share")
COUNTS = {"accounts", "transactors", "without_balance", "stage", "horizon_months", "draws", "paths"}
COUNTS |= {"new_accounts", "accounts_opened", "months", "months_on_book", "to_stage"}
#: The longest text that a cell holds, and that a tab does.
LONGEST, LONGEST_TAB = 32_767, 31


def run_tables(results: Results) -> dict[str, pd.DataFrame]:
    """The tables of a run's workbook."""
    return {"figures": figures(results)} | {key: results[key] for key in (*OF_RUN, "notes") if key in results}


def workbook(tables: Mapping[str, pd.DataFrame], subject: str, *, synthetic: bool) -> bytes:
    """A sheet for each table that has rows. One that `SHEETS` does not list comes last, under its own name."""
    book = Workbook()
    book.remove(book.active)
    about = f"{subject}. Amounts are in the currency of the input data."
    about += " The data is synthetic, and describes no real portfolio." * synthetic
    for key in (key for key in dict.fromkeys([*SHEETS, *tables]) if len(tables.get(key, ()))):
        title = capitalised(name(key))
        sheet = SHEETS.get(key, Sheet(title[:LONGEST_TAB], title, in_currency=False))
        _fill(book.create_sheet(sheet.tab), sheet, about, _worded(tables[key]))
    book.properties.creator = "cardrisk"
    # Each sheet passes through a temporary file.
    with writing(f"results.xlsx, whose sheets are drafted in {gettempdir()}"):
        book.save(saved := BytesIO())
    return saved.getvalue()


def _worded(rows: pd.DataFrame) -> pd.DataFrame:
    """With the labels that a reader gets, and warnings before other notes."""
    rows = rows.dropna(axis=1, how="all").infer_objects()
    if {"level", "text"} <= set(rows):
        rows = rows.drop_duplicates("text").sort_values("level", key=lambda s: s != "warning", kind="stable")
    if "item" in rows:
        rows = rows.assign(item=rows["item"].map(lambda item: capitalised(name(item))))
    return rows.replace({"figure": {"Balance of the book": "Closing balance of the book"}})


def _kind(column: pd.Series, in_currency: bool) -> str | None:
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
    if stem in SHARES or stem.endswith(("_rate", "_weight", "_share")):
        return "share"
    return "amount" if in_currency else "number"


def _fill(sheet: Worksheet, declared: Sheet, about: str, rows: pd.DataFrame) -> None:
    _put(sheet.cell(1, 1), declared.title, None).font = FONT(bold=True, size=13)
    _put(sheet.cell(2, 1), about, None).font = FONT(color="52606D")
    for place, label in enumerate(rows, 1):
        # Headline figures have a unit for each row.
        own = "unit" in rows and rows[label].dtype.kind in "iuf"
        kinds = list(rows["unit"]) if own else [_kind(rows[label], declared.in_currency)] * len(rows)
        unit = "" if own or kinds[0] not in UNITS else f" ({UNITS[kinds[0]]})"
        head = _put(sheet.cell(4, place), capitalised(declared.headings.get(label, name(label))) + unit, None)
        head.font, head.fill = FONT(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F8B")
        head.alignment = Alignment(
            "right" if any(kinds) else "left", "center", wrap_text=True, indent=1 - any(kinds)
        )
        values = rows[label].replace({"amount": "currency"}) if label == "unit" else rows[label]
        for line, (value, kind) in enumerate(zip(values, kinds, strict=True), 5):
            _put(sheet.cell(line, place), value, kind)
        widest = max((len(f"{v:,.2f}" if isinstance(v, float) else str(v)) for v in values), default=0)
        sheet.column_dimensions[head.column_letter].width = min(max(widest + 4, 16), 100)
    sheet.row_dimensions[4].height, sheet.freeze_panes = 62, "A5"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put(cell: Cell, value: object, kind: str | None) -> Cell:
    if pd.isna(value):
        return cell
    if kind:
        cell.value = date.fromisoformat(str(value)[:10]) if kind == "date" else value
        cell.number_format = FORMATS.get(kind, "0.00")
    elif isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)[:LONGEST]
        # openpyxl takes "=1+1" for a formula and "#N/A" for an error. The prefix keeps it text when edited.
        cell.data_type, cell.quotePrefix = "s", value.startswith(tuple("=+-@#"))
        cell.alignment = WRAPPED if cell.row > 4 and len(value) > 96 else PLAIN
    else:
        return _put(cell, ("yes" if value else "no") if pd.api.types.is_bool(value) else str(value), None)
    return cell
