"""Files inside zip and gzip, read as streams, within a limit on what they unpack to."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from cardrisk.errors import DataError
from cardrisk.ingest.files.folders import is_hidden, is_readme
from cardrisk.ingest.files.limits import ANY_RATIO_BYTES, MAX_MEMBERS, MAX_RATIO

#: zipfile raises the last two for a password and for a method that it lacks.
_UNREADABLE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, NotImplementedError)


@dataclass(frozen=True)
class Member:
    """A file inside a zip archive."""

    archive: Path
    inner: str
    size: int

    @property
    def name(self) -> str:
        return PurePosixPath(self.inner).name

    def __str__(self) -> str:
        return f"{self.archive}/{self.inner}"


File = Path | Member


def size_of(file: File) -> int:
    return file.size if isinstance(file, Member) else file.stat().st_size


def members(path: Path) -> list[Member] | None:
    """The data files in an archive. None if it is no archive, as a workbook is not."""
    with stored(path) as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return None
        entries = zipfile.ZipFile(stream).infolist()
    if any(entry.filename == "[Content_Types].xml" for entry in entries):
        return None
    if len(entries) > MAX_MEMBERS:
        raise DataError(f"{path.name} holds over {MAX_MEMBERS:,} files. Unpack it, and give its folder.")
    # zipfile reads no more of a member than the size that it declares.
    _check_ratio(path.name, path.stat().st_size, sum(entry.file_size for entry in entries))
    found = [Member(path, entry.filename, entry.file_size) for entry in entries if _is_data(entry)]
    if len({member.inner for member in found}) < len(found):
        raise DataError(f"{path.name} holds two files of the same name. Pack it again.")
    if not found:
        raise DataError(f"{path.name} holds no data files. Remove it, or export it again.")
    return found


def _is_data(entry: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(entry.filename).parts
    return not entry.is_dir() and not any(map(is_hidden, parts)) and not is_readme(parts[-1])


def _check_ratio(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(ANY_RATIO_BYTES, MAX_RATIO * packed):
        raise DataError(
            f"{name} unpacks to over {ANY_RATIO_BYTES // 10**6} MB and {MAX_RATIO} times its size, which real "
            "data does not. If it is sound, unpack it first."
        )


@contextmanager
def stored(file: File) -> Iterator[IO[bytes]]:
    """A file's own bytes, be it on disk or in an archive."""
    try:
        with ExitStack() as stack:
            if isinstance(file, Member):
                yield stack.enter_context(stack.enter_context(zipfile.ZipFile(file.archive)).open(file.inner))
            else:
                yield stack.enter_context(file.open("rb"))
    except _UNREADABLE as error:
        if isinstance(error, RuntimeError) and not isinstance(file, Member):
            raise
        cause = "it needs a password" if "password" in str(error) else error
        raise DataError(f"Cannot read {file}: {cause}. Check the path, or export the file again.") from None


@contextmanager
def opened(file: File) -> Iterator[IO[bytes]]:
    """A file's content, unpacked if it is gzip."""
    with stored(file) as stream:
        is_gzip = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        yield cast(IO[bytes], io.BufferedReader(_Unpacking(stream, file.name))) if is_gzip else stream


@contextmanager
def reading(file: File, format_name: str) -> Iterator[None]:
    """Around another library's reader. They raise errors of every kind for a damaged file."""
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"Cannot read {file.name} as {format_name} ({str(error)[:200]}). "
            "It may be damaged, protected by a password or an archive: export it as CSV, or unpack it."
        ) from None


def is_packed(file: File) -> bool:
    """Whether it can only be read from its start."""
    with stored(file) as stream:
        return isinstance(file, Member) or stream.read(2) == b"\x1f\x8b"


class _Unpacking(io.RawIOBase):
    """gzip declares no size that can be trusted, so the limit is checked on the way."""

    def __init__(self, packed: IO[bytes], name: str) -> None:
        self.packed, self.name, self.content = packed, name, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self.content.readinto(buffer)
        _check_ratio(self.name, self.packed.tell(), self.content.tell())
        return count
