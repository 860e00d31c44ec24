"""What a sweep's workers run. A job carries all that it needs, and gives the same result anywhere.

There are two kinds: `evaluate_blocks` plays some blocks of a point's episodes, and `train_agent`
trains the point's agent.
"""

import contextlib
import functools
import json
import tempfile
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from anomaly_agents.bounds.lower_bound import quick_bound
from anomaly_agents.learned.train import train
from anomaly_agents.loading import load_agent
from anomaly_agents.studies.folder import NO_BOUND
from anomaly_agents.studies.user_code import Sources, fresh_imports
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent
from anomaly_gym.evaluation.blocks import Blocks, ThreadPool
from anomaly_gym.evaluation.scoring import Block, Outcomes
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import MissingExtraError
from anomaly_gym.support.importing import look_in
from anomaly_gym.support.lazy import load
from anomaly_gym.task import Task

OPTIMAL = "optimal"
"""The agent that is solved for, and so comes with a bound of its own."""

# Training seeds global generators, and a user's agent may not be safe beside another thread.
_ALONE = threading.RLock()


class PackedTask(NamedTuple):
    """A task as it travels to a worker: its class, and its `to_dict` as JSON."""

    kind: type[Task]
    text: str

    @classmethod
    def of(cls, task: Task) -> "PackedTask":
        return cls(type(task), json.dumps(task.to_dict()))

    def unpacked(self) -> Task:
        return self.kind.from_dict(json.loads(self.text))


class Entry(NamedTuple):
    """An agent's spec, with the contents of its file if it has one."""

    spec: str
    file: bytes | None = None

    @property
    def is_user_code(self) -> bool:
        """Whether the spec is `module:callable`."""
        return self.file is None and ":" in self.spec


@dataclass(frozen=True)
class Evaluation:
    """Some blocks of one point, to be played by these agents, which go by their labels.

    Attributes:
        task_is_user_code: Whether making the task may run the user's code. The task and its
            agents are then never cached, and play alone.
        home: The folder in which the user's modules are looked for.
        sources: The state of those modules that the results are to come from.
    """

    task: PackedTask
    task_is_user_code: bool
    episodes: int
    seed: int
    agents: dict[str, Entry]
    baseline: Entry
    blocks: range
    home: str
    sources: Sources


@dataclass
class Played:
    """One agent's tally for each block, or else an error."""

    tallies: list[Tally] = field(default_factory=list)
    error: str | None = None
    lower_bound: float | None = None
    warnings: tuple[str, ...] = ()


class _Built(NamedTuple):
    agent: Agent
    lower_bound: float | None
    warnings: tuple[str, ...]


def evaluate_blocks(job: Evaluation) -> dict[str, Played]:
    """Play the blocks with each agent, and with the baseline for the paired difference."""
    with _ALONE:
        look_in(job.home)
        with fresh_imports(job.sources):
            task = job.task.unpacked() if job.task_is_user_code else _cached_task(job.task)
    blocks = Blocks(task, job.episodes, job.seed)
    results = {label: Played() for label in job.agents}
    for index in job.blocks:
        block = blocks[index]
        try:
            with _agent(job.baseline, job, task) as built:
                reference = _play(built.agent, block)
        except (Exception, SystemExit) as error:
            if not job.task_is_user_code:
                raise
            raise InputError(
                f"the baseline, {job.baseline.spec}, failed: {explained(error)}"
            ) from None
        for label, played in results.items():
            if played.error is not None:
                continue
            entry = job.agents[label]
            try:
                with _agent(entry, job, task) as built:
                    outcomes = reference if entry == job.baseline else _play(built.agent, block)
            except (Exception, SystemExit) as error:
                played.error = explained(error)
            else:
                played.tallies.append(Tally.of(outcomes, reference))
                played.lower_bound = built.lower_bound
                played.warnings = built.warnings
    return results


def train_agent(task: PackedTask, seed: int, training: dict[str, Any]) -> bytes:
    """The contents of the trained agent's file."""
    with _ALONE, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        train(_cached_task(task), seed=seed, out=path, progress=False, **training)
        return path.read_bytes()


@functools.lru_cache(32)
def bound_of(task: PackedTask) -> float | None:
    return quick_bound(_cached_task(task))


def explained(error: BaseException) -> str:
    """The error as one line for a row. Our own messages need no type in front."""
    message = str(error)
    if not isinstance(error, InputError | MissingExtraError):
        message = f"{type(error).__name__}: {message}"
    return " ".join(message.split())[:1000]


def _play(agent: Agent, block: Block) -> Outcomes:
    with ThreadPool(1) as pool:
        return next(pool.play_in_order({"agent": agent}, [block]))["agent"]


@contextlib.contextmanager
def _agent(entry: Entry, job: Evaluation, task: Task) -> Iterator[_Built]:
    """A user's code is built anew for each block, so what a worker ran before cannot matter."""
    if entry.is_user_code or job.task_is_user_code:
        with _ALONE:
            agent = _loaded(entry, task)
            task.check_agent(agent)
            yield _Built(agent, None if lineup_of(task).bounds_hold_for(agent) else NO_BOUND, ())
    else:
        with _ALONE:
            built = _cached_agent(entry, job.task)
        yield built


@functools.lru_cache(32)
def _cached_agent(entry: Entry, packed: PackedTask) -> _Built:
    task = _cached_task(packed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        solver = lineup_of(task).solver if entry.spec == OPTIMAL else None
        solved = None if solver is None else load(solver)(task)
        agent = _loaded(entry, task) if solved is None else solved[0]
    task.check_agent(agent)
    bound = bound_of(packed) if solved is None else solved[1]
    messages = tuple(str(each.message) for each in caught)
    return _Built(agent, bound if lineup_of(task).bounds_hold_for(agent) else NO_BOUND, messages)


@functools.lru_cache(8)
def _cached_task(packed: PackedTask) -> Task:
    return packed.unpacked()


def _loaded(entry: Entry, task: Task) -> Agent:
    if entry.file is None:
        return load_agent(entry.spec, task, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        path.write_bytes(entry.file)
        try:
            return load_agent(str(path), task)
        except InputError as error:
            raise InputError(str(error).replace(str(path), entry.spec)) from None
