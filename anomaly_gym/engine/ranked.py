"""The ranked view of the engine: the same rules, with other observations, actions and rewards."""

from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.engine.batch import Engine, first_observation
from anomaly_gym.engine.ranked_view import Ranked, RankedView
from anomaly_gym.problem import Problem
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import shown


class RankedEngine(Engine):
    def __init__(self, problem: Problem, lanes: int, **options: Any) -> None:
        super().__init__(problem, lanes, **options)
        self._view = RankedView(problem)
        self._at_start = self._view.rank(first_observation(problem)[None])
        self._now = Ranked._make(np.repeat(part, self.num_lanes, axis=0) for part in self._at_start)
        self._payoffs = np.zeros(self.num_lanes)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self._view.observation_space(), self._view.action_space()

    def start(
        self, lanes: Ints | Indices, targets: Ints | None = None, onsets: Ints | None = None
    ) -> None:
        super().start(lanes, targets, onsets)
        now, first = self._now, self._at_start
        now.cells[lanes], now.features[lanes], now.begun[lanes] = (
            first.cells,
            first.features,
            first.begun,
        )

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
        problem, costs = self.problem, self._now.begun
        before = self.episodes["switches"].copy() if problem.switch_cost else 0
        ended = super().step(actions)
        if problem.switch_cost:
            costs = costs + problem.switch_cost / problem.cost * (
                self.episodes["switches"] - before
            )
        self._now = self._view.rank(self.observations)
        self._payoffs = np.where(self.last.probed, -costs, 0.0)
        self._payoffs[ended] -= self._now.error[ended] / self.problem.cost
        return ended

    def observe(self) -> Observations:
        return self._shaped(self._now.features)

    def payoffs(self) -> Floats:
        """In units of c: a probe's expected cost, and the posterior error at any ending."""
        return self._payoffs
