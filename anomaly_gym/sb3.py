"""Fast vector environments for training with Stable-Baselines3 (SB3).

This module needs the `rl` extra, which installs SB3 and PyTorch.
"""

import functools
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from anomaly_gym.catalogue import environment_ids
from anomaly_gym.envs.infos import Info
from anomaly_gym.envs.settings import refusal_to_change
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.evaluation.advice import SEEDS_PLAYED
from anomaly_gym.support.checks import (
    FixedSettingError,
    InputError,
    shown,
    unknown_name,
    whole_number,
)
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.randomness import seed_word, training_seed

with needs_extra("rl"):
    from stable_baselines3.common import env_util
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

__all__ = ["make_vec_env"]

_LOWEST_REWARD = float(np.finfo(np.float32).min)
_MOST_SEPARATE_ENVS = 100_000
_FOR_SEPARATE_ENVS = (
    *("monitor_dir", "monitor_kwargs", "wrapper_class", "wrapper_kwargs"),
    *("vec_env_cls", "vec_env_kwargs", "start_index"),
)


def make_vec_env(
    id: str | None = None,
    n_envs: int = 1,
    seed: int | None = None,
    *,
    training: bool = False,
    env_id: str | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    **problem: Any,
) -> VecEnv:
    """Make a Stable-Baselines3 `VecEnv` from one of this package's environments.

    Use this function in place of SB3's function of the same name. It is much faster, because one
    object steps all the sub-environments together. The last info of each episode has the `episode`
    entry that SB3's monitor wrapper would add.

    The result differs from SB3's in two ways. First, `set_attr` must apply to all the
    sub-environments, because they share one object. Second, the info `TimeLimit.truncated` is true
    only at `max_episode_steps`, and not at the problem's `max_steps`. At `max_steps` the reward
    already includes the cost of an error, so SB3 must not add its estimate of further rewards.

    Args:
        id: The id of an environment of this package, such as `"AnomalySearchRanked-v0"`. You must
            give either `id` or `env_id`.
        n_envs: The number of sub-environments.
        seed: The seed for the first reset. The sub-environments get `seed`, `seed + 1` and so on.
            None leaves them to be seeded by the SB3 model, or else at random.
        training: Whether to hash each seed before it is used, including a seed that SB3 sets. Set
            it to True for training. The model then never trains on an episode that `evaluate`
            plays, and runs with neighbouring seeds share no episodes.
        env_id: SB3's name for `id`. It is used if `id` is None.
        env_kwargs: Keywords for `gymnasium.make`, in a dict as SB3 takes them. None gives none.
        **problem: Further keywords for `gymnasium.make`, such as `num_cells=8` or `problem=`. They
            override `env_kwargs`. SB3's other keywords, such as `wrapper_class` and `monitor_dir`,
            work too, but they need a separate object for each sub-environment, which is far slower.

    Returns:
        The vector environment. Its `render_mode` is `"rgb_array"` unless you choose another.

    Raises:
        ValueError: If the id is not one of this package's, or if a keyword is invalid.

    Example:
        >>> from anomaly_gym.sb3 import make_vec_env
        >>> envs = make_vec_env("AnomalySearch-v0", n_envs=4, seed=0, training=True, num_cells=8)
        >>> envs.reset().shape
        (4, 8)
    """
    id = env_id if id is None else id
    if str(id).removeprefix("anomaly_gym:") not in environment_ids():
        raise unknown_name("environment", id, environment_ids())
    if not isinstance(env_kwargs, Mapping | None):
        raise InputError(f"env_kwargs must be a dict of keywords, got {shown(env_kwargs)}")
    if not isinstance(training, bool | np.bool_):
        raise InputError(f"training must be True or False, got {shown(training)}")
    if seed is not None:
        seed_word(seed)
    for_sb3 = {name: problem.pop(name) for name in _FOR_SEPARATE_ENVS if name in problem}
    keywords = {"render_mode": "rgb_array", **(env_kwargs or {}), **problem}
    if any(for_sb3.values()):
        make = functools.partial(_separate_env, str(id), keywords)
        count = whole_number("n_envs", n_envs, 1, _MOST_SEPARATE_ENVS)
        separate = env_util.make_vec_env(make, count, seed, **for_sb3)
        return _ForTraining(separate, seed) if training else separate

    keywords["autoreset_mode"] = AutoresetMode.DISABLED
    envs = gym.make_vec(str(id), n_envs, **keywords)
    assert isinstance(envs, NativeVectorEnv)
    adapter = _BatchVecEnv(envs, training)
    if seed is not None:
        adapter.seed(seed)
    return adapter


def _separate_env(env_id: str, keywords: Mapping[str, Any]) -> gym.Env[Any, Any]:
    return _NothingOwedAtMaxSteps(gym.make(env_id, **keywords))


class _NothingOwedAtMaxSteps(gym.Wrapper[Any, Any, Any, Any]):
    """SB3 adds a value estimate to the last reward of an episode, unless it has terminated."""

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        ours: Any = self.unwrapped
        return observation, reward, terminated or not ours._is_running, truncated, info


