"""`evaluate` and `compare`: episodes are cut into blocks, played on threads and added in order."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait

from anomaly_gym.checks import InputError, shown, unknown_name, whole_number
from anomaly_gym.engine.randomness import seed_word
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.rollout import Agent, Block, Outcomes, play
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.problem import Problem, known_count
from anomaly_gym.progress import show_progress

MAX_EPISODES = 10**12
MAX_WORKERS = 256

# A step of this many lanes is long enough that threads seldom wait for the GIL.
_MAX_LANES = 16_384
_MAX_CELLS_IN_LANES = 2**18
_EPISODES_PER_LANE = 16


def evaluate(
    agent: Agent,
    problem: Problem,
    episodes: float = 1_000_000,
    seed: int = 0,
    *,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
) -> Report:
    """Run exactly `episodes` episodes, each to its end, and report how the agent did.

    The same seed gives the same figures for any number of workers.

    Args:
        agent: Anything with Stable-Baselines3's `predict`; it is given batches. An agent that
            also has `for_episodes(seed, first_episode)`, returning an independent copy, runs on
            all workers, as the built-in ones do. Any other is called from this thread alone,
            since it may not be safe to share or to copy.
        episodes: From 1 to 1e12.
        seed: Decides the targets, the measurements and the choices of built-in agents.
        workers: Threads, from 1 to 256. By default, one for each core.
        deterministic: Passed on to `predict`.
        progress: Whether long runs show progress on standard error. By default they do in a
            terminal or a notebook.
    """
    return compare(
        {"agent": agent},
        problem,
        episodes,
        seed,
        workers=workers,
        deterministic=deterministic,
        progress=progress,
    )["agent"].report


def compare(
    agents: Mapping[str, Agent],
    problem: Problem,
    episodes: float = 1_000_000,
    seed: int = 0,
    *,
    baseline: str | None = None,
    workers: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
) -> dict[str, Comparison]:
    """`evaluate` several named agents on the same targets and measurements.

    Each result holds the agent's report and its paired difference in risk from `baseline`, which
    is the first agent unless named.
    """
    known_count(problem, "an evaluation")
    _check_agents(agents)
    baseline = next(iter(agents)) if baseline is None else baseline
    if baseline not in agents:
        raise unknown_name("baseline", baseline, agents)
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    workers = whole_number("workers", _cores() if workers is None else workers, 1, MAX_WORKERS)
    blocks = _blocks(problem, episodes, int(seed_word(seed)))

    tallies = {name: Tally() for name in agents}
    with (
        _Players(workers, deterministic) as players,
        show_progress("episodes", episodes * len(agents), lambda: players.done, progress),
    ):
        for outcomes in players.play_in_order(agents, blocks):
            for name, tally in tallies.items():
                tally.add(outcomes[name], outcomes[baseline])
    return {name: tally.comparison() for name, tally in tallies.items()}


def _blocks(problem: Problem, episodes: int, seed: int) -> Iterator[Block]:
    """Blocks of nearly equal size. They ignore the workers, so that sums round the same way."""
    most_lanes = min(_MAX_LANES, _MAX_CELLS_IN_LANES // problem.num_cells)
    count = -(-episodes // (most_lanes * _EPISODES_PER_LANE))
    if episodes > most_lanes:  # An even number shares out better.
        count += count % 2
    for index in range(count):
        first, end = index * episodes // count, (index + 1) * episodes // count
        lanes = min(most_lanes, -(-(end - first) // 4))
        yield Block(problem, seed, first, end - first, lanes)


class _Players:
    """The threads of one run. Leaving the `with` block stops each at its next step."""

    def __init__(self, workers: int, deterministic: bool) -> None:
        self.done = 0
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="anomaly-gym")
        self._cancelled = threading.Event()
        self._lock = threading.Lock()
        self._deterministic = deterministic

    def __enter__(self) -> "_Players":
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled.set()
        self._pool.shutdown(cancel_futures=True)

    def play_in_order(
        self, agents: Mapping[str, Agent], blocks: Iterator[Block]
    ) -> Iterator[dict[str, Outcomes]]:
        """Each block's outcomes by agent. Only enough blocks to fill the threads run ahead."""
        pending: deque[dict[str, Callable[[], Outcomes]]] = deque()
        for block in blocks:
            pending.append({name: self._begin(agent, block) for name, agent in agents.items()})
            if len(pending) > self._workers:
                yield {name: finish() for name, finish in pending.popleft().items()}
        while pending:
            yield {name: finish() for name, finish in pending.popleft().items()}

    def _begin(self, agent: Agent, block: Block) -> Callable[[], Outcomes]:
        """Start the block on a thread if the agent allows it. The result is a call away."""
        if not hasattr(agent, "for_episodes"):
            return functools.partial(self._play, agent, block)
        copy = agent.for_episodes(block.seed, block.first)
        if self._workers == 1:
            return functools.partial(self._play, copy, block)
        return functools.partial(_result, self._pool.submit(self._play, copy, block))

    def _play(self, agent: Agent, block: Block) -> Outcomes:
        return play(agent, block, self._deterministic, self._count_done, self._cancelled)

    def _count_done(self, episodes: int) -> None:
        with self._lock:
            self.done += episodes


def _result(future: Future[Outcomes]) -> Outcomes:
    while not future.done():  # Ctrl-C cannot break an endless wait on Windows.
        wait([future], timeout=0.1)
    return future.result()


def _check_agents(agents: Mapping[str, Agent]) -> None:
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must map at least one name to an agent, got {shown(agents)}")
    for agent in agents.values():
        if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
            raise InputError(
                f"an agent must be an object with a predict method, such as DGF(problem), "
                f"got {shown(agent)}"
            )


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), MAX_WORKERS)
    return min(os.cpu_count() or 1, MAX_WORKERS)
