"""A Dask cluster of single-threaded processes that listens on loopback only and leaves its caller as it was."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any, ClassVar

import dask
from dask.system import CPU_COUNT
from distributed import Nanny, Scheduler, SpecCluster

from cardrisk.errors import SetupError
from cardrisk.runtime.cluster_tls import local_protocol
from cardrisk.runtime.settings import DaskSettings

LOOPBACK = "127.0.0.1"
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "MKL", "OPENBLAS", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}
CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # It would drop a worker's copy of the shared data between two blocks.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def _spawning(environment: dict[str, str]) -> Iterator[None]:
    """Python runs the caller's script again in each new process, unless its module is named `__main__`.

    Dask, for its part, sets the workers' environment in this process and never puts it back.
    """
    main = sys.modules["__main__"]
    spec, before = getattr(main, "__spec__", None), {name: os.environ.get(name) for name in environment}
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


class _Nanny(Nanny):
    """Starts a worker, and starts another if it dies."""

    # Starts overlap, so the first one in makes the changes and the last one out undoes them.
    _starting: ClassVar[int] = 0
    _changes: ClassVar[ExitStack] = ExitStack()

    async def instantiate(self) -> Any:
        self.pre_spawn_env.update(ONE_THREAD)
        if not _Nanny._starting:
            # Dask also fixes the hash seed.
            _Nanny._changes.enter_context(_spawning({"PYTHONHASHSEED": "", **self.pre_spawn_env}))
        _Nanny._starting += 1
        try:
            return await super().instantiate()
        finally:
            _Nanny._starting -= 1
            if not _Nanny._starting:
                _Nanny._changes.close()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask silences only its own log handler, and its chatter would still reach the caller's."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def local_cluster(settings: DaskSettings) -> Iterator[SpecCluster]:
    with (
        _quiet(),
        tempfile.TemporaryDirectory(prefix="cardrisk-dask-", ignore_cleanup_errors=True) as scratch,
    ):
        try:
            with dask.config.set(CONFIG):
                cluster = _start(settings.workers or CPU_COUNT, scratch)
        except (OSError, RuntimeError) as error:
            raise SetupError(
                f"Cannot start a local Dask cluster: {error}. Set dask.scheduler to use another."
            ) from None
        with cluster:
            yield cluster


def _start(workers: int, scratch: str) -> SpecCluster:
    # Dask opens an HTTP port even with no dashboard, and by default on every interface.
    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    private["protocol"] = local_protocol()
    worker = private | {
        "nthreads": 1,
        "memory_limit": 0,
        "local_directory": scratch,
        "silence_logs": logging.CRITICAL,
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": private | {"port": 0}},
        workers={number: {"cls": _Nanny, "options": worker} for number in range(workers)},
        silence_logs=logging.CRITICAL,
    )
