"""Scoring an environment that is not ours, and stepping the raw one."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents import DGF
from anomaly_gym import Problem, evaluate
from benchmarks.measuring import Race, Result, Trial, timed
from benchmarks.speed import CARTPOLE, NUM_ENVS, SEARCH

EPISODES, COPIES, STEPS = 2000, 64, 200


def scoring() -> Iterator[Result]:
    """SB3 gets as many copies as we use, and none of them under a `Monitor`."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    model = PPO("MlpPolicy", CARTPOLE, seed=0)

    def theirs() -> None:
        envs = DummyVecEnv([lambda: gym.make(CARTPOLE)] * COPIES)
        evaluate_policy(model, envs, EPISODES, deterministic=False, warn=False)

    def ours() -> None:
        evaluate(model, CARTPOLE, EPISODES, deterministic=False, progress=False)

    race = Race({"theirs": timed(theirs), "ours": timed(ours)}, 5)
    seconds, ratio = 1 / race.rate("ours"), race.ratio("theirs", "ours")
    yield Result("CartPole, over evaluate_policy", f"{seconds:.2f} s", ratio, at_most=1.2)

    race = Race({name: _replayed(name) for name in (SEARCH, "AnomalySearchRaw-v0")})
    time = f"{1e9 / race.rate('AnomalySearchRaw-v0') / STEPS / NUM_ENVS:.0f} ns"
    ratio = race.ratio(SEARCH, "AnomalySearchRaw-v0")
    yield Result("a raw vector step, over a plain one", time, ratio, at_most=1.5)


def _replayed(env_id: str) -> Trial:
    """DGF's actions on the plain search, which has the same episodes for the same seed."""
    plain, envs = (gym.make_vec(each, NUM_ENVS) for each in (SEARCH, env_id))
    agent, recorded = DGF(Problem()), list[Any]()
    observations = plain.reset(seed=0)[0]
    for _ in range(STEPS):
        recorded.append(agent.predict(observations)[0].astype(np.int64))
        observations = plain.step(recorded[-1])[0]

    def play() -> None:
        for actions in recorded:
            envs.step(actions)

    def trial() -> float:
        envs.reset(seed=0)
        return timed(play)()

    return trial
