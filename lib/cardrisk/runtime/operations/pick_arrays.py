"""`picks` on a stream of Arrow batches that come in runs of whole groups."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

#: The column, if there is one, that says which rows are wanted.
KEEP = "_keep"
#: A run's number, and a count from 1 through its rows.
RUN, POSITION = "_run", "_position"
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
    for batch in _whole_runs(_unbroken(batches)):
        order, origins, places = _places(batch[group], batch[time])
        sources: dict[str, tuple[pa.Array, np.ndarray]] = {}
        found: dict[Search, np.ndarray] = {}
        for name, search in searches.items():
            if isinstance(search, Scan):
                sources[name] = (
                    _scanned(batch[search.value].take(order), search, origins),
                    np.arange(len(order)),
                )
                continue
            if (span := search._replace(value="")) not in found:
                found[span] = _rows_found(_flags(batch, search.where)[order], span, origins, places)
            values, rows = sources.get(search.value) or (batch[search.value], order)
            sources[name] = values, np.where(found[span] == NONE, NONE, rows[found[span]])
        wanted = np.flatnonzero(_flags(batch, KEEP if KEEP in batch.schema.names else None)[order])
        own = batch.select(carried).take(order[wanted])
        added = [_taken(values, rows[wanted]) for values, rows in sources.values()]
        yield pa.record_batch([*own.columns, *added], [*carried, *sources])


def _taken(values: pa.Array, rows: np.ndarray) -> pa.Array:
    return values.take(pa.array(rows, mask=rows == NONE))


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


def _places(groups: pa.Array, times: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows' order by group and time. In that order, the place of each one's time zero, and its own."""
    origins = groups.dictionary_encode("encode").indices.to_numpy().astype(np.int64) * STRIDE
    places = origins + times.to_numpy()
    order = np.argsort(places)
    return order, origins[order], places[order]


def _flags(batch: pa.RecordBatch, name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(batch.num_rows, bool)
    return batch[name].fill_null(False).to_numpy(zero_copy_only=False)


def _rows_found(counted: np.ndarray, search: Search, origins: np.ndarray, places: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(counted)
    if not len(rows):
        return np.full(len(places), NONE)
    low = origins - STRIDE // 4 if search.since is None else places + search.since
    high = origins + STRIDE // 4 if search.until is None else places + search.until
    nearest = (
        np.searchsorted(places[rows], high, "right") - 1
        if search.last
        else np.searchsorted(places[rows], low)
    )
    found = rows.take(nearest, mode="clip")
    return np.where((low <= places[found]) & (places[found] <= high), found, NONE)


def _scanned(values: pa.Array, scan: Scan, origins: np.ndarray) -> pa.Array:
    way = slice(None, None, -1 if scan.later else 1)
    groups = pd.Categorical.from_codes(origins[way] // STRIDE, pd.RangeIndex(origins[-1] // STRIDE + 1))
    own = pd.Series(values.to_numpy(zero_copy_only=False)[way]).groupby(groups, observed=False)
    so_far = own.cumsum() if scan.kind == "sum" else own.cummin()
    before = so_far.groupby(groups, observed=False).shift().groupby(groups, observed=False).ffill()
    return pa.array(before.to_numpy()[way], from_pandas=True)
