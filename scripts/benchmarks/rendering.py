"""Frames per second against CartPole's, and what rendering costs those who do not use it."""

import os
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents import DGF
from anomaly_gym import Problem
from benchmarks.measuring import Race, Result, Trial
from benchmarks.speed import CARTPOLE, SEARCH, Choose, single


def rendering() -> Iterator[Result]:
    os.environ |= {"SDL_VIDEODRIVER": "dummy", "SDL_AUDIODRIVER": "dummy"}
    agent, rng = DGF(Problem()), np.random.default_rng(0)

    def dgf(observation: Any) -> Any:
        return agent.predict(observation)[0]

    race = Race(
        {
            CARTPOLE: _frames(CARTPOLE, lambda _: int(rng.integers(2))),
            SEARCH: _frames(SEARCH, dgf),
        }
    )
    yield Result("CartPole-v1, rgb_array", f"{race.rate(CARTPOLE):,.0f} frames/s")
    detail = f"{race.rate(SEARCH):,.0f} frames/s"
    yield Result("rgb_array, M = 5", detail, race.ratio(SEARCH, CARTPOLE), at_least=0.25)

    baseline, unused = "no render_mode", "render_mode set, no frames drawn"
    race = Race(
        {
            baseline: single(gym.make(SEARCH), dgf),
            unused: single(gym.make(SEARCH, render_mode="rgb_array"), dgf),
        }
    )
    yield race.result(baseline, baseline)
    yield race.result(unused, baseline, at_least=0.9)


def _frames(env_id: str, choose: Choose, frames: int = 150) -> Trial:
    """Every frame shows a new state. Only drawing is on the clock."""
    env = gym.make(env_id, render_mode="rgb_array")
    observation, _ = env.reset(seed=0)

    def trial() -> float:
        nonlocal observation
        seconds = 0.0
        for _ in range(frames):
            observation, _, terminated, truncated, _ = env.step(choose(observation))
            start = perf_counter()
            env.render()
            seconds += perf_counter() - start
            if terminated or truncated:
                observation, _ = env.reset()
        return frames / seconds

    return trial
