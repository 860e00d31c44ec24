"""The rules of AnomalySearchUnknown-v0 and BestArm-v0, for a batch of episodes."""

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

_TRUTH = -1  # Its part of an episode's random numbers. Each cell has the part of its own number.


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
        places = place_in(self.keys[rows, None], _TRUTH, np.arange(self.problem.num_cells + 1))
        means, targets = self.problem.draw_truth(uniform_at(places))
        if "targets" in forced:  # The target changes places with the cell that is asked for.
            drawn, wanted = (
                (np.arange(len(rows)), targets),
                (np.arange(len(rows)), forced["targets"]),
            )
            means[drawn], means[wanted], targets = means[wanted], means[drawn], forced["targets"]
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
        self.rewards[ended] -= ~self.is_right(ended)
        return ended

    def _measure(self, rows: Ints) -> None:
        """A cell that is listed twice gets the same value twice, and so is measured once."""
        num_cells, cells = self.problem.num_cells, self.listed.take(rows, axis=0)
        places = rows[:, None] * num_cells + cells  # In the arrays read row by row, which is quick.
        counts = self.counts.take(places)
        levels = uniform_at(place_in(self.keys[rows, None], cells, counts))
        values = self.problem.family.measure(self.true_means.take(places), levels)
        self.measurements = np.zeros_like(self.measurements)
        self.measurements[rows] = values

        counts, totals = counts + 1, self.totals.take(places) + values
        self.counts.put(places, counts)
        self.totals.put(places, totals)
        places += rows[:, None] * num_cells  # An observation is twice as long.
        self._observations.put(places, counts)
        self._observations.put(places + num_cells, np.minimum(totals / counts, LARGEST))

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
