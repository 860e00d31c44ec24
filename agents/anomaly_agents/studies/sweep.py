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
    """Run a study, which evaluates every agent at every point of a grid of settings.

    Results are stored in `out` as they finish, so you can interrupt a sweep and call it again. The
    second call runs only the rows that are missing, that failed, or that depend on code or files of
    yours that have changed. If a row fails, the other rows still run, and a warning reports the
    failure. The figures do not depend on the executor or on the number of workers.

    A study can have these keys:

    - Any keyword of the problem, such as `num_cells`, sets that value at every point.
    - `problem` names a problem or its file, which the other keywords then change.
    - `env` names a Gymnasium environment to use in place of a problem. Any key that is not in this
      list is then passed to the environment.
    - `agents` lists built-in names, agent files or `module:callable` entries. Write `Label=agent`
      to name a row, and `{seed}` in a file's name to load a file for each seed. By default the
      problem's baseline and its usual rivals play.
    - `episodes` and `seed` are those of `evaluate`, and have the same defaults.
    - `grid` maps any of the keys above to a list of values. Each combination of values is a point.
    - `train` holds the keywords `algo`, `env`, `steps` and `hyperparameters` for training. It adds
      an agent named `trained`, which is trained anew at each point.

    An agent or an environment written with `module:` imports that module. Read those keys before
    you run a study from someone else.

    Args:
        study: The path of a TOML file, or a dict with the same keys. Files and modules that the
            study names are looked for beside the TOML file, or in the current folder for a dict. A
            study may have up to 100,000 rows.
        out: The folder for the results, which is created if necessary. It receives `results.csv`,
            the plots and any trained agents. Each study needs a folder of its own.
        executor: The `concurrent.futures` executor that runs the work, such as Dask's
            `client.get_executor()`. It is left open afterwards. With None, the work runs in local
            processes.
        workers: The number of local processes, from 1 to 256. With None, there is one for each
            core. You cannot give both `workers` and `executor`.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Returns:
        A pandas DataFrame with the rows of `results.csv`, one for each point and agent. The columns
        include the point's settings, the fields of `Report`, the paired difference `risk_vs_dgf`
        from the baseline, `lower_bound`, and a `status` of `"ok"` or `"failed"`.

    Raises:
        ValueError: If the study is not valid, if `out` holds a different study, or if the executor
            stops before the work is done.

    Example:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> from anomaly_agents import sweep
        >>> study = {"agents": ["dgf"], "episodes": 2_000, "grid": {"num_cells": [2, 3]}}
        >>> with ThreadPoolExecutor(1) as executor:
        ...     rows = sweep(study, "results", executor=executor)
        >>> for row in rows.itertuples():
        ...     print(f"{row.agent} with {row.num_cells} cells: {row.delay:.1f} steps")
        dgf with 2 cells: 2.2 steps
        dgf with 3 cells: 3.9 steps
    """
    import pandas as pd

    checked = read_study(study)
    with contextlib.ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(local_executor(checked, workers))
        elif workers is not None:
            raise InputError(
                f"workers={shown(workers)} does not go with an executor, because it sets the "
                "number of local processes. Leave workers out, and set the number on the executor"
            )
        elif not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, got {shown(executor)}. "
                "For a Dask client, pass client.get_executor()"
            )
        rows = run_study(Folder(Path(out).expanduser(), checked), executor, progress)
    if failed := [row for row in rows if row["status"] == "failed"]:
        first = "{agent} at point {point}: {failure}".format_map(failed[0])
        warnings.warn(
            f"{len(failed):,} of {len(rows):,} rows failed, and running the sweep again retries "
            f"them. The first failure was {first}",
            stacklevel=2,
        )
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
