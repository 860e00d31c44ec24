"""Stable-Baselines3's side of training: building a model, and taking its weights out."""

from collections.abc import Mapping
from typing import Any

from anomaly_agents.learned.agent_file import ENV_IDS
from anomaly_agents.learned.network import Weights
from anomaly_agents.learned.scorer import LAYERS
from anomaly_agents.learned.training.rewards import ScaledRewards
from anomaly_agents.learned.training.scorer_policy import ScorerPolicy
from anomaly_agents.learned.training.stream import Stream
from anomaly_agents.learned.training.weigher_policy import Features, WeigherPolicy
from anomaly_agents.learned.weigher import Weigher
from anomaly_gym import Problem
from anomaly_gym.engine.scored_view import num_listed
from anomaly_gym.problem.constants import TEST_ID
from anomaly_gym.sb3 import make_vec_env
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch
    from stable_baselines3 import A2C, DQN, PPO
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}


def experiments(weigher: Weigher, count: int, typical_risk: float) -> VecEnv:
    test = weigher.test
    envs = make_vec_env(TEST_ID, count, problem=test, expected_rewards=True, render_mode=None)
    return Features(ScaledRewards(envs, typical_risk / test.cost, True), weigher)


def environments(problem: Problem, env: str, count: int, typical_risk: float, seed: int) -> VecEnv:
    if env == "scored":
        return Stream([problem], count, num_listed(problem), seed)
    envs = make_vec_env(ENV_IDS[env], count, problem=problem, render_mode=None)
    ranked = env == "ranked"
    return ScaledRewards(envs, typical_risk / problem.cost if ranked else typical_risk, ranked)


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
