"""A payment-history string, unrolled into a row for each month that it tells of."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.ingest.files import values
from cardrisk.ingest.files.numbers import MISSING
from cardrisk.ingest.files.values import holds, only
from cardrisk.ingest.tradelines.cells import CODED, OUTSIDE_LIFE, Cells
from cardrisk.ingest.tradelines.rules import FLAGS
from cardrisk.ingest.tradelines.settings import HistorySettings
from cardrisk.ingest.tradelines.shapes.lateness import DAYS_IN_MONTH, FIRST_CODE, whole_number

#: What a report says that holds in its earlier months too. A limit or a score may have changed since.
_LASTING = (
    "account_id",
    "consumer_id",
    "opened_on",
    "closed_on",
    "charged_off_on",
    "region",
    "issuer",
    "product",
)
#: What an entry means, where it is not days past due.
_ABSENT, _UNKNOWN, _UNREADABLE = -1, -2, -3
_ENDINGS = {"charged_off": -4, "closed": -5}
FILLER = r"[-xX*.?_#\s]*"
SEPARATORS = r"[|,;]"
_MOST_MONTHS = 600
#: Any report outranks a month of history, and a later report's history an earlier one's.
_RECALLED = -1_000_000


def split(text: str, width: int) -> list[str] | None:
    """A string's entries as written, or None if it is no whole number of them."""
    text = text.strip("\"'")
    if re.search(SEPARATORS, text):
        return [entry.strip() for entry in re.split(SEPARATORS, re.sub(rf"{SEPARATORS}\s*$", "", text))]
    for whole in (text, text.rstrip(), text.strip()):
        if len(whole) % width == 0:
            return [whole[at : at + width].strip() for at in range(0, len(whole.rstrip()), width)]
    return None


@dataclass(frozen=True)
class Month:
    """One month of a batch's histories."""

    cells: Mapping[str, Cells]
    #: The rows whose history tells of it.
    told: np.ndarray


@dataclass(frozen=True)
class History:
    position: int
    settings: HistorySettings
    codes: Mapping[str, int | str]
    #: The entries that `missing` lists.
    unknown: frozenset[str]
    in_months: bool
    #: Whether the report's own lateness is that of its newest entry, for want of a column.
    gives_own: bool

    @property
    def flags(self) -> dict[str, int]:
        return {FLAGS[name]: mark for name, mark in _ENDINGS.items() if name in self.codes.values()}

    def _meaning(self, entry: str) -> int:
        number = whole_number(entry)
        spellings = [entry] if number is None else [entry, str(number)]
        if self.unknown.intersection(spellings):
            return _UNKNOWN
        for spelling in spellings:
            if (meaning := self.codes.get(spelling)) is not None:
                return meaning if isinstance(meaning, int) else _ENDINGS[meaning]
        if number is None:
            return _UNKNOWN if re.fullmatch(FILLER, entry) else _UNREADABLE
        if self.in_months:
            return DAYS_IN_MONTH * number if number < FIRST_CODE else _UNREADABLE
        return number

    def _meanings(self, text: str, known: dict[str, int]) -> list[int]:
        """From the newest month back, less the fillers that pad it to its length."""
        entries = [] if text.strip() in MISSING else split(text, self.settings.width)
        if entries is None or len(entries) > _MOST_MONTHS:
            return [_UNREADABLE, _UNREADABLE]
        for entry in set(entries) - known.keys():
            known[entry] = self._meaning(entry)
        found = [known[entry] for entry in (entries if self.settings.newest_first else entries[::-1])]
        while found and found[-1] == _UNKNOWN:
            found.pop()
        return found or [_UNKNOWN]

    def _table(self, field: pa.Array) -> np.ndarray:
        """A row for each record, and a column for each month back."""
        field = field.dictionary_decode() if pa.types.is_dictionary(field.type) else field
        coded, known = values.to_text(field).fill_null("").dictionary_encode(), dict[str, int]()
        distinct = [self._meanings(text, known) for text in coded.dictionary.to_pylist()]
        table = np.full((len(distinct), max(map(len, distinct))), _ABSENT, np.int32)
        for row, meanings in zip(table, distinct, strict=True):
            row[: len(meanings)] = meanings
        return table[coded.indices.to_numpy()]

    def _lateness(self, meanings: np.ndarray) -> dict[str, Cells]:
        days = only(pa.array(meanings), meanings >= 0)
        given, notes = (meanings >= 0) | (meanings == _UNREADABLE), {CODED: meanings == _UNKNOWN}
        cells = {"days_past_due": Cells("days_past_due", "int", days, days, given, notes)}
        for name, mark in self.flags.items():
            flag = only(pa.array(is_set := meanings == mark), is_set)
            cells[name] = Cells(name, "boolean", flag, flag, is_set)
        return cells

    def unrolled(
        self, report: Mapping[str, Cells], field: pa.Array
    ) -> tuple[dict[str, Cells], Iterator[Month]]:
        """The report's own cells, and its earlier months."""
        table, own = self._table(field), dict(report)
        backs = np.arange(table.shape[1]) + self.settings.months_before
        months = _months(report["as_of"])[:, None] - backs
        # Systems fill the months before an account opened, and after it closed, with zeros.
        outside = np.zeros(table.shape, bool)
        if "opened_on" in report:
            outside |= months < _months(report["opened_on"])[:, None]
        if "closed_on" in report:
            outside |= months > _months(report["closed_on"])[:, None]
        outside &= ((table == 0) | (table == _UNKNOWN)) & (backs > 0)
        own["account_id"] = replace(
            key := report["account_id"], notes=key.notes | {OUTSIDE_LIFE: outside.sum(axis=1) > 0}
        )
        for name, cells in self._lateness(table[:, 0]).items() if self.gives_own else ():
            if name in self.flags and name in own:
                either = pc.if_else(holds(cells.value), True, own[name].value)
                cells = replace(own[name], value=either, given=own[name].given | holds(cells.value))
            own[name] = cells
        lasting = {name: replace(report[name], notes={}) for name in _LASTING if name in report}

        def earlier(at: int) -> Month:
            ends = pa.array((months[:, at] + 1).astype("datetime64[D]") - 1, pa.date32())
            as_of = Cells("as_of", "date", ends, ends, report["as_of"].given)
            told = (table[:, at] != _ABSENT) & ~outside[:, at]
            return Month(lasting | {"as_of": as_of} | self._lateness(table[:, at]), told)

        return own, (earlier(at) for at, back in enumerate(backs) if back)


def _months(dates: Cells) -> np.ndarray:
    return dates.value.to_numpy(zero_copy_only=False).astype("datetime64[M]")


def rank(reported: Cells) -> pa.Array:
    return pc.add(reported.value.cast(pa.int32()), pa.scalar(_RECALLED, pa.int32()))
