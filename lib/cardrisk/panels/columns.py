"""Raw columns of a pandas frame as NumPy arrays."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, NaN wherever it is unknown, infinite or absent."""
    if name not in frame:
        return np.full(len(frame), np.nan)
    try:
        values = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"The model needs {name} to be numeric.") from None
    return np.where(np.isfinite(values), values, np.nan)


def month_indices(frame: pd.DataFrame, name: str) -> np.ndarray:
    if name not in frame:
        return np.full(len(frame), np.nan)
    codes, days = pd.factorize(frame[name])
    try:
        return np.array([*map(months.index, days), np.nan])[codes]
    except (AttributeError, ValueError):
        raise DataError(f"The model needs {name} to be a date, such as 2007-12-31.") from None


def positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)
