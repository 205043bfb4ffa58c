"""One BLAS thread for work that already has a task on each core. More only spin."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from threading import Lock
from typing import TypeVar

from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")


@dataclass
class _Limit:
    holders: int = 0
    lock: Lock = field(default_factory=Lock)
    undo: ExitStack = field(default_factory=ExitStack)
    #: threadpoolctl lets only the thread that set a limit lift it.
    keeper: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))


_limit = _Limit()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _impose() -> None:
    _limit.undo.enter_context(_pools().limit(limits=1, user_api="blas"))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the first thread in sets it and the last one out lifts it."""
    with _limit.lock:
        if not _limit.holders:
            _limit.keeper.submit(_impose).result()
        _limit.holders += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.holders -= 1
            if not _limit.holders:
                _limit.keeper.submit(_limit.undo.close).result()


def on_all_cores(work: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """Results in order. Threads help as far as the work is in NumPy or Numba, which release the GIL."""
    with one_blas_thread(), ThreadPoolExecutor(os.cpu_count()) as threads:
        yield from threads.map(work, items)
