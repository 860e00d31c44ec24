"""The monitor: fitting, watching a file, following a stream, and its environment."""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

from anomaly_gym import Monitor
from anomaly_gym.constants import MONITORING_ID
from anomaly_gym.monitoring.watching import watch_table
from anomaly_gym.tables.readings import Readings
from benchmarks.footprint import run_command
from benchmarks.measuring import Race, Result, Trial, timed
from benchmarks.released import CHECKOUT, RELEASED, command_in, released_tree
from benchmarks.tables import sensors

_STEPS, _ENVS = 100, 256


def monitoring() -> Iterator[Result]:
    """100 sensors with a daily season, of which it reads 20."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        sensors(10_000, 100).to_csv(small, index=False)
        sensors(100_000, 100).to_csv(large, index=False)
        yield from _growth(small, large)
        yield from _streams(small, large, Path(folder, "kept"))
        yield from _against_released(large, Path(folder))
        yield _memory_of_a_fit()
        yield _vector_step()


def _growth(small: Path, large: Path) -> Iterator[Result]:
    monitor, trials = Monitor.fit(large, 20), {"read": timed(lambda: pd.read_csv(large))}
    for size, path in (("small", small), ("large", large)):

        def watch(path: Path = path) -> None:
            watch_table(monitor, Readings(path, as_written=True))

        trials[f"fit {size}"] = timed(partial(Monitor.fit, path, 20, progress=False))
        trials[f"watch {size}"] = timed(watch)
    race = Race(trials, 3)
    for work in ("fit", "watch"):
        own = f"{work} large"
        seconds = f"{1 / race.rate(own):.2f} s"
        yield Result(
            f"{work} 1e5 rows, against read_csv", seconds, race.ratio("read", own), at_most=20
        )
        yield Result(
            f"{work} 1e5 rows, against 1e4", seconds, race.ratio(f"{work} small", own), at_most=12
        )


def _streams(small: Path, large: Path, kept: Path) -> Iterator[Result]:
    Monitor.fit(small, 20).save(kept)
    flags, peaks = ("--resume", str(kept)), {}

    def piped(path: Path) -> float:
        copy = "import shutil, sys; shutil.copyfileobj(open(sys.argv[1], 'rb'), sys.stdout.buffer)"
        with subprocess.Popen([sys.executable, "-c", copy, path], stdout=subprocess.PIPE) as feed:
            seconds, peaks[path], _ = run_command("monitor", "-", *flags, stdin=feed.stdout)
        return 1 / seconds

    race = Race(
        {
            "file": lambda: 1 / run_command("monitor", str(large), *flags)[0],
            "stream": partial(piped, large),
        },
        3,
    )
    rate = f"{1e5 * race.rate('stream'):,.0f} rows/s"
    yield Result("a stream, against a file", rate, race.ratio("stream", "file"), at_least=1 / 3)
    piped(small)
    yield Result(
        "its memory, 1e5 rows against 1e4",
        f"{peaks[large]:.0f} MB",
        peaks[large] / peaks[small],
        at_most=1.2,
    )


def _against_released(large: Path, folder: Path) -> Iterator[Result]:
    """Whole commands. `search` stops early, so its time is that of reading the file."""
    sensors(100_100, 100)[100_000:].to_csv(small := folder / "few.csv", index=False)
    sensors(200_000, 100)[100_100:].to_csv(later := folder / "later.csv", index=False)
    with released_tree() as released:
        for name, most, arguments in (
            ("fit", 2, ("monitor", small, "--history", large, "-K", 20, "--save", "KEPT")),
            ("watch", 2, ("monitor", later, "--resume", "KEPT")),
            (
                "read a clean CSV",
                1.1,
                ("search", large, "--f", "normal(0, 1)", "--g", "normal(50, 1)"),
            ),
        ):
            trials: dict[str, Trial] = {}
            for tree in (released, CHECKOUT):
                own = [str(folder / tree.name if each == "KEPT" else each) for each in arguments]
                trials[tree.name] = partial(command_in, tree, *own)
            race = Race(trials, 3)
            seconds, ratio = (
                f"{1 / race.rate(CHECKOUT.name):.2f} s",
                race.ratio(RELEASED, CHECKOUT.name),
            )
            yield Result(f"{name}, against {RELEASED}", seconds, ratio, at_most=most)


def _memory_of_a_fit() -> Result:
    history = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2000)))
    tracemalloc.start()
    Monitor.fit(history.add_prefix("s"), 100, progress=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    ratio = peak / history.to_numpy().nbytes
    return Result("fit of 2,000 sensors, against them", f"{peak / 1e6:.0f} MB", ratio, at_most=5)


def _vector_step() -> Result:
    history, trials = sensors(10_000, 20), {}
    actions = np.random.default_rng(0).integers([1, 20, 20, 20, 20], size=(_STEPS, _ENVS, 5))
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec(MONITORING_ID, _ENVS, mode, history=history, num_probes=4)
        envs.reset(seed=0)
        trials[mode] = timed(lambda envs=envs: [envs.step(each)[1] for each in actions])  # type: ignore[misc]
    race = Race(trials, 5)
    rate = f"{_STEPS * _ENVS * race.rate('vector_entry_point'):,.0f} steps/s"
    return Result(
        "vector step, against SyncVectorEnv",
        rate,
        race.ratio("vector_entry_point", "sync"),
        at_least=10,
    )
