"""The points to simulate, and their figures."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from anomaly_agents.registry import make
from anomaly_gym import SUITE, Problem, Report, theory
from anomaly_gym.evaluation.blocks import Blocks
from anomaly_gym.evaluation.players import Players
from anomaly_gym.evaluation.tally import Tally
from anomaly_gym.support.progress import show_progress

COSTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)

# The paper simulates no unknown count. This has setting B's measurements, and the fewest cells
# that meet the paper's condition for up to three targets.
UNKNOWN_COUNT = "unknown-count"
SETTINGS = {
    **{letter: SUITE[f"{letter}-1e-3"] for letter in "ABC"},
    UNKNOWN_COUNT: Problem(12, 1, (1, 3), f="exponential(2)", g="exponential(10)"),
}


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
    total, setting = episodes * 2 * len(COSTS) * len(SETTINGS), ""
    with (
        Players(workers) as players,
        show_progress("episodes", total, lambda: players.done, True, lambda: setting),
    ):
        for setting, base in SETTINGS.items():
            problems = [dataclasses.replace(base, cost=cost) for cost in COSTS]
            yield [
                point
                for problem in problems
                for point in _points(players, setting, problem, episodes, seed)
            ]


def _points(
    players: Players, setting: str, problem: Problem, episodes: int, seed: int
) -> Iterator[Point]:
    names = ("dgf-flag" if setting == UNKNOWN_COUNT else "dgf", "chernoff")
    agents = {name: make(name, problem) for name in names}
    tallies = {name: Tally() for name in names}
    delays: dict[str, Counter[int]] = {name: Counter() for name in names}
    for outcomes in players.play_in_order(agents, Blocks(problem, episodes, seed)):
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
