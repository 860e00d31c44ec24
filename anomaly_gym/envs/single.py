"""Gymnasium's conventions for one episode at a time, over an engine with one lane."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from anomaly_gym.envs import common, infos
from anomaly_gym.envs.settings import FixedSettings
from anomaly_gym.support.arrays import Observations
from anomaly_gym.support.randomness import seed_word

_ONLY_LANE = np.zeros(1, np.uint32)


class SingleFront(FixedSettings, common.Rendered, gym.Env[Observations, Any]):
    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(common.RENDER_MODES),
        "render_fps": common.RENDER_FPS,
    }

    # From these, `evaluate` tells what an error that it has not seen would have cost.
    _pays_posterior_error = False
    _return_before_wrappers = 0.0

    def __init__(
        self, told: infos.Infos, settings: dict[str, Any], render_mode: str | None
    ) -> None:
        self._unknown = infos.unknown_measurement(settings["fixed_info"])
        self._engine, self._infos, self._settings = told.engine, told, settings
        self.observation_space, self.action_space = self._engine.spaces()
        self.render_mode = render_mode
        self._seeded_with: np.random.Generator | None = None
        self._is_running = False
        self._renderer = common.Renderer()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        engine = self._engine
        forced: tuple[Any, ...] = ()
        if options:
            forced = self._infos.forced(common.checked_options(options, self._infos.options))
        if seed is not None:
            engine.seed(_ONLY_LANE, seed_word(seed))
            super().reset(seed=int(seed))
            self._seeded_with = self.np_random
        elif self.np_random is not self._seeded_with:
            self._follow_generator()
        engine.start(_ONLY_LANE, *forced)
        self._is_running, self._return_before_wrappers = True, 0.0
        if self.render_mode == "human":
            self.render()
        return engine.observe(), self._blank()

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        engine = self._engine
        if not self._is_running:
            raise ResetNeeded("No episode is under way: call reset() before step().")
        actions = engine.checked_actions(action)
        if self._np_random is not self._seeded_with:
            self._follow_generator()
        self._is_running = not len(engine.step(actions))
        if self._render_mode == "human":
            self.render()
        info = self._infos.lone_measurements()
        if self._unknown is not None:
            info = self._blank() | info
        reward: float = engine.payoffs().item()
        self._return_before_wrappers += reward
        if self._is_running:
            return engine.observe(), reward, False, False, info
        truncated: bool = engine.timed_out.item()
        info |= self._infos.lone_ending(self._unknown is not None)
        return engine.observe(), reward, not truncated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: pass render_mode to gym.make.")
            return None
        if self._seeded_with is None:
            raise ResetNeeded("Call reset() before render().")
        return self._renderer.render(self._engine, 0, self.render_mode, self.metadata["render_fps"])

    def close(self) -> None:
        self._renderer.close()

    def _follow_generator(self) -> None:
        self._seeded_with = self.np_random
        self._engine.reseed(_ONLY_LANE, self.np_random.integers(2**64, dtype=np.uint64))

    def _blank(self) -> dict[str, Any]:
        return {} if self._unknown is None else self._infos.blank(self._unknown)
