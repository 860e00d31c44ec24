"""What workers run. A task carries all that it needs, and gives the same result anywhere."""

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

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.bounds.lower_bound import holds_for, quick_bound
from anomaly_agents.bounds.search.solver import TablePolicy, solve_afresh
from anomaly_agents.learned.train import train
from anomaly_agents.loading import load_agent
from anomaly_agents.studies.folder import NO_BOUND
from anomaly_agents.studies.user_code import Sources, fresh_imports
from anomaly_gym import Agent, Problem
from anomaly_gym.catalogue import read_task
from anomaly_gym.evaluation.blocks import Block, Blocks
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.evaluation.outcomes import Outcomes
from anomaly_gym.evaluation.players import Players
from anomaly_gym.evaluation.run import as_world, check_fit
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import MissingExtraError
from anomaly_gym.support.importing import look_in

# Training seeds global generators, and a user's agent may not be safe beside another thread.
_ALONE = threading.RLock()


class Entry(NamedTuple):
    """An agent, with the contents of its file if it has one."""

    spec: str
    file: bytes | None = None

    @property
    def is_own(self) -> bool:
        """Whether this is a user's `module:callable`."""
        return self.file is None and ":" in self.spec


@dataclass(frozen=True)
class Evaluation:
    """`problem` is JSON, of a problem or an environment. `agents` go by their labels."""

    problem: str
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
            problem = _problem(job.problem)
    blocks = Blocks(as_world(problem), job.episodes, job.seed)
    results = {name: Played() for name in job.agents}
    for block in map(blocks.__getitem__, job.blocks):
        try:
            with _agent(job.baseline, job.problem, problem) as built:
                reference = _play(built.agent, block)
        except (Exception, SystemExit) as error:
            if not isinstance(problem, Environment):
                raise
            raise InputError(f"the baseline, {job.baseline.spec}: {explained(error)}") from None
        for name, played in results.items():
            if played.error is not None:
                continue
            try:
                with _agent(job.agents[name], job.problem, problem) as built:
                    is_baseline = job.agents[name] == job.baseline
                    outcomes = reference if is_baseline else _play(built.agent, block)
            except (Exception, SystemExit) as error:
                played.error = explained(error)
            else:
                played.tallies.append(Tally.of(outcomes, reference))
                played.lower_bound, played.warnings = built.lower_bound, built.warnings
    return results


def train_agent(problem: str, seed: int, training: dict[str, Any]) -> bytes:
    """The contents of the trained agent's file."""
    with _ALONE, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        train(_problem(problem), seed=seed, out=path, progress=False, **training)
        return path.read_bytes()


def explained(error: BaseException) -> str:
    own = isinstance(error, InputError | MissingExtraError)
    return " ".join((str(error) if own else f"{type(error).__name__}: {error}").split())[:1000]


def _play(agent: Agent, block: Block) -> Outcomes:
    with Players(1) as players:
        return next(players.play_in_order({"agent": agent}, [block]))["agent"]


@contextlib.contextmanager
def _agent(entry: Entry, text: str, problem: Any) -> Iterator[_Built]:
    """A user's code is built anew for each block, so what a worker ran before cannot matter."""
    if not (entry.is_own or isinstance(problem, Environment)):
        with _ALONE:
            built = _build(entry.spec, text, entry.file)
        yield built
        return
    with _ALONE:
        if entry.file is None:
            agent = load_agent(entry.spec, problem, progress=False)
        else:
            agent = _from_file(entry.spec, problem, entry.file)
        check_fit(agent, as_world(problem))
        yield _Built(agent, None if holds_for(agent) else NO_BOUND, ())


@functools.lru_cache(32)
def _build(name: str, text: str, file: bytes | None) -> _Built:
    problem, bound = _problem(text), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if file is not None:
            agent: Agent = _from_file(name, problem, file)
        elif name == "optimal" and isinstance(problem, Problem):
            solution = solve_afresh(problem)
            assert solution._table is not None
            agent, bound = TablePolicy(problem, solution._table), solution.lower_bound
        else:
            agent = load_agent(name, problem, progress=False)
    check_fit(agent, as_world(problem))
    bound = bound_of(text) if bound is None else bound
    bound = bound if holds_for(agent) else NO_BOUND
    return _Built(agent, bound, tuple(str(each.message) for each in caught))


@functools.lru_cache(32)
def bound_of(text: str) -> float | None:
    return quick_bound(_problem(text))


def _from_file(name: str, problem: Any, file: bytes) -> Agent:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "agent.npz"
        path.write_bytes(file)
        try:
            return load_agent(str(path), problem)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None


def _problem(text: str) -> Any:
    if "env" in (stored := json.loads(text)):
        return Environment(stored["env"], stored["keywords"])
    return _own_problem(text)


@functools.lru_cache(8)
def _own_problem(text: str) -> AnyProblem:
    return read_task(json.loads(text), {})
