"""What the library logs becomes a run's notes: warnings are reasons for doubt, and the rest are assumptions."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Lock

LOGGER = logging.getLogger("cardrisk")
#: Lines of the data-quality table: a rule, how many rows it met, and what was done with them.
Counts = list[tuple[str, int, str]]
#: The logger's own level, and then each one that is in force, the latest last.
_levels: list[int] = []
_lock = Lock()


@dataclass(frozen=True)
class Cause:
    """What several warnings can have in common. A run prints those as one, and the report has each in full."""

    #: That one warning, which lists what is `affected` and names the `place`. With none, they are only counted.
    merged: str | None = None

    def of(self, affected: str = "") -> dict[str, "Effect"]:
        """For the `extra` of `log.warning`."""
        return {"effect": (self, affected)}


Effect = tuple[Cause, str]
#: By its text, each warning's cause and what it affects, if it gave them.
Warnings = dict[str, Effect | None]

SHORT_HISTORY = Cause(
    "The history is too short to measure {affected}. Give a longer one, or see {place} for what was assumed."
)
ASSUMPTION = Cause("The figures assume {affected}. See {place} for how to replace each with your own.")
NO_DEFAULTS = Cause(
    "No account defaults within one period from the states {affected}, so their PD is zero. Fit on more history, "
    "or see {place} for how to pool them."
)
#: For a warning about a figure that is not booked, and that no booked figure rests on.
ASIDE = Cause().of()


def in_brief(warnings: Mapping[str, Effect | None], place: str) -> tuple[list[str], int]:
    """What to print of these warnings, and how many of them that stands for. `place` has them all."""
    groups: dict[Cause | str, dict[str, str]] = {}
    for text, effect in warnings.items():
        cause, affected = effect or (text, "")
        if isinstance(cause, str) or cause.merged:
            groups.setdefault(cause, {})[text] = affected
    return [_as_one(cause, group, place) for cause, group in groups.items()], sum(map(len, groups.values()))


def _as_one(cause: Cause | str, group: Mapping[str, str], place: str) -> str:
    if isinstance(cause, str) or len(group) == 1:
        return next(iter(group))
    *others, last = dict.fromkeys(group.values())
    affected = f"{', '.join(others)}{',' * (len(others) > 1)} and {last}" if others else last
    return str(cause.merged).format(affected=affected, place=place)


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
def noting(notes: list[tuple[str, str]], effects: Warnings | None = None) -> Iterator[None]:
    """Add each distinct message to `notes`, with its level, and to `effects`, with its cause."""

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note = ("warning" if record.levelno >= logging.WARNING else "note", record.getMessage())
            if note not in notes:
                notes.append(note)
            if effects is not None:
                effects[note[1]] = getattr(record, "effect", None)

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
