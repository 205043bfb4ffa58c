"""How one table is read: decided once from its columns and sample, then applied to each batch. Needs no Spark."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files import values
from cardrisk.ingest.files.format import TEXT
from cardrisk.ingest.files.parsing import AmbiguousError
from cardrisk.ingest.files.readers import zones
from cardrisk.ingest.files.readers.extract import Batch, Extract
from cardrisk.ingest.tradelines import dialect, rules
from cardrisk.ingest.tradelines.aliases import words_of
from cardrisk.ingest.tradelines.cells import Cells, read_cells
from cardrisk.ingest.tradelines.columns import ColumnMap, expected_names, match_columns
from cardrisk.ingest.tradelines.metro2 import reader as metro2
from cardrisk.ingest.tradelines.reading import Reading, decide, is_in_months, known_types, report_encoding
from cardrisk.ingest.tradelines.schema import FROM_HISTORY, NOTES, RANK, SOURCE_ID, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import labels
from cardrisk.ingest.tradelines.shapes.derived import Derived, Shape
from cardrisk.ingest.tradelines.shapes.find import find_shape
from cardrisk.ingest.tradelines.shapes.history import History, rank
from cardrisk.ingest.tradelines.sources import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Target:
    """What all the tables of one read have in common."""

    settings: TradelineSettings
    #: The type of each column, as in `schema.COLUMNS`.
    kinds: Mapping[str, str]
    schema: pa.Schema


@dataclass(frozen=True)
class Scan:
    source: Source
    found: ColumnMap
    reading: Reading
    #: The zone in which each column's instants are read, by position.
    zones: Mapping[int, str | None]
    #: Columns that follow the table's own.
    derived: Sequence[Derived]
    carried: Mapping[str, pa.DataType]
    #: The positions of those that are derived.
    carried_from: Mapping[str, int]
    history: History | None = None

    def columns(self, settings: TradelineSettings) -> set[str]:
        """The tradeline columns that it gives."""
        decoded = {flag for meaning, flag in rules.FLAGS.items() if meaning in settings.status_codes.values()}
        decoded |= set(self.history.flags if self.history else ())
        return {*self.found.positions, "as_of", "days_past_due", *decoded} - {STATUS}

    def rows(self, batch: Batch, target: Target) -> Iterator[pa.RecordBatch]:
        """A row for each record, or in a wide file for each record and month."""
        fields = list(batch.fields)
        for column in self.derived:
            fields.append(column.of(fields, len(batch)))
        batch = replace(
            batch, carried={**batch.carried, **{n: fields[at] for n, at in self.carried_from.items()}}
        )

        def read(name: str, stored: pa.Array) -> Cells:
            lenient = name in self.found.lenient
            return read_cells(name, target.kinds[name], stored, self.reading, target.settings, lenient)

        def read_all(positions: Mapping[str, int]) -> dict[str, Cells]:
            return {
                n: read(n, zones.on_wall_clock(fields[at], self.zones[at])) for n, at in positions.items()
            }

        fixed = read_all(self.found.fixed)
        if self.history:
            yield from self._unrolled(self.history, fixed, batch, target)
        elif not self.found.monthly:
            yield self._checked(fixed, batch, target)
        for month, positions in self.found.monthly.items():
            as_of: date = months.end(months.index(month))
            cells = fixed | {"as_of": read("as_of", pa.repeat(as_of, len(batch)))} | read_all(positions)
            yield self._checked(cells, batch, target)

    def _unrolled(
        self, history: History, cells: Mapping[str, Cells], batch: Batch, target: Target
    ) -> Iterator[pa.RecordBatch]:
        """The reports, then each earlier month of those that are not set aside."""
        own, earlier = history.unrolled(cells, batch.fields[history.position])
        yield (
            reports := self._checked(
                own,
                replace(batch, carried={**batch.carried, FROM_HISTORY: pa.repeat(False, len(batch))}),
                target,
            )
        )
        sound = pa.array([None, rules.UNKNOWN["days_past_due"]], pa.string())
        usable = values.holds(pc.is_in(reports["reason"], sound))
        recalled = replace(batch, carried={FROM_HISTORY: pa.repeat(True, len(batch))})
        for month in earlier:
            if (told := month.told & usable).any():
                rows = self._checked(month.cells, recalled, target, told)
                at = rows.schema.get_field_index(RANK)
                yield rows.set_column(at, RANK, rank(cells["as_of"])).filter(told)

    def _checked(
        self, cells: Mapping[str, Cells], batch: Batch, target: Target, wanted: np.ndarray | bool = True
    ) -> pa.RecordBatch:
        size, rows = len(batch), rules.tradelines(cells, target.settings)
        reasons = dict(batch.faults)
        for reason, breaks in rules.broken(cells, rows, target.settings):
            reasons = dict.fromkeys(np.flatnonzero(breaks & wanted).tolist(), reason) | reasons
        bad = np.array(sorted(reasons), np.int64)
        rows["reason"] = _at(bad, [reasons[at] for at in bad.tolist()], size)
        rows["raw"] = _at(bad, batch.raw(bad) if len(bad) else [], size)
        day = pc.day(cells["as_of"].value).cast(pa.int32())
        rows |= {**batch.carried, RANK: pc.add(day, batch.carried[RANK]) if RANK in batch.carried else day}
        rows[NOTES] = _joined(dict(rules.noted(cells)), size)
        rows["source_file"] = pa.repeat(self.source.name, size)
        rows[SOURCE_ID] = pa.repeat(self.source.id, size)
        columns = [rows[f.name] if f.name in rows else pa.nulls(size, f.type) for f in target.schema]
        return pa.record_batch(columns, schema=target.schema)


def _at(positions: np.ndarray, texts: list[str], size: int) -> pa.Array:
    """These texts at these positions, and null elsewhere."""
    index = np.full(size, len(texts))
    index[positions] = np.arange(len(texts))
    return pa.array([*texts, None], pa.string()).take(index)


def _joined(notes: Mapping[str, np.ndarray], size: int) -> pa.Array:
    """For each row, the notes that it has."""
    texts, index = [""], np.zeros(size, np.int64)
    for note, found in notes.items():
        pairs, index = np.unique(2 * index + found, return_inverse=True)
        texts = [f"{texts[pair // 2]};{note}".lstrip(";") if pair % 2 else texts[pair // 2] for pair in pairs]
    return pa.array(texts).take(index)


def open_source(
    source: Source,
    settings: TradelineSettings,
    names: Collection[str] = (),
    headers: Collection[metro2.Header] = (),
) -> Extract:
    """A local source, by the reader of its format.

    `names` are further column names that a header may have, and `headers` those of all the Metro 2 files.
    """
    if source.format == "metro2":
        return metro2.extract(source.file, source.name, settings.metro2, headers)
    if source.reader.names_columns:
        return source.reader.extract(source.file, source.name, settings)
    expected = [*expected_names(settings), *names]
    if source.format == TEXT:
        return dialect.of_file(source.file, settings, expected, source.name)
    return dialect.of_rows(
        source.reader.rows(source.file, settings, dialect.KEY), settings, expected, source.name
    )


def plan_scan(source: Source, extract: Extract, settings: TradelineSettings, wanted: Collection[str]) -> Scan:
    shape = find_shape(extract, settings)
    extract = shape.extract
    found = match_columns(extract.name, extract.columns, settings, wanted, shape.assigned)
    sample = extract.sample(_spelt_out(extract, found, settings))
    report_encoding(extract.name, extract.encoding, sample, found, settings)
    declared = ["double" if values.is_number(kind) else "string" for kind in extract.types]
    used = {at: extract.columns[at] for positions in found.positions.values() for at in positions}
    chosen = {
        at: zones.choose(extract.name, column, extract.zones.get(column, ()), settings.timezone)
        for at, column in used.items()
    }
    try:
        reading = decide(extract.name, sample, found, settings, declared)
    except AmbiguousError as doubt:
        if source.reader.epoch not in doubt.choices:
            raise
        counted = settings.model_copy(update={"date_format": source.reader.epoch})
        reading = decide(extract.name, sample, found, counted, declared)
    if late := found.positions.get("days_past_due") or found.positions.get(STATUS):
        in_months = is_in_months(extract.columns[late[0]], lambda: extract.sample(late)[late[0]], settings)
        # Among codes, only the setting says so: nothing there is counted in data_quality.csv.
        reading = replace(
            reading,
            in_months=in_months and ("days_past_due" in found.positions or bool(settings.lateness_unit)),
        )
    _warn_of_unread_status(shape, found, settings)
    history = _history(shape, found, settings)
    carried = {**extract.carried, **dict.fromkeys(shape.carried, pa.string())}
    carried |= {FROM_HISTORY: pa.bool_()} if history else {}
    return Scan(source, found, reading, chosen, shape.derived, carried, shape.carried, history)


def _history(shape: Shape, found: ColumnMap, settings: TradelineSettings) -> History | None:
    if not (given := settings.history):
        return None
    table, at = shape.extract, shape.header.require(given.column, "history.column")
    if table.types and values.is_number(table.types[at]):
        raise DataError(
            f"{table.name} stores {given.column} as a number, which has lost its leading zeros. Export it as text."
        )
    if shape.is_late_by_history and given.months_before:
        raise DataError(
            f"With tradelines.history.months_before, nothing in {table.name} says how late an account is at its "
            "report. Name the column in tradelines.columns.days_past_due."
        )
    is_beside = STATUS in found.fixed and "days_past_due" in found.fixed
    codes = {
        code.strip(): meaning
        for code, meaning in (given.codes or ({} if is_beside else settings.status_codes)).items()
    }
    unknown = frozenset(settings.missing.get("days_past_due", []))
    # One digit cannot hold 30 days.
    in_months = given.width == 1 or (given.unit or settings.lateness_unit) == "months"
    return History(at, given, codes, unknown, in_months, shape.is_late_by_history)


def _warn_of_unread_status(shape: Shape, found: ColumnMap, settings: TradelineSettings) -> None:
    """Where nothing else marks an ending, an account that is written off early or closed would stay current."""
    others = {
        "charged_off": {"charged_off", "charged_off_on", "charge_off_amount"},
        "closed": {"closed_on", "paid_off"},
    }
    unmarked = {ending for ending, names in others.items() if not names & set(found.positions)}
    used = {at for positions in found.positions.values() for at in positions}
    used |= {at for column in shape.derived for at in column.inputs}
    for at, column in enumerate(shape.extract.columns if unmarked and not settings.per_account else ()):
        is_unread = at not in used and {"status", "state"} & set(words_of(column))
        if is_unread and (missed := unmarked & set(map(labels.status_of, shape.values_at(at)))):
            log.warning(
                "The column %s marks %s, but it is not read, so they may be missed. Map it in "
                "tradelines.columns.status.",
                column,
                "charge-offs" if "charged_off" in missed else "closures",
            )


def _spelt_out(extract: Extract, found: ColumnMap, settings: TradelineSettings) -> Collection[int]:
    """Positions of numbers that are stored as text, and of dates that are stored as text or numbers."""
    if not extract.types:
        return range(len(extract.columns))
    kinds = known_types(settings) | {
        n: "double" for n, kind in settings.extra_types.items() if kind == "number"
    }
    dated = ("date", "timestamp")
    return {
        at
        for name, positions in found.positions.items()
        for at in positions
        if (values.is_text(extract.types[at]) and kinds.get(name) in ("double", "int", *dated))
        or (values.is_number(extract.types[at]) and kinds.get(name) in dated)
    }
