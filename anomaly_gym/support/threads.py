"""Spreading work that releases the GIL over the cores, and keeping BLAS from competing with it."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4

_BLAS_LOCK = threading.Lock()
_BLAS_HOLDERS: set[object] = set()
_BLAS_KEEPER = ExitStack()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order. An error or Ctrl-C drops the items that have not begun."""
    if len(items) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. Its own threads would fight ours, and run many times slower.

    The limit is the whole process's, so it holds from the first to enter until the last leaves.
    Only the thread that set a limit can lift it. So if the first leaves early, it lifts its own,
    and a thread made for the purpose keeps the limit for the others.
    """
    limit = ExitStack()
    with _BLAS_LOCK:
        if is_first := not _BLAS_HOLDERS:
            _limit_blas(limit)
        _BLAS_HOLDERS.add(limit)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit.close()
            _BLAS_HOLDERS.remove(limit)
            if not _BLAS_HOLDERS:
                _BLAS_KEEPER.close()
            elif is_first:
                keeper = _BLAS_KEEPER.enter_context(ThreadPoolExecutor(1))
                keeper.submit(_limit_blas, limit).result()
                _BLAS_KEEPER.callback(lambda: keeper.submit(limit.close).result())


def _limit_blas(until: ExitStack) -> None:
    until.enter_context(_thread_pools().limit(limits=1, user_api="blas"))


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController  # Most users of this module never need it.

    return ThreadpoolController().select(user_api="blas")
