"""`ppo_settings`: the keywords with which Stable-Baselines3's PPO learns one of our environments.

Each task's lineup names the function that chooses them. Where `train` serves the environment too,
they are the policy and the recipe of its family.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents.any_space import setting_in, spaces_of
from anomaly_agents.learned.models import compressed, exploration_left, falling_linearly
from anomaly_agents.tasks import lineup_of
from anomaly_gym.agent import shown_space
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.lazy import load
from anomaly_gym.task import Task

with needs_extra("rl"):
    from stable_baselines3.common.buffers import RolloutBuffer
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

STEADY_BONUS = 0.25
"""A policy that does not fade its entropy bonus keeps this share of its recipe's first one."""

_FEWEST_IN_A_ROLLOUT = 4096
_FEWEST_IN_A_BATCH = 512


def ppo_settings(env: gym.Env[Any, Any] | VecEnv) -> dict[str, Any]:
    """Return the keywords with which Stable-Baselines3's PPO learns one of our environments well.

    PPO's defaults do badly on these problems. Build the model as
    `PPO(env=env, **ppo_settings(env))` instead. The settings depend on the environment, its problem
    and its number of sub-environments. For `AnomalySearch-v0` they differ from the defaults in four
    main ways:

    - The policy is `SearchPolicy`, which treats all cells alike.
    - `gamma` is 1, because a discount would reward the agent for putting off its answer.
    - The rollout buffer charges each answer its posterior probability of being wrong, in place of
      the rare reward of -1. The mean is the same, and the noise is far lower. The environment and
      its logs keep the true rewards.
    - The entropy bonus starts high, and fades with the learning rate.

    The learning rate falls to 0 over the steps that you give to `learn`, so ask for all the steps
    in one call. A run with only one update therefore learns nothing. The function needs the `rl`
    extra.

    Args:
        env: The environment to learn, from `anomaly_gym.sb3.make_vec_env`. A single environment
            from `gym.make` also works, but is far slower. Wrappers must not change the spaces or
            the rewards.

    Returns:
        A new dict of keywords for `PPO`, including `policy`. You may change any of them. Add to the
        dict under `policy_kwargs` instead of replacing it, because it may already hold the problem.

    Raises:
        ValueError: If the settings cannot serve this environment. The message gives the reason.
            They do not support `AnomalySearchRaw-v0`, `VecNormalize`, a search of more than 1,000
            cells, a range of targets, or fixed `means`. `AnomalySearch-v0` and `AnomalyFlagging-v0`
            also need a cost of at least 1e-15.

    Example:
        This run is far too short to give a good agent. Use a million steps or more.

        >>> from anomaly_agents import ppo_settings
        >>> from anomaly_gym.sb3 import make_vec_env
        >>> from stable_baselines3 import PPO
        >>> envs = make_vec_env("AnomalySearch-v0", 256, training=True)
        >>> settings = ppo_settings(envs)
        >>> settings["policy"].__name__, settings["gamma"]
        ('SearchPolicy', 1.0)
        >>> settings["policy_kwargs"]["net_arch"] = [32, 32]
        >>> model = PPO(env=envs, seed=0, **settings).learn(20_480)
        >>> model.num_timesteps
        20480
    """
    problem = _checked_problem(env)
    place = lineup_of(problem).ppo_keywords
    if place is None:
        raise InputError(f"ppo_settings has no settings for a {problem.noun}")
    settings: dict[str, Any] = load(place)(problem, env)
    settings |= _rollouts(settings, getattr(env, "num_envs", 1))
    del settings["n_envs"]
    settings["learning_rate"] = functools.partial(falling_linearly, settings["learning_rate"])
    return settings | {"device": "cpu"}  # Networks this small run slower on a GPU.


