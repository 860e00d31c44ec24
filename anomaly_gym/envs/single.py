"""AnomalySearch-v0, one episode at a time."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from anomaly_gym.engine.batch import Engine
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.engine.replay import Replay
from anomaly_gym.engine.sensors import VALUE
from anomaly_gym.envs import common, infos
from anomaly_gym.envs.settings import FixedSettings, problem_and_sensor
from anomaly_gym.problem.sources import Given
from anomaly_gym.support.arrays import Observations

_ONLY_LANE = np.zeros(1, np.uint32)


class SearchEnv(FixedSettings, common.Rendered, gym.Env[Observations, Any]):
    """Find the L targets among M cells, measuring K cells at a time.

    Keywords:
        Those of `Problem`, or `problem=` one, or its name or file, which keywords beside it
        override. They are fixed: assigning one raises.

    Observation:
        `Box(-10000, 10000, (M,), float32)`: each cell's sum of log-likelihood ratios. More blocks
        of M follow where they apply. With an onset, the sums are log odds, and then come each
        cell's CUSUM and the steps since it was probed. With modes, each one's probability given
        that the cell is a target. With a switch cost, 1 for each cell that the last step probed.

    Action:
        `MultiDiscrete([2] + [M] * max(K, L))`. `[PROBE, cells...]` measures the first K cells
        listed, and `[DECLARE, cells...]` stops and declares the first L. A cell listed twice is
        measured once, and a declaration with a repeat is wrong. An action outside the space
        raises ValueError and changes nothing.

    Reward:
        -c for a probe, 0 for a right declaration and -1 for a wrong one; and -s for each switch.
        The mean return is therefore minus the Bayes risk. With an onset, only the probes after it
        cost c, and they are paid for at the end. Declaring before it is wrong.

    Ending:
        A declaration terminates. If action number `max_steps` is still a probe, it truncates the
        episode and also costs the -1.

    Info:
        After a probe, `measurements`: the value of each of the K cells listed. At the end,
        `is_success`, `targets` in rising order, and `delay`, the number of probes. With an onset,
        `delay` counts those after it, `duration` all, and `onset` those before it was due. With
        `fixed_info=True` every reset and step has them all, as NaN, False or -1 while unknown.
        `fixed_info="finite"` puts -1 in place of NaN.

    Reset:
        `reset(seed=s)` and the resets after it play episodes 0, 1, 2, ... of `evaluate` with seed
        s. `options={"targets": [2]}` places the targets for one episode, and
        `{"onset": n}` forces the onset after n probes, or "never". A new `np_random` decides all
        later measurements and episodes; the targets under way keep their cells, modes and onset.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": list(common.RENDER_MODES),
        "render_fps": common.RENDER_FPS,
    }
    _engine_class = Engine

    def __init__(
        self,
        problem: Given = None,
        *,
        render_mode: str | None = None,
        replay: Replay | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        problem, sensor = problem_and_sensor(problem, replay, keywords)
        self._unknown = infos.unknown_measurement(fixed_info)
        self._settings = {"problem": problem, "replay": replay, "fixed_info": fixed_info}
        self._engine = self._engine_class(problem, 1, batched=False, sensor=sensor)
        self.observation_space, self.action_space = self._engine.spaces()
        self.render_mode = render_mode
        self._seeded_with: np.random.Generator | None = None
        self._is_running = False
        self._renderer = common.Renderer()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        engine = self._engine
        targets = onsets = None
        if options:
            common.checked_options(options, ["targets", "onset"])
            targets = common.placed_targets(engine, options)
            onsets = common.forced_onsets(engine, options)
        if seed is not None:
            engine.seed(_ONLY_LANE, seed_word(seed))
            super().reset(seed=int(seed))
            self._seeded_with = self.np_random
        elif self.np_random is not self._seeded_with:
            self._follow_generator()
        engine.start(_ONLY_LANE, targets, onsets)
        self._is_running = True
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
        info: dict[str, Any] = {}
        if engine.num_probing:
            info["measurements"] = engine.readings[VALUE].copy()
        if self._unknown is not None:
            info = self._blank() | info
        reward: float = engine.payoffs().item()
        if self._is_running:
            return engine.observe(), reward, False, False, info
        truncated: bool = engine.episodes["timed_out"].item()
        info |= infos.lone_ending(engine, self._unknown is not None)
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
        return {} if self._unknown is None else infos.lone_blank(self._engine, self._unknown)
