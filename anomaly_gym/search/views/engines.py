"""The engine through a view: the same rules, with other observations, actions and rewards."""

from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.search.engine import Engine, first_observation
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.views.ranked import Ranked, RankedView
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import shown

View = RankedView | ScoredView


class RankedEngine(Engine):
    """`now` is what the view makes of every lane."""

    view_class: type[View] = RankedView

    def __init__(self, problem: Problem, lanes: int, **options: Any) -> None:
        super().__init__(problem, lanes, **options)
        self._view = self.view_class(problem)
        self._at_start = self._view.rank(first_observation(problem)[None])
        self.now = Ranked._make(np.repeat(part, self.num_lanes, axis=0) for part in self._at_start)
        self._payoffs = np.zeros(self.num_lanes)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self._view.observation_space(), self._view.action_space()

    def start(
        self, lanes: Ints | Indices, targets: Ints | None = None, onsets: Ints | None = None
    ) -> None:
        super().start(lanes, targets, onsets)
        part: Any
        for part, first in zip(self.now, self._at_start, strict=True):
            part[lanes] = first

    def checked_actions(self, given: Any) -> Ints:
        try:
            choices = np.asarray(given)
        except (TypeError, ValueError):
            raise self._view.action_error(f"{shown(given)} is not an array of numbers") from None
        choices = choices if self._batched else self._view.lone_action(choices)
        return self._view.plain_actions(self.now.cells, choices, self.episodes["running"].copy())

    def step(self, actions: Ints) -> Indices:
        problem, costs = self.problem, self.now.begun
        before = self.episodes["switches"].copy() if problem.switch_cost else 0
        ended = super().step(actions)
        if problem.switch_cost:
            costs = costs + problem.switch_cost / problem.cost * (
                self.episodes["switches"] - before
            )
        self.now = self._view.rank(self.observations)
        self._payoffs = np.where(self.probed, -costs, 0.0)
        self._payoffs[ended] -= self.now.error[ended] / self.problem.cost
        return ended

    def observe(self) -> Observations:
        return (self.now.features if self._batched else self.now.features[0]).copy()

    def payoffs(self) -> Floats:
        """In units of c: a probe's expected cost, and the posterior error at any ending."""
        return self._payoffs


class ScoredEngine(RankedEngine):
    view_class = ScoredView