def _checked_problem(env: Any) -> Task:
    if not isinstance(env, gym.Env | VecEnv):
        raise InputError(
            "ppo_settings takes the environment that PPO is to learn, from "
            f"anomaly_gym.sb3.make_vec_env or from gym.make, got {shown(env)}"
        )
    problem = setting_in(env, "problem")
    if not isinstance(problem, Task):
        raise InputError(f"ppo_settings is for the environments of anomaly_gym, got {shown(env)}")
    if isinstance(env, VecEnv) and unwrap_vec_normalize(env) is not None:
        raise InputError(
            "ppo_settings needs the environment's original observations and rewards, and "
            "VecNormalize changes them. Remove the VecNormalize wrapper"
        )
    return problem


def _rollouts(recipe: dict[str, Any], copies: int) -> dict[str, int]:
    """Few copies take more steps each, so that an update still has enough of them to go on."""
    usual = recipe["n_envs"] * recipe["n_steps"]
    steps = max(recipe["n_steps"], math.ceil(min(usual, _FEWEST_IN_A_ROLLOUT) / copies))
    wanted = max(recipe["batch_size"] * min(copies * steps / usual, 1), _FEWEST_IN_A_BATCH)
    batches = max(round(copies * steps / wanted), 1)
    while copies * steps % batches:  # SB3 wants batches of one size.
        batches -= 1
    return {"n_steps": steps, "batch_size": copies * steps // batches}


def check_unchanged(env: Any, spaces: tuple[gym.Space[Any], gym.Space[Any]]) -> None:
    for given, own, noun in zip(spaces_of(env), spaces, ("observations", "actions"), strict=True):
        if given != own:
            raise InputError(
                f"ppo_settings needs the environment's original {noun}, in {shown_space(own)}, "
                f"but a wrapper has changed them to {shown_space(given)}. Remove that wrapper"
            )


# The parts from which each task's function builds its keywords.


def recipe_keywords(
    recipe: dict[str, Any], policy: Any, policy_keywords: dict[str, Any], **of_buffer: Any
) -> dict[str, Any]:
    """A family's recipe and policy, with a `CostBuffer` if that is given anything to do."""
    keywords = dict(recipe)
    if "net_arch" in keywords:
        policy_keywords = policy_keywords | {"net_arch": keywords.pop("net_arch")}
    keywords |= {"policy": policy, "policy_kwargs": policy_keywords}
    if of_buffer:
        keywords |= {"rollout_buffer_class": CostBuffer, "rollout_buffer_kwargs": of_buffer}
    return keywords


def for_counted_errors(cost: float) -> dict[str, Any]:
    """Where PPO learns from rare, costly errors, normalising or clipping makes light of them."""
    return {"normalize_advantage": False, "max_grad_norm": 1e30, "ent_coef": cost}


def with_errors(costs: Floats, errors: Floats) -> Floats:
    """The costs of answers, with each one's probability of error in place of its 0 or 1."""
    return costs - (costs >= 1) + errors


class CostBuffer(RolloutBuffer):
    """It stores rewards that are easier to learn from. The environment, and its logs, keep theirs.

    Args:
        restate: From the observations, the actions and their costs to other costs, with which an
            episode has the same mean and less noise.
        typical_cost: That of an episode. Costs are divided by it, and then `compressed`.
        gain: A last factor.
    """

    def __init__(
        self,
        *arguments: Any,
        restate: Callable[[Observations, Any, Floats], Floats] | None = None,
        typical_cost: float | None = None,
        gain: float = 1.0,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._restate, self._typical_cost, self._gain = restate, typical_cost, gain

    def add(self, obs: Any, action: Any, reward: Any, *others: Any) -> None:
        costs = -reward.astype(np.float64)
        if self._restate is not None:
            costs = self._restate(obs, action, costs)
        if self._typical_cost is not None:
            costs = compressed(costs / self._typical_cost)
        super().add(obs, action, -self._gain * costs, *others)


class ExploringMlpPolicy(ActorCriticPolicy):
    """SB3's `MlpPolicy`, with a bonus for entropy that fades as it does in `train`."""

    def evaluate_actions(self, obs: Any, actions: Any) -> Any:
        values, log_chances, entropy = super().evaluate_actions(obs, actions)
        assert entropy is not None
        return values, log_chances, entropy * exploration_left(self.optimizer)
