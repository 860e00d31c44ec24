"""The engine through a view: the same rules, with other observations, actions and rewards.

The rewards here are in units of c, and a stop pays the posterior probability of an error. That has
the same mean as the plain 0 or 1, with far less noise.
"""

import functools
from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.constants import RAW_LIMIT
from anomaly_gym.episodes import Rows
from anomaly_gym.search import spaces
from anomaly_gym.search.beliefs.posterior import Weigh, Weights
from anomaly_gym.search.engine import Engine, first_observation
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.search.views.ranked import Ranked, RankedView
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations, Records, unsigned
from anomaly_gym.support.checks import shown
from anomaly_gym.support.compiled import Kernel, step_kernel

View = RankedView | ScoredView


class RankedEngine(Engine):
    """Episodes of AnomalySearchRanked-v0. `now` is what the view makes of every row."""

    view_class: type[View] = RankedView
    pays_posterior_error = True

    def __init__(self, problem: Problem, size: int, **options: Any) -> None:
        super().__init__(problem, size, **options)
        self._view = self.view_class(problem)
        self._at_start = self._view.rank(first_observation(problem)[None])
        self.now = Ranked._make(np.repeat(part, self.size, axis=0) for part in self._at_start)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self._view.observation_space(), self._view.action_space()

    def start(self, rows: Rows, **forced: Ints) -> None:
        super().start(rows, **forced)
        part: Any
        for part, first in zip(self.now, self._at_start, strict=True):
            part[rows] = first

    def checked_actions(self, given: Any, is_lone: bool = False) -> Ints:
        """They are returned as the plain environment's actions."""
        try:
            choices = np.asarray(given)
        except (TypeError, ValueError):
            raise self._view.action_error(f"{shown(given)} is not an array of numbers") from None
        if is_lone:
            choices = self._view.lone_action(choices)
        return self._view.plain_actions(self.now.cells, choices, self.running.copy())

    def step(self, actions: Ints) -> Indices:
        problem = self.problem
        costs = self.now.begun  # A probe costs 1, or the probability that the onset has come.
        switches_before = self.episodes["switches"].copy() if problem.switch_cost else 0
        ended = super().step(actions)
        if problem.switch_cost:
            switches = self.episodes["switches"] - switches_before
            costs = costs + problem.switch_cost / problem.cost * switches
        self.now = self._view.rank(self.observations)
        self.rewards = np.where(self.probed, -costs, 0.0)
        self.rewards[ended] -= self.now.error[ended] / problem.cost
        return ended

    def observe(self) -> Observations:
        return self.now.features.copy()


class ScoredEngine(RankedEngine):
    """Episodes of AnomalySearchScored-v0."""

    view_class = ScoredView


class RawEngine(Engine):
    """Episodes of AnomalySearchRaw-v0, which shows nothing but the last measurements."""

    pays_posterior_error = True

    def __init__(self, problem: Problem, size: int, **options: Any) -> None:
        super().__init__(problem, size, **options)
        kinds = kinds_of(problem)
        self._moments = np.array([f._moments() for f, _ in kinds.pairs])[kinds.of_cell]

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return spaces.raw_observation_space(self.problem), spaces.action_space(self.problem)

    def observe(self) -> Observations:
        observations = np.zeros((self.size, 2 * self.problem.num_cells), np.float32)
        probes = self.probed, self.actions, self.measurements
        _show_measurements.again(self.episodes, *probes, self._moments, observations)
        return observations

    def step(self, actions: Ints) -> Indices:
        ended = super().step(actions)
        self.call_pay(len(ended))
        return ended

    @functools.cached_property
    def call_pay(self) -> functools.partial[None]:
        weigh, weights, errors = self.weighing
        arrays = self.episodes, self.cells, self.state.ended, errors, self.rewards
        return _paying(weigh).bind(weights, self.problem.cost, *arrays, then=(0,))


@step_kernel
def _show_measurements(
    episodes: Records,
    probed: Bools,
    actions: Ints,
    measurements: Floats,
    moments: Floats,
    observations: Observations,
) -> None:
    """Each value is standardised by the mean and the deviation of its cell's f."""
    for slot in range(measurements.shape[1]):
        for row in range(len(probed)):
            value, has_restarted = measurements[row, slot], episodes[row].steps == 0
            if probed[row] and not has_restarted and not np.isnan(value):
                cell = unsigned(actions[row, 1 + slot])
                standardised = (value - moments[cell, 0]) / moments[cell, 1]
                observations[row, cell] = min(max(standardised, -RAW_LIMIT), RAW_LIMIT)
                observations[row, len(moments) + cell] = 1.0


@functools.cache
def _paying(weigh: Weigh) -> Kernel[..., None]:
    @step_kernel
    def pay(
        weights: Weights,
        cost: float,
        episodes: Records,
        cells: Records,
        ended: Indices,
        errors: Floats,
        rewards: Floats,
        num_ended: int,
    ) -> None:
        """Put a declaration's posterior error in the place of its 0 or 1, and divide by c."""
        weigh(weights, cells["llr_sum"], cells["flagged"], ended[:num_ended], errors)
        for index in range(num_ended):
            row = ended[index]
            if not episodes[row].timed_out:
                rewards[row] = rewards[row] + episodes[row].wrong - errors[index]
        for row in range(len(rewards)):
            rewards[row] /= cost

    return pay
