"""`sweep`: run a study, or what is still missing of it.

`study` reads and checks what is to be done, and `folder` knows how far that has come. `scheduler`
hands the rest to an executor as `jobs`, and `results` turns what they return into rows and plots.
"""

import contextlib
import importlib.util
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anomaly_agents.studies.executors import LocalProcesses
from anomaly_agents.studies.folder import Folder
from anomaly_agents.studies.results import Row, columns_of, rows_of, write_plots
from anomaly_agents.studies.scheduler import Scheduler, tell_of_reuse
from anomaly_agents.studies.study import Study, read_study
from anomaly_gym.evaluation.blocks import checked_workers
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.files import write_csv

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    study: Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Evaluate every agent at every point of a grid, and return the rows of `out`/results.csv.

    Work is stored as it finishes, and a second call does only what is missing or failed, or
    comes from code or files of yours that have changed. The figures do not depend on the executor.
    If rows fail, the others go on, and a warning says so.

    Args:
        study: A TOML file, or a dict with the same keys.
        out: The folder for this study alone.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is
            left open. By default, local processes.
        workers: The number of those processes. By default, one for each core.
        progress: As for `evaluate`.
    """
    import pandas as pd

    checked = read_study(study)
    with contextlib.ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(local_executor(checked, workers))
        elif workers is not None:
            raise InputError("workers counts local processes, and does not go with an executor")
        elif not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, got {shown(executor)}. "
                "For a Dask client, pass client.get_executor()"
            )
        rows = run_study(Folder(Path(out).expanduser(), checked), executor, progress)
    if failed := [row for row in rows if row["status"] == "failed"]:
        first = "{agent} at point {point}: {failure}".format_map(failed[0])
        warnings.warn(f"{len(failed):,} of {len(rows):,} rows failed, first {first}", stacklevel=2)
    return pd.DataFrame(rows, columns=columns_of(checked))


def local_executor(study: Study, workers: int | None) -> Executor:
    """Local processes for the study. If it trains, a missing extra is reported at once."""
    if study.training is not None and importlib.util.find_spec("stable_baselines3") is None:
        with needs_extra("rl"):
            importlib.import_module("stable_baselines3")
    return LocalProcesses(checked_workers(workers))


def run_study(folder: Folder, executor: Executor, progress: bool | None) -> list[Row]:
    """Do what the folder lacks. Even after an interrupt, results.csv holds the finished rows."""
    columns = columns_of(folder.study)
    scheduler = Scheduler(folder)
    if progress is not False:
        tell_of_reuse(scheduler.reused, scheduler.changed, folder.path)
    try:
        scheduler.run(executor, progress)
    finally:
        rows = [
            row
            for point, standings in zip(scheduler.points, scheduler.standings, strict=True)
            for row in rows_of(folder.study, columns, point, standings)
        ]
        if rows:
            write_csv(folder.results, rows)
    write_plots(folder, scheduler.points, rows)
    return rows
