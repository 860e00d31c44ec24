"""Peak memory and start-up time, each measured on the real command in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import Result


def memory() -> Iterator[Result]:
    dgf = ("compare", "--agents", "dgf", "--workers", "1", "--json")
    run_command(*dgf, "--episodes", "1000")  # The compiler's own memory is no part of it.
    run_command(*dgf, "--episodes", "1", "-M", "100")
    _, few, _ = run_command(*dgf, "--episodes", "1e6")
    yield Result("1e6 episodes", f"{few:.0f} MB")
    _, many, _ = run_command(*dgf, "--episodes", "1e8")
    yield Result("1e8 episodes, against 1e6", f"{many:.0f} MB", many / few, at_most=1.05)
    _, wide, _ = run_command("compare", "--json", "-M", "100000", "-K", "100", "--episodes", "8")
    yield Result("M = 100,000, against 1 GB", f"{wide:.0f} MB", wide / 1000, at_most=1)


def startup() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "ANOMALY_GYM_CACHE": cache}
        cold, _, _ = run_command("compare", "--episodes", "1000", **empty)
        warm, _, _ = run_command("compare", "--episodes", "1000", **empty)
    yield Result("first run, which compiles and solves", f"{cold:.2f} s")
    yield Result("second run, against the first", f"{warm:.2f} s", warm / cold, at_most=0.5)
    helping, _, _ = run_command("compare", "--help")
    yield Result("--help, against the second run", f"{helping:.2f} s", helping / warm, at_most=0.5)


def run_command(*arguments: str, stdin: Any = None, **environment: str) -> tuple[float, float, str]:
    """The seconds and the peak megabytes that the command takes, and the little it prints."""
    command = [sys.executable, "-m", "anomaly_cli", *arguments]
    start = time.perf_counter()
    process = subprocess.Popen(
        command,
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | environment,
    )
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, _peak_megabytes(process.pid))
        time.sleep(0.005)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak, process.communicate()[0]


def _peak_megabytes(pid: int) -> float:
    """Linux's high-water mark. `getrusage` would not do: it counts the parent's memory too."""
    with open(f"/proc/{pid}/status") as status:
        marks = [line.split()[1] for line in status if line.startswith("VmHWM:")]
    return int(marks[0]) * 1024 / 1e6 if marks else 0.0
