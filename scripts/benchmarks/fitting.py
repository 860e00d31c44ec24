"""Fitting a large file against merely reading it, and refusing one that is too large."""

import gzip
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from anomaly_gym import fit
from anomaly_gym.tables.decoding import MAX_BYTES
from benchmarks.measuring import Race, Result, timed


def fitting() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header, rows = _million_rows().split(b"\n", 1)
        small, large = folder / "small.csv", folder / "large.csv"
        small.write_bytes(header + b"\n" + rows)
        large.write_bytes(header + b"\n" + rows * 10)
        plain, packed = folder / "huge.csv", folder / "huge.csv.gz"
        with open(plain, "wb") as file:
            file.truncate(MAX_BYTES + 1)
        packed.write_bytes(gzip.compress(rows[: rows.index(b"\n") + 1] * 10**6) * 1000)

        trials = {
            "read": timed(lambda: pd.read_csv(small)),
            "small": timed(lambda: _fit(small)),
            "large": timed(lambda: _fit(large)),
            "plain": timed(lambda: _refused(plain)),
            "packed": timed(lambda: _refused(packed)),
        }
        race = Race(trials, 5)

    def result(title: str, trial: str, baseline: str, at_most: float) -> Result:
        seconds = f"{1 / race.rate(trial):.2f} s"
        return Result(title, seconds, race.ratio(baseline, trial), at_most=at_most)

    yield result("1e6 rows, against pandas.read_csv", "small", "read", 3)
    yield result("1e7 rows, against 1e6", "large", "small", 12)
    yield result("refusing 1 GB, against 1e6 rows", "plain", "small", 0.1)
    yield result("refusing 20 GB in gzip, against 1e7", "packed", "large", 1)


def _million_rows() -> bytes:
    rng, count = np.random.default_rng(0), 10**6
    is_target = rng.random(count) < 0.3
    columns = {
        "port": rng.integers(2**16, size=count),
        "load": rng.gamma(2 + is_target).round(6),
        "state": np.where(is_target, "attack", "normal"),
    }
    return pd.DataFrame(columns).to_csv(index=False).encode()


def _fit(path: Path) -> None:
    fit(path, "load", "state", "normal", progress=False)


def _refused(path: Path) -> None:
    try:
        _fit(path)
    except ValueError as error:
        if "limit" in str(error):
            return
        raise
    raise AssertionError(f"{path} was not refused")
