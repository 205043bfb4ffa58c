"""What every model's back-test shares: how it refits, and what it gives. `holdout` says where it cuts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError, FitError, UnavailableError
from cardrisk.notes import Counts, quietly


@dataclass(frozen=True)
class Backtest:
    #: By the name of the result.
    tables: Mapping[str, pd.DataFrame]
    #: What the thresholds of the model's kind are held against.
    metrics: Mapping[str, float]
    counts: Counts = field(default_factory=list)


@contextmanager
def refitting(subject: str, cut: int) -> Iterator[None]:
    """Around a fit up to the month `cut`. It leaves no notes, and if it fails, only the back-test is lost."""
    try:
        with quietly():
            yield
    except (DataError, FitError) as error:
        raise UnavailableError(f"{subject} cannot be refitted up to {months.label(cut)}. {error}") from None
