"""Stable-Baselines3's side of training: building a model, and taking its weights out."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.learned.agent_file import ENV_IDS
from anomaly_agents.learned.deadline import Deadline
from anomaly_agents.learned.hypotheses import Weigher
from anomaly_agents.learned.network import Weights
from anomaly_agents.learned.rewards import ScaledRewards
from anomaly_agents.learned.scorer import LAYERS
from anomaly_agents.learned.scorer_policy import ScorerPolicy
from anomaly_agents.learned.stream import Stream
from anomaly_agents.learned.weigher_policy import Features, WeigherPolicy
from anomaly_gym import Problem
from anomaly_gym.constants import TEST_ID
from anomaly_gym.sb3 import make_vec_env
from anomaly_gym.search.views.scored import num_listed
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch
    from stable_baselines3 import A2C, DQN, PPO
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}


class _DeclaringInTime(VecEnvWrapper):
    """The last action of an episode is the likeliest answer, as the trained agent's will be."""

    def __init__(self, envs: VecEnv, problem: AnyProblem) -> None:
        super().__init__(envs)
        self._deadline = Deadline(problem, problem.max_steps)

    def reset(self) -> Any:
        self._observations = np.asarray(self.venv.reset())
        self._clock = np.zeros(self.num_envs, np.int64)
        return self._observations

    def step_async(self, actions: Any) -> None:
        actions = np.array(actions)  # The model learns from the actions that it chose.
        self._deadline.enforce(self._clock, self._observations, actions)
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._observations = np.asarray(observations)
        self._clock = np.where(dones, 0, self._clock + 1)
        return observations, rewards, dones, infos


def experiments(weigher: Weigher, count: int, typical_risk: float) -> VecEnv:
    test = weigher.test
    envs: VecEnv = make_vec_env(
        TEST_ID, count, problem=test, expected_rewards=True, render_mode=None
    )
    if test.has_deadline:
        envs = _DeclaringInTime(envs, test)
    return Features(ScaledRewards(envs, typical_risk / test.cost, True), weigher)


def environments(problem: Problem, env: str, count: int, typical_risk: float, seed: int) -> VecEnv:
    if problem.has_deadline and env != "plain":
        # These declare at a truncation, which for the trained agent takes an action of its own.
        problem = dataclasses.replace(problem, max_steps=max(problem.max_steps - 1, 1))
    if env == "scored":
        return Stream([problem], count, num_listed(problem), seed)
    envs: VecEnv = make_vec_env(ENV_IDS[env], count, problem=problem, render_mode=None)
    if env == "ranked":
        return ScaledRewards(envs, typical_risk / problem.cost, compress=True)
    if problem.has_deadline:
        envs = _DeclaringInTime(envs, problem)
    return ScaledRewards(envs, typical_risk, compress=False)


def build_model(
    envs: VecEnv, algo: str, hyperparameters: Mapping[str, Any], seed: int
) -> BaseAlgorithm:
    """A model that has learned nothing yet."""
    keywords = {name: value for name, value in hyperparameters.items() if name != "n_envs"}
    first_rate = keywords.pop("learning_rate")
    policy: Any = ScorerPolicy if isinstance(envs, Stream) else "MlpPolicy"
    shape: dict[str, Any] = {"net_arch": list(keywords.pop("net_arch", []))}
    if isinstance(envs, Features):
        policy, shape["weigher"] = WeigherPolicy, envs.weigher
    try:
        model: BaseAlgorithm = _CLASSES[algo](
            policy,
            envs,
            learning_rate=lambda remaining: first_rate * max(remaining, 0.0),
            policy_kwargs=shape,
            seed=seed % 2**32,
            device="cpu",  # Networks this small run slower on a GPU.
            **keywords,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(f"{algo} refuses these hyperparameters: {error}") from None
    envs.seed(seed)
    return model


def fade_exploration(model: Any, hyperparameters: Mapping[str, Any], steps: int) -> None:
    """SB3 has no schedule for it. It is for the start of a rollout."""
    done = model.num_timesteps / steps
    if "ent_coef" in hyperparameters:
        model.ent_coef = hyperparameters["ent_coef"] * (1 - done) ** 2
    # The agent will always take its best action, so chance must not get it out of a rut.
    rollout = model.n_envs * hyperparameters.get("n_steps", 1)
    if isinstance(model.policy, ScorerPolicy) and model.num_timesteps % rollout == 0:
        model.policy.sharpness = ScorerPolicy.sharpness / (1 - 0.75 * done**2)


def export_policy(model: BaseAlgorithm) -> tuple[str, list[str], dict[str, Weights]]:
    """The activation, the names of the acting layers, and a copy of all the weights."""
    weights = {name: value.numpy().copy() for name, value in model.policy.state_dict().items()}
    if isinstance(model.policy, ScorerPolicy):
        return "relu", [f"actor.{name}" for name in LAYERS], weights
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
