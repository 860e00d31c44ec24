"""Gymnasium's conventions for one episode at a time, over a batch with one row."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from anomaly_gym.envs.infos import Info
from anomaly_gym.envs.settings import RENDER_FPS, RENDER_MODES, BaseEnv
from anomaly_gym.support.arrays import Observations
from anomaly_gym.support.randomness import seed_word

_ONLY_ROW = np.zeros(1, np.uint32)


class SingleEnv(BaseEnv, gym.Env[Observations, Any]):
    """The environment of any task. A subclass names the `episodes_class` that has its rules."""

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self,
        problem: Any = None,
        *,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        self._set_up(1, problem, keywords, fixed_info)
        self.observation_space, self.action_space = self._episodes.spaces()
        self.render_mode = render_mode
        self._seeded_with: np.random.Generator | None = None
        self._seed_word = np.uint64(0)
        self._is_running = False
        # From this, `evaluate` tells how wrappers have scaled the cost of an error.
        self._return_before_wrappers = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Info]:
        forced = self._forced(options)
        number = self._episode_numbers(options)
        if seed is not None:
            self._seed_word = seed_word(seed)
            self._episodes.seed(_ONLY_ROW, self._seed_word)
            super().reset(seed=int(seed))
            self._seeded_with = self.np_random
        elif self.np_random is not self._seeded_with:
            self._follow_generator()
        if number is not None:
            self._episodes.seed(_ONLY_ROW, self._seed_word, number)
        self._episodes.start(_ONLY_ROW, **forced)
        self._is_running, self._return_before_wrappers = True, 0.0
        if self._render_mode == "human":
            self.render()
        return self._episodes.observe()[0], self._infos.blank()

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Info]:
        episodes = self._episodes
        if not self._is_running:
            raise ResetNeeded("No episode is under way: call reset() before step().")
        actions = episodes.checked_actions(action, is_lone=True)
        if self._np_random is not self._seeded_with:
            self._follow_generator()

        ended = episodes.step(actions)  # The rules, which are those of the `episodes_class`.

        reward: float = episodes.rewards.item()
        self._return_before_wrappers += reward
        terminated = truncated = False
        if len(ended):
            self._is_running = False
            truncated = episodes.timed_out.item()
            terminated = not truncated
        if self._render_mode == "human":
            self.render()
        info = self._infos.of_single_step(ended)
        return episodes.observe()[0], reward, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn(
                "There is nothing to render, because render_mode is None. Pass it to gym.make."
            )
            return None
        if self._seeded_with is None:
            raise ResetNeeded("Call reset() before render().")
        return self._render_row(0)

    def close(self) -> None:
        self._close_window()

    def _follow_generator(self) -> None:
        """A new `np_random` decides all later random numbers."""
        self._seeded_with = self.np_random
        self._seed_word = self.np_random.integers(2**64, dtype=np.uint64)
        self._episodes.reseed(_ONLY_ROW, self._seed_word)
