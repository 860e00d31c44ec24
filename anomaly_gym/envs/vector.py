"""AnomalySearch-v0 as a native vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anomaly_gym.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.checks import InputError, shown, unknown_name, whole_number
from anomaly_gym.data.replay import Replay, replay_sensor
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.randomness import consecutive_seed_words, seed_word
from anomaly_gym.envs import common, infos
from anomaly_gym.envs.infos import Info
from anomaly_gym.problem import MAX_STEPS, Problem, as_problem


class SearchVectorEnv(VectorEnv[Observations, Any, Any]):
    """`num_envs` copies of `SearchEnv`, stepped together in compiled code.

    For the same seeds and actions it returns exactly what `SyncVectorEnv` over them does.

    Args:
        autoreset_mode: An `AutoresetMode`, or its name. Under NEXT_STEP the step after an ending
            ignores its action, pays nothing and returns the new episode's first observation.
        max_episode_steps: The caller's own limit, which truncates as Gymnasium's TimeLimit does,
            at no cost. None and -1 set no limit beyond the problem's `max_steps`.

    `reset` takes a seed s, which gives the copies s, s + 1, ..., or a list of seeds. Its options
    are `reset_mask`, and `targets`, either one list for all copies or a row for each.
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
        problem: Problem | Mapping[str, Any] | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        replay: Replay | None = None,
        **keywords: Any,
    ) -> None:
        problem = as_problem(problem, keywords)
        sensor = replay_sensor(replay, problem)
        self._engine = self._engine_class(problem, num_envs, sensor=sensor)
        self.num_envs = self._engine.num_lanes
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = common.checked_render_mode(render_mode)
        self.single_observation_space, self.single_action_space = self._engine.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._time_limit = None
        if max_episode_steps not in (None, -1):
            self._time_limit = whole_number("max_episode_steps", max_episode_steps, 1, MAX_STEPS)
        self._seeded = np.zeros(self.num_envs, np.bool_)
        self._all_started = False
        self._waiting: Ints = np.empty(0, np.int64)  # The lanes whose episode is over.
        self._renderer = common.Renderer()

    @property
    def problem(self) -> Problem:
        return self._engine.problem

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        engine = self._engine
        known = common.checked_options(options, ["targets", "reset_mask"])
        targets = common.placed_targets(engine, known)
        lanes = np.flatnonzero(self._checked_mask(known.get("reset_mask")))
        self._seed(lanes, seed)
        engine.start(lanes, None if targets is None else targets[lanes])
        self._waiting = np.flatnonzero(~engine.running)
        self._all_started = bool(self._seeded.all())
        if self.render_mode == "human" and self._all_started:
            self.render()
        return engine.observe(), {}

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        engine, mode = self._engine, self.autoreset_mode
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before step().")
        if mode is AutoresetMode.DISABLED and len(self._waiting):
            raise ResetNeeded(
                f"Environments {shown(self._waiting)} have ended: "
                'call reset(options={"reset_mask": ended}) before step().'
            )
        actions = engine.checked_actions(actions)
        ended = engine.step(actions)
        if self.render_mode is not None:
            self._renderer.last_actions = actions.copy()
        terminated, truncated, info = infos.endings(engine, ended)

        if self._time_limit is not None:
            acted = engine.running | terminated | truncated
            truncated |= acted & (engine.actions_taken() >= self._time_limit)
            engine.running[truncated] = False
            ended = np.flatnonzero(terminated | truncated)

        if mode is AutoresetMode.SAME_STEP:
            info |= infos.measurements(engine, engine.probed & truncated)
            info = infos.final(engine, ended, info)
            info |= infos.measurements(engine, engine.probed & ~truncated)
            engine.start(ended)
        else:
            info |= infos.measurements(engine)
            if mode is AutoresetMode.NEXT_STEP:
                engine.start(self._waiting)
            self._waiting = ended.copy()
        if self.render_mode == "human":
            self.render()
        return engine.observe(), engine.payoffs(), terminated, truncated, info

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

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.ones(self.num_envs, np.bool_) if given is None else np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs:,} booleans, got {shown(given)}")
        return mask

    def _seed(self, lanes: Ints, seed: Any) -> None:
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
        self._seeded[given] = True

        unseeded = lanes[~self._seeded[lanes]]
        self._engine.seed(
            unseeded, self.np_random.integers(2**64, size=len(unseeded), dtype=np.uint64)
        )
        self._seeded[unseeded] = True


def _checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given is mode or str(given).lower() in (mode.value.lower(), mode.name.lower()):
            return mode
    raise unknown_name("autoreset_mode", given, (mode.value for mode in AutoresetMode))
