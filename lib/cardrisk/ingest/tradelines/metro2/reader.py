"""A Metro 2 file as a table of tradelines."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File
from cardrisk.ingest.files.readers import lines
from cardrisk.ingest.files.readers.extract import Batch, Extract, typed_batch
from cardrisk.ingest.files.values import each_distinct, holds
from cardrisk.ingest.tradelines.metro2 import accounts, records
from cardrisk.ingest.tradelines.metro2.accounts import RATINGS, Bases
from cardrisk.ingest.tradelines.metro2.settings import Metro2Settings
from cardrisk.ingest.tradelines.rules import EXCLUDED
from cardrisk.ingest.tradelines.schema import FROM_HISTORY, RANK

DAMAGED, DELETED, TRAILER = "damaged Metro 2 record", "deleted by the furnisher", "Metro 2 trailer"
#: Carried beside the tradelines: the status as reported, and the key that an L1 segment gives.
STATUS, NEW_KEY = "_metro2_status", "_new_account_id"
#: What a trailer counts, by the place where each count starts.
_COUNTS = {"records": 12, "DF": 30, "DA": 66, "L1": 318} | {
    status: 75 + 9 * n
    for n, status in enumerate("05 11 13 61 62 63 64 65 71 78 80 82 83 84 88 89 93 94 95 96 97".split())  # noqa: SIM905
}
_HISTORY_MONTHS = 24
#: A correction outranks a report of any day, and any report outranks a month of history.
_CORRECTION, _RECALLED = 32, -32
#: What a month of history says, and what holds in every month.
_RECALLED_COLUMNS = ("account_id", "consumer_id", "opened_on", "region", "issuer", "product")


@dataclass(frozen=True)
class Header:
    reporter: bytes
    #: The index of the month that the file reports.
    month: int | None


def header_of(file: File) -> Header:
    found = records.records_in(start := records.start_of(file))
    if not found.controls and not len(found.bases):
        problem = "is empty" if not start.strip() else "has no Metro 2 record at its start"
        raise DataError(f"{file.name} {problem}. Remove it, or check tradelines.format.")
    header = next((record for record in found.controls if record[4:10] == b"HEADER"), b"")
    dated = re.fullmatch(rb"(0[1-9]|1[0-2])\d\d((?:19|20)\d\d)", header[47:55])
    return Header(header[79:119], months.index(f"{dated[2].decode()}-{dated[1].decode()}") if dated else None)


def months_to_fill(own: Header, headers: Collection[Header]) -> range:
    """The months since the reporter's last file, as far back as a payment history goes."""
    if own.month is None:
        return range(0)
    earlier = [h.month for h in headers if h.reporter == own.reporter and h.month and h.month < own.month]
    return range(max([*earlier, own.month - _HISTORY_MONTHS - 1]) + 1, own.month)


def extract(file: File, name: str, settings: Metro2Settings, others: Collection[Header] = ()) -> Extract:
    """`others` are the headers of all the files, which say which months have none."""
    header = header_of(file)
    reader = _Reader(settings, settings.key(), header.month, months_to_fill(header, others))
    none = Bases(np.empty((0, records.BASE), np.uint8))
    empty, events = accounts.tradelines(none, reader.key), accounts.events(none, np.empty(0, bool))
    carried = {STATUS: pa.string(), NEW_KEY: pa.string()} | (
        {FROM_HISTORY: pa.bool_()} if settings.history else {}
    )
    return Extract(
        name,
        list(empty),
        lambda _: [[] for _ in empty],
        [partial(reader.read, file, span) for span in lines.ranges(file)],
        [column.type for column in empty.values()],
        named=list(empty),
        carried=carried | {name: column.type for name, column in events.items()},
    )


