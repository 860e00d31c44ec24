"""The rules of AnomalySearchUnknown-v0 and BestArm-v0, for a batch of episodes.

Every array has a row for each episode. An episode's `key` stands for a table of uniform random
numbers, called levels, which `uniform_at(place_in(key, line, column))` looks up. The n-th
measurement of a cell is the quantile at that cell's line and column n. So all agents meet the same
measurements, in whatever order they probe.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.episodes import ArrayEpisodes, Rows
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.randomness import place_in, uniform_at
from anomaly_gym.unknown.families import LARGEST
from anomaly_gym.unknown.problem import BestArm, UnknownSearch, UnknownTask

if TYPE_CHECKING:
    from anomaly_gym.unknown.pictures import Estimates

MAX_BATCH = 10_000_000
"""The most cells, over all its episodes, that one batch holds."""

_TRUTH = -1  # The line of the levels that decide the true means and the target.


class UnknownEpisodes(ArrayEpisodes):
    """The two tasks differ only in how the means are drawn, which is the problem's `draw_truth`."""

    reset_options = ("targets",)

    problem: UnknownTask

    def __init__(self, problem: UnknownTask, size: int) -> None:
        size = whole_number("num_envs", size, 1, MAX_BATCH // problem.num_cells)
        super().__init__(problem, size, problem.num_probes)
        self.true_means, self.counts, self.totals = (
            np.zeros((size, problem.num_cells)) for _ in range(3)
        )
        self.targets, self.answers, self.delay = (np.zeros(size, np.int64) for _ in range(3))
        self.listed = np.zeros((size, problem.num_probes), np.int64)  # The last action's cells.
        self._observations = np.zeros((size, 2 * problem.num_cells), np.float32)

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        return self.problem.spaces()

    def begin(self, rows: Rows, **forced: Ints) -> None:
        columns = np.arange(self.problem.num_cells + 1)
        levels = uniform_at(place_in(self.keys[rows, None], _TRUTH, columns))
        means, targets = self.problem.draw_truth(levels)
        if "targets" in forced:  # The target changes places with the cell that is asked for.
            each, drawn, targets = np.arange(len(rows)), targets, forced["targets"]
            means[each, drawn], means[each, targets] = means[each, targets], means[each, drawn]
        self.true_means[rows], self.targets[rows] = means, targets
        self.counts[rows] = self.totals[rows] = self._observations[rows] = self.delay[rows] = 0

    def advance(self, actions: Ints) -> Ints:
        problem = self.problem
        self.listed = actions[:, 1:].copy()
        self.probed = self.running & (actions[:, 0] == PROBE)
        self._measure(np.flatnonzero(self.probed))
        self.delay += self.probed

        # A declaration names the first cell listed. Running out of steps is an error.
        self.timed_out |= self.probed & (self.delay >= problem.max_steps)
        ended = np.flatnonzero(self.running & (self.timed_out | ~self.probed))
        self.answers[ended] = self.listed[ended, 0]
        self.rewards = 0.0 - problem.cost * self.probed
        self.rewards[ended] -= np.where(self.is_right(ended), 0, 1)
        return ended

    def _measure(self, rows: Ints) -> None:
        """A cell that is listed twice gets the same value twice, and so is measured once."""
        num_cells, cells = self.problem.num_cells, self.listed.take(rows, axis=0)
        # `array.take(flat)` is `array[rows, cells]`, and several times quicker.
        flat = rows[:, None] * num_cells + cells
        counts = self.counts.take(flat)
        levels = uniform_at(place_in(self.keys[rows, None], cells, counts))
        values = self.problem.family.measure(self.true_means.take(flat), levels)
        self.measurements = np.zeros_like(self.measurements)
        self.measurements[rows] = values

        counts, totals = counts + 1, self.totals.take(flat) + values
        self.counts.put(flat, counts)
        self.totals.put(flat, totals)
        of_counts = rows[:, None] * (2 * num_cells) + cells  # The means follow M places later.
        self._observations.put(of_counts, counts)
        self._observations.put(of_counts + num_cells, np.minimum(totals / counts, LARGEST))

    def is_right(self, rows: Rows) -> Any:
        return (self.answers[rows] == self.targets[rows]) & ~self.timed_out[rows]

    def observe(self) -> Observations:
        return self._observations.copy()

    def facts(self, rows: Rows) -> dict[str, Any]:
        return {
            "is_success": self.is_right(rows),
            "targets": self.targets[rows, None],
            "delay": self.delay[rows],
            "means": self.true_means[rows],
        }

    def scene(self, row: int) -> "Estimates":
        from anomaly_gym.unknown.pictures import Estimates

        return Estimates.of(self, row)

    def describe_actions(self) -> str:
        problem = self.problem
        return (
            f"PROBE ({PROBE}) or DECLARE ({DECLARE}), and then {problem.num_probes:,} of the "
            f"{problem.cell_noun}s from 0 to {problem.num_cells - 1:,}"
        )

    def checked_option(self, name: str, value: Any) -> Ints:
        return self.one_target(value, self.problem.cell_noun, self.problem.num_cells)


class UnknownSearchEpisodes(UnknownEpisodes):
    task_class = UnknownSearch


class BestArmEpisodes(UnknownEpisodes):
    task_class = BestArm
