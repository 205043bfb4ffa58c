"""`picks` on a stream of Arrow batches that come in runs of whole groups."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

#: The column, if there is one, that says which rows are wanted.
KEEP = "_keep"
#: A run's number, and a count from 1 through its rows.
RUN, POSITION = "_run", "_place_in_run"
#: A row's place is its group's number times this, plus its time, so that one search serves every group.
STRIDE = 2**34
NONE = -1


class Search(NamedTuple):
    """A `Pick` whose `value` and `where` are names of columns."""

    value: str
    last: bool
    where: str | None
    since: int | None
    until: int | None


class Scan(NamedTuple):
    """A `Running` whose `value` is the name of a column."""

    value: str
    kind: str
    later: bool


def picked(
    group: str,
    time: str,
    carried: Sequence[str],
    searches: Mapping[str, Search | Scan],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """If `POSITION` is `carried`, each batch that comes out is one run."""
    for batch in _whole_runs(_unbroken(batches)):
        rows = _Ordered(batch[group], batch[time])
        wanted = (
            np.flatnonzero(_flags(batch[KEEP])[rows.order]) if KEEP in batch.schema.names else slice(None)
        )
        # For each pick: its values, and which of them each row gets.
        sources: dict[str, tuple[pa.Array, np.ndarray]] = {}
        found: dict[Search, np.ndarray] = {}
        for name, search in searches.items():
            if isinstance(search, Scan):
                sources[name] = rows.scanned(batch[search.value], search), rows.numbers
                continue
            if (span := search._replace(value="")) not in found:
                found[span] = rows.found(_flags(batch[search.where]) if search.where else None, span)
            values, source = sources.get(search.value) or (batch[search.value], rows.order)
            sources[name] = values, np.append(source, NONE).take(found[span])
        own = pa.array(rows.order[wanted])
        positions = pa.array(np.arange(1, len(own) + 1, dtype=np.int32))
        columns = [positions if name == POSITION else batch[name].take(own) for name in carried]
        added = [_taken(values, source[wanted]) for values, source in sources.values()]
        yield pa.record_batch([*columns, *added], [*carried, *sources])


def _taken(values: pa.Array, rows: np.ndarray) -> pa.Array:
    """Packing the bits here is several times faster than giving Arrow a mask."""
    known = pa.py_buffer(np.packbits(rows != NONE, bitorder="little"))
    return values.take(pa.Array.from_buffers(pa.int64(), len(rows), [known, pa.py_buffer(rows)]))


def _flags(values: pa.Array) -> np.ndarray:
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def _unbroken(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """An engine that dealt a run out among tasks would give wrong picks, and no other sign of it."""
    reached = 0
    for batch in (batch for batch in batches if batch.num_rows):
        positions = batch[POSITION].to_numpy()
        if ((np.diff(positions, prepend=reached) != 1) & (positions != 1)).any():
            raise RuntimeError("The engine did not keep the rows in order.")
        reached = positions[-1]
        yield batch


def _whole_runs(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Each batch's last run waits for the next batch, in which it may go on."""
    held: list[pa.RecordBatch] = []
    for batch in batches:
        start = batch.num_rows - batch[POSITION][-1].as_py()
        if start > 0 or (start == 0 and held):
            yield pa.concat_batches([*held, batch.slice(0, start)])
            held = []
        held.append(batch.slice(max(start, 0)))
    if held:
        yield pa.concat_batches(held)


class _Ordered:
    """A batch's rows by group and time. Its methods take columns as the batch has them, and answer in this order."""

    def __init__(self, groups: pa.Array, times: pa.Array) -> None:
        codes = groups.dictionary_encode("encode").indices.to_numpy().astype(np.int64)
        places, sizes = codes * STRIDE + times.to_numpy(), np.bincount(codes)
        self.numbers = np.arange(len(places), dtype=np.int64)
        self.order = self.numbers if (places[1:] > places[:-1]).all() else np.argsort(places)
        self.places = places.take(self.order)
        self.sizes, self.firsts = sizes, sizes.cumsum() - sizes
        #: For each row: the first row of its group, and that of the next group.
        self.starts, self.ends = self.firsts.repeat(sizes), (self.firsts + sizes).repeat(sizes)
        self._from = {0: self.numbers, 1: self.numbers + 1}

    def _first_from(self, offset: int) -> np.ndarray:
        """The first row that is at least so long after each row, or else the one after its group's last."""
        if offset not in self._from:
            self._from[offset] = np.searchsorted(self.places, self.places + offset)
        return self._from[offset]

    def found(self, counts: np.ndarray | None, search: Search) -> np.ndarray:
        low = self.starts if search.since is None else self._first_from(search.since)
        high = self.ends if search.until is None else self._first_from(search.until + 1)
        if counts is None:
            return np.where(low < high, high - 1 if search.last else low, NONE)
        counts = counts.take(self.order)
        # Among the rows that count, those from `low` up to `high` lie in the span.
        before = np.append(0, counts.cumsum())
        low, high = before.take(low), before.take(high)
        nearest = np.where(low < high, high - 1 if search.last else low, NONE)
        return np.append(np.flatnonzero(counts), NONE).take(nearest)

    def scanned(self, values: pa.Array, scan: Scan) -> pa.Array:
        """All groups advance a row at a time, so each is summed by itself and in the order that a window would."""
        own = values.to_numpy(zero_copy_only=False).take(self.order)
        result, way = np.full(len(own), np.nan), -1 if scan.later else 1
        sizes, rows = self.sizes, self.firsts + (self.sizes - 1) * scan.later
        longest_first = np.argsort(-sizes)
        rows, so_far = rows[longest_first], np.full(len(sizes), np.nan)
        for going in len(sizes) - np.bincount(sizes).cumsum()[1:-1]:
            rows, so_far = rows[:going], so_far[:going]
            value = own.take(rows)
            known = np.fmin(so_far, value)
            total = so_far + value if scan.kind == "sum" else known
            rows, so_far = rows + way, np.where(np.isnan(total), known, total)
            result[rows] = so_far
        return pa.array(result, from_pandas=True)
