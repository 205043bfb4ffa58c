"""pyreadstat walks all the earlier rows of a SAS file to reach one, and loads all the long strings of a Stata file.

So that time grows in line with the file, each chunk is read from an excerpt: the metadata, and just those rows.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path


class DamagedError(Exception):
    """Its message says what is wrong with the file, as in "it is cut short"."""


@dataclass(frozen=True)
class Excerpt:
    #: The rows wanted, and how many come before them in the excerpt.
    rows: int
    skipped: int = 0
    #: Ranges of the file's bytes, and bytes of its own. With none, the excerpt is the whole file.
    parts: Sequence[range | bytes] = ()
    #: Bytes to write over the excerpt's, by their position.
    patches: Mapping[int, bytes] = field(default_factory=dict)

    def of(self, path: Path) -> BytesIO | str:
        if not self.parts:
            return str(path)
        content = BytesIO()
        with path.open("rb") as stream:
            for part in self.parts:
                if isinstance(part, range):
                    stream.seek(part.start)
                if content.write(stream.read(len(part)) if isinstance(part, range) else part) < len(part):
                    raise DamagedError("it is cut short")
        for position, patch in self.patches.items():
            content.seek(position)
            content.write(patch)
        content.seek(0)
        return content


#: Gives the excerpt that starts at a row and has so many.
Cutter = Callable[[int, int], Excerpt]


def whole(start: int, rows: int) -> Excerpt:
    return Excerpt(rows, start)


def merged(ranges: Iterable[range]) -> list[range]:
    """With those that adjoin as one."""
    found: list[range] = []
    for part in ranges:
        if found and found[-1].stop == part.start:
            found[-1] = range(found[-1].start, part.stop)
        else:
            found.append(part)
    return found
