"""An evaluation's episodes, cut into blocks that can be played anywhere, and the loop that does."""

import contextlib
import functools
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from anomaly_gym.agent import Agent, answer_of, blamed, with_deadline_of
from anomaly_gym.episodes import MAX_EPISODES, ActionError, Episodes, Rows
from anomaly_gym.evaluation.scoring import (
    CANCELLED,
    FINISHED,
    Block,
    Outcomes,
    Scoring,
    scoring_of,
)
from anomaly_gym.support.arrays import Bools, Ints
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.compiled import compile_from_now_on
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.support.threads import cores, one_blas_thread
from anomaly_gym.task import Task

USUAL_EPISODES = 10**6
MAX_WORKERS = 256

MOST_UNCOMPILED_EPISODES = 500  # About a second's worth of the default search.

_NO_EPISODE = -1


def checked_episodes(episodes: float | None, task: Task | None = None) -> int:
    """None stands for the task's usual number. Without a task, the limits are the widest."""
    usual, most = USUAL_EPISODES, MAX_EPISODES
    if task is not None:
        usual, most = task.usual_episodes, scoring_of(task).most_episodes
    return whole_number("episodes", usual if episodes is None else episodes, 1, most)


def checked_workers(workers: int | None) -> int:
    if workers is None:
        return min(cores(), MAX_WORKERS)
    return whole_number("workers", workers, 1, MAX_WORKERS)


