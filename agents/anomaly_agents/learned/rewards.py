"""Rewards in units of a typical return, so that one recipe serves every problem."""

from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_KNEE = 2.0


def compressed(costs: Floats) -> Floats:
    """Past twice the typical return, which is 1, a cost grows only as its logarithm.

    Where an error is charged by its probability, a stop at the start costs nearly 1 / c, which
    would swamp the fine differences near the end. Compressed, it is still worse than going on.
    """
    bent: Floats = _KNEE * (1 + np.log(np.maximum(costs / _KNEE, 1)))
    return np.minimum(costs, bent)


class ScaledRewards(VecEnvWrapper):
    """On the plain environment the cost of an error is a random draw, and must keep its size."""

    def __init__(self, envs: VecEnv, typical_cost: float, compress: bool) -> None:
        super().__init__(envs)
        self._typical_cost, self._compress = typical_cost, compress

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = -rewards.astype(np.float64) / self._typical_cost
        if self._compress:
            costs = compressed(costs)
        # The cap keeps squared errors within float32.
        return observations, -np.minimum(costs, 1e12).astype(np.float32), dones, infos
