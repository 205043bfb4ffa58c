"""Sums by key in this process, for the embedded engine, which is slow to group by many columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from cardrisk.runtime.threads import on_all_cores

#: The tallies under way. A task is pickled even for a thread of this process, so it carries only a name.
_open: dict[str, "_Tally"] = {}


@dataclass
class _Tally:
    """Holds each key as codes, and merges equal rows whenever it has twice the `most` groups allowed."""

    keys: Sequence[str]
    sums: Sequence[str]
    most: int
    #: For each key, the code of each value so far.
    codes: dict[str, dict[object, int]]
    parts: list[dict[str, np.ndarray]] = field(default_factory=list)
    rows: int = 0
    overflowed: bool = False
    lock: Lock = field(default_factory=Lock)

    def add(self, batch: pa.RecordBatch) -> None:
        part = {name: self._encode(name, batch[name]) for name in self.keys}
        part |= {
            name: np.array(batch[name].fill_null(pa.scalar(0).cast(batch[name].type))) for name in self.sums
        }
        with self.lock:
            self.parts.append(part)
            self.rows += batch.num_rows
            if self.rows > 2 * self.most:
                self.merge()

    def _encode(self, name: str, values: pa.Array) -> np.ndarray:
        encoded, known = values.dictionary_encode(null_encoding="encode"), self.codes[name]
        with self.lock:
            codes = [known.setdefault(value, len(known)) for value in encoded.dictionary.to_pylist()]
        return np.array(codes, np.min_scalar_type(len(known))).take(encoded.indices.to_numpy())

    def merge(self) -> None:
        """The groups come out in order of their keys, whichever task was first."""
        groups, example = self._groups()

        def merged(name: str) -> np.ndarray:
            values = self._column(name)
            return values.take(example) if name in self.keys else _sums(groups, values, len(example))

        names = [*self.keys, *self.sums]
        self.parts, self.rows = [dict(zip(names, on_all_cores(merged, names), strict=True))], len(example)
        self.overflowed = self.overflowed or self.rows > self.most

    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        """A row's keys are the digits of one number, which is renumbered whenever it would overflow."""
        groups, size = np.zeros(self.rows, np.int64), 1
        ends = np.cumsum([len(part[self.sums[0]]) for part in self.parts])
        for name in self.keys:
            rank = self._values(name).rank(method="first", na_option="bottom").to_numpy(np.int64) - 1
            if size * len(rank) >= 2**63:
                groups, example = _renumbered(groups, size)
                size = len(example)
            # A part at a time stays in the processor's cache.
            for part, number in zip(self.parts, np.split(groups, ends[:-1]), strict=True):
                number *= len(rank)
                number += rank.take(part[name])
            size *= len(rank)
        return _renumbered(groups, size)

    def _column(self, name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in self.parts])

    def _values(self, name: str) -> pd.Series:
        return pd.Series(list(self.codes[name]), dtype=object)

    def frame(self) -> pd.DataFrame:
        (part,) = self.parts
        return pd.DataFrame(part | {name: self._decoded(name, part[name]) for name in self.keys}, copy=False)

    def _decoded(self, name: str, codes: np.ndarray) -> pd.Categorical | np.ndarray:
        values = self._values(name)
        if any(isinstance(value, str) for value in values):
            return pd.Categorical(values).take(codes.astype(np.intp))
        return values.to_numpy(float, na_value=np.nan).take(codes)


def _renumbered(groups: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Numbers below `size` as numbers from zero up, in the same order, and a row that has each."""
    bits = len(groups).bit_length()
    if size << bits >= 2**63:
        _, example, groups = np.unique(groups, return_index=True, return_inverse=True)
        return groups, example
    # With each row's position in its low bits, a plain sort does the work of a far slower argsort.
    groups <<= bits
    groups |= np.arange(len(groups), dtype=np.uint32)
    groups.sort()
    order = groups & (2**bits - 1)
    groups >>= bits
    first = np.r_[True, groups[1:] != groups[:-1]]
    groups[order] = np.cumsum(first, dtype=np.int32) - 1
    return groups, order[first]


def _sums(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(groups, values, size) if values.any() else np.zeros(size)


def _feed(name: str, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    found = _open[name]
    for batch in batches:
        if found.overflowed:
            break
        if batch.num_rows:
            found.add(batch)
    yield from ()


def tally(frame: DataFrame, keys: Sequence[str], sums: Sequence[str], most: int) -> pd.DataFrame | None:
    """See `grouping.sums_by`."""
    found = _open[name := uuid4().hex] = _Tally(keys, sums, most, {key: {} for key in keys})
    try:
        frame.select(*keys, *sums).mapInArrow(partial(_feed, name), "nothing int").collect()
    finally:
        del _open[name]
    if not found.rows:
        return pd.DataFrame({name: [] for name in (*keys, *sums)})
    found.merge()
    return None if found.overflowed else found.frame()
