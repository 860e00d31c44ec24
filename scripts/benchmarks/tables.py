"""Reading each container as the rows grow."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from anomaly_gym.tables.readings import Readings
from benchmarks.measuring import Race, Result, timed


def containers() -> Iterator[Result]:
    def markdown(frame: pd.DataFrame, path: Path) -> None:
        head, *rows = frame.to_csv(sep="|", index=False).splitlines()
        path.write_text("\n".join([head, "---|" * 4 + "---", *rows]))

    writers: dict[str, Callable[[pd.DataFrame, Path], object]] = {
        "CSV": lambda frame, path: frame.to_csv(path, index=False),
        "long CSV": lambda frame, path: frame.melt("time").to_csv(path, index=False),
        "Excel": lambda frame, path: frame.to_excel(path, index=False),
        "Parquet": lambda frame, path: frame.to_parquet(path),
        "Markdown": markdown,
        "spaces": lambda frame, path: frame.to_csv(path, sep=" ", index=False),
        "fixed width": lambda frame, path: frame.to_string(path, index=False),
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, write in writers.items():
            paths = {str(rows): Path(folder, f"{rows}.xlsx") for rows in (10_000, 100_000)}
            for rows, path in paths.items():
                write(sensors(int(rows), 4), path)
            race = Race({rows: timed(partial(Readings, path)) for rows, path in paths.items()}, 3)
            seconds, ratio = f"{1 / race.rate('100000'):.2f} s", race.ratio("10000", "100000")
            yield Result(f"{name}, 1e5 rows against 1e4", seconds, ratio, at_most=12)


def sensors(rows: int, count: int) -> pd.DataFrame:
    day = np.sin(2 * np.pi * np.arange(rows) / 288)[:, None]
    values = 50 + 5 * day + np.random.default_rng(0).normal(size=(rows, count))
    frame = pd.DataFrame(values.round(3), columns=[f"s{cell}" for cell in range(count)])
    frame.insert(0, "time", pd.date_range("2025-01-01", periods=rows, freq="5min"))
    return frame
