"""The numerical results of Cohen and Zhao's paper, simulated again.

`reproduce` plays DGF and Chernoff's test in each of the paper's settings, at each cost. It writes
all the numbers, the paper's table, and the paper's pair of charts for each setting.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from anomaly_agents.tasks import make
from anomaly_gym import SUITE, Problem, Report, theory
from anomaly_gym.episodes import MAX_EPISODES
from anomaly_gym.evaluation.blocks import Blocks, ThreadPool, checked_workers
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.figure_files import save_figure
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.files import check_writable, make_folder, write_csv
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import seed_word

FORMAT_VERSION = 1
MIN_EPISODES = 100

COSTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)

# The paper simulates no unknown count. This has setting B's measurements, and the fewest cells
# that meet the paper's condition for up to three targets.
UNKNOWN_COUNT = "unknown-count"
SETTINGS = {
    **{letter: SUITE[f"{letter}-1e-3"] for letter in "ABC"},
    UNKNOWN_COUNT: Problem(12, 1, (1, 3), f="exponential(2)", g="exponential(10)"),
}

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
_STYLES = ((palette.BLUE, "o"), (palette.VERMILION, "s"))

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
        figure = _over_costs_figure(points[0].problem, _series(points), _bounds(points))
        stem = setting if setting == UNKNOWN_COUNT else f"setting-{setting}"
        for ending in ("pdf", "png"):
            save_figure(figure, folder / f"{stem}.{ending}")
    return results, table


@dataclass(frozen=True)
class Point:
    """One agent at one cost.

    Attributes:
        multiplier: The least r such that 95% of delays are within r deviations of the mean.
    """

    setting: str
    agent: str
    problem: Problem
    report: Report
    multiplier: float

    @property
    def risk_bound(self) -> float:
        return theory.asymptotic_bound(self.problem)

    @property
    def relative_loss(self) -> float:
        return self.report.risk / self.risk_bound - 1


def simulate(episodes: int, seed: int, workers: int | None) -> Iterator[list[Point]]:
    """The points of each setting in turn. Both agents play the same episodes."""
    total = episodes * 2 * len(COSTS) * len(SETTINGS)
    setting = ""
    with (
        ThreadPool(workers) as pool,
        show_progress("episodes", total, lambda: pool.done, True, lambda: setting),
    ):
        for setting, base in SETTINGS.items():
            problems = [dataclasses.replace(base, cost=cost) for cost in COSTS]
            yield [
                point
                for problem in problems
                for point in _points(pool, setting, problem, episodes, seed)
            ]


def _points(
    pool: ThreadPool, setting: str, problem: Problem, episodes: int, seed: int
) -> Iterator[Point]:
    names = ("dgf-flag" if setting == UNKNOWN_COUNT else "dgf", "chernoff")
    agents = {name: make(name, problem) for name in names}
    tallies = {name: Tally() for name in names}
    delays: dict[str, Counter[int]] = {name: Counter() for name in names}
    for outcomes in pool.play_in_order(agents, Blocks(problem, episodes, seed)):
        for name in names:
            tallies[name].merge(Tally.of(outcomes[name], outcomes[names[0]]))
            delays[name].update(dict(enumerate(np.bincount(outcomes[name]["delay"]).tolist())))
    for name in names:
        report = tallies[name].comparison(has_onset=False).report
        yield Point(setting, name, problem, report, multiplier(delays[name], report))


def multiplier(delays: Counter[int], report: Report) -> float:
    """The least r for which the mean plus or minus r deviations holds 95% of these delays."""
    covered = 0
    for delay in sorted(delays, key=lambda delay: abs(delay - report.delay)):
        covered += delays[delay]
        if 100 * covered >= 95 * report.episodes:
            break
    return abs(delay - report.delay) / report.delay_std if report.delay_std else 0.0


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


class _Series(NamedTuple):
    label: str
    reports: Mapping[float, Report]  # By cost.


def _series(points: Sequence[Point]) -> list[_Series]:
    return [
        _Series(
            _LABELS[agent],
            {point.problem.cost: point.report for point in points if point.agent == agent},
        )
        for agent in dict.fromkeys(point.agent for point in points)
    ]


def _bounds(points: Sequence[Point]) -> dict[float, float]:
    return {point.problem.cost: point.risk_bound for point in points}


def _over_costs_figure(
    problem: Problem, series: Sequence[_Series], bounds: Mapping[float, float]
) -> Figure:
    """The mean delay, and the relative loss, against the cost. Bars are 95% intervals.

    `bounds` holds the asymptotic bound on the risk at each cost.
    """
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    delay_axes, loss_axes = figure.subplots(1, 2)
    costs = list(bounds)
    handles = []
    for (label, by_cost), (colour, marker) in zip(series, _STYLES, strict=True):
        reports = [by_cost[cost] for cost in costs]
        style = {"color": colour, "marker": marker, "markersize": 4.5}
        delays = [report.delay for report in reports]
        losses = [by_cost[cost].risk / bounds[cost] - 1 for cost in costs]
        handles += delay_axes.plot(costs, delays, label=label, **style)
        loss_axes.plot(costs, losses, **style)
        for axes, values, errors in (
            (delay_axes, delays, [report.delay_se for report in reports]),
            (loss_axes, losses, [by_cost[cost].risk_se / bounds[cost] for cost in costs]),
        ):
            axes.errorbar(costs, values, [1.96 * se for se in errors], fmt="none", color=colour)
        if any(report.duration > report.delay for report in reports):
            durations = [report.duration for report in reports]
            handles += delay_axes.plot(
                costs, durations, ":", label=f"{label}: time of the stop", mfc="white", **style
            )
    least_delays = [bounds[cost] / cost for cost in costs]
    handles += delay_axes.plot(
        costs, least_delays, "--", color=palette.INK, label="asymptotic lower bound"
    )

    delay_axes.set_ylabel("mean detection delay")
    loss_axes.set_ylabel(r"relative loss, $(R - R_{\rm LB})\,/\,R_{\rm LB}$")
    for axes in (delay_axes, loss_axes):
        axes.set(xscale="log", xlabel="cost of a time step, $c$", ylim=(0, None))
        axes.grid(color="#E4E6E8", linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
    count = problem.num_targets
    targets = f"$L = {count}$" if isinstance(count, int) else f"{count[0]} to {count[1]} targets"
    figure.suptitle(
        f"$M = {problem.num_cells}$, $K = {problem.num_probes}$, {targets}, "
        f"$f$ = {problem.f}, $g$ = {problem.g}",
        fontsize=11,
    )
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
