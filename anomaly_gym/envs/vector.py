"""AnomalySearch-v0 as a native vector environment."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from anomaly_gym.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.checks import InputError, shown, unknown_name, whole_number
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.randomness import seed_word
from anomaly_gym.envs import common
from anomaly_gym.problem import MAX_STEPS, Problem, as_problem

Info = dict[str, Any]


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
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(common.RENDER_MODES),
        "render_fps": common.RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Problem | Mapping[str, Any] | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._engine = Engine(as_problem(problem, keywords), num_envs)
        self.num_envs = len(self._engine.running)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = common.checked_render_mode(render_mode)
        self.single_observation_space = common.observation_space(self.problem)
        self.single_action_space = common.action_space(self.problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._time_limit = None
        if max_episode_steps not in (None, -1):
            self._time_limit = whole_number("max_episode_steps", max_episode_steps, 1, MAX_STEPS)
        self._seeded = np.zeros(self.num_envs, np.bool_)
        self._all_started = False
        self._waiting: Ints = np.empty(0, np.int64)  # The lanes whose episode is over.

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
        acted = engine.running.copy()
        ended = engine.step(engine.checked_actions(actions))
        rewards, probed = engine.rewards.copy(), engine.probed.copy()
        terminated, truncated = acted & ~probed, probed & ~engine.running
        info = self._end_info(ended)

        if self._time_limit is not None:
            truncated |= acted & (engine.steps + terminated >= self._time_limit)
            engine.running[truncated] = False
            ended = np.flatnonzero(terminated | truncated)

        if mode is AutoresetMode.SAME_STEP:
            info = self._final_info(ended, info | self._probe_info(truncated & probed))
            probed &= ~truncated
            engine.start(ended)
        else:
            if mode is AutoresetMode.NEXT_STEP:
                engine.start(self._waiting)
            self._waiting = ended.copy()
        info |= self._probe_info(probed)
        return engine.observe(), rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: pass render_mode to gym.make_vec.")
            return None
        if not self._all_started:
            raise ResetNeeded("Call reset() for every environment before render().")
        lanes = range(self.num_envs)
        return tuple(common.render(self._engine, lane, self.render_mode) for lane in lanes)

    def _probe_info(self, probed: Bools) -> Info:
        if not probed.any():
            return {}
        values = np.where(probed[:, None], self._engine.measurements, 0.0)
        return {"measurements": values, "_measurements": probed}

    def _end_info(self, ended: Ints) -> Info:
        if not len(ended):
            return {}
        engine = self._engine
        targets = engine.targets[ended]
        if targets.shape[1] > 1:
            targets.sort()
        facts = {
            "is_success": engine.succeeded(ended),
            "targets": targets,
            "delay": engine.steps[ended],
        }
        mask = self._spread(ended, np.ones(1, np.bool_))
        info = {}
        for key, values in facts.items():
            info[key], info[f"_{key}"] = self._spread(ended, values), mask.copy()
        return info

    def _final_info(self, ended: Ints, info: Info) -> Info:
        if not len(ended):
            return {}
        final = np.full(self.num_envs, None, object)
        final[ended] = np.fromiter(self._engine.observe()[ended], object, len(ended))
        mask = self._spread(ended, np.ones(1, np.bool_))
        return {
            "final_obs": final,
            "_final_obs": mask,
            "final_info": info,
            "_final_info": mask.copy(),
        }

    def _spread(self, lanes: Ints, values: Any) -> Any:
        """An array with a row per lane: `values` in these lanes, and zeros in the others."""
        array = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
        array[lanes] = values
        return array

    def _checked_mask(self, given: Any) -> Bools:
        mask = np.ones(self.num_envs, np.bool_) if given is None else np.asarray(given)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs:,} booleans, got {shown(given)}")
        return mask

    def _seed(self, lanes: Ints, seed: Any) -> None:
        engine = self._engine
        words = {}
        if seed is not None:
            seeds = self._seed_list(seed)
            words = {lane: seed_word(seeds[lane]) for lane in lanes if seeds[lane] is not None}
        if isinstance(seed, numbers.Integral):
            super().reset(seed=int(seed))
        unseeded = lanes[~self._seeded[lanes]]
        engine.seeds[unseeded] = self.np_random.integers(2**64, size=len(unseeded), dtype=np.uint64)
        for lane, word in words.items():
            engine.seeds[lane], engine.episodes[lane] = word, 0
        self._seeded[lanes] = True

    def _seed_list(self, seed: Any) -> Sequence[Any]:
        if not np.iterable(seed):
            seed_word(seed)
            return range(int(seed), int(seed) + self.num_envs)
        seeds = list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(
                f"a list of seeds must have one for each of the {self.num_envs:,} environments, "
                f"got {len(seeds):,}"
            )
        return seeds


def _checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given is mode or str(given).lower() in (mode.value.lower(), mode.name.lower()):
            return mode
    raise unknown_name("autoreset_mode", given, (mode.value for mode in AutoresetMode))
