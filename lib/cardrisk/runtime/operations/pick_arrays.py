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
NONE, ALL = -1, slice(None)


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
        wanted = np.flatnonzero(_flags(batch[KEEP]).take(rows.order)) if KEEP in batch.schema.names else ALL
        own = pa.array(rows.order[wanted])
        positions = pa.array(np.arange(1, len(own) + 1, dtype=np.int32))
        columns = [positions if name == POSITION else batch[name].take(own) for name in carried]
        yield pa.record_batch([*columns, *_added(batch, rows, searches, wanted)], [*carried, *searches])


def _added(
    batch: pa.RecordBatch, rows: "_Ordered", searches: Mapping[str, Search | Scan], wanted: np.ndarray | slice
) -> Iterator[pa.Array]:
    """Each pick's column. Only a pick that a later one reads is found for the rows that are not wanted."""
    read = {search.value for search in searches.values()}
    # For each of those: its values, and which of them each row gets. At the end stands NONE, for NONE to pick.
    sources: dict[str, tuple[pa.Array, np.ndarray]] = {}
    found: dict[tuple[Search, bool], np.ndarray] = {}
    order = np.append(rows.order, NONE)
    for name, search in searches.items():
        at = ALL if name in read else wanted
        if isinstance(search, Scan):
            values, chosen = rows.scanned(batch[search.value], search), rows.numbers[at]
        else:
            if (span := (search._replace(value=""), name in read)) not in found:
                found[span] = rows.found(_flags(batch[search.where]) if search.where else None, search, at)
            values, source = sources.get(search.value) or (batch[search.value], order)
            chosen = source.take(found[span])
        if name in read:
            sources[name], chosen = (values, np.append(chosen, NONE)), chosen[wanted]
        yield _taken(values, chosen)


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

    def _first_from(self, offset: int, at: np.ndarray | slice) -> np.ndarray:
        """The first row that is at least so long after each row, or else the one after its group's last."""
        if offset in (0, 1):
            return self.numbers[at] + offset
        return np.searchsorted(self.places, self.places[at] + offset)

    def found(self, counts: np.ndarray | None, search: Search, at: np.ndarray | slice) -> np.ndarray:
        """The row that a search finds from each of the rows `at`, among all or those that it `counts`."""
        low = self.starts[at] if search.since is None else self._first_from(search.since, at)
        high = self.ends[at] if search.until is None else self._first_from(search.until + 1, at)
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
