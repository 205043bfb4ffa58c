"""Dask: a client, and numbered blocks of work whose results do not depend on the cluster that ran them."""

import asyncio
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import version
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
from distributed import Client, Future, KilledWorker
from threadpoolctl import ThreadpoolController

from cardrisk import progress
from cardrisk.errors import SetupError
from cardrisk.runtime.cluster_local import local_cluster
from cardrisk.runtime.cluster_tls import check_address
from cardrisk.runtime.settings import DaskSettings

S = TypeVar("S")
T = TypeVar("T")

PROGRESS_SECONDS = 2.0
#: How long a run waits for a replacement once its last worker has gone.
REPLACEMENT_SECONDS = 60.0


@contextmanager
def connect(settings: DaskSettings) -> Iterator[Client]:
    """A client of `dask.scheduler`, or else of a new local cluster. It is never Dask's default client."""
    if settings.scheduler is None:
        with local_cluster(settings) as cluster, Client(cluster, set_as_default=False) as client:
            yield client
    else:
        with _reach(settings.scheduler, settings.timeout_seconds) as client:
            _check_workers(client, settings.timeout_seconds)
            yield client


def _reach(address: str, seconds: float) -> Client:
    check_address(address)
    try:
        return Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SetupError(
            f"dask.scheduler: cannot connect within {seconds:g} s ({type(error).__name__}). Check the address "
            "and its TLS settings, or take the key out to use a local cluster."
        ) from None


def _check_workers(client: Client, seconds: float) -> None:
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise SetupError(
            f"dask.scheduler has no workers after {seconds:g} s. Start some, or raise dask.timeout_seconds."
        ) from None
    ours = version("cardrisk")
    if any(theirs != ours for theirs in client.run(version, "cardrisk", on_error="return").values()):
        raise SetupError(f"dask.scheduler: install cardrisk {ours} on the scheduler and on every worker.")


class _Parcel:
    """A function and what its blocks share. It travels as bytes, and each worker opens it once."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.packed,)

    @cached_property
    def opened(self) -> tuple[Callable[[Any, int], Any], Any, ThreadpoolController]:
        function, shared = cloudpickle.loads(self.packed)
        return function, shared, ThreadpoolController()


def _run_block(block: int, parcel: _Parcel) -> Any:
    function, shared, pools = parcel.opened
    # The workers of someone else's cluster were not started with our limits.
    with pools.limit(limits=1):
        return function(shared, block)


def map_blocks(
    client: Client, function: Callable[[S, int], T], shared: S, blocks: int, title: str, first: int = 0
) -> list[T]:
    """`function(shared, block)` for each block from `first` on, in order. See `Workers.map`."""
    run = uuid4().hex
    with warnings.catch_warnings():
        # Scattered data dies with its worker. As a task, the scheduler keeps it and can send it again.
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = client.submit(_Parcel, cloudpickle.dumps((function, shared)), key=f"shared-{run}")
    tasks = [
        client.submit(_run_block, block, parcel, key=(f"block-{run}", block))
        for block in range(first, blocks)
    ]
    try:
        with progress.counting(title, blocks, first) as tell:
            return _gather(client, tasks, title, tell)
    except KilledWorker:
        raise SetupError(
            f"{title}: Dask workers died repeatedly on the same block. They may be short of memory: "
            "lower dask.workers, or give each more."
        ) from None
    except (futures.CancelledError, asyncio.CancelledError):
        raise SetupError(f"{title}: the Dask scheduler went away or cancelled the work. Run again.") from None
    finally:
        for task in (*tasks, parcel):
            task.release()


def _gather(client: Client, tasks: list[Future], title: str, tell: Callable[[int], None]) -> list[Any]:
    """Gather in the background, since Dask would wait for ever on a cluster with no workers left."""
    loop: Any = client.loop
    gathering = asyncio.run_coroutine_threadsafe(client.gather(tasks, asynchronous=True), loop.asyncio_loop)
    staffed = time.monotonic()
    try:
        while not futures.wait([gathering], PROGRESS_SECONDS).done:
            tell(sum(task.done() for task in tasks))
            if _has_workers(client):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > REPLACEMENT_SECONDS:
                raise SetupError(
                    f"{title}: the Dask cluster has lost all its workers. Start some, and run again."
                )
        results = gathering.result()
    finally:
        gathering.cancel()
    tell(len(tasks))
    return results


def _has_workers(client: Client) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads())
    except OSError:
        return False
