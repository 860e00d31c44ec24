"""Measuring a workload in this checkout, beside the released commit and beside a peer.

Each of the three runs in a process of its own. They take turns on one core, round after round, so
that a busy spell slows them all alike. This file does not import the library, because each process
first has to choose its version.
"""

import compileall
import io
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

RELEASED = "23d77e4"
CHECKOUT = Path(__file__).resolve().parents[2]

_PACKAGES = ("anomaly_gym", "agents/anomaly_agents", "scripts/anomaly_cli")
_CORES = sorted(os.sched_getaffinity(0))
_EXTENSIONS = 2  # How often a row that seems to miss gets more rounds.
_LEAST_WARM_UP = 1.5  # In seconds. A kernel that is not cached begins as plain Python.
_LONGEST_WARM_UP = 6.0
_SETTLED = 1.2  # The most by which the last two trials of a warm-up may differ.


class Reading(NamedTuple):
    """What one trial cost, in seconds or in megabytes, and anything else that is worth printing."""

    cost: float
    note: str = ""


Trial = Callable[[], Reading]

Workload = Callable[[], Trial]
"""Prepares a trial, off the clock. It is pickled, so it may hold no object of the library."""


class WarmUp(Enum):
    NONE = auto()  # For a workload that must start cold, or that warms itself.
    BRIEF = auto()  # For trials that take seconds, in which everything gets compiled.
    UNTIL_SETTLED = auto()


class Effort(NamedTuple):
    rounds: int
    warm_up: WarmUp


@dataclass(frozen=True)
class Peer:
    """Another workload to hold a row against.

    Attributes:
        at_most: The most that our cost may be, over the peer's.
        at_least: The least that our speed may be, over the peer's. With neither target, this is
            the ratio that is shown.
    """

    name: str
    workload: Workload
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class Case:
    """A row of the benchmark.

    Attributes:
        unit: Writes a cost for the reader.
        at_most: The most that the cost may be, over that of the released commit.
        all_cores: Whether the workload is let off its one core.
        is_new: Whether the released commit lacks what the workload uses. Only its peer then counts.
    """

    name: str
    workload: Workload
    unit: Callable[[float], str]
    effort: Effort
    peer: Peer | None = None
    at_most: float = 1.1
    all_cores: bool = False
    is_new: bool = False


class Ratio(NamedTuple):
    value: float
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self) -> bool:
        if self.at_most is not None and self.value > self.at_most:
            return True
        return self.at_least is not None and self.value < self.at_least


class Result(NamedTuple):
    """The medians over all the rounds of a case."""

    cost: float
    note: str
    released: Ratio | None
    peer: Ratio | None
    peer_of_released: Ratio | None  # The same ratio for the released commit.
    rounds: int

    @property
    def missed(self) -> bool:
        return any(ratio is not None and ratio.missed for ratio in (self.released, self.peer))


Round = dict[str, Reading]
"""A reading from each side: "ours" and, if the case has them, "released" and "peer"."""


class Bench:
    """The process of each side. They last for the whole run, and so do their compile caches."""

    def __init__(self, processes: dict[str, Executor]) -> None:
        self._processes = processes

    def measure(self, case: Case) -> Result:
        """A case that seems to miss a target gets more rounds, and is judged on all of them."""
        sides = self._prepare(case, case.effort.warm_up)
        rounds: list[Round] = []
        wanted = case.effort.rounds
        for _ in range(1 + _EXTENSIONS):
            while len(rounds) < wanted:
                order = sides[::-1] if len(rounds) % 2 else sides
                rounds.append(self._round(case, order))
            result = _summarise(case, rounds)
            if not result.missed:
                break
            wanted = 2 * wanted + 1
        return result

    def check(self, case: Case) -> Result:
        """Run all the sides once and together. Such figures are held to no target."""
        sides = self._prepare(case, WarmUp.NONE)
        jobs = {side: self._processes[side].submit(_run_trial, _CORES) for side in sides}
        result = _summarise(case, [{side: job.result() for side, job in jobs.items()}])
        peer = Ratio(result.peer.value) if result.peer else None
        released = Ratio(result.released.value) if result.released else None
        return result._replace(released=released, peer=peer)

    def _prepare(self, case: Case, warm_up: WarmUp) -> list[str]:
        """Prepare all the sides at once, since nothing is measured yet, and return their names."""
        workloads = {} if case.is_new else {"released": case.workload}
        workloads["ours"] = case.workload
        if case.peer:
            workloads["peer"] = case.peer.workload
        jobs = [
            self._processes[side].submit(_prepare_trial, workload, warm_up)
            for side, workload in workloads.items()
        ]
        wait(jobs)  # Even if one fails, so that the others do not run into the next case.
        for job in jobs:
            job.result()
        return list(workloads)

    def _round(self, case: Case, sides: list[str]) -> Round:
        # Every side gets the same core, since cores that are shared with others differ in speed.
        cores = _CORES if case.all_cores else _CORES[:1]
        return {side: self._processes[side].submit(_run_trial, cores).result() for side in sides}


