"""The work that a folder still lacks, as tasks, and what becomes of their results."""

import functools
import json
import sys
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.studies import jobs
from anomaly_agents.studies.folder import Folder, Standing
from anomaly_agents.studies.jobs import Entry, Evaluation, Played
from anomaly_agents.studies.study import TRAINED, Point
from anomaly_agents.studies.user_code import digest_of
from anomaly_gym.evaluation.blocks import Blocks
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.evaluation.run import as_world
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.progress import show_progress

_MOST_SUBMITTED = 2048
# A long evaluation puts several blocks in a task, or a large cluster would wait for this process.
_FEWEST_TASKS, _MOST_BLOCKS_IN_TASK = 256, 64


class _Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    take: Callable[[Future[Any]], None]


@dataclass
class _Group:
    """Agents that play a point's blocks together. Results wait in `early` for their turn."""

    point: Point
    next_block: int
    early: dict[int, tuple[range, dict[str, Played]]] = field(default_factory=dict)


class Scheduler:
    """`standings` has every agent's state at each point, in the points' order.

    `reused` counts the rows that the folder held whole. `changed` has the labels of the agents
    that start again, since the user's code or files are no longer what gave their rows.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._study = folder, folder.study
        self.points = list(self._study.points())
        self.standings = [folder.read(point) for point in self.points]
        self.reused, self.changed = 0, set[str]()
        for point in self.points:
            self._check_code(point)
            self._renew_bounds(point)
        self._sources = deque([self._all_tasks()])
        self._warned: set[str] = set()
        self._training = self._trained = 0
        self._total = sum(point.episodes for point in self.points) * len(self._study.agents)
        self._done = sum(each.tally.episodes for row in self.standings for each in row.values())

    def run(self, executor: Executor, progress: bool | None) -> None:
        submitted: dict[Future[Any], _Job] = {}
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            with show_progress("episodes", self._total, lambda: self._done, progress, self._status):
                while True:
                    # Finished work is stored before more is handed out.
                    while finished.empty() and len(submitted) < _MOST_SUBMITTED:
                        if (job := self._next_task()) is None:
                            break
                        future = _submit(executor, job)
                        submitted[future] = job
                        future.add_done_callback(finished.put)
                    if not submitted:
                        return
                    try:
                        future = finished.get(timeout=0.2)  # Windows cannot break an endless wait.
                    except Empty:
                        continue
                    _check_executor(future)
                    submitted.pop(future).take(future)
        except (BrokenExecutor, CancelledError) as error:
            raise InputError(
                f"the executor stopped ({jobs.explained(error).rstrip(':')}). Finished work is "
                f"kept in {self._folder.path}, and running the sweep again completes it"
            ) from None
        finally:
            for future in submitted:
                future.cancel()

    def _check_code(self, point: Point) -> None:
        standings = self.standings[point.number]
        for label, standing in standings.items():
            code = digest_of(self._study.code(point, label))
            if not standing.tally.episodes:
                standings[label] = Standing(code=code)
            elif standing.code != code:
                self.changed.add(label)
                standings[label] = Standing(code=code)
            elif standing.tally.episodes == point.episodes:
                self.reused += 1

    def _renew_bounds(self, point: Point) -> None:
        """A bound from an older proof may be false, though the episodes beside it are sound.

        The bound of `optimal` comes from its own solution, and stays.
        """
        standings = self.standings[point.number]
        outdated = [
            label
            for label, standing in standings.items()
            if standing.has_outdated_bound and self._study.agents[label] != "optimal"
        ]
        if outdated:
            try:
                bound = jobs.bound_of(json.dumps(self._study.problem(point).to_dict()))
            except InputError:  # The point is no longer a valid problem.
                bound = None
            for label in outdated:
                old = standings[label]
                standings[label] = Standing(old.tally, bound, old.code)
            self._folder.write(point, standings)

    def _status(self) -> str:
        return f"{self._trained} of {self._training} agents trained" if self._training else ""

    def _next_task(self) -> _Job | None:
        while self._sources:
            if (job := next(self._sources[0], None)) is not None:
                return job
            self._sources.popleft()
        return None

    def _all_tasks(self) -> Iterator[_Job]:
        for point, standings in zip(self.points, self.standings, strict=True):
            missing = [
                name for name in standings if standings[name].tally.episodes != point.episodes
            ]
            if not missing:
                continue
            try:
                problem = self._study.problem(point)
            except InputError as error:
                for name in missing:
                    self._fail(point, name, str(error))
                continue
            specs, files = self._study.agents, self._study.agent_files
            if trained := self._folder.read_trained(point):
                files = files | {TRAINED: trained}
            untrained = [name for name in missing if specs[name] == TRAINED and not trained]
            if untrained:
                yield self._training_task(point, problem, untrained)
            entries = {
                name: Entry(specs[name], files.get(specs[name]))
                for name in missing
                if name not in untrained
            }
            yield from self._evaluations(point, problem, entries)

    def _training_task(
        self, point: Point, problem: AnyProblem | Environment, names: list[str]
    ) -> _Job:
        def take(future: Future[bytes]) -> None:
            if (error := future.exception()) is not None:
                for name in names:
                    self._fail(point, name, jobs.explained(error))
                return
            self._folder.write_trained(point, future.result())
            self._trained += 1
            entries = dict.fromkeys(names, Entry(TRAINED, future.result()))
            self._sources.appendleft(self._evaluations(point, problem, entries))

        self._training += 1
        for name in names:
            self._restart(point, name)
        arguments = json.dumps(problem.to_dict()), point.seed, self._study.training
        return _Job(jobs.train_agent, arguments, take)

    def _evaluations(
        self, point: Point, problem: AnyProblem | Environment, entries: dict[str, Entry]
    ) -> Iterator[_Job]:
        """A user's agent plays alone, so that it cannot take others along if it crashes."""
        blocks, standings = (
            Blocks(as_world(problem), point.episodes, point.seed),
            self.standings[point.number],
        )
        groups: dict[tuple[int, str], list[str]] = defaultdict(list)
        for name, entry in entries.items():
            played = standings[name].tally.episodes
            first = blocks.beginning_at(played) if 0 <= played < point.episodes else None
            if first is None:  # Another release cut the blocks differently.
                self._restart(point, name)
            groups[first or 0, name if entry.is_own else ""].append(name)

        text, home = json.dumps(problem.to_dict()), str(self._study.home)
        spec = self._study.baseline(problem)
        baseline = Entry(spec, self._study.agent_files.get(spec))
        size = min(max(len(blocks) // _FEWEST_TASKS, 1), _MOST_BLOCKS_IN_TASK)
        for (first, _), names in groups.items():
            group, code = _Group(point, first), self._study.code(point, names[0])
            for start in range(first, len(blocks), size):
                agents = {name: entries[name] for name in names if standings[name].error is None}
                if not agents:
                    break
                part = range(start, min(start + size, len(blocks)))
                job = Evaluation(
                    text, point.episodes, point.seed, agents, baseline, part, home, code
                )
                take = functools.partial(self._take, group, job)
                yield _Job(jobs.evaluate_blocks, (job,), take)

    def _take(self, group: _Group, job: Evaluation, future: Future[dict[str, Played]]) -> None:
        if (error := future.exception()) is None:
            results = future.result()
        else:
            results = dict.fromkeys(job.agents, Played(error=jobs.explained(error)))
        group.early[job.blocks.start] = job.blocks, results
        if group.next_block not in group.early:
            return
        while group.next_block in group.early:
            part, results = group.early.pop(group.next_block)
            for name, played in results.items():
                self._merge(group.point, name, played)
            group.next_block = part.stop
        self._folder.write(group.point, self.standings[group.point.number])

    def _merge(self, point: Point, name: str, played: Played) -> None:
        standing = self.standings[point.number][name]
        if standing.error is not None:
            return
        for tally in played.tallies:
            standing.tally.merge(tally)
            standing.lower_bound = played.lower_bound
            self._done += tally.episodes
        if played.error is not None:
            self._fail(point, name, played.error)
        for message in sorted(set(played.warnings) - self._warned):
            self._warned.add(message)
            warnings.warn(message, stacklevel=1)

    def _fail(self, point: Point, name: str, error: str) -> None:
        standing = self.standings[point.number][name]
        standing.error = error
        self._done += point.episodes - standing.tally.episodes

    def _restart(self, point: Point, name: str) -> None:
        standings = self.standings[point.number]
        self._done -= standings[name].tally.episodes
        standings[name] = Standing(code=standings[name].code)


def tell_of_reuse(reused: int, changed: set[str], folder: Path) -> None:
    if changed:
        names = ", ".join(sorted(changed))
        message = f"The code or a file behind {names} has changed, so it is scored again."
        print(message, file=sys.stderr)
    if reused:
        results = "1 result is" if reused == 1 else f"{reused:,} results are"
        print(f"{results} reused from {folder}.", file=sys.stderr)


def _submit(executor: Executor, job: _Job) -> Future[Any]:
    try:
        return executor.submit(job.function, *job.arguments)
    except Exception as error:  # Each kind of executor has its own error for being closed.
        raise BrokenExecutor(str(error)) from error


def _check_executor(future: Future[Any]) -> None:
    """Tell the executor's failure from the task's. A cancelled future raises here."""
    error = future.exception()
    if isinstance(error, BrokenExecutor | CancelledError):
        raise error