@dataclass(frozen=True)
class _Reader:
    settings: Metro2Settings
    key: bytes | None
    month: int | None
    to_fill: Sequence[int]

    def read(self, file: File, span: lines.Range) -> Iterator[Batch]:
        for block in records.blocks(file, span):
            found = records.records_in(block)
            bases = Bases(found.bases)
            sound, new_keys = bases.is_sound(), accounts.new_keys(bases, found.key_changes)
            bases = bases if sound.all() else Bases(found.bases[sound])
            rows = accounts.tradelines(bases, self.key)
            yield (batch := self._reported(bases, rows, new_keys.filter(sound)))
            if self.settings.history:
                yield from self._recalled(bases, rows, batch.faults)
            where = f"a record in the {_place(span)}, which is not shown as it may hold personal data"
            yield _without_fields(rows, DAMAGED, [where] * (found.damaged + int((~sound).sum())))
            yield _without_fields(
                rows, TRAILER, [_counts(r) for r in found.controls if r[4:11] == b"TRAILER"]
            )

    def _reported(self, bases: Bases, rows: Mapping[str, pa.Array], new_keys: pa.Array) -> Batch:
        deleted = bases.is_in(124, 125, accounts.DELETIONS)
        types = [code.upper().zfill(2) for code in self.settings.account_types]
        found = {
            "unknown status code": ~bases.is_in(124, 125, accounts.STATUSES),
            DELETED: deleted,
            EXCLUDED: ~bases.is_in(74, 75, types),
        }
        faults = {at: fault for fault, where in found.items() for at in np.flatnonzero(where).tolist()}
        if self.month:
            # A deletion holds for all that came before its file, whatever date its record still bears.
            rows = {**rows, "as_of": pc.if_else(deleted, str(months.end(self.month)), rows["as_of"])}
        carried = {
            STATUS: bases.status,
            NEW_KEY: new_keys,
            **accounts.events(bases, holds(new_keys.is_valid())),
            RANK: pa.array(_CORRECTION * bases.is_correction, pa.int32()),
        }
        carried[FROM_HISTORY] = pa.repeat(False, len(deleted))
        return replace(typed_batch(list(rows), list(rows.values())), faults=faults, carried=carried)

    def _recalled(
        self, bases: Bases, rows: Mapping[str, pa.Array], faults: Mapping[int, str]
    ) -> Iterator[Batch]:
        """For each month to fill, the accounts whose history knows it. It holds lateness, and no amounts."""
        usable = np.ones(len(bases.rows), bool)
        usable[list(faults)] = False
        reported = 12 * np.nan_to_num(bases.number(186, 189)) + np.nan_to_num(bases.number(182, 183))
        for month in self.to_fill:
            back = (reported - month).astype(int)
            places = 125 + back.clip(1, _HISTORY_MONTHS)
            codes = Bases(bases.rows[np.arange(len(back)), places][:, None]).text(1, 1)
            days = each_distinct(codes, RATINGS.get, pa.int32())
            known = usable & (back >= 1) & (back <= _HISTORY_MONTHS) & holds(days.is_valid())
            as_of = pa.repeat(str(months.end(month)), len(back))
            said = {name: rows[name] for name in _RECALLED_COLUMNS if name in rows}
            said |= {"as_of": as_of, "days_past_due": days, "charged_off": pc.equal(codes, "L")}
            fields = [said.get(name, pa.nulls(len(back), rows[name].type)).filter(known) for name in rows]
            size = int(known.sum())
            carried = {
                FROM_HISTORY: pa.repeat(True, size),
                RANK: pa.repeat(pa.scalar(_RECALLED, pa.int32()), size),
            }
            yield replace(typed_batch(list(rows), fields), carried=carried)


def _place(span: lines.Range) -> str:
    return f"bytes {span[0]:,} to {span[1]:,}" if span else "file"


def _counts(trailer: bytes) -> str:
    texts = {name: trailer[start - 1 : start + 8] for name, start in _COUNTS.items()}
    return json.dumps({name: int(text) for name, text in texts.items() if text.isdigit()})


def _without_fields(rows: Mapping[str, pa.Array], reason: str, texts: list[str]) -> Batch:
    fields = [pa.nulls(len(texts), column.type) for column in rows.values()]
    return Batch(fields, lambda at: [texts[i] for i in at], dict.fromkeys(range(len(texts)), reason))
