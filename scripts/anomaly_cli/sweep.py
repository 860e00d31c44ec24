"""`anomaly-gym sweep`."""

import contextlib
import json as json_text
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from anomaly_cli import options


def sweep(
    study: Annotated[Path, Argument(help="A TOML file with a problem, agents and a [grid].")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the results.  [default: STUDY-results]"),
    ] = None,
    scheduler: Annotated[
        options.Text,
        Option(metavar="ADDRESS", help="A Dask scheduler to run on. It needs the cluster extra."),
    ] = None,
    workers: Annotated[
        options.Text, Option(metavar="N", help="Local processes.  [default: one for each core]")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run agents over a grid of problems and seeds. Running it again finishes what is missing.

    It exits with 1 if some points failed.
    """
    from anomaly_agents.studies.executors import dask_cluster
    from anomaly_agents.studies.folder import Folder
    from anomaly_agents.studies.study import read_study
    from anomaly_agents.studies.sweep import local_executor, run_study
    from anomaly_cli import sweep_report
    from anomaly_gym.support.checks import InputError

    if scheduler is not None and workers is not None:
        raise InputError("--workers counts local processes, and does not go with --scheduler")
    checked = read_study(study)
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            executor = stack.enter_context(local_executor(checked, options.count(workers)))
        else:
            executor, count = stack.enter_context(dask_cluster(scheduler))
            if not count:
                print("The cluster has no workers yet. Waiting for some.", file=sys.stderr)
        folder = Folder((out or Path(f"{study.stem}-results")).expanduser(), checked)
        rows = run_study(folder, executor, progress=True)
    if json:
        print(json_text.dumps(rows, indent=2, allow_nan=False))
    else:
        sweep_report.print_rows(folder.study, rows)
    print(
        f"Wrote {folder.results}" + f" and {folder.plots}" * folder.plots.exists(), file=sys.stderr
    )
    if sweep_report.print_failures(folder.study, rows):
        raise Exit(1)
