"""Progress, on stderr. A terminal gets a spinner and a clock. A log file gets a line now and then."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Event, Thread

from rich.console import Console
from rich.text import Text

console = Console(stderr=True, force_jupyter=False, highlight=False, soft_wrap=True)
#: Between the lines that a long step writes to a log file.
LOG_SECONDS = 30.0


@dataclass(frozen=True)
class _Clock:
    title: str
    usual_seconds: float
    began: float = field(default_factory=time.monotonic)

    def __rich__(self) -> Text:
        seconds = time.monotonic() - self.began
        said = f" ... {seconds:.0f} s{time_left(self.usual_seconds - seconds)}" if seconds >= 1 else ""
        return Text.assemble(self.title, (said, "dim"))


def time_left(seconds: float) -> str:
    """The end of a line of progress. It is empty where the work is nearly done, or is past its estimate."""
    if seconds < 2:
        return ""
    return f", about {seconds:.0f} s left" if seconds < 120 else f", about {seconds / 60:.0f} minutes left"


@contextmanager
def working(title: str, usual_seconds: float = 0.0, *, quiet: bool = False) -> Iterator[None]:
    """`usual_seconds` is how long the work took last time. With `quiet`, nothing stays on the screen."""
    clock = _Clock(title, usual_seconds)
    if console.is_terminal:
        with console.status(clock):
            yield
    elif quiet:
        yield
    else:
        console.print(Text(f"{title} ..."))
        with _repeating(clock):
            yield


@contextmanager
def _repeating(clock: _Clock) -> Iterator[None]:
    def repeat() -> None:
        while not over.wait(LOG_SECONDS):
            console.print(clock)

    over, thread = Event(), Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def finished(title: str, outcome: str) -> None:
    console.print(Text.assemble(f"{title}: ", (outcome, "dim")))


def warn(message: str) -> None:
    console.print(Text.assemble(("  warning: ", "yellow"), message))


def warn_once(notes: Iterable[tuple[str, str]], said: set[str]) -> None:
    """Print the warnings among a step's notes that were not `said` before, and add them to those."""
    for level, text in notes:
        if level == "warning" and text not in said:
            said.add(text)
            warn(text)


def fail(message: str) -> None:
    console.print(Text.assemble(("error: ", "bold red"), message))
