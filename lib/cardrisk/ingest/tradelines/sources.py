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
from cardrisk.ingest.files.kinds import kind_of
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.runtime.tables.delta_log import last_change
from cardrisk.settings import is_uri, on_disk

_TEXT = (
    ".csv",
    ".txt",
    ".tsv",
    ".tab",
    ".psv",
    ".dat",
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".asc",
    ".fwf",
    ".prn",
)
_SUFFIXES = {".parquet": "parquet", ".pq": "parquet"} | dict.fromkeys(_TEXT, "csv")
_FORMATS = {"parquet": "parquet", "metro2": "metro2", "sas7bdat": "sas", "xpt": "sas", "dta": "stata"}
#: What else each `tradelines.format` takes. FR Y-14M is a set of columns, in any format.
_COVERS = {"csv": ("sas", "stata"), "fr_y14m": ("csv", "parquet", "delta", "sas", "stata")}
_SET_FORMAT = "set tradelines.format to csv, parquet or delta"


@dataclass(frozen=True)
class Source:
    """One file, Delta folder, partitioned Parquet folder or catalog table (format `table`).

    The format `csv` stands for all that is read as text, workbooks included.
    """

    name: str
    location: str
    format: str
    #: Changes when the content does, and may when it does not. None where only Spark can tell.
    signature: str | None
    #: For a file in the zip archive at `location`.
    member: Member | None = None

    @property
    def file(self) -> File:
        return self.member or Path(self.location)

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
    """The sources in order of name. A name is relative to the folder or glob, so new files rename none."""
    if settings.path is None:
        return [Source(str(settings.table), str(settings.table), "table", None)]
    local = on_disk(settings.path)
    # A file: URI may name what only Spark's own machines mount.
    if local is None or (is_uri(settings.path) and not local.exists() and not _matches(local)[1]):
        return [_remote(settings.path, settings.format)]
    root, matches = _matches(local)
    paths = sorted({path for match in matches for path in _expand(match)})
    if not paths:
        raise DataError(f"No files at {settings.path}. Point tradelines.path at a file, folder or glob.")
    return [source for path in paths for source in _local(path, root, settings)]


def _remote(uri: str, given: str | None) -> Source:
    name = uri.split("?")[0].rstrip("/").rsplit("/", 1)[-1]
    found = given if given not in (None, "fr_y14m") else _SUFFIXES.get(Path(name).suffix.lower())
    if found in ("metro2", "sas", "stata") or name.lower().endswith((".zip", ".sas7bdat", ".xpt", ".dta")):
        raise DataError(
            f"{name} is behind a URI, where only text, Parquet and Delta are read. Mount or download it."
        )
    if found is None:
        raise DataError(f"Cannot tell the format of {name} from its name: {_SET_FORMAT}.")
    return Source(name, uri, found, None)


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
    return path.is_file() or (path.is_dir() and (_is_delta(path) or _is_partitioned_parquet(path)))


def _is_delta(path: Path) -> bool:
    return (path / "_delta_log").is_dir()


def _is_partitioned_parquet(folder: Path) -> bool:
    if not any(child.is_dir() and "=" in child.name for child in children(folder)):
        return False
    first = next(data_files(folder), None)
    return first is not None and kind_of(first) == "parquet"


def _local(path: Path, root: Path, settings: TradelineSettings) -> Iterator[Source]:
    name = path.relative_to(root).as_posix()
    if not os.access(path, os.R_OK):
        raise DataError(f"Cannot read {path}: check its permissions.")
    inside: Sequence[Member | None] | None = members(path) if path.is_file() else None
    for member in inside or [None]:
        inner, found = f"{name}/{member.inner}" if member else name, _format(member or path, settings)
        if (given := settings.format) not in (None, found) and found not in _COVERS.get(str(given), ()):
            raise DataError(f"{inner} is {found}, but tradelines.format says {given}. Remove that setting.")
        yield Source(inner, str(path), found, _signature(path), member)


def _format(file: File, settings: TradelineSettings) -> str:
    if isinstance(file, Path) and file.is_dir():
        return "delta" if _is_delta(file) else "parquet"
    is_laid_out, kind = bool(settings.header or settings.widths), kind_of(file)
    if kind in _FORMATS and not (kind == "metro2" and is_laid_out):
        return _FORMATS[kind]
    if settings.format == "metro2":
        return "metro2"
    if is_laid_out or settings.format in _COVERS or _SUFFIXES.get(Path(file.name).suffix.lower()) == "csv":
        return "csv"
    raise DataError(
        f"{file} is not in a format that cardrisk knows, nor named like text. If it is text, set "
        "tradelines.format to csv; to leave it out, narrow tradelines.path with a glob such as *.csv."
    )


def _deciding_files(path: Path) -> list[Path]:
    """The files that decide what a source holds. Delta never changes a data file, so a commit does."""
    if path.is_file():
        return [path]
    if not _is_delta(path):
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
