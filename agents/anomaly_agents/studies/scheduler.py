"""The scheduler: it turns what a folder still lacks into jobs, and stores what they return.

Jobs may finish in any order. Their blocks are merged in the order of the episodes, so the figures
do not depend on the executor, and an interrupted sweep can go on from the last merged block.
"""

import functools
import sys
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from anomaly_agents.studies import jobs
from anomaly_agents.studies.folder import Folder, Standing
from anomaly_agents.studies.jobs import OPTIMAL, Entry, Evaluation, PackedTask, Played
from anomaly_agents.studies.study import TRAINED, Point
from anomaly_agents.studies.user_code import digest_of
from anomaly_agents.tasks import lineup_of
from anomaly_gym.evaluation.blocks import Blocks
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.progress import show_progress
from anomaly_gym.task import Task

_MOST_SUBMITTED = 2048
# A long evaluation puts several blocks in a job, or a large cluster would wait for this process.
_FEWEST_JOBS, _MOST_BLOCKS_IN_JOB = 256, 64


class _Job(NamedTuple):
    """A call for a worker, and what takes its result in this process."""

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
    """The work on one folder.

    Attributes:
        standings: Every agent's state at each of the `points`.
        reused: The number of rows that the folder held whole.
        changed: The labels of the agents that start again, because the user's code or files are
            no longer what gave their rows.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._study = folder.study
        self.points = list(self._study.points())
        self.standings = [folder.read(point) for point in self.points]
        self.reused = 0
        self.changed: set[str] = set()
        for point in self.points:
            self._check_code(point)
            self._renew_bounds(point)
        self._job_sources = deque([self._all_jobs()])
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
                        if (job := self._next_job()) is None:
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
            if standing.has_outdated_bound and self._study.agents[label] != OPTIMAL
        ]
        if outdated:
            try:
                bound = jobs.bound_of(PackedTask.of(self._study.problem(point)))
            except InputError:  # The point is no longer a valid problem.
                bound = None
            for label in outdated:
                old = standings[label]
                standings[label] = Standing(old.tally, bound, old.code)
            self._folder.write(point, standings)

    def _status(self) -> str:
        return f"{self._trained} of {self._training} agents trained" if self._training else ""

    def _next_job(self) -> _Job | None:
        while self._job_sources:
            if (job := next(self._job_sources[0], None)) is not None:
                return job
            self._job_sources.popleft()
        return None

    def _all_jobs(self) -> Iterator[_Job]:
        for point, standings in zip(self.points, self.standings, strict=True):
            missing = [
                label for label in standings if standings[label].tally.episodes != point.episodes
            ]
            if not missing:
                continue
            try:
                task = self._study.problem(point)
            except InputError as error:
                for label in missing:
                    self._fail(point, label, str(error))
                continue
            specs = self._study.specs(point)
            files = self._study.agent_files
            if trained := self._folder.read_trained(point):
                files = files | {TRAINED: trained}
            untrained = [label for label in missing if specs[label] == TRAINED and not trained]
            if untrained:
                yield self._training_job(point, task, untrained)
            entries = {
                label: Entry(specs[label], files.get(specs[label]))
                for label in missing
                if label not in untrained
            }
            yield from self._evaluations(point, task, entries)

    def _training_job(self, point: Point, task: Task, labels: list[str]) -> _Job:
        def take(future: Future[bytes]) -> None:
            if (error := future.exception()) is not None:
                for label in labels:
                    self._fail(point, label, jobs.explained(error))
                return
            self._folder.write_trained(point, future.result())
            self._trained += 1
            entries = dict.fromkeys(labels, Entry(TRAINED, future.result()))
            self._job_sources.appendleft(self._evaluations(point, task, entries))

        self._training += 1
        for label in labels:
            self._restart(point, label)
        arguments = PackedTask.of(task), point.seed, self._study.training
        return _Job(jobs.train_agent, arguments, take)

    def _evaluations(self, point: Point, task: Task, entries: dict[str, Entry]) -> Iterator[_Job]:
        """A user's agent plays alone, so that it cannot take others along if it crashes."""
        blocks = Blocks(task, point.episodes, point.seed)
        standings = self.standings[point.number]
        groups: dict[tuple[int, str], list[str]] = defaultdict(list)
        for label, entry in entries.items():
            played = standings[label].tally.episodes
            first = blocks.beginning_at(played) if 0 <= played < point.episodes else None
            if first is None:  # Another release cut the blocks differently.
                self._restart(point, label)
            groups[first or 0, label if entry.is_user_code else ""].append(label)

        packed = PackedTask.of(task)
        spec = lineup_of(task).baseline_among(self._study.specs(point).values())
        baseline = Entry(spec, self._study.agent_files.get(spec))
        size = min(max(len(blocks) // _FEWEST_JOBS, 1), _MOST_BLOCKS_IN_JOB)
        for (first, _), labels in groups.items():
            group = _Group(point, first)
            sources = self._study.code(point, labels[0])
            for start in range(first, len(blocks), size):
                agents = {
                    label: entries[label] for label in labels if standings[label].error is None
                }
                if not agents:
                    break
                job = Evaluation(
                    task=packed,
                    task_is_user_code=self._study.has_env,
                    episodes=point.episodes,
                    seed=point.seed,
                    agents=agents,
                    baseline=baseline,
                    blocks=range(start, min(start + size, len(blocks))),
                    home=str(self._study.home),
                    sources=sources,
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
            for label, played in results.items():
                self._merge(group.point, label, played)
            group.next_block = part.stop
        self._folder.write(group.point, self.standings[group.point.number])

    def _merge(self, point: Point, label: str, played: Played) -> None:
        standing = self.standings[point.number][label]
        if standing.error is not None:
            return
        for tally in played.tallies:
            standing.tally.merge(tally)
            standing.lower_bound = played.lower_bound
            self._done += tally.episodes
        if played.error is not None:
            self._fail(point, label, played.error)
        for message in sorted(set(played.warnings) - self._warned):
            self._warned.add(message)
            warnings.warn(message, stacklevel=1)

    def _fail(self, point: Point, label: str, error: str) -> None:
        standing = self.standings[point.number][label]
        standing.error = error
        self._done += point.episodes - standing.tally.episodes

    def _restart(self, point: Point, label: str) -> None:
        standings = self.standings[point.number]
        self._done -= standings[label].tally.episodes
        standings[label] = Standing(code=standings[label].code)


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
    """Tell the executor's failure from the job's. A cancelled future raises here."""
    error = future.exception()
    if isinstance(error, BrokenExecutor | CancelledError):
        raise error
