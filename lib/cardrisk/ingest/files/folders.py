"""The files of a folder that hold data."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote


def is_hidden(name: str) -> bool:
    """Markers such as _SUCCESS, checksums, and the lock files of Excel."""
    return name.startswith((".", "_", "~$"))


def is_readme(name: str) -> bool:
    return name.lower().startswith(("readme", "licence", "license"))


def children(folder: Path) -> list[Path]:
    return sorted(child for child in folder.iterdir() if not is_hidden(child.name))


def data_files(folder: Path) -> Iterator[Path]:
    for child in children(folder):
        yield from data_files(child) if child.is_dir() else [child]


def partition_values(file: Path, folder: Path) -> dict[str, str]:
    """What the folders between the two say of a file's rows, in Hive's way: region=OH."""
    pairs = (part.split("=", 1) for part in file.relative_to(folder).parts[:-1] if "=" in part)
    return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, value in pairs}
