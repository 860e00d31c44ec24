"""The engine with nothing but the last measurements to see."""

import functools
from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.constants import RAW_LIMIT
from anomaly_gym.search import spaces
from anomaly_gym.search.beliefs.posterior import Weigh, Weights, weighing
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.search.sensors import VALUE
from anomaly_gym.support.arrays import Floats, Indices, Observations, Records
from anomaly_gym.support.compiled import Kernel, kernel


class RawEngine(Engine):
    def __init__(self, problem: Problem, lanes: int, **options: Any) -> None:
        super().__init__(problem, lanes, **options)
        kinds = kinds_of(problem)
        self._moments = np.array([f._moments() for f, _ in kinds.pairs])[kinds.of_cell]
        self._seen = np.zeros((self.num_lanes, 2 * problem.num_cells), np.float32)
        self._payoffs = np.zeros(self.num_lanes)

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return spaces.raw_observation_space(self.problem), spaces.action_space(self.problem)

    def observe(self) -> Observations:
        self._show(self.num_probing)
        return (self._seen if self._batched else self._seen[0]).copy()

    def step(self, actions: Any) -> Indices:
        ended = super().step(actions)
        self._pay(len(ended))
        return ended

    def payoffs(self) -> Floats:
        return self._payoffs

    @functools.cached_property
    def _show(self) -> functools.partial[None]:
        probes = self.probing, self.spots, self.readings
        return show.bind(
            self.settings, self.episodes, *probes, self._moments, self._seen, then=(0,)
        )

    @functools.cached_property
    def _pay(self) -> functools.partial[None]:
        (weigh, weights), errors = weighing(self.problem, self.num_lanes), np.empty(self.num_lanes)
        state = self.settings, self.episodes, self.cells, self.ended, self.rewards
        return _paying(weigh).bind(*state, weights, errors, self._payoffs, then=(0,))


@kernel
def show(
    settings: Records,
    episodes: Records,
    probing: Indices,
    spots: Indices,
    readings: Floats,
    moments: Floats,
    seen: Observations,
    num_probing: int,
) -> None:
    rules, entries = settings[0], seen.reshape(-1)
    for entry in range(len(entries)):
        entries[entry] = 0.0
    for slot in range(rules.num_probes):
        for index in range(num_probing):
            lane, own = probing[index], np.uint64(slot * num_probing + index)
            cell, value = np.uint32(spots[own] - lane * rules.num_cells), readings[VALUE, own]
            has_restarted = episodes[lane].steps == 0
            if not (has_restarted or np.isnan(value)):
                standardised = (value - moments[cell, 0]) / moments[cell, 1]
                seen[lane, cell] = min(max(standardised, -RAW_LIMIT), RAW_LIMIT)
                seen[lane, rules.num_cells + cell] = 1.0


@functools.cache
def _paying(weigh: Weigh) -> Kernel[..., None]:
    @kernel
    def pay(
        settings: Records,
        episodes: Records,
        cells: Records,
        ended: Indices,
        rewards: Floats,
        weights: Weights,
        errors: Floats,
        payoffs: Floats,
        num_ended: int,
    ) -> None:
        """In units of c, with a declaration's posterior error in the place of its 0 or 1."""
        cost = settings[0].cost
        for lane in range(len(rewards)):
            payoffs[lane] = rewards[lane] / cost
        weigh(weights, cells["llr_sum"], cells["flagged"], ended[:num_ended], errors)
        for index in range(num_ended):
            lane = ended[index]
            if not episodes[lane].timed_out:
                payoffs[lane] = (rewards[lane] + episodes[lane].wrong - errors[index]) / cost

    return pay
