"""Which files or tables the settings name, and whether they have changed. Needs no Spark."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from hashlib import file_digest, sha256
from pathlib import Path

from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File, Member, members
from cardrisk.ingest.files.folders import children, data_files, is_hidden
from cardrisk.ingest.files.format import Format, by_content, by_suffix
from cardrisk.ingest.tradelines import formats
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.runtime.tables.delta_log import last_change
from cardrisk.settings import is_uri, on_disk


@dataclass(frozen=True)
class Source:
    """One file, Delta folder, partitioned Parquet folder or catalog table."""

    name: str
    location: str
    #: The name of its format, or `table`.
    format: str
    #: Changes when the content does, and may when it does not. None where only Spark can tell.
    signature: str | None
    #: For a file in the zip archive at `location`.
    member: Member | None = None

    @property
    def file(self) -> File:
        return self.member or Path(self.location)

    @property
    def reader(self) -> Format:
        """A catalog table has none of its own."""
        return formats.formats().get(self.format, Format())

    @property
    def id(self) -> int:
        return int(_hash((self.name, self.signature))[:15], 16)

    @property
    def is_file(self) -> bool:
        """Whether a reader of ours opens it. The others only Spark can."""
        return self.format not in ("delta", "table") and not is_uri(self.location)

    @property
    def files(self) -> list[Path]:
        """Those that decide what a local source holds."""
        return _deciding_files(Path(self.location))


def list_sources(settings: TradelineSettings) -> list[Source]:
    """The sources in order of name, less an account table that lies among them."""
    apart = {source.location for source in account_sources(settings)}
    if sources := [source for source in _listed(settings, "tradelines") if source.location not in apart]:
        return sources
    raise DataError("tradelines.path names nothing but tradelines.accounts. Point it at the monthly rows.")


def account_sources(settings: TradelineSettings) -> list[Source]:
    return _listed(settings.of_accounts(), "tradelines.accounts") if settings.accounts else []


def _listed(settings: TradelineSettings, key: str) -> list[Source]:
    """A name is relative to the folder or glob, so new files rename none."""
    if settings.path is None:
        return [Source(str(settings.table), str(settings.table), "table", None)]
    local = on_disk(settings.path)
    # A file: URI may name what only Spark's own machines mount.
    if local is None or (is_uri(settings.path) and not local.exists() and not _matches(local)[1]):
        return [_remote(settings.path, settings.format)]
    root, matches = _matches(local)
    paths = sorted({path for match in matches for path in _expand(match)})
    if not paths:
        raise DataError(f"No files at {settings.path}. Point {key}.path at a file, folder or glob.")
    return [source for path in paths for source in _local(path, root, settings)]


def _remote(uri: str, given: str | None) -> Source:
    name = uri.split("?")[0].rstrip("/").rsplit("/", 1)[-1]
    known = formats.formats()
    named = by_suffix(name) or next((each for each in known.values() if each.has_suffix(name)), None)
    found = known.get(given or "", named)
    possible = ", ".join(each.name for each in known.values() if each.in_spark)
    if name.lower().endswith(".zip") or any(each and not each.in_spark for each in (named, found)):
        raise DataError(f"{name} is behind a URI, where only {possible} are read. Mount or download it.")
    if found is None:
        raise DataError(
            f"Cannot tell the format of {name} from its name: set tradelines.format to one of {possible}."
        )
    return Source(name, uri, found.name, None)


def _matches(path: Path) -> tuple[Path, list[Path]]:
    """The folder that names start from, and what the path or glob matches."""
    if path.exists():
        return (path.parent if _is_one_source(path) else path), [path]
    root = next(parent for parent in path.parents if parent.exists())
    found = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    # A pattern that itself starts like a hidden name asks for such names.
    asked = any(map(is_hidden, path.relative_to(root).parts))
    return root, [root / name for name in found if asked or not any(map(is_hidden, Path(name).parts))]


def _expand(path: Path) -> Iterator[Path]:
    if _is_one_source(path):
        yield path
    elif path.is_dir():
        for child in children(path):
            yield from _expand(child)
    else:
        raise DataError(f"{path} is not a file or folder. Fix it, or narrow tradelines.path with a glob.")


def _is_one_source(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and formats.of_folder(path) is not None)


def _local(path: Path, root: Path, settings: TradelineSettings) -> Iterator[Source]:
    name = path.relative_to(root).as_posix()
    if not os.access(path, os.R_OK):
        raise DataError(f"Cannot read {path}: check its permissions.")
    inside: Sequence[Member | None] | None = members(path) if _may_be_archive(path) else None
    for member in inside or [None]:
        inner, found = f"{name}/{member.inner}" if member else name, _format(member or path, settings)
        if not formats.agrees(found, settings.format):
            raise DataError(
                f"{inner} is {found.name}, but tradelines.format says {settings.format}. Remove that setting."
            )
        yield Source(inner, str(path), found.name, _signature(path), member)


def _may_be_archive(path: Path) -> bool:
    """A workbook is zipped too, but its name says what it is."""
    return path.is_file() and not ((found := by_content(path)) and found.has_suffix(path.name))


def _format(file: File, settings: TradelineSettings) -> Format:
    if isinstance(file, Path) and file.is_dir():
        found = formats.of_folder(file)
    else:
        found = formats.of_file(file, settings.format, bool(settings.header or settings.widths))
    if found is None:
        raise DataError(
            f"{file} is not in a format that cardrisk knows ({', '.join(formats.formats())}), nor named like "
            "text. If it is text, set tradelines.format to csv; to leave it out, narrow tradelines.path with a "
            "glob such as *.csv."
        )
    return found


def _deciding_files(path: Path) -> list[Path]:
    """The files that decide what a source holds. Delta never changes a data file, so a commit does."""
    if path.is_file():
        return [path]
    if not formats.formats()["delta"].is_folder(path):
        return list(data_files(path))
    if (last := last_change(path)) is None:
        raise DataError(f"The Delta table at {path} has no commits. Check tradelines.path.")
    return [last]


def _signature(path: Path) -> str:
    """A copying tool can put back a file's modification time, but not its inode's change time."""
    stats = {str(file): file.stat() for file in _deciding_files(path)}
    return _hash([(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for name, s in stats.items()])


def content_hashes(sources: Mapping[str, Source]) -> dict[str, str]:
    """A hash of the bytes of each local source, under the same keys."""
    paths = {key: Path(source.location) for key, source in sources.items()}
    files = {key: _deciding_files(path) for key, path in paths.items()}
    every = list({file: None for group in files.values() for file in group})
    with ThreadPoolExecutor() as pool:
        hashes = dict(zip(every, pool.map(file_hash, every), strict=True))
    # A partition's values are in its folder's name.
    return {
        key: _hash([(file.relative_to(path).as_posix(), hashes[file]) for file in files[key]])
        for key, path in paths.items()
    }


def file_hash(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return file_digest(stream, sha256).hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {file}: {error.strerror}.") from None


def _hash(listing: object) -> str:
    return sha256(repr(listing).encode()).hexdigest()[:32]
