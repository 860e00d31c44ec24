"""Keeping BLAS to one thread. Its own threads would fight ours, and run many times slower."""

import functools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_HOLDERS: set[object] = set()
_KEPT = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it holds from the first to enter until the last leaves.

    Only the thread that set a limit can lift it. So if the first leaves early, it lifts its own,
    and a thread made for the purpose keeps the limit for the others.
    """
    own = ExitStack()
    with _LOCK:
        if is_first := not _HOLDERS:
            _limit(own)
        _HOLDERS.add(own)
    try:
        yield
    finally:
        with _LOCK:
            own.close()
            _HOLDERS.remove(own)
            if not _HOLDERS:
                _KEPT.close()
            elif is_first:
                keeper = _KEPT.enter_context(ThreadPoolExecutor(1))
                keeper.submit(_limit, own).result()
                _KEPT.callback(lambda: keeper.submit(own.close).result())


def _limit(until: ExitStack) -> None:
    until.enter_context(_thread_pools().limit(limits=1, user_api="blas"))


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")
