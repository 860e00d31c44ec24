"""The scored environments of one problem or of many, side by side, as SB3's `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_agents.learned.rewards import compressed
from anomaly_agents.learned.scorer_policy import reward_unit
from anomaly_gym import Problem
from anomaly_gym.search.views.engines import ScoredEngine
from anomaly_gym.search.views.scored import DESCRIPTION_WIDTH, FIRST_CELL, SIZE, num_listed
from anomaly_gym.search.views.scored_features import BOUND, CELL_WIDTH, SEARCHING
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    from stable_baselines3.common.vec_env import VecEnv


class Stream(VecEnv):
    """Each problem has `lanes` environments, padded with zeros to list `listed` cells.

    Rewards are scaled, and rid of most of their luck. A probe that happens to raise its cell's
    posterior spares the search of the others, and is charged for that. The posterior is a
    martingale, so the charge is 0 on average for every action, and the best policy does not change.
    """

    def __init__(self, problems: Sequence[Problem], lanes: int, listed: int, seed: int) -> None:
        self._lanes, self._seeds_of_engines = lanes, np.random.default_rng(seed)
        sees = spaces.Box(-BOUND, BOUND, (FIRST_CELL + CELL_WIDTH * listed,), np.float32)
        super().__init__(len(problems) * lanes, sees, spaces.Box(-1, 1, (1 + listed,), np.float32))
        self._observations = np.zeros((self.num_envs, *sees.shape), np.float32)
        self._engines: dict[int, tuple[ScoredEngine, int]] = {}
        self._infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self._actions: Any = None
        for place, problem in enumerate(problems):
            self.replace(place, problem)

    def replace(self, place: int, problem: Problem) -> None:
        """Give up the episodes of one problem, and begin those of another."""
        engine, lanes = ScoredEngine(problem, self._lanes), np.arange(self._lanes)
        engine.seed(lanes, self._seeds_of_engines.integers(2**63, size=len(lanes), dtype=np.uint64))
        engine.start(lanes)
        self._engines[place] = engine, num_listed(problem)
        own = self._observations[self._rows(place)]
        own[:] = 0
        own[:, : engine.now.features.shape[1]] = engine.now.features

    def rough_risk(self, place: int) -> float:
        """That of a problem, over c."""
        return float(np.exp(BOUND * self._observations[place * self._lanes, SIZE]))

    def _rows(self, place: int) -> slice:
        return slice(place * self._lanes, (place + 1) * self._lanes)

    def reset(self) -> Observations:
        """The episodes under way go on."""
        return self._observations.copy()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        costs, luck = np.zeros((2, self.num_envs))
        dones, sizes = np.zeros(self.num_envs, np.bool_), self._observations[:, SIZE].astype(float)
        searching = np.expm1(BOUND * self._observations[:, DESCRIPTION_WIDTH + SEARCHING])
        for place, (engine, listed) in self._engines.items():
            rows, before = self._rows(place), engine.now.chances
            actions = engine.checked_actions(self._actions[rows, : 1 + listed])
            ended = engine.step(actions)
            costs[rows] = -engine.payoffs()
            if not engine.problem.onset_rate:  # There the posterior drifts.
                _gains(actions, before, engine.now.chances, luck[rows])
            if len(ended):
                dones[rows][ended] = True
                engine.start(ended)
            self._observations[rows, : engine.now.features.shape[1]] = engine.now.features
        typical = np.exp(BOUND * sizes)
        costs = typical * compressed(costs / typical) + luck * np.minimum(searching, typical)
        return self.reset(), (-costs / reward_unit(sizes)).astype(np.float32), dones, self._infos

    def close(self) -> None:
        self._engines.clear()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(attr_name)

    def env_method(self, method_name: str, *args: Any, **keywords: Any) -> list[Any]:
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


@kernel
def _gains(actions: Ints, before: Floats, after: Floats, out: Floats) -> None:
    """What the probed cells' posterior has gained. A declaration changes none."""
    for lane in range(len(actions)):
        for cell in actions[lane, 1:]:
            out[lane] += after[lane, cell] - before[lane, cell]
