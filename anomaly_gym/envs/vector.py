"""Gymnasium's conventions for a vector environment, over an engine with a lane for each copy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anomaly_gym.envs import common, infos
from anomaly_gym.envs.infos import Info
from anomaly_gym.envs.settings import (
    FixedSettings,
)
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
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


class VectorFront(FixedSettings, common.Rendered, _VectorEnv):
    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(common.RENDER_MODES),
        "render_fps": common.RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _renderer = common.Renderer()  # Gymnasium 1.1 closes even a half-made environment.

    def __init__(
        self,
        told: infos.Infos,
        settings: dict[str, Any],
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        self._unknown = infos.unknown_measurement(settings["fixed_info"])
        self._engine, self._infos, self._settings = told.engine, told, settings
        self._renderer = common.Renderer()
        self._waiting: Indices = np.empty(0, np.uint32)  # The lanes whose episode is over.
        self.autoreset_mode, self.max_episode_steps = autoreset_mode, max_episode_steps
        self.render_mode = render_mode
        self.single_observation_space, self.single_action_space = self._engine.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._seeded_with: np.random.Generator | None = None
        self._unseeded = np.ones(self.num_envs, np.bool_)  # Those that await a draw of np_random.
        self._started = np.zeros(self.num_envs, np.bool_)
        self._all_started = self._all_seeded = False

    @property
    def num_envs(self) -> int:
        return int(self._engine.num_lanes)

    @num_envs.setter
    def num_envs(self, _: int) -> None:
        raise FixedSettingError("num_envs is fixed: make another environment for another number")

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._mode

    @autoreset_mode.setter
    def autoreset_mode(self, given: AutoresetMode | str) -> None:
        mode = _checked_mode(given)
        if mode is AutoresetMode.SAME_STEP and len(self._waiting):
            raise FixedSettingError("reset the episodes that have ended before choosing SameStep")
        self._mode, self.metadata = mode, {**self.metadata, "autoreset_mode": mode}

    @property
    def max_episode_steps(self) -> int | None:
        return self._time_limit

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self._time_limit = (
            None if limit in (None, -1) else whole_number("max_episode_steps", limit, 1, MAX_STEPS)
        )

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        engine = self._engine
        known = common.checked_options(options, [*self._infos.options, "reset_mask"])
        forced = self._infos.forced(known)
        mask = self._checked_mask(known.get("reset_mask"))
        lanes = np.flatnonzero(mask)
        self._seed(lanes, seed)
        engine.start(lanes, *(None if each is None else each[lanes] for each in forced))
        self._waiting = np.flatnonzero(~engine.running).astype(np.uint32)
        self._started |= mask
        self._all_started = bool(self._started.all())
        if self.render_mode == "human" and self._all_started:
            self.render()
        return engine.observe(), self._shaped({}, mask)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        engine, mode = self._engine, self._mode
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before step().")
        if mode is AutoresetMode.DISABLED and len(self._waiting):
            raise ResetNeeded(
                f"Environments {shown(self._waiting)} have ended: "
                'call reset(options={"reset_mask": ended}) before step().'
            )
        actions = engine.checked_actions(actions)
        if self._np_random is not self._seeded_with or not self._all_seeded:
            self._seed(np.arange(self.num_envs), None)
        ended = engine.step(actions)
        terminated, truncated, info, measured = self._infos.report(ended)

        if self._time_limit is not None:
            running = engine.running
            truncated |= (running | terminated) & (engine.taken >= self._time_limit)
            running[truncated] = False
            ended = np.flatnonzero(terminated | truncated).astype(np.uint32)

        if mode is AutoresetMode.SAME_STEP:
            info |= infos.only(measured, engine.probed & truncated)
            info = infos.final(engine, ended, info)
            info |= infos.only(measured, engine.probed & ~truncated)
            engine.start(ended)
        else:
            info |= measured
            if mode is AutoresetMode.NEXT_STEP:
                engine.start(self._waiting)
            self._waiting = ended.copy()
        if self._render_mode == "human":
            self.render()
        info = self._shaped(info, self._started)
        return engine.observe(), engine.payoffs().copy(), terminated, truncated, info

    def charged(self) -> Bools:
        """The episodes that have reached the problem's `max_steps`, and paid for the error."""
        return np.array(self._engine.timed_out)

    def restart_ended(self) -> Observations:
        """What `reset` does with the mask of the episodes that just ended, without its checks."""
        self._engine.start(self._waiting)
        self._waiting = self._waiting[:0]
        observations: Observations = self._engine.observe()
        return observations

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: pass render_mode to gym.make_vec.")
            return None
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before render().")
        engine, mode, fps = self._engine, self.render_mode, self.metadata["render_fps"]
        if mode == "human":
            self._renderer.render(engine, 0, mode, fps)
            return None
        return tuple(
            self._renderer.render(engine, lane, mode, fps) for lane in range(self.num_envs)
        )

    def close_extras(self, **_: Any) -> None:
        self._renderer.close()

    def _shaped(self, info: Info, lanes: Bools) -> Info:
        if self._unknown is None:
            return info
        with_final = self._mode is AutoresetMode.SAME_STEP
        return infos.fixed(self._infos, self._unknown, info, lanes, with_final)

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.ones(self.num_envs, np.bool_) if given is None else np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs:,} booleans, got {shown(given)}")
        return mask

    def _seed(self, lanes: Ints, seed: Any) -> None:
        if self.np_random is not self._seeded_with:
            self._unseeded[:] = True
        if seed is None or np.iterable(seed):
            seeds = [None] * self.num_envs if seed is None else list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(
                    f"a list of seeds must have one for each of the {self.num_envs:,} "
                    f"environments, got {len(seeds):,}"
                )
            given = np.array([lane for lane in lanes.tolist() if seeds[lane] is not None], np.int64)
            words = np.array([seed_word(seeds[lane]) for lane in given], np.uint64)
        else:
            given, words = lanes, consecutive_seed_words(seed, self.num_envs)[lanes]
            super().reset(seed=int(seed))
        self._engine.seed(given, words)
        self._unseeded[given] = False

        drawn = lanes[self._unseeded[lanes]]
        self._engine.reseed(drawn, self.np_random.integers(2**64, size=len(drawn), dtype=np.uint64))
        self._unseeded[drawn] = False
        self._seeded_with, self._all_seeded = self.np_random, not self._unseeded.any()


def _checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given is mode or str(given).lower() in (mode.value.lower(), mode.name.lower()):
            return mode
    raise unknown_name("autoreset_mode", given, (mode.value for mode in AutoresetMode))
