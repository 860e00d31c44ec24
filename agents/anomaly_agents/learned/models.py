"""Stable-Baselines3's side of training: models, their weights, and the environments' wrappers."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from anomaly_agents.learned.agent import Deadline
from anomaly_agents.learned.families import Family
from anomaly_agents.learned.network import Weights
from anomaly_gym.sb3 import make_vec_env
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.threads import one_blas_thread
from anomaly_gym.task import Task

with needs_extra("rl"):
    import torch
    from stable_baselines3 import A2C, DQN, PPO
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}
_KNEE = 2.0  # The cost, in typical returns, beyond which costs are compressed.


def build_model(
    family: Family[Any], envs: VecEnv, algo: str, hyperparameters: Mapping[str, Any], seed: int
) -> BaseAlgorithm:
    """A model that has learned nothing yet."""
    keywords = {name: value for name, value in hyperparameters.items() if name != "n_envs"}
    first_rate = keywords.pop("learning_rate")
    net_arch = list(keywords.pop("net_arch", []))
    policy, policy_keywords = family.policy(envs)
    keywords = family.further_keywords(envs) | keywords
    try:
        model: BaseAlgorithm = _CLASSES[algo](
            policy,
            envs,
            learning_rate=functools.partial(falling_linearly, first_rate),
            policy_kwargs={"net_arch": net_arch, **policy_keywords},
            seed=seed % 2**32,
            device="cpu",  # Networks this small run slower on a GPU.
            **keywords,
        )
    except (TypeError, AssertionError) as error:
        raise InputError(
            f"Stable-Baselines3's {algo.upper()} does not accept these hyperparameters: {error}"
        ) from None
    envs.seed(seed)
    return model


def falling_linearly(first_rate: float, share_left: float) -> float:
    """The schedule of the learning rate."""
    return first_rate * max(share_left, 0.0)


def exploration_left(optimizer: torch.optim.Optimizer) -> float:
    """A factor on the entropy bonus, for a policy that fades it by itself.

    It falls from 1 to 0 as the square of the learning rate, which is all that a policy can see of
    the progress of training.
    """
    first_rate = optimizer.defaults["lr"]
    return float(optimizer.param_groups[0]["lr"] / first_rate) ** 2 if first_rate else 0.0


def fade_exploration(
    family: Family[Any], model: Any, hyperparameters: Mapping[str, Any], steps: int
) -> None:
    """Explore less as the `steps` are used up. SB3 has no schedule for that."""
    share_done = model.num_timesteps / steps
    if "ent_coef" in hyperparameters and not family.policy_fades_exploration:
        model.ent_coef = hyperparameters["ent_coef"] * (1 - share_done) ** 2
    rollout = model.n_envs * hyperparameters.get("n_steps", 1)
    if model.num_timesteps % rollout == 0:
        family.sharpen(model.policy, share_done)


def export_policy(
    family: Family[Any], model: BaseAlgorithm
) -> tuple[str, list[str], dict[str, Weights]]:
    """The activation, the names of the acting layers, and a copy of all the weights."""
    weights = {name: value.numpy().copy() for name, value in model.policy.state_dict().items()}
    activation, layers = family.acting_layers(type(model).__name__.lower(), list(weights))
    return activation, layers, weights


def import_policy(model: BaseAlgorithm, weights: Mapping[str, Weights]) -> None:
    try:
        model.policy.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise InputError(f"the saved weights do not fit the network: {error}") from None


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more threads, and one makes a seed repeatable."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with one_blas_thread():
            yield
    finally:
        torch.set_num_threads(before)


# The parts from which families build their environments.


def vec_env(env_id: str, count: int, problem: Task, **keywords: Any) -> VecEnv:
    return make_vec_env(env_id, count, problem=problem, render_mode=None, **keywords)


class ScaledRewards(VecEnvWrapper):
    """Rewards in units of a typical return, so that one recipe serves every problem."""

    def __init__(self, envs: VecEnv, typical_cost: float, compress: bool) -> None:
        super().__init__(envs)
        self._typical_cost = typical_cost
        self._compress = compress

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = -rewards.astype(np.float64) / self._typical_cost
        if self._compress:
            costs = compressed(costs)
        # The cap keeps squared errors within float32.
        return observations, -np.minimum(costs, 1e12).astype(np.float32), dones, infos


def compressed(costs: Floats) -> Floats:
    """Past twice the typical return, which is 1, a cost grows only as its logarithm.

    Where an error is charged by its probability, a stop at the start costs nearly 1 / c, which
    would swamp the fine differences near the end. Compressed, it is still worse than going on.
    """
    bent: Floats = _KNEE * (1 + np.log(np.maximum(costs / _KNEE, 1)))
    return np.minimum(costs, bent)


def declaring_in_time(envs: VecEnv, problem: Task) -> VecEnv:
    """Under a deadline, the last action becomes the likeliest answer, as the agent's will be."""
    return _DeclaringInTime(envs, problem) if problem.has_deadline else envs


class _DeclaringInTime(VecEnvWrapper):
    def __init__(self, envs: VecEnv, problem: Task) -> None:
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
