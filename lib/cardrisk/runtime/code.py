"""Which code is running. A version number does not say, since a corrected copy can have the same one."""

from collections.abc import Iterator
from hashlib import sha256
from importlib import resources
from importlib.metadata import version
from importlib.resources.abc import Traversable

#: What a wheel holds: modules, the report's templates, configs and published tables.
SHIPPED = (".py", ".html", ".css", ".yaml", ".csv")


def source_hash(package: Traversable) -> str:
    """The same from a folder as from a zip that came with --py-files."""
    return sha256(repr(sorted(_file_hashes(package, ""))).encode()).hexdigest()


def _file_hashes(folder: Traversable, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in (entry for entry in folder.iterdir() if not entry.name.startswith((".", "__pycache__"))):
        if entry.is_dir():
            yield from _file_hashes(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(SHIPPED):
            yield prefix + entry.name, sha256(entry.read_bytes()).hexdigest()


# Taken on import: a notebook that outlives an upgrade still runs the old code, and must not pass for the new.
RELEASE, SOURCE = version("cardrisk"), source_hash(resources.files("cardrisk"))


def code_version() -> dict[str, str]:
    """The release, and a hash of the source that tells an edited copy from it."""
    return {"cardrisk.version": RELEASE, "cardrisk.source_sha256": SOURCE}
