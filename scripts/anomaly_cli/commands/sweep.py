"""`anomaly-gym sweep`: agents over a grid of problems and seeds."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from typer import Exit

from anomaly_agents.bounds.lower_bound import WIDE
from anomaly_agents.studies.executors import dask_cluster
from anomaly_agents.studies.folder import Folder
from anomaly_agents.studies.results import Row
from anomaly_agents.studies.study import Study, read_study
from anomaly_agents.studies.sweep import local_executor, run_study
from anomaly_agents.studies.text_tables import Column, with_margin
from anomaly_agents.tasks import lineup_of
from anomaly_cli import options
from anomaly_cli.flags import SweepFlags
from anomaly_cli.rendering import plain_console, print_table
from anomaly_gym.support.checks import InputError

_MOST_POINTS = 40
_MOST_FAILURES = 10


def run(flags: SweepFlags) -> None:
    if flags.scheduler is not None and flags.workers is not None:
        raise InputError(
            "--workers does not go with --scheduler, because it sets the number of processes on "
            "this machine and a Dask cluster has its own workers. Give only one of them"
        )
    study = read_study(flags.study)
    with contextlib.ExitStack() as stack:
        if flags.scheduler is None:
            executor = stack.enter_context(local_executor(study, options.count(flags.workers)))
        else:
            executor, workers = stack.enter_context(dask_cluster(flags.scheduler))
            if not workers:
                print("The cluster has no workers yet. Waiting for some.", file=sys.stderr)
        out = flags.out or Path(f"{flags.study.stem}-results")
        folder = Folder(out.expanduser(), study)
        rows = run_study(folder, executor, progress=True)
    if flags.json:
        print_table(rows, [], "json")
    else:
        _print_points(folder.study, rows)
    plots = f" and {folder.plots}" if folder.plots.exists() else ""
    print(f"Wrote {folder.results}{plots}", file=sys.stderr)
    if failed := [row for row in rows if row["status"] == "failed"]:
        _print_failures(folder.study, failed, len(rows))
        raise Exit(1)


def _print_points(study: Study, rows: Sequence[Row]) -> None:
    """Print a line for each of the first points, with a column for each agent."""
    count = len(study.agents)
    points = [rows[start : start + count] for start in range(0, len(rows), count)]
    has_bounds = any(row["lower_bound"] for row in rows)
    columns = [Column("point", lambda point: str(point[0]["point"]))]
    columns += [_grid_column(key) for key in study.grid]
    columns += [_agent_column(study, label, place) for place, label in enumerate(study.agents)]
    if has_bounds:
        columns.append(Column("bound", lambda point: _bound(study, point)))
    print_table(points[:_MOST_POINTS], columns)

    console = plain_console()
    if len(points) > _MOST_POINTS:
        console.print(f"... and {len(points) - _MOST_POINTS:,} more points")
    measure = lineup_of(study.examples[0]).risk_in_words()
    console.print(f"\nEach agent's {measure}, with its 95% interval. Lower is better.")
    if has_bounds:
        console.print("No policy is below the bound. In brackets, each agent's excess over it.")
    bounded = [row for row in rows if row["excess"] is not None]
    near = {row["point"] for row in bounded if row["excess"] <= WIDE}
    if {row["point"] for row in bounded} - near:
        console.print("Where all are far above it, the slack may be the bound's.")


def _print_failures(study: Study, failed: Sequence[Row], total: int) -> None:
    lines = [f"{len(failed):,} of {total:,} rows failed. Run the command again to retry them."]
    for row in failed[:_MOST_FAILURES]:
        place = "".join(f", {key} = {_short(row[key])}" for key in study.grid)
        lines.append(f"  point {row['point']}{place}, {row['agent']}: {row['failure']}")
    if len(failed) > _MOST_FAILURES:
        lines.append("  The other failures are listed in results.csv.")
    print("\n".join(lines), file=sys.stderr)


def _grid_column(key: str) -> Column:
    return Column(key, lambda point: _short(point[0][key]))


def _agent_column(study: Study, label: str, place: int) -> Column:
    return Column(label, lambda point: _risk(study, point[place]))


def _risk(study: Study, row: Row) -> str:
    if row["status"] == "failed":
        return "failed"
    excess = "" if row["excess"] is None else f" ({row['excess']:+.1%})"
    unit = study.risk_unit(row["point"])
    return with_margin(row["risk"] / unit, (row["risk_se"] or 0) / unit) + excess


def _bound(study: Study, point: Sequence[Row]) -> str:
    for row in point:
        if row["lower_bound"]:
            return f"{row['lower_bound'] / study.risk_unit(row['point']):.4g}"
    return ""


def _short(value: object) -> str:
    text = str(value)
    return text if len(text) <= 30 else text[:27] + "..."