class _ForTraining(VecEnvWrapper):
    """Separate environments whose seeds are hashed."""

    def __init__(self, envs: VecEnv, seed: int | None) -> None:
        super().__init__(envs)
        setattr(self.observation_space, SEEDS_PLAYED, [])
        self.seed(seed)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return self.venv.seed(_for_training(seed))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


def _for_training(seed: int | None) -> int:
    return training_seed(secrets.randbits(64) if seed is None else seed)


class _BatchVecEnv(VecEnv):
    """SB3's conventions over a native vector environment, whose fixed settings it shows too."""

    def __init__(self, envs: NativeVectorEnv, training: bool) -> None:
        self._envs = envs
        self._training = training
        self._seeds_played: list[range] = []
        self._actions: Any = None
        self._returns = np.zeros(envs.num_envs)
        self._lengths = np.zeros(envs.num_envs, np.int64)
        self._began = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {**self.metadata, "render_fps": envs.metadata["render_fps"]}
        setattr(self.observation_space, SEEDS_PLAYED, self._seeds_played)

    def __getattr__(self, name: str) -> Any:
        if self._is_setting(name):
            return getattr(self._envs, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_setting(name):
            raise refusal_to_change(name)
        super().__setattr__(name, value)

    def _is_setting(self, name: str) -> bool:
        if name.startswith("_"):
            return False
        return name in self._envs.fixed_names or name == "max_episode_steps"

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return super().seed(_for_training(seed) if self._training else seed)

    def reset(self) -> Any:
        if (first := self._seeds[0]) is not None:
            self._seeds_played.append(range(first, first + self.num_envs))
        if any(self._options):  # Each environment may have its own.
            for row, options in enumerate(self._options):
                mask = np.arange(self.num_envs) == row
                observations, _ = self._envs.reset(
                    seed=self._seeds, options={**options, "reset_mask": mask}
                )
        else:
            observations, _ = self._envs.reset(seed=self._seeds)
        if self._envs._infos.are_fixed:
            self.reset_infos = [self._envs._infos.blank() for _ in self._seeds]
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        dones = terminated | truncated
        infos = self._probe_infos(info)
        self._add_outcomes(infos, info)
        if dones.any():
            still_owed = truncated & ~(terminated | self._envs.charged())
            self._add_endings(infos, dones, still_owed, observations)
            observations = self._envs.restart_ended()
        # SB3's rewards are float32, which an early stop can exceed at c below 1e-38.
        return observations, np.maximum(rewards, _LOWEST_REWARD).astype(np.float32), dones, infos

    def _probe_infos(self, info: Info) -> list[Info]:
        if "measurements" not in info:
            return [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        return [
            {"measurements": values, "TimeLimit.truncated": False}
            if probed
            else {"TimeLimit.truncated": False}
            for values, probed in zip(
                info["measurements"], info["_measurements"].tolist(), strict=True
            )
        ]

    def _add_endings(self, infos: list[Info], dones: Any, owed: Any, observations: Any) -> None:
        rows = np.flatnonzero(dones)
        seconds = round(time.time() - self._began, 6)
        for row, last, cut, total, length in zip(
            rows.tolist(),
            observations[rows],
            owed[rows].tolist(),
            self._returns[rows].round(6).tolist(),
            self._lengths[rows].tolist(),
            strict=True,
        ):
            info = infos[row]
            info["terminal_observation"], info["TimeLimit.truncated"] = last, cut
            info["episode"] = {"r": total, "l": length, "t": seconds}
        self._returns[rows], self._lengths[rows] = 0, 0

    def _add_outcomes(self, infos: list[Info], info: Info) -> None:
        for key in info.keys() - {"measurements"}:
            if not key.startswith("_"):
                rows = np.flatnonzero(info[f"_{key}"])
                values = info[key][rows]
                entries = values.tolist() if values.ndim == 1 else values
                for row, value in zip(rows.tolist(), entries, strict=True):
                    infos[row][key] = value

    def get_images(self) -> Sequence[Any]:
        return self._envs.render() or [None] * self.num_envs

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        spaces = ("observation_space", "action_space")
        value = getattr(self._envs, f"single_{attr_name}" if attr_name in spaces else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"the sub-environments share one engine, so {attr_name} must be set for all of "
                f"them, got indices={shown(indices)}"
            )
        if attr_name in ("autoreset_mode", "observation_space", "action_space"):
            raise FixedSettingError(f"the {attr_name} of a VecEnv cannot be changed")
        setattr(self._envs, attr_name, value)
        self.render_mode = self._envs.render_mode

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "render":
            frames = self.get_images()
            return [frames[index] for index in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return [True for _ in self._get_indices(indices)]
        raise AttributeError(
            f"the sub-environments share one engine, so env_method cannot call {method_name!r} on "
            "each of them. It supports only render, get_wrapper_attr and set_wrapper_attr"
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