class Blocks:
    """Blocks of nearly equal size. They ignore the workers, so that sums round the same way."""

    def __init__(self, task: Task | Scoring, episodes: int, seed: int) -> None:
        self._scoring = task if isinstance(task, Scoring) else scoring_of(task)
        self._episodes, self._seed = episodes, int(seed_word(seed))
        self._count = self._scoring.count_blocks(episodes)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Block:
        first, end = (each * self._episodes // self._count for each in (index, index + 1))
        rows = min(self._scoring.most_rows, -(-(end - first) // 4))
        return Block(self._scoring, self._seed, first, end - first, rows)

    def __iter__(self) -> Iterator[Block]:
        return (self[index] for index in range(self._count))

    def beginning_at(self, episode: int) -> int | None:
        """The index of the block that begins with this episode, if one does."""
        index = -(-episode * self._count // self._episodes)
        return index if self[index].first == episode else None


class Witness(ABC):
    """It looks on while an agent plays. Rows that are not running hold nothing of use."""

    @abstractmethod
    def before_step(self, episodes: Episodes, numbers: Ints, observations: Any) -> None:
        """`numbers` has that of each row's episode. The agent is about to see `observations`."""

    @abstractmethod
    def after_step(self, episodes: Episodes, actions: Any, ended: Rows) -> None:
        """The `actions` are as the agent gave them."""


def play(
    agent: Agent, block: Block, deterministic: bool, progress: Ints, witness: Witness | None = None
) -> Outcomes:
    """Play every episode of the block to its end.

    A row that ends takes the next number, so short episodes are no likelier to count. The batch
    keeps its shape, for agents that hold a state.
    """
    scoring, size = block.scoring, block.scoring.rows_for(agent, block)
    outcomes = scoring.blank_outcomes(block.size)
    places = np.full(size, _NO_EPISODE)  # That of each row's episode among the outcomes.
    returns = np.zeros(size)
    num_started, state = 0, None
    skips_idle_rows = scoring.keeps_no_state(agent)

    def record(rows: Ints) -> None:
        rows = rows[places[rows] != _NO_EPISODE]
        if len(rows):
            scoring.record(episodes, rows, returns[rows], outcomes, places[rows])

    with contextlib.closing(scoring.episodes_for(agent, size)) as episodes:
        while progress[FINISHED] < block.size:
            if progress[CANCELLED]:
                raise CancelledError
            is_idle = ~episodes.running
            is_alone = scoring.plays_first_alone and block.first == progress[FINISHED] == 0
            starting = is_idle.nonzero()[0][: (1 if is_alone else block.size) - num_started]
            if len(starting):
                record(starting)
                places[starting] = np.arange(num_started, num_started + len(starting))
                returns[starting] = 0.0
                scoring.start(episodes, starting, block.seed, block.first + places[starting])
                num_started += len(starting)

            if witness is not None:
                observations = episodes.observe()
                witness.before_step(episodes, block.first + places, observations)
                actions, state = answer_of(agent, observations, state, is_idle, deterministic)
                ended = _carry_out(agent, episodes, actions)
                witness.after_step(episodes, actions, ended)
            elif skips_idle_rows:
                ended = _take_turn_in_running_rows(agent, episodes)
            else:
                ended, state = take_turn(agent, episodes, state, is_idle, deterministic)
            with np.errstate(over="ignore"):  # The tally refuses a return that is too large.
                returns += episodes.rewards
            progress[FINISHED] += len(ended)
        record(np.arange(size))
    return outcomes


def play_before(
    witness: Witness,
    agent: Agent,
    scoring: Scoring,
    episodes: int,
    seed: int,
    deterministic: bool,
    progress: bool | None,
) -> Outcomes:
    """Play the episodes of an evaluation in this thread, with a witness to every step."""
    scoring.task.check_agent(agent)
    agent = with_deadline_of(agent, scoring.played_problem)
    blocks = Blocks(scoring, episodes, seed)
    if episodes > MOST_UNCOMPILED_EPISODES:
        compile_from_now_on()
    progresses = np.zeros((len(blocks), 3), np.int64)
    outcomes = []
    with show_progress("episodes", episodes, lambda: int(progresses[:, FINISHED].sum()), progress):
        for block, of_block in zip(blocks, progresses, strict=True):
            player = agent
            if hasattr(agent, "for_episodes"):
                player = agent.for_episodes(block.seed, block.first)
            outcomes.append(play(player, block, deterministic, of_block, witness))
    return np.concatenate(outcomes)


def take_turn(
    agent: Agent, episodes: Episodes, state: Any, episode_start: Bools, deterministic: bool
) -> tuple[Rows, Any]:
    """Ask the agent, and step. Return the rows that ended, and the agent's next state."""
    actions, state = answer_of(agent, episodes.observe(), state, episode_start, deterministic)
    return _carry_out(agent, episodes, actions), state


def _carry_out(agent: Agent, episodes: Episodes, actions: Any) -> Rows:
    try:
        return episodes.step(episodes.checked_actions(actions))
    except ActionError as error:
        raise blamed(agent, episodes.size, error) from None


def ask(
    agent: Agent, episodes: Episodes, observations: Any, state: Any, episode_start: Bools
) -> tuple[Ints, Any]:
    """The agent's actions for a caller that does not step at once, and the agent's next state."""
    actions, state = answer_of(agent, observations, state, episode_start, True)
    try:
        return episodes.checked_actions(actions), state
    except ActionError as error:
        raise blamed(agent, episodes.size, error) from None


def _take_turn_in_running_rows(agent: Agent, episodes: Episodes) -> Rows:
    running, observations = episodes.running.nonzero()[0], episodes.observe()
    if len(running) == episodes.size:
        return episodes.step(agent.predict(observations)[0])
    chosen, _ = agent.predict(observations.take(running, axis=0))
    actions = np.zeros((episodes.size, *chosen.shape[1:]), chosen.dtype)
    actions[running] = chosen
    return episodes.step(actions)


class ThreadPool:
    """The threads of one run. Leaving the `with` block stops each at its next step."""

    def __init__(self, workers: int | None, deterministic: bool = True) -> None:
        workers = checked_workers(workers)
        self._done = 0
        self._under_way: dict[int, Ints] = {}  # The progress of each block that has been begun.
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="anomaly-gym")
        self._lock = threading.Lock()
        self._deterministic = deterministic
        self._blas_limit: contextlib.ExitStack | None = None

    def __enter__(self) -> "ThreadPool":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            for progress in self._under_way.values():
                progress[CANCELLED] = True
        with self._blas_limit or contextlib.ExitStack():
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
            self._blas_limit = contextlib.ExitStack()
            self._blas_limit.enter_context(one_blas_thread())
        copy = agent.for_episodes(block.seed, block.first)
        job = functools.partial(self._play, copy, block, progress)
        if not block.scoring.is_thread_safe:
            return job
        if self._workers > 1:
            return functools.partial(_result, self._pool.submit(job))
        if block.scoring.fast_path(copy) is None:
            return job
        # This thread must stay free for Ctrl-C, but it does no other work in the meantime.
        return lambda: _result(self._pool.submit(job))

    def _play(self, agent: Agent, block: Block, progress: Ints) -> Outcomes:
        if (fast_path := block.scoring.fast_path(agent)) is not None:
            outcomes = fast_path(block, progress)
        else:
            outcomes = play(agent, block, self._deterministic, progress)
        with self._lock:
            self._done += int(self._under_way.pop(id(progress))[FINISHED])
        return outcomes


def _result(future: Future[Outcomes]) -> Outcomes:
    while not future.done():  # Ctrl-C cannot break an endless wait on Windows.
        wait([future], timeout=0.1)
    return future.result()
