"""What a file format declares, and which one a file is in. The declarations are in `formats`."""

import inspect
import pkgutil
import re
from collections.abc import Iterable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from cardrisk.errors import DataError
from cardrisk.ingest.files import formats
from cardrisk.ingest.files.archives import File, opened, reading
from cardrisk.ingest.files.rows import as_text, check_size
from cardrisk.ingest.files.settings import DialectSettings

if TYPE_CHECKING:
    from cardrisk.ingest.files.readers.extract import Extract

#: The format of a file that nothing else claims.
TEXT = "csv"
_FIRST_BYTES = 100


class Format:
    """How a format is recognised and read. Most need only `name`, `suffixes` and `frames`."""

    #: Its value of `tradelines.format`.
    name: str
    #: In lower case, each with its dot. They tell a local file's format only if there are no `first_bytes`.
    suffixes: tuple[str, ...] = ()
    #: A regular expression that the start of every such file matches, and that of no other.
    first_bytes: bytes | None = None
    #: Spark's name for it, if it can be read behind a URI.
    in_spark: str | None = None
    #: Whether `tradelines.format: csv` takes it too.
    passes_for_text = False
    #: False where the header must be sought among the `rows`, as in a workbook.
    names_columns = True
    #: The `date_format` of a date that is stored as a bare count of days.
    epoch: str | None = None

    def frames(self, stream: IO[bytes], settings: DialectSettings) -> Iterable[Any]:
        """The file's rows in order, as pandas frames, Arrow tables or Arrow batches."""
        raise NotImplementedError(f"{type(self).__name__} has no method `frames`")

    def extract(self, file: File, name: str, settings: DialectSettings) -> "Extract":
        """A large table. One task reads all of `frames`, unless a format cuts its files into pieces here."""
        # Only now, since the config names the formats and must load without pandas.
        from cardrisk.ingest.files.readers import framed

        return framed.extract(file, name, self.name, partial(self.frames, settings=settings))

    def rows(self, file: File, settings: DialectSettings, key: str) -> list[list[str]]:
        """A small table as text, its header included. `key` is where the config keeps `settings`."""
        check_size(file)
        with reading(file, self.name):
            return as_text(self.extract(file, file.name, settings).rows(), settings, file.name)

    def is_folder(self, folder: Path) -> bool:
        """Whether a whole folder is one table in this format."""
        return False

    def starts(self, file: File) -> bool:
        if self.first_bytes is None:
            return False
        with opened(file) as stream:
            return re.match(self.first_bytes, stream.read(_FIRST_BYTES), re.DOTALL) is not None

    def has_suffix(self, name: str) -> bool:
        return name.lower().removesuffix(".gz").endswith(self.suffixes)


@cache
def declared() -> dict[str, Format]:
    """Every format in the folder `formats`, by name."""
    found: dict[str, Format] = {}
    for entry in pkgutil.iter_modules(formats.__path__, f"{formats.__name__}."):
        for _, kind in inspect.getmembers(import_module(entry.name), inspect.isclass):
            if issubclass(kind, Format) and kind.__module__ == entry.name and "name" in vars(kind):
                if kind.name in found:
                    raise TypeError(f"{entry.name} declares the format '{kind.name}', which exists already.")
                found[kind.name] = kind()
    return dict(sorted(found.items()))


def by_content(file: File) -> Format | None:
    """Content comes before names, which are a poor guide: many an .xls file is text."""
    found = [each for each in declared().values() if each.starts(file)]
    # Formats that are zip archives all start alike.
    return max(found, key=lambda each: each.has_suffix(file.name), default=None)


def by_suffix(name: str) -> Format | None:
    """Of the formats that their content does not give away."""
    unmarked = (each for each in declared().values() if each.first_bytes is None)
    found = next((each for each in unmarked if each.has_suffix(name)), None)
    return found or (declared()[TEXT] if name.lower().endswith(".gz") else None)


def read_cells(path: Path, settings: DialectSettings, key: str) -> list[list[str]]:
    """All rows of a small file that are not blank, titles included. Rows of text may differ in length.

    `key`, such as macro.unemployment, prefixes the names of settings in errors.
    """
    found = by_content(path) or by_suffix(path.name) or declared()[TEXT]
    if not (rows := found.rows(path, settings, key)):
        raise DataError(f"{path.name} is empty. Export it again, or correct {key}.")
    return rows
