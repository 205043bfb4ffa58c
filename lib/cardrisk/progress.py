"""Progress, on stderr. A terminal gets one live line, which vanishes. A log file gets plain lines."""

import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Event, Thread

from rich.console import Console
from rich.live import Live
from rich.text import Text

console = Console(stderr=True, force_jupyter=False, highlight=False, soft_wrap=True)
#: Work that has taken this long says so in a log file, and again each time that as long has passed.
LOG_SECONDS = 30.0


@dataclass(frozen=True)
class _Blocks:
    title: str
    done: int
    total: int
    #: When the last should be done, at the pace so far. None until there is a pace.
    end: float | None


@dataclass
class Line:
    """What is being done now."""

    title: str
    expected_seconds: float = 0.0
    #: Such as "Step 14 of 62".
    place: str = ""
    began: float = field(default_factory=time.monotonic)
    blocks: _Blocks | None = None

    def move_on(self, title: str, expected_seconds: float = 0.0, place: str = "") -> None:
        self.title, self.expected_seconds, self.place = title, expected_seconds, place
        self.began, self.blocks = time.monotonic(), None

    @property
    def name(self) -> str:
        """A step can have several rounds of blocks. The time left is that of one round, so that is named."""
        title = blocks.title if (blocks := self.blocks) else self.title
        return f"{self.place}: {title}" if self.place else title

    def clock(self) -> str:
        now, blocks = time.monotonic(), self.blocks
        count = f", {blocks.done} of {blocks.total} blocks" if blocks else ""
        spent = f", {duration(now - self.began)}" if now - self.began >= 1 else ""
        end = blocks.end if blocks and blocks.end else self.began + self.expected_seconds
        return count + spent + time_left(end - now)

    def __rich__(self) -> Text:
        """In a narrow window it is the title that is cut, since the clock is what shows life."""
        name, clock = Text(self.name, no_wrap=True, overflow="ellipsis"), self.clock()
        name.truncate(max(console.width - 1 - len(clock), 1))
        return name.append(clock, "dim")


_line: ContextVar[Line | None] = ContextVar("line", default=None)


def is_live() -> bool:
    return console.is_terminal and not console.is_dumb_terminal


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def time_left(seconds: float) -> str:
    """The end of a line of progress. It is empty where the work is nearly done, or is past its estimate."""
    if seconds < 2:
        return ""
    return f", about {duration(seconds if seconds < 20 else 5 * round(seconds / 5))} left"


@contextmanager
def working(title: str, *, quiet: bool = False) -> Iterator[Line]:
    """Show a line of progress for as long as the block lasts. With `quiet`, a log file gets none."""
    line = Line(title)
    live = Live(line, console=console, transient=True, refresh_per_second=5) if is_live() else None
    token = _line.set(line)
    try:
        with live or (nullcontext() if quiet else _repeating(line)):
            yield line
    finally:
        _line.reset(token)


@contextmanager
def _repeating(line: Line) -> Iterator[None]:
    def repeat() -> None:
        said = line.began
        while not over.wait(LOG_SECONDS / 30):
            if time.monotonic() - max(said, line.began) >= LOG_SECONDS:
                said = time.monotonic()
                say(line.name + line.clock())

    over, thread = Event(), Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@contextmanager
def counting(title: str, total: int, before: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function that any thread can tell how many blocks are done, besides those done `before`."""
    line, began = _line.get() or Line(""), time.monotonic()

    def tell(done: int) -> None:
        if line.blocks is None or before + done > line.blocks.done:
            end = began + (time.monotonic() - began) * (total - before) / done if done else None
            line.blocks = _Blocks(title, before + done, total, end)

    tell(0)
    try:
        yield tell
    finally:
        line.blocks = None


def finished(title: str, outcome: str) -> None:
    console.print(Text.assemble(f"{title}: ", (outcome, "dim")))


def record(title: str, outcome: str) -> None:
    """A line for a log file alone."""
    if not is_live():
        finished(title, outcome)


def say(message: str, label: str = "", style: str = "") -> None:
    """On a terminal, lines break between words. In a log file, a message stays on one line."""
    if is_live():
        indent = " " * len(label)
        lines = [part for line in message.splitlines() for part in wrapped(line, console.width - len(label))]
        message = f"\n{indent}".join(lines)
    console.print(Text.assemble((label, style), message))


def wrapped(text: str, width: int) -> list[str]:
    """A path or a setting is never broken, so that it can be copied."""
    return textwrap.wrap(text, max(width - 1, 20), break_long_words=False, break_on_hyphens=False) or [""]


def warn(message: str) -> None:
    say(message, "warning: ", "yellow")


def fail(message: str) -> None:
    say(message, "error: ", "bold red")
