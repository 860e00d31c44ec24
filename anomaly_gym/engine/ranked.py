"""The ranked view of the engine: the same rules, with other observations, actions and rewards."""

from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.ranked_view import Ranked, RankedView
from anomaly_gym.problem import Problem
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import shown


class RankedEngine(Engine):
    def __init__(self, problem: Problem, lanes: int, **options: Any) -> None:
        super().__init__(problem, lanes, **options)
        self._view = RankedView(problem)
        self._at_start = self._view.rank(np.zeros((1, problem.num_cells), np.float32))
        self._now = Ranked._make(np.repeat(part, self.num_lanes, axis=0) for part in self._at_start)
        self._payoffs = np.zeros(self.num_lanes)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self._view.observation_space(), self._view.action_space()

    def start(self, lanes: Ints | Indices, targets: Ints | None = None) -> None:
        super().start(lanes, targets)
        self._now.cells[lanes] = self._at_start.cells
        self._now.features[lanes] = self._at_start.features

    def checked_actions(self, given: Any) -> Ints:
        try:
            choices = np.asarray(given)
        except (TypeError, ValueError):
            raise self._view.action_error(f"{shown(given)} is not an array of integers") from None
        if not self._batched:
            if choices.size != 1 or choices.dtype.kind not in "iu":
                raise self._view.action_error(f"expected one integer, got {shown(given)}")
            choices = choices.reshape(1)
        return self._view.plain_actions(self._now.cells, choices, self.episodes["running"].copy())

    def step(self, actions: Ints) -> Indices:
        ended = super().step(actions)
        self._now = self._view.rank(self.observations)
        self._payoffs = np.where(self.last.probed, -1.0, 0.0)
        self._payoffs[ended] -= self._now.error[ended] / self.problem.cost
        return ended

    def observe(self) -> Observations:
        return self._shaped(self._now.features)

    def payoffs(self) -> Floats:
        """In units of c: -1 for a probe, and minus the posterior error over c at any ending."""
        return self._payoffs
