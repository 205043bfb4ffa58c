"""Find the terms that a design cannot tell apart."""

from collections.abc import Sequence

import numpy as np

#: A column is collinear if the columns before it leave less than this share of its sum of squares.
TOLERANCE = 1e-11


def independent_columns(gram: np.ndarray, order: Sequence[int] | None = None) -> np.ndarray:
    """A mask of the columns to keep. Of a collinear set the last goes, or the last in `order`."""
    size = np.sqrt(np.diag(gram))
    keep = size > 0
    size = np.where(keep, size, 1.0)
    left = gram / np.outer(size, size)
    for j in range(len(gram)) if order is None else order:
        keep[j] &= left[j, j] > TOLERANCE
        if keep[j]:
            left = left - np.outer(left[j], left[j]) / left[j, j]
    return keep


def explained_by(gram: np.ndarray, keep: np.ndarray, column: int) -> np.ndarray:
    """The positions of the kept columns of which a collinear one is a combination."""
    kept, size = np.flatnonzero(keep), np.sqrt(np.diag(gram))
    both = np.append(kept, column)
    scaled = gram[np.ix_(kept, both)] / np.outer(size[kept], size[both])
    parts = np.abs(np.linalg.lstsq(scaled[:, :-1], scaled[:, -1])[0])
    return kept[parts > 1e-3 * parts.max()]


def typical_changes(weight: float, sums: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """One for an indicator, and two standard deviations for any other column."""
    mean, square = sums / weight, np.diag(gram) / weight
    spread = 2 * np.sqrt(np.maximum(square - mean**2, 0))
    return np.where(np.isclose(mean, square, rtol=1e-12, atol=0) | (spread == 0), 1.0, spread)
