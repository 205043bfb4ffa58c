"""Text whose fields have fixed widths."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cardrisk.ingest.files.values import joined

#: Lines end early by design, their last fields being blank, if so many end in the same field.
_USUAL_SHARE, _USUAL_COUNT = 0.05, 3


@dataclass(frozen=True)
class Widths:
    widths: tuple[int, ...]
    #: Where sound lines end, as `_endings` numbers it. A line that was cut or padded ends elsewhere.
    endings: frozenset[int] = frozenset()

    @property
    def edges(self) -> list[int]:
        return list(accumulate(self.widths, initial=0))

    def cut(self, line: str) -> list[str]:
        return [line[start:end].strip() for start, end in pairwise(self.edges)]

    def learnt(self, lines: Sequence[str]) -> "Widths":
        """With the endings that are usual in these lines."""
        counts = Counter(self._endings(np.array([len(line) for line in lines], int)).tolist())
        usual = {
            end for end, count in counts.items() if count >= max(_USUAL_COUNT, _USUAL_SHARE * len(lines))
        }
        whole = 2 * len(self.widths)
        return Widths(self.widths, frozenset({*usual, whole} if usual or whole in counts else counts))

    def _endings(self, lengths: np.ndarray) -> np.ndarray:
        """2k after field k, 2k - 1 inside it, and beyond the last field a number for each length."""
        edges = np.array(self.edges)
        inside = np.searchsorted(edges, lengths, "left") + np.searchsorted(edges, lengths, "right") - 1
        return inside + np.maximum(lengths - edges[-1] - 1, 0)

    def fields(self, records: pa.Array) -> tuple[list[pa.Array], list[int]]:
        """The fields of records that each end in a line feed, and the positions of those of a wrong length."""
        is_ascii = joined(records).isascii()

        def cut(start: int, end: int) -> pa.Array:
            if is_ascii:
                return pc.binary_slice(records.view(pa.binary()), start, end).view(pa.string())
            return pc.utf8_slice_codeunits(records, start, end)

        lengths = pc.utf8_length(records).to_numpy() - 1
        filled = pc.utf8_length(pc.utf8_rtrim(records, " \n")).to_numpy()
        wrong = ~np.isin(self._endings(lengths), list(self.endings)) | (filled > self.edges[-1])
        return [cut(start, end) for start, end in pairwise(self.edges)], np.flatnonzero(wrong).tolist()
