"""Gymnasium's conventions for a vector environment, over a batch with a row for each copy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anomaly_gym.envs.infos import Info
from anomaly_gym.envs.settings import (
    RENDER_FPS,
    RENDER_MODES,
    BaseEnv,
)
from anomaly_gym.episodes import Rows
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.support.checks import (
    FixedSettingError,
    InputError,
    shown,
    unknown_name,
    whole_number,
)
from anomaly_gym.support.randomness import consecutive_seed_words, seed_word
from anomaly_gym.task import MAX_STEPS

if TYPE_CHECKING:
    _VectorEnv = VectorEnv[Observations, Any, Any]
else:  # Its type parameters differ between releases of Gymnasium.
    _VectorEnv = VectorEnv


class NativeVectorEnv(BaseEnv, _VectorEnv):
    """The vector environment of any task. A subclass names its `episodes_class`."""

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        self._set_up(num_envs, problem, keywords, fixed_info)
        self._waiting: Rows = np.empty(0, np.uint32)  # The rows whose episode is over.
        self.autoreset_mode, self.max_episode_steps = autoreset_mode, max_episode_steps
        self.render_mode = render_mode
        self.single_observation_space, self.single_action_space = self._episodes.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._seeded_with: np.random.Generator | None = None
        self._seed_words = np.zeros(self.num_envs, np.uint64)
        self._unseeded = np.ones(self.num_envs, np.bool_)  # Those that await a draw of np_random.
        self._started = np.zeros(self.num_envs, np.bool_)
        self._all_started = self._all_seeded = False

    @property
    def num_envs(self) -> int:
        return self._episodes.size

    @num_envs.setter
    def num_envs(self, _: int) -> None:
        raise FixedSettingError(
            "num_envs is fixed once the environment is made. To change it, make a new environment"
        )

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._mode

    @autoreset_mode.setter
    def autoreset_mode(self, given: AutoresetMode | str) -> None:
        mode = _checked_mode(given)
        if mode is AutoresetMode.SAME_STEP and len(self._waiting):
            raise FixedSettingError(
                "reset the episodes that have ended before you set autoreset_mode to SameStep"
            )
        self._mode, self.metadata = mode, {**self.metadata, "autoreset_mode": mode}

    @property
    def max_episode_steps(self) -> int | None:
        return self._time_limit

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        if limit in (None, -1):
            self._time_limit = None
        else:
            self._time_limit = whole_number("max_episode_steps", limit, 1, MAX_STEPS)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        episodes = self._episodes
        forced = self._forced(options, ["reset_mask"])
        numbers = self._episode_numbers(options)
        mask = self._checked_mask((options or {}).get("reset_mask"))
        rows = np.flatnonzero(mask)
        self._seed(rows, seed)
        if numbers is not None:
            episodes.seed(rows, self._seed_words[rows], numbers[rows])
        episodes.start(rows, **{name: values[rows] for name, values in forced.items()})
        self._waiting = np.flatnonzero(~episodes.running)
        self._started |= mask
        self._all_started = bool(self._started.all())
        if self.render_mode == "human" and self._all_started:
            self.render()
        return episodes.observe(), self._shaped({}, mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        episodes, infos, mode = self._episodes, self._infos, self._mode
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before step().")
        if mode is AutoresetMode.DISABLED and len(self._waiting):
            raise ResetNeeded(
                f"Environments {shown(self._waiting)} have ended: "
                'call reset(options={"reset_mask": ended}) before step().'
            )
        actions = episodes.checked_actions(actions)
        if self._np_random is not self._seeded_with or not self._all_seeded:
            self._seed(np.arange(self.num_envs), None)

        ended = episodes.step(actions)

        if len(ended):
            endings = episodes.endings(ended)
            terminated, truncated = endings.terminated, endings.truncated
            info = infos.of_endings(endings, ended)
        else:
            terminated, truncated = np.zeros((2, episodes.size), np.bool_)
            info = {}
        if self._time_limit is not None:
            is_late = episodes.num_actions >= self._time_limit
            truncated |= (episodes.running | terminated) & is_late
            episodes.running[truncated] = False
            ended = np.flatnonzero(terminated | truncated)

        if mode is AutoresetMode.SAME_STEP:
            info = infos.before_restart(ended, info | infos.of_measurements(truncated))
            info |= infos.of_measurements(~truncated)
            episodes.start(ended)
        else:
            info |= infos.of_measurements()
            if mode is AutoresetMode.NEXT_STEP:
                episodes.start(self._waiting)
            self._waiting = ended.copy()
        if self._render_mode == "human":
            self.render()
        info = self._shaped(info, self._started)
        return episodes.observe(), episodes.rewards.copy(), terminated, truncated, info

    def charged(self) -> Bools:
        """The episodes that have reached the problem's `max_steps`, and paid for the error."""
        return np.array(self._episodes.timed_out)

    def restart_ended(self) -> Observations:
        """What `reset` does with the mask of the episodes that just ended, without its checks."""
        self._episodes.start(self._waiting)
        self._waiting = self._waiting[:0]
        return self._episodes.observe()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            gym.logger.warn(
                "There is nothing to render, because render_mode is None. Pass it to gym.make_vec."
            )
            return None
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before render().")
        if self.render_mode == "human":
            self._render_row(0)
            return None
        return tuple(map(self._render_row, range(self.num_envs)))

    def close_extras(self, **_: Any) -> None:
        self._close_window()

    def _shaped(self, info: Info, rows: Bools) -> Info:
        if not self._infos.are_fixed:
            return info
        return self._infos.with_every_key(info, rows, self._mode is AutoresetMode.SAME_STEP)

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.ones(self.num_envs, np.bool_) if given is None else np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask must be {self.num_envs:,} booleans, one for each sub-environment, "
                f"got {shown(given)}"
            )
        return mask

    def _seed(self, rows: Ints, seed: Any) -> None:
        """A row that is given no seed keeps its own, or else draws one from `np_random`."""
        if self.np_random is not self._seeded_with:
            self._unseeded[:] = True
        if seed is None or np.iterable(seed):
            seeds = [None] * self.num_envs if seed is None else list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(
                    f"a list of seeds must have one for each of the {self.num_envs:,} "
                    f"environments, got {len(seeds):,}"
                )
            given = np.array([row for row in rows.tolist() if seeds[row] is not None], np.int64)
            words = np.array([seed_word(seeds[row]) for row in given], np.uint64)
        else:
            given, words = rows, consecutive_seed_words(seed, self.num_envs)[rows]
            super().reset(seed=int(seed))
        self._seed_words[given] = words
        self._episodes.seed(given, words)
        self._unseeded[given] = False

        drawn = rows[self._unseeded[rows]]
        self._seed_words[drawn] = self.np_random.integers(2**64, size=len(drawn), dtype=np.uint64)
        self._episodes.reseed(drawn, self._seed_words[drawn])
        self._unseeded[drawn] = False
        self._seeded_with, self._all_seeded = self.np_random, not self._unseeded.any()


def _checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given is mode or str(given).lower() in (mode.value.lower(), mode.name.lower()):
            return mode
    raise unknown_name("autoreset_mode", given, (mode.value for mode in AutoresetMode))