@contextmanager
def open_bench() -> Iterator[Bench]:
    """Take the released commit from this clone's history, and start both versions uncompiled."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    command = ["git", "-C", str(CHECKOUT), "archive", "--format=zip", RELEASED, *_PACKAGES]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        released = folder / RELEASED
        zipfile.ZipFile(io.BytesIO(archive)).extractall(released)
        for package in _PACKAGES:  # As pip does, so that no start-up pays for bytecode.
            compileall.compile_dir(released / package, quiet=1)
            compileall.compile_dir(CHECKOUT / package, quiet=1)
        with (
            _process(CHECKOUT, folder / "ours", folder / "our kernels") as ours,
            _process(CHECKOUT, folder / "peer", folder / "our kernels") as peer,
            _process(released, folder / "released", folder / "released kernels") as theirs,
        ):
            yield Bench({"ours": ours, "peer": peer, "released": theirs})


def _summarise(case: Case, rounds: list[Round]) -> Result:
    def ratio(side: str, other: str) -> float:
        return statistics.median(each[side].cost / each[other].cost for each in rounds)

    def against_peer(side: str) -> Ratio | None:
        if case.peer is None:
            return None
        if case.peer.at_most is not None:
            return Ratio(ratio(side, "peer"), at_most=case.peer.at_most)
        return Ratio(ratio("peer", side), at_least=case.peer.at_least)

    return Result(
        cost=statistics.median(each["ours"].cost for each in rounds),
        note=rounds[-1]["ours"].note,
        released=None if case.is_new else Ratio(ratio("ours", "released"), at_most=case.at_most),
        peer=against_peer("ours"),
        peer_of_released=None if case.is_new else against_peer("released"),
        rounds=len(rounds),
    )


def _process(tree: Path, folder: Path, kernels: Path) -> Executor:
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, _enter, (tree, folder, kernels))


# The rest runs in the process of a side.

_trial: Trial


def _enter(tree: Path, folder: Path, kernels: Path) -> None:
    """Make this process, and those that it starts, use the library in `tree` from `folder`."""
    roots = [str((tree / package).parent) for package in _PACKAGES]
    sys.path[:0] = roots
    os.environ["PYTHONPATH"] = os.pathsep.join(roots)
    os.environ["NUMBA_CACHE_DIR"] = str(kernels)
    os.environ["ANOMALY_GYM_CACHE"] = str(folder / "solutions")
    folder.mkdir()
    os.chdir(folder)
    warnings.simplefilter("ignore")

    import anomaly_gym

    assert Path(anomaly_gym.__file__).is_relative_to(tree)


def _prepare_trial(workload: Workload, warm_up: WarmUp) -> None:
    global _trial
    _use_cores(_CORES)
    _trial = workload()
    if warm_up is WarmUp.NONE:
        return
    if warm_up is WarmUp.UNTIL_SETTLED:
        _trial()  # However long this one compiles for, later ones may compile more.
    start = perf_counter()
    costs = []
    while perf_counter() - start < _LEAST_WARM_UP:
        costs.append(_trial().cost)
    if warm_up is WarmUp.UNTIL_SETTLED:
        while not _has_settled(costs) and perf_counter() - start < _LONGEST_WARM_UP:
            costs.append(_trial().cost)


def _has_settled(costs: list[float]) -> bool:
    return len(costs) > 1 and max(costs[-2:]) <= _SETTLED * min(costs[-2:])


def _run_trial(cores: list[int]) -> Reading:
    _use_cores(cores)
    return _trial()


def _use_cores(cores: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):  # The thread has just ended.
            os.sched_setaffinity(int(thread), cores)
