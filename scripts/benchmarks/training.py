"""Our `VecEnv` against SB3's `DummyVecEnv`, and its share of the time that PPO takes."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from anomaly_agents import DGF
from anomaly_agents.learned.models import build_model
from anomaly_agents.learned.search import RANKED
from anomaly_gym import Problem, evaluate
from anomaly_gym.constants import RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.sb3 import make_vec_env
from anomaly_gym.search.views.scored import FIRST_CELL
from anomaly_gym.search.views.scored_features import CHANCE
from benchmarks.measuring import Race, Result, Trial

NUM_ENVS = 512
ENV_IDS = {"ranked": RANKED_ID, "plain": SEARCH_ID, "scored": SCORED_ID}
FORMS = ("ranked", "plain", "scored")  # Of the search.


def vec_env() -> Iterator[Result]:
    problem = Problem()
    for name in FORMS:
        baseline, ours = f"DummyVecEnv, {name}", f"make_vec_env, {name}"
        dummy = DummyVecEnv([partial(gym.make, ENV_IDS[name])] * NUM_ENVS)
        race = Race(
            {
                baseline: _stepping(dummy, name, 10),
                ours: _ours(name),
            }
        )
        yield race.result(baseline, baseline)
        yield race.result(ours, baseline, at_least=20)

    stepping, total = _time_in_ppo(problem, 500_000)
    detail = f"{stepping:.2f} s of {total:.1f} s"
    yield Result("make_vec_env, against PPO's whole time", detail, stepping / total, at_most=0.1)


def trial_makers() -> dict[str, partial[Trial]]:
    """The rows that are also timed at the released commit."""
    makers = {f"make_vec_env, {name}": partial(_ours, name) for name in FORMS}
    return makers | {"PPO's training": partial(_learning, 100_000)}


def _ours(name: str) -> Trial:
    return _stepping(make_vec_env(ENV_IDS[name], NUM_ENVS), name, 200)


def _learning(steps: int) -> Trial:
    return lambda: steps / _time_in_ppo(Problem(), steps)[1]


def _stepping(envs: VecEnv, name: str, steps: int) -> Trial:
    """Each form follows DGF, which here probes rank 1."""
    problem = Problem()
    dgf, reach = DGF(problem), problem.threshold / (problem.threshold + 4)
    envs.seed(0)
    observations: Any = envs.reset()

    def trial() -> float:
        nonlocal observations
        seconds = 0.0
        for _ in range(steps):
            if name == "ranked":
                actions = np.where(observations[:, 0] >= reach, problem.num_cells, 1)
            elif name == "scored":
                actions = np.zeros((envs.num_envs, 1 + problem.num_cells), np.float32)
                actions[:, 0], actions[:, 2] = observations[:, FIRST_CELL + CHANCE] - 0.999, 1
            else:
                actions = dgf.predict(observations)[0]
            start = perf_counter()
            observations = envs.step(actions)[0]
            seconds += perf_counter() - start
        return steps * envs.num_envs / seconds

    return trial


def _time_in_ppo(problem: Problem, steps: int) -> tuple[float, float]:
    """The seconds in the VecEnv and in all, for the default recipe without its validations."""
    torch.set_num_threads(1)
    recipe = RANKED.recipe(problem, "ppo", 2_000_000)
    risk = evaluate(DGF(problem), problem).risk
    model = build_model(
        RANKED, RANKED.environments(problem, recipe["n_envs"], risk, 0), "ppo", recipe, 0
    )
    assert model.env is not None
    envs: Any = model.env.unwrapped
    step_wait, stepping = envs.step_wait, 0.0

    def timed_step_wait() -> Any:
        nonlocal stepping
        start = perf_counter()
        result = step_wait()
        stepping += perf_counter() - start
        return result

    envs.step_wait = timed_step_wait
    start = perf_counter()
    model.learn(steps)
    return stepping, perf_counter() - start
