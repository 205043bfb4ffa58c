"""Small files: written whole or not at all, and safe to open in a spreadsheet."""

import errno
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO

import pandas as pd
from filelock import FileLock, Timeout

from cardrisk.errors import CardriskError, SetupError
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import is_uri

#: A spreadsheet runs a cell that starts like this as a formula. An apostrophe in front keeps it text.
FORMULA = re.compile(r"'*[=+\-@\t\r]")
#: The files that mark a folder as a frozen close.
MANIFEST, SUMS = "close.json", "SHA256SUMS"
#: Why a write fails, in the words of the system, and of SQLite, Java and Hadoop.
NO_ROOM = (*map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)), "database or disk is full")
REFUSED = (
    *map(
        os.strerror,
        (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.EIO),
    ),
    "Mkdirs failed",
    "is not a directory",
)


def require_outside(folder: Path) -> None:
    for holder in (folder, *folder.resolve().parents):
        if all((holder / name).exists() for name in (MANIFEST, SUMS)):
            raise SetupError(
                f"{holder} is a frozen close, and nothing is written to one. Give another output."
            )


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """The system frees the lock when its holder dies, so a killed run never blocks the next."""
    if is_uri(str(output)):
        raise SetupError(
            "This command writes to a local or mounted folder. Give its output a path, not a URI."
        )
    require_outside(output)
    lock = FileLock(output / ".lock", timeout=0)
    try:
        output.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SetupError(f"Another run is using {output}. Wait for it, or set another output.") from None
    except OSError as error:
        raise SetupError(f"Cannot write to the output folder {output}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """A file that holds this already is not touched."""
    with writing(without_secrets(str(path))):
        if path.is_file() and path.read_bytes() == content:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        if is_uri(str(path)):
            # An object store shows an upload only once it is whole, and has no rename.
            path.write_bytes(content)
            return
        with replacing(path) as file:
            file.write(content)


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[IO[bytes]]:
    """A draft, which takes the place of the local file once it is whole."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(what: str, causes: Collection[str] = (*NO_ROOM, *REFUSED)) -> Iterator[None]:
    """Name what could not be written, and why. An engine gives the system's cause as text inside its own error."""
    try:
        yield
    except CardriskError:
        raise
    except Exception as error:
        cause = next((cause for cause in causes if cause.lower() in str(error).lower()), None)
        if cause is None and not (isinstance(error, OSError) and causes != NO_ROOM):
            raise
        fix = (
            "Free some space"
            if cause in NO_ROOM
            else "Check that it can be written and is not open elsewhere"
        )
        raise SetupError(
            f"Cannot write {what}: {cause or without_secrets(str(error))}. {fix}, and run again."
        ) from error


def text_columns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table.select_dtypes(exclude=["number", "bool"]).columns]


def to_csv(table: pd.DataFrame) -> str:
    guarded = table.assign(**{name: table[name].astype(object).map(_guard) for name in text_columns(table)})
    return guarded.rename(columns=_guard).to_csv(index=False, lineterminator="\n")


def from_csv(text: str, texts: Collection[str]) -> pd.DataFrame:
    """The inverse of `to_csv`, given the names of the text columns. Dates come back as ISO text."""
    types = {_guard(name): object for name in texts}
    table = pd.read_csv(
        BytesIO(text.encode()),
        dtype=types,
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    ).rename(columns=_unguard)
    guarded = texts if "'" in text else ()
    return table.assign(**{name: table[name].map(_unguard).astype(object) for name in guarded})


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _unguard(cell: object) -> object:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and FORMULA.match(cell) else cell
