"""Numbered blocks of work, whose results do not depend on where they run: in this process, or on Dask."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from hashlib import sha256
from itertools import count
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from cardrisk import progress
from cardrisk.notes import quietly
from cardrisk.runtime.settings import DaskSettings
from cardrisk.runtime.threads import on_all_cores, one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

S = TypeVar("S")
T = TypeVar("T")

#: Work that one core does in this time does not repay the start of a cluster.
SMALL_SECONDS = 20.0
#: These run first, to time the work. The first may also have to load or compile code.
TRIAL_BLOCKS = 2


def block_rng(seed: int, stream: str, block: int) -> np.random.Generator:
    """Random numbers that depend on these three alone. Each purpose takes a `stream` of its own."""
    name = np.frombuffer(sha256(stream.encode()).digest()[:16], "<u4").tolist()
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(*name, block))))


@dataclass
class Workers:
    """Threads of this process for small work. Dask for large work, and for all if the settings name it."""

    settings: DaskSettings
    _opened: ExitStack = field(default_factory=ExitStack, init=False, repr=False)

    @cached_property
    def client(self) -> "Client":
        from cardrisk.runtime.cluster import connect

        return self._opened.enter_context(connect(self.settings))

    def close(self) -> None:
        """Close the client, and the cluster if it was started here."""
        self.__dict__.pop("client", None)
        self._opened.close()

    def map(self, function: Callable[[S, int], T], shared: S, blocks: int, title: str) -> list[T]:
        """`function(shared, block)` for each block, in order. It must not change `shared`, and may run twice."""
        on_dask = self.settings.scheduler or self.settings.workers or "client" in self.__dict__
        done = [] if on_dask else _if_small(partial(function, shared), blocks, title)
        if len(done) == blocks:
            return done
        from cardrisk.runtime.cluster import map_blocks

        return done + map_blocks(self.client, function, shared, blocks, title, first=len(done))


def _if_small(work: Callable[[int], T], blocks: int, title: str) -> list[T]:
    """The results of all blocks, or of just the trial ones if the rest would take long."""
    done, seconds, counter = [], 0.0, count(1)

    def counted(block: int) -> T:
        result = work(block)
        tell(next(counter))
        return result

    # A block on Dask leaves no notes, so one here must not.
    with one_blas_thread(), quietly():
        for block in range(min(blocks, TRIAL_BLOCKS)):
            began = time.perf_counter()
            done.append(work(block))
            seconds = time.perf_counter() - began
        if seconds * (blocks - len(done)) > SMALL_SECONDS:
            return done
        with progress.counting(title, blocks, len(done)) as tell:
            return [*done, *on_all_cores(counted, range(len(done), blocks))]
