"""The two executors that the command offers: local processes, and a Dask cluster."""

import contextlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.extras import needs_extra

_ATTEMPTS = 3
_IDLE_SECONDS = 300  # This ends a worker whose parent was killed, where `_follow` cannot tell.
_CONNECT_SECONDS = 10


class LocalProcesses(ThreadPoolExecutor):
    """Each thread drives a pool of one process, so a death costs only that job an attempt.

    Loky's pools, unlike the standard library's, do not run the user's script again in each worker.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers, thread_name_prefix="anomaly-gym-sweep")
        self._pools: dict[int, Any] = {}
        self._guard = threading.Lock()
        self._closed = False
        # Loky renews a worker that has grown, and calls it a leak. Ours grow by compiled code.
        warnings.filterwarnings("ignore", "A worker was restarted", module="loky")

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._run, fn, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Unlike other executors, this one abandons the jobs that are running."""
        super().shutdown(wait=False, cancel_futures=True)
        with self._guard:
            self._closed = True
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=True)
        super().shutdown(wait)

    def _run(self, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
        from loky import ProcessPoolExecutor

        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            try:
                with self._guard:
                    if self._closed:
                        return None
                    if thread not in self._pools:
                        self._pools[thread] = ProcessPoolExecutor(
                            1, timeout=_IDLE_SECONDS, initializer=_settle, initargs=(os.getpid(),)
                        )
                    future = self._pools[thread].submit(function, *args, **kwargs)
                return future.result()
            except BrokenExecutor:
                self._pools.pop(thread).shutdown()
        raise InputError(f"its worker died {_ATTEMPTS} times. The job may have run out of memory")


def _settle(parent: int) -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    os.dup2(2, 1)  # What an agent prints must not end up in the JSON.
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """End with the parent, even if it is killed."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """The executor of the scheduler at this address, and the workers that it has now."""
    with needs_extra("cluster"):
        from distributed import Client

    connect: Any = Client
    try:
        if not address.strip():  # Dask would start a cluster of its own.
            raise ValueError("it is empty")
        client = connect(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {shown(address)}: {error}") from None
    with client:
        yield client.get_executor(pure=False), len(client.nthreads())
