"""Work that releases the GIL, spread over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Given = TypeVar("Given")
Found = TypeVar("Found")

_MOST_THREADS = 4


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(function: Callable[[Given], Found], items: Sequence[Given]) -> list[Found]:
    """The results in order. An error or Ctrl-C drops the items that have not begun."""
    if len(items) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
