"""A frozen close: a folder that is written once, with a checksum of every file in it."""

import json
import re
import shutil
import tempfile
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from cardrisk.errors import ConfigError, DataError, SetupError, some_of
from cardrisk.runtime.files import MANIFEST, SUMS, require_outside, write_bytes

FORMAT_VERSION = 2


def require_new(folder: Path) -> None:
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SetupError(f"{folder} exists, and a close is never overwritten. Give another --output.")
    require_outside(folder)


def write_close(folder: Path, files: Mapping[str, bytes], manifest: Mapping[str, Any]) -> str:
    """The folder appears whole or not at all. Returns its seal, which is the checksum of its checksums."""
    described = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=1, ensure_ascii=False)
    files = {**files, MANIFEST: described.encode()}
    sums = "".join(f"{sha256(files[path]).hexdigest()}  {path}\n" for path in sorted(files)).encode()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".freezing-", dir=folder.parent))
        try:
            for path, content in {**files, SUMS: sums}.items():
                write_bytes(scratch / "close" / path, content)
            # Neither call can take the place of a folder that holds anything.
            if folder.exists():
                folder.rmdir()
            (scratch / "close").rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise SetupError(f"Cannot write the close {folder}: {error.strerror}.") from None
    return sha256(sums).hexdigest()


def check_close(folder: Path, seal: str | None = None) -> str:
    """The close's seal, if no file was changed, added or taken out."""
    if seal is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", seal.strip()):
        raise ConfigError(
            "A seal is the 64 letters and digits that freeze printed. Check that it was copied whole."
        )
    if not (folder / SUMS).is_file():
        raise DataError(f"{folder} has no {SUMS}: it is not a frozen close, or it was altered.")
    sums = (folder / SUMS).read_bytes()
    listed = {line[66:]: line[:64] for line in sums.decode(errors="replace").splitlines()}
    # File browsers and spreadsheets leave hidden files and locks of their own.
    files = (file for file in folder.rglob("*") if file.is_file() and not file.name.startswith((".", "~$")))
    found = {file.relative_to(folder).as_posix(): sha256(file.read_bytes()).hexdigest() for file in files}
    del found[SUMS]
    faults = [
        f"{path} {'is missing' if path not in found else 'has changed' if path in listed else 'was added'}"
        for path in sorted({*listed, *found, MANIFEST})
        if listed.get(path, "") != found.get(path)
    ]
    if seal is not None and sha256(sums).hexdigest() != seal.strip().lower():
        faults.append("its seal is not the one given")
    if faults:
        raise DataError(f"The close {folder} was altered: {some_of(faults)}. Restore it from a copy.")
    if (version := json.loads((folder / MANIFEST).read_bytes())["format_version"]) > FORMAT_VERSION:
        raise DataError(f"The close {folder} has format version {version}: upgrade cardrisk to open it.")
    return sha256(sums).hexdigest()
