"""Typed columns to tradelines, each with the first rule that it breaks."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.ingest.files.readers.zones import is_instant
from cardrisk.ingest.files.values import each_distinct, holds, only
from cardrisk.ingest.tradelines.cells import CODED, NO_ZONE, Cells
from cardrisk.ingest.tradelines.schema import KEY, REQUIRED, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import labels
from cardrisk.ingest.tradelines.shapes.lateness import DAYS_IN_MONTH, FIRST_CODE, whole_number

EXCLUDED = "excluded product"
#: Why a row is left out whose code says that its account, month or lateness is unknown. It is not a bad row.
UNKNOWN = {name: f"{name} coded as unknown" for name in (*REQUIRED, STATUS)}
_TOTALS = pa.array(["total", "totals", "total:", "grand total", "subtotal", "sum"])
#: What a spreadsheet leaves of a long identifier: 1.23457E+15.
_ROUNDED = r"(^|\|)\d([.,]\d+)?[eE]\+\d+($|\|)"
#: The flag that each meaning of a status code sets.
FLAGS = {"charged_off": "charged_off", "closed": "paid_off"}
_NOT_LATE = pa.scalar(0, pa.int32())
Rules = Iterator[tuple[str, np.ndarray]]


def tradelines(cells: Mapping[str, Cells], settings: TradelineSettings) -> dict[str, pa.Array]:
    """The values, with `as_of` at its month's end, money owed above zero, and a status decoded."""
    rows = {name: column.value for name, column in cells.items()}
    rows["as_of"] = month_ends(rows["as_of"])
    if settings.owed_is_negative and "balance" in rows:
        rows["balance"] = pc.subtract(0.0, rows["balance"])
    rows |= _decoded_status(cells, settings) if STATUS in cells and settings.status_codes else {}
    if {"paid_off", "days_past_due"} <= rows.keys() and pa.types.is_boolean(rows["paid_off"].type):
        rows["days_past_due"] = pc.coalesce(
            rows["days_past_due"], only(pa.repeat(_NOT_LATE, len(rows["as_of"])), holds(rows["paid_off"]))
        )
    return rows


def month_ends(days: pa.Array) -> pa.Array:
    coded = days.dictionary_encode()
    following = coded.dictionary.to_numpy(zero_copy_only=False).astype("datetime64[M]") + 1
    return pa.array(following.astype("datetime64[D]") - 1, pa.date32()).take(coded.indices)


def _code(status: Cells) -> pa.Array:
    return pc.if_else(status.given, status.value, "")


def _spellings(settings: TradelineSettings) -> dict[str, int | str]:
    """The codes, and whole-number codes as a program that took them for numbers writes them."""
    codes: dict[str, int | str] = {code.strip(): meaning for code, meaning in settings.status_codes.items()}
    endings = ("", ".0", ".00", ",0", ",00")
    numeric = {
        code.replace("-", minus) + ending: meaning
        for code, meaning in codes.items()
        if code.removeprefix("-").isdigit()
        for minus in "-\u2212"
        for ending in endings
    }
    return numeric | codes


def _decoded_status(cells: Mapping[str, Cells], settings: TradelineSettings) -> dict[str, pa.Array]:
    """A charge-off code says nothing of days past due, which stay null."""
    spellings, code = _spellings(settings), _code(cells[STATUS])

    def days(text: str) -> int | None:
        if text in spellings or not settings.numbers_are_lateness:
            return meaning if isinstance(meaning := spellings.get(text), int) else None
        if (number := whole_number(text)) is None:
            return labels.days_of(text)
        return number * DAYS_IN_MONTH if cells[STATUS].in_months and number < FIRST_CODE else number

    decoded = {} if "days_past_due" in cells else {"days_past_due": each_distinct(code, days, pa.int32())}
    for meaning in FLAGS.keys() & set(spellings.values()):
        coded = holds(pc.is_in(code, pa.array([text for text in spellings if spellings[text] == meaning])))
        flag = cells.get(FLAGS[meaning])
        decoded[FLAGS[meaning]] = (
            only(pa.array(coded | holds(flag.value)), ~flag.unreadable) if flag else pa.array(coded)
        )
    return decoded


def broken(cells: Mapping[str, Cells], rows: Mapping[str, pa.Array], settings: TradelineSettings) -> Rules:
    """Each rule, in order, and the rows that break it."""
    # Setting aside a charge-off for its blank or unknown delinquency would lose a default.
    live = ~holds(rows["charged_off"]) if "charged_off" in rows else np.ones(len(rows["as_of"]), bool)
    if settings.exclude_products and "product" in rows:
        excluded = {name.strip().lower() for name in settings.exclude_products}
        yield (
            EXCLUDED,
            holds(each_distinct(rows["product"], lambda name: name.lower() in excluded, pa.bool_())),
        )
    yield "total row", holds(pc.is_in(pc.ascii_lower(rows["account_id"]), _TOTALS))
    for name, reason in UNKNOWN.items():
        if name in cells and CODED in cells[name].notes:
            yield reason, cells[name].notes[CODED] & (live | (name in KEY))
    for name in KEY:
        yield f"missing {name}", ~cells[name].given
    for name, column in cells.items():
        yield f"unreadable {name}", column.unreadable
    for name in ("account_id", "consumer_id"):
        if name in cells and pc.any(pc.match_substring(rows[name], "+")).as_py():
            yield f"{name} rounded by a spreadsheet", holds(pc.match_substring_regex(rows[name], _ROUNDED))
    # A filler would pass for the panel's first or last month.
    yield "implausible as_of", cells["as_of"].is_filler(settings.real.get("as_of", []))
    if STATUS in cells and settings.status_codes:
        unknown = ~holds(pc.is_in(_code(cells[STATUS]), pa.array(list(_spellings(settings)))))
        if "days_past_due" not in cells:
            unknown &= holds(rows["days_past_due"].is_null())
        yield "unknown status code", unknown & cells[STATUS].given
        yield "missing status", unknown & live
    if "days_past_due" in cells:
        yield "missing days_past_due", holds(rows["days_past_due"].is_null()) & live
        yield "negative days_past_due", holds(pc.less(rows["days_past_due"], 0))


def noted(cells: Mapping[str, Cells]) -> Rules:
    """Each note on a cell that was not read as written, and the rows that have it."""
    for name, column in cells.items():
        for note, found in column.notes.items():
            yield f"{note}: {name}", found
    if is_instant((as_of := cells["as_of"]).written):
        # Such an instant may be the midnight that starts a month further east.
        clock = pc.cast(as_of.written, pa.timestamp("s", "UTC"), safe=False).cast(pa.int64())
        seconds = clock.fill_null(0).to_numpy() % 86_400
        last_day = holds(pc.equal(as_of.value, month_ends(as_of.value)))
        yield f"{NO_ZONE}: as_of", last_day & (seconds >= 10 * 3_600) & (seconds % 900 == 0)
