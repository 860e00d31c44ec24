"""AnomalySearch-v0 as a native vector environment."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anomaly_gym.engine.batch import Engine
from anomaly_gym.support.randomness import consecutive_seed_words, seed_word
from anomaly_gym.engine.replay import Replay
from anomaly_gym.envs import common, infos
from anomaly_gym.envs.infos import Info
from anomaly_gym.envs.settings import (
    FixedSettings,
    problem_and_sensor,
)
from anomaly_gym.problem import MAX_STEPS
from anomaly_gym.problem.sources import Given
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import (
    FixedSettingError,
    InputError,
    shown,
    unknown_name,
    whole_number,
)

if TYPE_CHECKING:
    _VectorEnv = VectorEnv[Observations, Any, Any]
else:  # Its type parameters differ between releases of Gymnasium.
    _VectorEnv = VectorEnv


class SearchVectorEnv(FixedSettings, common.Rendered, _VectorEnv):
    """`num_envs` copies of `SearchEnv`, stepped together in compiled code.

    For the same seeds and actions it returns exactly what `SyncVectorEnv` over them does.

    Args:
        autoreset_mode: An `AutoresetMode`, or its name. Under NEXT_STEP the step after an ending
            ignores its action, pays nothing and returns the new episode's first observation.
        max_episode_steps: The caller's own limit, which truncates as Gymnasium's TimeLimit does,
            at no cost. None and -1 set no limit beyond the problem's `max_steps`.
        fixed_info: As for `SearchEnv`. Under SAME_STEP, `final_info` and `final_obs` are then
            always there too, the latter as one array with zeros for episodes that go on.

    `reset` takes a seed s, which gives the copies s, s + 1, ..., or a list of seeds. Its options
    are `reset_mask`, and `targets` and `onset`, either one for all copies or one for each.
    `human` rendering shows the first copy.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(common.RENDER_MODES),
        "render_fps": common.RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _engine_class = Engine

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Given = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        replay: Replay | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        self._renderer = common.Renderer()  # Gymnasium 1.1 closes even a half-made environment.
        problem, sensor = problem_and_sensor(problem, replay, keywords)
        self._engine = self._engine_class(problem, num_envs, sensor=sensor)
        self._unknown = infos.unknown_measurement(fixed_info)
        self._settings = {"problem": problem, "replay": replay, "fixed_info": fixed_info}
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
        return self._engine.num_lanes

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
        known = common.checked_options(options, ["targets", "onset", "reset_mask"])
        forced = common.placed_targets(engine, known), common.forced_onsets(engine, known)
        mask = self._checked_mask(known.get("reset_mask"))
        lanes = np.flatnonzero(mask)
        self._seed(lanes, seed)
        engine.start(lanes, *(None if each is None else each[lanes] for each in forced))
        self._waiting = np.flatnonzero(~engine.episodes["running"]).astype(np.uint32)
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
        terminated, truncated, info, measured = infos.report(engine, ended)

        if self._time_limit is not None:
            running = engine.episodes["running"]
            truncated |= (running | terminated) & (engine.episodes["actions"] >= self._time_limit)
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
        return np.array(self._engine.episodes["timed_out"])

    def restart_ended(self) -> Observations:
        """What `reset` does with the mask of the episodes that just ended, without its checks."""
        self._engine.start(self._waiting)
        self._waiting = self._waiting[:0]
        return self._engine.observe()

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
        return infos.fixed(self._engine, self._unknown, info, lanes, with_final)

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
