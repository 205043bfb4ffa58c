"""Numba kernels: compiled on first use, and kept on disk wherever Numba finds a folder to write to."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. With none, each process compiles."""
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        kernel = njit(cache=True, **options)(function)
        # For a zipped package Numba does not try the folder first, and would fail at the first call.
        Path(kernel.stats.cache_path).mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=kernel.stats.cache_path).close()
    except (RuntimeError, OSError):
        return njit(**options)(function)
    return kernel
