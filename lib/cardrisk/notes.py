"""What the library logs becomes a run's notes: warnings are reasons for doubt, and the rest are assumptions."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

LOGGER = logging.getLogger("cardrisk")
#: Lines of the data-quality table: a rule, how many rows it met, and what was done with them.
Counts = list[tuple[str, int, str]]
#: The logger's own level, and then each one that is in force, the latest last.
_levels: list[int] = []
_lock = Lock()


@contextmanager
def _at_level(level: int) -> Iterator[None]:
    """The embedded engine's tasks are threads of this process, so blocks can end in any order."""
    with _lock:
        _levels[:] = [*(_levels or [LOGGER.level]), level]
        LOGGER.setLevel(level)
    try:
        yield
    finally:
        with _lock:
            del _levels[-1 - _levels[::-1].index(level)]
            LOGGER.setLevel(_levels[-1] if len(_levels) > 1 else _levels.pop())


@contextmanager
def noting(notes: list[tuple[str, str]]) -> Iterator[None]:
    """Add each distinct message to `notes`, with its level."""

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note = ("warning" if record.levelno >= logging.WARNING else "note", record.getMessage())
            if note not in notes:
                notes.append(note)

    keeper = Keeper(logging.INFO)
    LOGGER.addHandler(keeper)
    try:
        with _at_level(min(LOGGER.level or logging.INFO, logging.INFO)):
            yield
    finally:
        LOGGER.removeHandler(keeper)


@contextmanager
def quietly() -> Iterator[None]:
    """For a back-test's refit, whose notes would pass for notes on the model in use."""
    with _at_level(logging.ERROR):
        yield
