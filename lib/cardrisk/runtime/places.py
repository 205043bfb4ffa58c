"""Where a path or URI leads: this machine's disk, a store that fsspec opens, or a disk that Spark shares."""

import os
import re
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, cast

from cardrisk.errors import ConfigError, SetupError
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.tracking import without_secrets
from cardrisk.settings import is_uri, on_disk

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

#: How many times `require_shared` has a file looked up, so that the tasks spread over the executors.
LOOKUPS = 16
_PLAIN = re.compile(r"[\w.~-]*", re.ASCII)


def open_folder(location: str) -> Path:
    """A `Path`, or for a remote URI a `UPath`, which has the same methods."""
    if (local := on_disk(location)) is not None:
        return local
    from upath import UPath

    refuse_query(location)
    try:
        folder = UPath(location)
        _ = folder.fs
    except (ImportError, ValueError, TypeError, OSError) as error:
        reason = without_secrets(str(error)).rstrip(".")
        raise SetupError(f"fsspec cannot open {without_secrets(location)}: {reason}.") from None
    return cast(Path, folder)


def refuse_query(uri: str) -> None:
    if is_uri(uri) and "?" in uri:
        raise ConfigError(
            f"{without_secrets(uri)} is a folder, so it cannot end in a query (?...). "
            "Give credentials through the environment or the cluster's settings."
        )


def local_folder(output: str) -> Path:
    """For what needs a real disk: the output itself, or a folder of this machine's that stands in for it."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    name = sha256(without_secrets(output).rstrip("/").encode()).hexdigest()[:16]
    return on_disk(output) or state / "cardrisk" / name


def for_spark(spark: "SparkSession", location: str) -> str:
    """A path or URI as this engine must be given it.

    Sail would keep a Delta table for `my files` in `my%20files`, and takes some characters for a glob. So it
    reaches such a folder through a link with a plain name.
    """
    from cardrisk.runtime.engines.embedded import is_embedded

    if not is_embedded(spark) or (path := on_disk(location)) is None:
        return location
    odd = next((part for part in (path, *path.parents) if not _PLAIN.fullmatch(part.name)), None)
    return str(_linked(odd) / path.relative_to(odd) if odd else path)


@cache
def _linked(folder: Path) -> Path:
    link = private_folder() / "link"
    if not all(_PLAIN.fullmatch(part.name) for part in link.parents):
        raise SetupError(
            f"The embedded engine cannot use {folder}. Give TMPDIR a plain name, or set spark.engine: jvm."
        )
    if sys.platform == "win32":
        import _winapi

        # A junction, unlike a symbolic link, needs no privilege.
        _winapi.CreateJunction(str(folder), str(link))
    else:
        link.symlink_to(folder)
    return link


def require_shared(spark: "SparkSession", file: Path, key: str, scheme: str = "") -> None:
    """Refuse a file of this machine that Spark's tasks do not find under the same name and size."""
    from cardrisk.runtime.engines.embedded import is_embedded

    if is_embedded(spark):
        return
    pattern = scheme + re.sub(r"([\[\]{}*?\\])", r"\\\1", str(file))
    refusal = SetupError(
        f"{key}: Spark does not see {file.parent} as this machine does. Its executors lack that folder, or its "
        "default file system is another. Give a URI that the whole cluster reaches, "
        "or a file:// URI of a folder that every node mounts."
    )
    try:
        found = spark.read.format("binaryFile").load([pattern] * LOOKUPS).select("length").collect()
    except Exception as error:  # Py4J and Spark Connect have no error class in common.
        if re.search("PATH_NOT_FOUND|FILE_NOT_EXIST|FileNotFoundException", str(error)):
            raise refusal from error
        raise
    if any(row.length != file.stat().st_size for row in found):
        raise refusal
