"""The study's files: figures, all the numbers, and the paper's table."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from anomaly_agents.teaching.paper.figures import Series, over_costs_figure
from anomaly_agents.teaching.paper.study import UNKNOWN_COUNT, Point, simulate
from anomaly_gym.evaluation.blocks import MAX_EPISODES
from anomaly_gym.evaluation.players import checked_workers
from anomaly_gym.pictures.figure_files import save_figure
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.files import check_writable, make_folder, write_csv
from anomaly_gym.support.randomness import seed_word

FORMAT_VERSION = 1
MIN_EPISODES = 100

# The standard deviation and the multiplier as the paper prints them, for setting A. Its rows
# "-log c = 1, 3, 5" are to base 10.
PRINTED = {
    ("dgf", 1e-1): (1.84, 1.60),
    ("dgf", 1e-3): (2.00, 1.80),
    ("dgf", 1e-5): (2.24, 1.90),
    ("chernoff", 1e-1): (6.75, 1.90),
    ("chernoff", 1e-3): (7.17, 1.95),
    ("chernoff", 1e-5): (7.75, 1.95),
}
_LABELS = {"dgf": "DGF", "dgf-flag": "DGF, flagging", "chernoff": "Chernoff"}

Row = dict[str, Any]


def reproduce(
    folder: Path, episodes: float, seed: int, workers: int | None
) -> tuple[list[Row], list[Row]]:
    """Write everything into the folder, and return the rows of results.csv and of table.csv.

    The files are written as each setting finishes, so an interrupt loses only the current one.
    """
    episodes = whole_number("episodes", episodes, MIN_EPISODES, MAX_EPISODES)
    seed_word(seed)
    checked_workers(workers)
    make_folder(folder)
    for name in ("results.csv", "table.csv"):
        check_writable(folder / name)

    results: list[Row] = []
    table: list[Row] = []
    for points in simulate(episodes, seed, workers):
        setting = points[0].setting
        results += [_result_row(point, seed) for point in points]
        write_csv(folder / "results.csv", results)
        if setting == "A":
            table = _table_rows(points)
            write_csv(folder / "table.csv", table)
        figure = over_costs_figure(points[0].problem, _series(points), _bounds(points))
        stem = setting if setting == UNKNOWN_COUNT else f"setting-{setting}"
        for ending in ("pdf", "png"):
            save_figure(figure, folder / f"{stem}.{ending}")
    return results, table


def _result_row(point: Point, seed: int) -> Row:
    problem = point.problem.to_dict()
    if isinstance(problem["num_targets"], list):  # A spreadsheet would read 1-3 as a date.
        problem["num_targets"] = str(problem["num_targets"])
    del problem["prior"], problem["max_steps"]
    return {
        "format_version": FORMAT_VERSION,
        "setting": point.setting,
        "agent": point.agent,
        **problem,
        "seed": seed,
        **dataclasses.asdict(point.report),
        "multiplier": point.multiplier,
        "asymptotic_bound": point.risk_bound,
        "relative_loss": point.relative_loss,
    }


def _table_rows(points: Sequence[Point]) -> list[Row]:
    found = {(point.agent, point.problem.cost): point for point in points}
    return [
        {
            "format_version": FORMAT_VERSION,
            "agent": agent,
            "cost": cost,
            "delay_std": found[agent, cost].report.delay_std,
            "printed_delay_std": std,
            "multiplier": found[agent, cost].multiplier,
            "printed_multiplier": multiplier,
        }
        for (agent, cost), (std, multiplier) in PRINTED.items()
    ]


def _series(points: Sequence[Point]) -> list[Series]:
    return [
        Series(
            _LABELS[agent],
            {point.problem.cost: point.report for point in points if point.agent == agent},
        )
        for agent in dict.fromkeys(point.agent for point in points)
    ]


def _bounds(points: Sequence[Point]) -> dict[float, float]:
    return {point.problem.cost: point.risk_bound for point in points}
