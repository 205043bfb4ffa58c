"""Scratch space that only this user can read. It goes when the process ends, or after a kill with the next run."""

import atexit
import os
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import gettempdir, mkdtemp

from filelock import FileLock, Timeout

_PREFIX = "cardrisk-scratch-"
#: A folder is marked once its owner holds its lock. The system frees that when the owner dies.
_LOCK, _MARK = "lock", "locked"


def private_folder(parent: str | None = None) -> Path:
    """A new one, under `parent` or else the system's temporary folder."""
    return Path(mkdtemp(dir=_scratch(Path(parent or gettempdir()))))


@cache
def _scratch(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    for old in parent.glob(f"{_PREFIX}*"):
        with suppress(Timeout, OSError):
            if _is_ours(old) and (old / _MARK).exists():
                FileLock(old / _LOCK, timeout=0).acquire().lock.release()
                shutil.rmtree(old)
    folder = Path(mkdtemp(prefix=_PREFIX, dir=parent))
    lock = FileLock(folder / _LOCK, thread_local=False)
    lock.acquire()
    (folder / _MARK).touch()
    atexit.register(_remove, folder, lock)
    return folder


def _is_ours(folder: Path) -> bool:
    return not folder.is_symlink() and (not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid())


def _remove(folder: Path, lock: FileLock) -> None:
    lock.release()
    shutil.rmtree(folder, ignore_errors=True)
