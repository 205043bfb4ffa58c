"""What a chapter is made of, beside the report's blocks."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from cardrisk.report.blocks import Block, Table, Text


@dataclass(frozen=True)
class Equation:
    #: In the notation of `equations`. It never holds a user's text.
    source: str


class Blank(str):
    """What only the bank can say. It stands as a paragraph, or in a table's cell."""


Part = Block | Equation | Blank


def heading(text: str) -> Text:
    return Text(text, "heading")


def bullets(texts: Iterable[str]) -> list[Text]:
    return [Text(text, "note") for text in texts]


def listing(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    caption: str = "",
    numeric: Collection[int] = (),
) -> Table:
    """A table of text that is ready to print. `numeric` has the positions of the columns that are set right."""
    places = list(range(len(header)))
    return Table(
        title, list(header), list(map(list, rows)), [p in numeric for p in places], caption, [places]
    )


def count(number: float, unit: str = "month") -> str:
    return f"{number:g} {unit}{'' if number == 1 else 's'}"


def share(value: float) -> str:
    """A setting as a percentage, with all its digits."""
    return f"{100 * value:.10g}%"


def in_words(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
