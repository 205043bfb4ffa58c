"""One column of a batch, typed, with the cells that do not mean what they say: codes, blanks, filler dates."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.errors import ConfigError
from cardrisk.ingest.files import dates, numbers, values
from cardrisk.ingest.files.values import holds, only
from cardrisk.ingest.tradelines.reading import Reading
from cardrisk.ingest.tradelines.schema import STATUS
from cardrisk.ingest.tradelines.settings import ALL, TradelineSettings
from cardrisk.ingest.tradelines.shapes import labels
from cardrisk.ingest.tradelines.shapes.lateness import DAYS_IN_MONTH, FIRST_CODE

CODED, FILLER, BLANK, UNREAD = "code for unknown", "filler date", "blank", "unreadable value"
LABEL = "label"
NO_ZONE = "time with no zone at a month's end"
MONTHS, NAMED_MONTHS = "months behind", "months behind, by the column's name"
EARLY, FROM_DATE = "marked as charged off before the date", "charged off by the date alone"
RECOVERED_EARLY = "recovery before the date"
NO_ACCOUNT, OUTSIDE_LIFE = (
    "no usable row in the account table",
    "history from before opening or after closing",
)
#: What data_quality.csv says was done about each kind of note.
ACTIONS = {
    **dict.fromkeys((CODED, FILLER, UNREAD), "kept: read as unknown"),
    BLANK: "kept: read as tradelines.blank_is",
    LABEL: "kept: read as the fewest days that it stands for",
    NO_ZONE: "kept: dated in UTC",
    **dict.fromkeys((MONTHS, NAMED_MONTHS), "kept: read as 30 days each"),
    EARLY: "kept: not charged off yet",
    RECOVERED_EARLY: "kept: as written",
    FROM_DATE: "kept: charged off",
    NO_ACCOUNT: "kept: its facts are unknown",
    OUTSIDE_LIFE: "kept: those months are not unrolled",
}
#: The kinds of note that call for a warning.
DOUBTS = {
    UNREAD: "{name} cannot be read in {rows:,} rows, and counts as unknown there. "
    "List any codes in tradelines.missing.{name}.",
    NO_ZONE: "In {rows:,} rows {name} is late on a month's last day in UTC, and in the next month further east. "
    "Set tradelines.timezone to the data's zone.",
    NAMED_MONTHS: "The column of lateness is named for months or cycles, so each counts as 30 days in {rows:,} late "
    "rows. Set tradelines.lateness_unit to months to confirm that, or to days.",
    RECOVERED_EARLY: "recovery_amount is set in {rows:,} rows before the account's charge-off. If it is a total that "
    "every month repeats, recoveries are overstated: give each month's own amount.",
    NO_ACCOUNT: "{rows:,} monthly rows have no usable row in tradelines.accounts, so its columns are unknown there. "
    "Add their accounts to it.",
}
#: Markers for no value, by type.
_MARKERS = {
    "string": values.NO_TEXT,
    "code": {""},
    "date": dates.MISSING,
    "timestamp": dates.MISSING,
}
#: Outside these years, and on the days from which systems count, a date is a filler.
_FIRST, _LAST = date(1902, 1, 1), date(2098, 12, 31)
_DAY_ZEROS = pa.array([date(1904, 1, 1), date(1960, 1, 1), date(1969, 12, 31), date(1970, 1, 1)])
#: Fillers that are no date at all: noughts, nines, -1, and YYYYMMDD in an impossible year.
_NO_DATE = r"^([0\W]+|[9\W]+(\.0)?|-1|(0001|1[0-8]\d\d|2[2-9]\d\d|[3-9]\d{3})(0101|123[01])(\.0)?)$"


@dataclass(frozen=True)
class Cells:
    name: str
    #: One of the types in `schema.COLUMNS`, or `code`.
    kind: str
    written: pa.Array
    value: pa.Array
    #: Where the field held something, readable or not.
    given: np.ndarray
    #: Where the value is not the one written, by the kind of note.
    notes: dict[str, np.ndarray] = field(default_factory=dict)
    #: For a status, whether the plain numbers among its codes count months.
    in_months: bool = False

    @property
    def unreadable(self) -> np.ndarray:
        return self.given & holds(self.value.is_null())

    @property
    def _comparable(self) -> pa.Array:
        return values.to_date(self.value, dates.DateStyle()) if self.kind == "timestamp" else self.value

    def is_among(self, codes: list[str]) -> np.ndarray:
        """By spelling, or by value: 999 is also 999.00, and 1980-01-01 also 01JAN1980."""
        typed = [value for code in codes if (value := _typed(code, self.kind)) is not None]
        spelt = pc.is_in(values.to_text(self.written).fill_null(""), pa.array(codes, pa.string()))
        return holds(spelt) | holds(pc.is_in(self._comparable, pa.array(typed, self._comparable.type)))

    def is_filler(self, real: list[str]) -> np.ndarray:
        day = self._comparable
        filler = (
            holds(pc.less(day, _FIRST)) | holds(pc.greater(day, _LAST)) | holds(pc.is_in(day, _DAY_ZEROS))
        )
        if (undated := self.unreadable).any():
            filler |= undated & holds(pc.match_substring_regex(values.to_text(self.written), _NO_DATE))
        return filler & ~self.is_among(real) & (ALL not in real) if real else filler


def read_cells(
    name: str, kind: str, stored: pa.Array, reading: Reading, settings: TradelineSettings, lenient: bool
) -> Cells:
    """Without codes and fillers, and with blanks filled in. If `lenient`, what cannot be read is unknown."""
    written = values.trimmed(stored)
    present = values.present(written, _MARKERS.get(kind, numbers.MISSING))
    if lenient and name == "apr" and values.is_text(present.type):
        present = pc.utf8_rtrim(pc.replace_substring(present, "%", ""), " ")
    cells = Cells(name, kind, written, _parse(present, kind, reading), holds(present.is_valid()))
    labelled = np.zeros_like(cells.given)
    if name == "days_past_due" and values.is_text(present.type) and cells.unreadable.any():
        cells, labelled = _with_labels(cells)
    as_read = np.ones_like(cells.given)
    for note, found in _notes(cells, settings, lenient):
        if (found := found & as_read).any():
            cells.notes[note], as_read = found, as_read & ~found
    value, given = only(cells.value, as_read), cells.given & as_read
    if BLANK in cells.notes:
        meant = pa.array([blank_value(name, kind, settings)])
        meant = values.to_time(meant, reading.dates) if kind == "timestamp" else meant.cast(value.type)
        value, given = pc.if_else(cells.notes[BLANK], meant[0], value), given | cells.notes[BLANK]
    if (labelled := labelled & as_read).any():
        cells.notes[LABEL] = labelled
    cells = replace(cells, value=value, given=given)
    if name == "days_past_due" and reading.in_months:
        return _in_days(cells, settings)
    return replace(cells, in_months=reading.in_months) if name == STATUS else cells


def _in_days(months: Cells, settings: TradelineSettings) -> Cells:
    """A number too large for a count of months stays as it is, for the check of codes. So does a label in days."""
    counted = holds(pc.less(months.value, FIRST_CODE)) & holds(pc.greater(months.value, 0))
    if LABEL in months.notes:
        counted &= ~holds(pc.match_substring_regex(months.written, r"(?i)d|[3-9]\d"))
    note = {MONTHS if settings.lateness_unit else NAMED_MONTHS: counted}
    days = pc.if_else(
        counted, pc.multiply(months.value, DAYS_IN_MONTH).cast(pa.int32(), safe=False), months.value
    )
    return replace(months, value=days, notes=months.notes | note)


def _with_labels(days: Cells) -> tuple[Cells, np.ndarray]:
    """A label such as `Charged off` says nothing of days past due, and counts as no value."""
    texts = only(days.written, days.unreadable)
    meant = values.each_distinct(texts, labels.days_of, pa.int32())
    ended = holds(values.each_distinct(texts, labels.ending_of, pa.string()).is_valid())
    return replace(days, value=pc.coalesce(days.value, meant), given=days.given & ~ended), holds(
        meant.is_valid()
    )


def _parse(present: pa.Array, kind: str, reading: Reading) -> pa.Array:
    if kind in ("date", "timestamp"):
        return (values.to_date if kind == "date" else values.to_time)(present, reading.dates)
    if kind in ("double", "int"):
        return (values.to_number if kind == "double" else values.to_whole)(present, reading.decimal)
    return values.to_flag(present) if kind == "boolean" else values.to_text(present)


def _notes(cells: Cells, settings: TradelineSettings, lenient: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Each kind of note that this column can have, and where. The first that holds counts."""
    if codes := settings.missing.get(cells.name):
        yield CODED, cells.is_among(codes)
    if cells.name in settings.blank_is:
        yield BLANK, ~cells.given
    if cells.kind in ("date", "timestamp") and cells.name != "as_of":
        yield FILLER, cells.given & cells.is_filler(settings.real.get(cells.name, []))
    if lenient:
        yield UNREAD, cells.unreadable


def blank_value(name: str, kind: str, settings: TradelineSettings) -> float | date | str:
    text = settings.blank_is[name]
    if (value := _typed(text, kind)) is None:
        like = {"date": "2007-12-31", "timestamp": "2007-12-31", "boolean": "false"}.get(kind, "0")
        raise ConfigError(f"tradelines.blank_is.{name}: '{text}' does not fit. Write it like {like}.")
    return value


def _typed(text: str, kind: str) -> float | date | str | None:
    """A setting's text as a value of a column's type, if it is one."""
    with suppress(ValueError):
        if kind in ("date", "timestamp"):
            return date.fromisoformat(text[:10])
        if kind == "boolean":
            return values.FLAGS.get(text.lower())
        if kind == "int":
            return int(float(text)) if float(text).is_integer() and abs(float(text)) < 2**31 else None
        return float(text) if kind == "double" else text
    return None
