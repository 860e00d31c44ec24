"""Times beside those of the released commit, which is taken from this clone's history.

Each version runs the same trials in a process of its own, and they take turns.
"""

import functools
import io
import multiprocessing
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.footprint import run_command
from benchmarks.measuring import Race, Result, Trial

RELEASED = "a13a388"
CHECKOUT = Path(__file__).resolve().parents[2]
MOST_SLOWDOWN = 1.1

_CORES = sorted(os.sched_getaffinity(0))


def first_compare() -> Iterator[Result]:
    """`anomaly-gym compare` with empty caches, as the first command after installing."""
    with released_tree() as released:
        for flags in (("--episodes", "1000"), ()):
            trials = {tree.name: _cold(tree, flags) for tree in (released, CHECKOUT)}
            race = Race(trials, rounds=3)
            seconds = " against ".join(f"{1 / race.rate(name):.1f} s" for name in reversed(trials))
            ratio = race.ratio(RELEASED, CHECKOUT.name)
            yield Result(" ".join(["compare", *flags]), seconds, ratio, at_most=0.5)


def steps_and_training() -> Iterator[Result]:
    with released_tree() as released, _process(released) as old, _process(CHECKOUT) as new:
        for name in _trial_makers():
            race = Race({"old": _remote(old, name), "new": _remote(new, name)}, rounds=9)
            times = " against ".join(f"{1e9 / race.rate(each):,.0f}" for each in ("new", "old"))
            yield Result(name, f"{times} ns", race.ratio("old", "new"), at_most=MOST_SLOWDOWN)


@contextmanager
def released_tree() -> Iterator[Path]:
    command = ["git", "-C", str(CHECKOUT), "archive", "--format=zip", RELEASED]
    packed = subprocess.run(command, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(packed)).extractall(tree := Path(folder, RELEASED))
        yield tree


def command_in(tree: Path, *arguments: str, **environment: str) -> float:
    """The runs in a second of that version's command."""
    packages = os.pathsep.join(str(tree / part) for part in (".", "agents", "scripts"))
    # The safe path keeps the current folder's packages from coming first.
    return (
        1
        / run_command(
            *arguments, stdin=None, PYTHONPATH=packages, PYTHONSAFEPATH="1", **environment
        )[0]
    )


def _cold(tree: Path, flags: tuple[str, ...]) -> Trial:
    def trial() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return command_in(
                tree, "compare", *flags, NUMBA_CACHE_DIR=cache, ANOMALY_GYM_CACHE=cache
            )

    return trial


def _process(tree: Path) -> Executor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (tree,))


def _import_from(tree: Path) -> None:
    sys.path[:0] = [str(tree), str(tree / "agents")]
    import anomaly_gym

    assert Path(anomaly_gym.__file__).is_relative_to(tree)


def _remote(process: Executor, name: str) -> Trial:
    return lambda: process.submit(_run, name).result()


def _run(name: str) -> float:
    """Both versions use the same core, since cores that are shared with others differ in speed."""
    os.sched_setaffinity(0, _CORES if "workers" in name else _CORES[:1])
    return _trial(name)()


@functools.lru_cache(1)
def _trial(name: str) -> Trial:
    return _trial_makers()[name]()


def _trial_makers() -> "dict[str, functools.partial[Trial]]":
    from benchmarks import speed, training

    return speed.trial_makers() | training.trial_makers()
