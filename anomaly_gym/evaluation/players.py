"""Blocks of episodes, played on threads and handed back in order."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.outcomes import CANCELLED, FINISHED, Outcomes
from anomaly_gym.evaluation.rollout import play, plays_compiled
from anomaly_gym.evaluation.world import World
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.threads import cores, one_blas_thread

MAX_WORKERS = 256


def checked_workers(workers: int | None) -> int:
    return whole_number(
        "workers", min(cores(), MAX_WORKERS) if workers is None else workers, 1, MAX_WORKERS
    )


class Players:
    """The threads of one run. Leaving the `with` block stops each at its next step."""

    def __init__(self, workers: int | None, deterministic: bool = True) -> None:
        workers = checked_workers(workers)
        self._done = 0
        self._under_way: dict[int, Ints] = {}  # The progress of each block that has been begun.
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="anomaly-gym")
        self._lock = threading.Lock()
        self._deterministic = deterministic
        self._blas_limit: ExitStack | None = None

    def __enter__(self) -> "Players":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            for progress in self._under_way.values():
                progress[CANCELLED] = True
        with self._blas_limit or ExitStack():
            self._pool.shutdown(cancel_futures=True)

    @property
    def done(self) -> int:
        """The episodes that have ended."""
        with self._lock:
            return self._done + sum(int(each[FINISHED]) for each in self._under_way.values())

    def play_in_order(
        self, agents: Mapping[str, Agent], blocks: Iterable[Block]
    ) -> Iterator[dict[str, Outcomes]]:
        """Each block's outcomes by agent. Only enough blocks to fill the threads run ahead."""
        pending: deque[dict[str, Callable[[], Outcomes]]] = deque()
        for block in blocks:
            pending.append({name: self._begin(agent, block) for name, agent in agents.items()})
            if len(pending) >= 2 * self._workers:
                yield {name: finish() for name, finish in pending.popleft().items()}
        while pending:
            yield {name: finish() for name, finish in pending.popleft().items()}

    def _begin(self, agent: Agent, block: Block) -> Callable[[], Outcomes]:
        """Start the block on a thread if the agent allows it. The result is a call away."""
        progress = np.zeros(3, np.int64)
        with self._lock:
            self._under_way[id(progress)] = progress
        if not hasattr(agent, "for_episodes"):
            return functools.partial(self._play, agent, block, progress)
        if self._blas_limit is None:
            self._blas_limit = ExitStack()
            self._blas_limit.enter_context(one_blas_thread())
        copy = agent.for_episodes(block.seed, block.first)
        task = functools.partial(self._play, copy, block, progress)
        if isinstance(block.problem, World) and not block.problem.is_thread_safe:
            return task
        if self._workers > 1:
            return functools.partial(_result, self._pool.submit(task))
        # This thread must stay free for Ctrl-C, but it does no other work in the meantime.
        return (lambda: _result(self._pool.submit(task))) if plays_compiled(copy, block) else task

    def _play(self, agent: Agent, block: Block, progress: Ints) -> Outcomes:
        outcomes = play(agent, block, self._deterministic, progress)
        with self._lock:
            self._done += int(self._under_way.pop(id(progress))[FINISHED])
        return outcomes


def _result(future: Future[Outcomes]) -> Outcomes:
    while not future.done():  # Ctrl-C cannot break an endless wait on Windows.
        wait([future], timeout=0.1)
    return future.result()
