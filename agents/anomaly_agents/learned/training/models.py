"""Stable-Baselines3's side of training: building a model, and taking its weights out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_agents.learned.agent_file import ENV_IDS
from anomaly_agents.learned.network import Weights
from anomaly_gym import Problem
from anomaly_gym.sb3 import make_vec_env
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch
    from stable_baselines3 import A2C, DQN, PPO
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}
_KNEE = 2.0  # In typical returns.


def build_model(
    problem: Problem,
    algo: str,
    env: str,
    hyperparameters: Mapping[str, Any],
    typical_risk: float,
    seed: int,
) -> BaseAlgorithm:
    """A model with random weights, on its own environments."""
    keywords = dict(hyperparameters)
    envs = make_vec_env(ENV_IDS[env], keywords.pop("n_envs"), problem=problem, render_mode=None)
    ranked = env == "ranked"
    envs = ScaledRewards(envs, typical_risk / problem.cost if ranked else typical_risk, ranked)
    first_rate = keywords.pop("learning_rate")
    try:
        model: BaseAlgorithm = _CLASSES[algo](
            "MlpPolicy",
            envs,
            learning_rate=lambda remaining: first_rate * max(remaining, 0.0),
            policy_kwargs={"net_arch": list(keywords.pop("net_arch"))},
            seed=seed % 2**32,
            device="cpu",  # Networks this small run slower on a GPU.
            **keywords,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"{algo} refuses these hyperparameters: {error}") from None
    envs.seed(seed)
    return model


class ScaledRewards(VecEnvWrapper):
    """Rewards in units of a typical return, so that one recipe serves every problem.

    On the ranked environment, a stop at the start costs nearly 1 / c, which would swamp the fine
    differences near the end. A cost past twice the typical return is therefore compressed to its
    logarithm. Such a stop remains worse than searching on, so the best policy does not change.
    On the plain one the cost of an error is a random draw, and must keep its size.
    """

    def __init__(self, envs: VecEnv, typical_cost: float, compress: bool) -> None:
        super().__init__(envs)
        self._typical_cost, self._compress = typical_cost, compress

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = -rewards.astype(np.float64) / self._typical_cost
        if self._compress:
            costs = np.minimum(costs, _KNEE * (1 + np.log(np.maximum(costs / _KNEE, 1))))
        # The cap keeps squared errors within float32.
        return observations, -np.minimum(costs, 1e12).astype(np.float32), dones, infos


def export_policy(model: BaseAlgorithm) -> tuple[str, list[str], dict[str, Weights]]:
    """The activation, the names of the acting layers, and a copy of all the weights."""
    weights = {name: value.numpy().copy() for name, value in model.policy.state_dict().items()}
    by_value = isinstance(model, DQN)
    acting = ("q_net.",) if by_value else ("mlp_extractor.policy_net.", "action_net.")
    layers = [
        name.removesuffix(".weight")
        for name in weights
        if name.startswith(acting) and name.endswith(".weight")
    ]
    return "relu" if by_value else "tanh", layers, weights


def import_policy(model: BaseAlgorithm, weights: Mapping[str, Weights]) -> None:
    try:
        model.policy.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise InputError(f"the saved weights do not fit the network: {error}") from None
